import pytest

from sphpipe.errors import InputError
from tests.coordinates.cures import offered

SANTIAGO, VIENNA = (-33.9, -70.7), (48.2082, 16.3738)

SPELLED = [
    ("lat,ns,lon,ew\n33.9,S,70.7,W", SANTIAGO),
    ("lat,lon,N/S,E/W\n33.9,70.7,s,w", SANTIAGO),
    ("GPSLatitudeRef,GPSLatitude,GPSLongitudeRef,GPSLongitude\nSouth,33.9,West,70.7", SANTIAGO),
    ("lat,a,lon,b\n33.9,S,70.7,W", SANTIAGO),
    ("a,lat,b,lon\nS,33.9,W,70.7", SANTIAGO),
    ("lat,lon,a,b\n33.9,70.7,S,W", SANTIAGO),
    ("lat,lon,quadrant\n33.9,70.7,SW", SANTIAGO),
    ("lat,lon,hemisphere\n-33.9,-70.7,Southern", SANTIAGO),
    ("lat,lon,hemisphere\n33.9,-70.7,S", SANTIAGO),
    ("lat,lon\n33.9S,70.7W", SANTIAGO),
    ("lat,lon\nS 33.9°,w70.7", SANTIAGO),
    ("lat,lon\n33.9° South,-70.7°E", SANTIAGO),
    ("lat,lon\n-33.9 S,-70.7 W", SANTIAGO),
    ("lat,lon\n33d54m00sS,70d42m00W", SANTIAGO),
    ("lat,lon\n33d54m00S,-70:42", SANTIAGO),
    ("lat,lon\n33-54S,070-42W", SANTIAGO),
    ("Latitude (S),Longitude (°W)\n33.9,70.7", SANTIAGO),
    ("lat_south,west_longitude\n33.9,70.7", SANTIAGO),
    ("LatS,LonW\n33.9,70.7", SANTIAGO),
    ("Lat (S),Lon (W)\n33.9S,70.7W", SANTIAGO),
    ("lat (+N/-S),lon (+E/-W)\n-33.9,-70.7", SANTIAGO),
    ("lat (N/S),lon (west negative)\n-33.9,-70.7", SANTIAGO),
    ("lat,lon (positive west)\n48.2082,-16.3738", VIENNA),
    ("lat,lon (+W)\n48.2082,-16.3738", VIENNA),
    ("lat,lon\n48°12'29.52\"N,16°22'25.68\"E", VIENNA),
    ("lat,lon\n48° 12′ 29.52″ N,16º22’25.68’’", VIENNA),
    ('lat,lon\n"48°12\'29,52""N","16°22\'25,68""E"', VIENNA),
    ("lat,lon\n48d12m29.52s,16 deg 22' 25.68\" E", VIENNA),
    ("lat,lon\n48:12:29.52,+16 22 25.68", VIENNA),
    ("lat,lon\nN48 12.492,E016°22.428'", VIENNA),
    ("lat,lon\n4812.492N,01622.428E", VIENNA),
    ("lat,lon\n481229.52N,0162225.68E", VIENNA),
    ("lat (ddmm.mmmm),lon (dddmm.mmmm)\n4812.492,1622.428", VIENNA),
    ("lat (dd.mmss),lon (dd.mmss)\n48.122952,16.222568", VIENNA),
    ("lat_dms,lon_dms\n48 12 29.52,16 22 25.68", VIENNA),
    ("lat_deg,lat_min,lon_deg,lon_min\n48,12.492,16,22.428", VIENNA),
    ("LatD,LatM,LatS,LonD,LonM,LonS\n48,12,29.52,16,22,25.68", VIENNA),
    ("lat,min,sec,lon,min,sec\n48,12,29.52,16,22,25.68", VIENNA),
    ("Lat Degrees,Lat Minutes,Lat Dir,Lon Degrees,Lon Minutes,Lon Dir\n33,54,S,70,42,W", SANTIAGO),
    ("lat_deg,lat_min,lon_deg,lon_min\n-33,54,-70,-42", SANTIAGO),
    ("lat,lon\n-0°30',0:30W", (-0.5, -0.5)),
    ("lat_rad,lon_rad\n0.841391816460,0.285776721063", VIENNA),
    ("Latitude [radians],LONRAD\n0.841391816460,0.285776721063", VIENNA),
    ("lat_rad,lon_rad\n1.5708,0", (90, 0)),
    ("lat (gon),lon (gon)\n50,-100", (45, -90)),
    ("latitudeE7,longitudeE7\n482082000,163738000", VIENNA),
    ("colat,lon\n41.7918,16.3738", VIENNA),
    ("Co-latitude (rad),lon\n0.729404510335,16.3738", VIENNA),
    # Lookalikes that change nothing.
    ("lat,lon,h,Q,ns\n48.2082,16.3738,190,1,12", VIENNA),
    ("lat,lon,wind\n48.2082,16.3738,W", VIENNA),
    ("lat,lat_min,lat_max,lon\n48,40,50,16", (48, 16)),
    ("lat,lon,min\n48,16,30", (48, 16)),
    ("lat,lon,lat_rad,lon_rad\n48.2082,16.3738,0.8,0.3", VIENNA),
    ("lat,lat_min,lon,lon_min\n48.2082,12.492,16.3738,22.428", VIENNA),
]


def position(read, text, **options):
    found = read(text + "\n", **options)
    return pytest.approx((found["lat"][0], found["lon"][0]), abs=1e-8)


@pytest.mark.parametrize(("text", "meant"), SPELLED)
def test_what_a_table_says_of_its_angles_is_honoured(read, text, meant):
    assert position(read, text) == meant


@pytest.mark.parametrize(
    ("text", "lat", "lon", "meant"),
    [
        ("lat,ns,lon,ew\n33.9,S,70.7,W", "lat", "lon", SANTIAGO),
        ("y,y_dir,x,x_dir\n33.9,S,70.7,W", "y", "x", SANTIAGO),
        ("y_deg,y_min,x_deg,x_min\n-33,54,-70,42", "y_deg", "x_deg", SANTIAGO),
        ("phi_rad,lambda (rad)\n0.841391816460,0.285776721063", "phi_rad", "lambda (rad)", VIENNA),
        ("colat,lon\n41.7918,16.3738", "colat", "lon", VIENNA),
        ("Lat (N),Lon (W)\n38.9,77", "Lat (N)", "Lon (W)", (38.9, -77)),
        ("lat_s,lon_s,lat_e,lon_e\n1,2,3,4", "lat_s", "lon_s", (1, 2)),
        ("lat_w,lon_w,lat_e,lon_e\n1,2,3,4", "lat_w", "lon_w", (1, 2)),
        ("Breite (Grad),Länge (Grad)\n1,2", "Breite (Grad)", "Länge (Grad)", (1, 2)),
    ],
)
def test_it_is_honoured_when_the_user_names_the_columns(read, text, lat, lon, meant):
    assert position(read, text, lat=lat, lon=lon) == meant


@pytest.mark.parametrize(
    ("text", "names", "meanings"),
    [
        ("lat,Longitude (W)\n38.9,-77", {}, [(38.9, -77), (38.9, 77)]),
        ("lat,ns,lon,ew\n812.492,N,1622.428,E", {}, [(8.2082, 16.3738)]),
        ("lat_dms,lon_dms\n48.122952,16.222568", {}, [VIENNA]),
        ("lat_rad,lon_rad\n48.2082,16.3738", {}, [VIENNA]),
        ("colat,lon\n-33.9,-70.7", {}, [SANTIAGO]),
        ("lat,lon,flag\n48.2082,16.3738,W", {}, [VIENNA]),
        ("lat,ns,lon,ew\n48.2082,N,16.3738,O", {}, [VIENNA]),
        ("lat,lat_min,lon,lon_min\n48,75,16,3", {}, [(48, 16)]),
        ("a (m),b (m)\n1,2", {"lat": "a (m)", "lon": "b (m)"}, [(1, 2)]),
        (
            "a (grad),lon (grad)\n50,100",
            {"lat": "a (grad)", "lon": "lon (grad)"},
            [(50, 100), (45, 90)],
        ),
        ("theta,phi\n1,0", {"lat": "theta", "lon": "phi"}, [(89, 0), (32.70422049, 0), (1, 0)]),
    ],
)
def test_a_doubt_stops_and_each_cure_works(read, text, names, meanings):
    with pytest.raises(InputError) as error:
        position(read, text, **names)
    cures = list(offered(str(error.value)))
    assert [position(read, text, **names, **cure) for cure in cures] == meanings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon\n70.7W,33.9S", "other angle's letter"),
        ("lat,lon\n48°75'N,16E", "not a number or an angle"),
        ("lat,lon\n48.5°12'N,16E", "not a number or an angle"),
        ("lat,lon\nN48S,16E", "not a number or an angle"),
        ("lat,lon\n33D54M00S,16E", "not a number or an angle"),
        ("lat,ns,lon\n1,N,2\n3,,4", "hemisphere '' does not fit"),
        ("lat,ns,lon\n1N,S,2", "hemisphere 'S' does not fit"),
        ("lat (ddmm),lon (ddmm)\n4875,1600", "cannot be in ddmm"),
    ],
)
def test_cells_that_contradict_themselves_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        position(read, text)


def test_a_format_that_says_two_things_is_refused(read):
    with pytest.raises(InputError, match="does not say one thing"):
        position(read, "lat,lon\n1,2", angle_format="radians,gon")
