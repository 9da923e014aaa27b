"""What a table states of itself is applied or reported, by the commands and in Python."""

import io
import re
from pathlib import Path
from zipfile import ZipFile

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import sphpipe
from sphpipe import SphpipeWarning
from sphpipe.files.locate import locate
from tests.cli.point_files import GM, LAT, LON, RADIUS, TRUTH, evaluate, stores  # noqa: F401
from tests.formats.tables.opening import open_table

pytestmark = pytest.mark.usefixtures("evaluate")
N = 45.0
TEN = np.datetime64("2024-03-15T10:00")


@pytest.fixture
def command(request):
    return request.getfixturevalue("evaluate")


@pytest.fixture(scope="module")
def geoid(tmp_path_factory):
    path = tmp_path_factory.mktemp("geoid") / "geoid.zarr"
    sphpipe.build(sphpipe.Model.from_arrays([[N]], [[0]], units="m"), path)
    return path


@pytest.fixture
def convert(run, geoid):
    def convert(source, to, *options, target=None):
        target = Path(target or f"out-{source}")
        done = run("heights", geoid, source, "-o", target, "--to", to, "--overwrite", *options)
        return done.err if done.code else target.read_text(errors="replace")

    return convert


def write(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


def read(name, *roles, **choices):
    wanted = dict.fromkeys(("lat", "lon", *roles)) | choices
    blocks = [load().coordinates() for load in open_table(locate(name), wanted).blocks()]
    return {role: np.concatenate([x[role] for x in blocks]) for role in wanted}


def last_number(text):
    return float(re.split("[, ]", text.strip())[-1])


@pytest.mark.parametrize(
    ("note", "metres"),
    [
        ("# heights in feet", 381),
        ("# lat and lon in degrees, height in km", 1_250_000),
        ("All ellipsoidal heights are in U.S. survey feet.", 1250 * 1200 / 3937),
        ("# Vertical units: ft", 381),
        ("# distance in km; altitude in m", 1250),
        ("# antenna height 6 ft\n# speed in km/h\n# distances in km", 1250),
        ("# Elevation: 1200 ft", 1250),
    ],
)
def test_a_unit_above_the_table_is_used(note, metres):
    assert read(write("a.csv", f"{note}\nlat,lon,height\n1,2,1250\n"), "height")["height"] == metres


@pytest.mark.parametrize(
    "note",
    ["units: feet", "the sensor reports its altitude in feet", "height in m\n# z in ft",
     "heights in fathoms", "height accuracy in cm"],
)  # fmt: skip
def test_a_doubtful_unit_above_the_table_needs_the_option(command, convert, note):
    write("a.csv", f"# {note}\nlat,lon,height\n1,2,5.5\n")
    assert "--height-unit" in command.error("a.csv", field="potential")
    assert "--height-unit" in convert("a.csv", "ellipsoidal")
    out = command("a.csv", "--height-unit", "km", field="potential").out
    command.check([last_number(out)], GM / (RADIUS + 5500), "potential")
    assert last_number(convert("a.csv", "ellipsoidal", "--height-unit", "km")) == pytest.approx(
        5.545
    )


def test_a_title_of_a_workbook_gives_the_unit():
    book = openpyxl.Workbook()
    for row in (["Heights in feet"], ["lat", "lon", "height"], [1, 2, 1250]):
        book.active.append(row)
    book.save("a.xlsx")
    assert read("a.xlsx", "height")["height"] == 381


def test_the_unit_is_an_option_for_a_column_and_a_constant(command):
    field, truth = sphpipe.open_field(command.folder / "potential.zarr"), GM / (RADIUS + 5500)
    table = pd.DataFrame({"lat": [1], "lon": [2], "h": [5.5]})
    for height in (None, 5.5):
        command.check(
            field.assign(table, height=height, height_unit="km").potential, truth, "potential"
        )
    table.to_csv("a.csv", index=False)
    command.check_output(
        "a.csv", "--height", "5.5", "--height-unit", "km", truth=truth, field="potential"
    )
    assert "no such heights" in command.error("a.csv", "--height-unit", "km")


def test_converted_heights_keep_the_unit_and_surface_of_a_comment(convert):
    write("a.csv", "# heights in feet above mean sea level\nlat,lon,height\n1,2,1800\n")
    assert "orthometric already" in convert("a.csv", "orthometric")
    assert last_number(convert("a.csv", "ellipsoidal")) == pytest.approx(1800 + N / 0.3048)
    assert "ellipsoidal already" in convert("out-a.csv", "ellipsoidal")
    assert last_number(convert("out-a.csv", "orthometric")) == pytest.approx(1800)
    convert("a.csv", "ellipsoidal", target="a.parquet")
    assert read("a.parquet", "height")["height"] == pytest.approx(1800 * 0.3048 + N)


@pytest.mark.parametrize(
    ("cells", "heights"),
    [
        (["8,848.5", "1,200", "550.125"], [8848.5, 1200, 550.125]),
        (["8.848,5", "1.200", "550,125"], [8848.5, 1200, 550.125]),
        (["1,234,567", "1,200", ""], [1_234_567, 1200, np.nan]),
        (["8 848,5", "8\u202f848.5", "8'848"], [8848.5, 8848.5, 8848]),
    ],
)
@pytest.mark.parametrize("position", ["1.5;2.5", "1,5;2,5"])
def test_thousands_are_read_where_the_column_shows_them(position, cells, heights):
    write("a.csv", "lat;lon;h\n" + "".join(f"{position};{cell}\n" for cell in cells))
    np.testing.assert_equal(read("a.csv", "height")["height"], heights)


def test_a_mark_for_both_thousands_and_decimals_is_refused():
    with pytest.raises(sphpipe.SphpipeError, match="thousands"):
        read(write("a.csv", "lat;lon;h\n1.5;2;8,848.5\n1.5;2;1,200\n1.5;2;12,5\n"), "height")


@pytest.mark.parametrize(("name", "to"), [("ellipse_h", "ellipsoidal"), ("ortho_h", "orthometric")])
def test_a_geoid_is_not_applied_twice(convert, name, to):
    write("a.csv", "lat,lon,ellipse_h,ortho_h\n1,2,550,505\n")
    assert f"{to} already" in convert("a.csv", to, "--height", name)


@pytest.mark.parametrize(
    ("name", "surface"), [("orthometric_height", "sea"), ("h_agl", "the ground")]
)
def test_heights_above_another_surface_get_a_warning(command, name, surface):
    table = pd.DataFrame({"lat": [1], "lon": [2], name: [30.0]})
    table.to_csv("a.csv", index=False)
    assert f"above {surface}" in command("a.csv", "--height", name, field="potential").err
    field = sphpipe.open_field(command.folder / "potential.zarr")
    with pytest.warns(SphpipeWarning, match=f"above {surface}"):
        field.assign(table, height=name)
    with pytest.warns(SphpipeWarning, match=f"above {surface}"):
        field.evaluate(lat=1, lon=2, height=table[name])


def test_cf_s_altitude_is_above_sea_level(command, convert):
    height = xr.DataArray([30.0], dims="n", attrs={"standard_name": "altitude", "units": "m"})
    xr.Dataset({"lat": ("n", [1.0]), "lon": ("n", [2.0]), "alt": height}).to_netcdf("a.nc")
    assert "above sea level" in command("a.nc", field="potential").err
    assert "orthometric already" in convert("a.nc", "orthometric", target="a.parquet")
    with pytest.warns(SphpipeWarning, match="above sea level"):
        sphpipe.evaluate(command.folder / "potential.zarr", lat=1, lon=2, height=height)


def test_the_tags_of_a_converted_data_frame_hold_in_its_parquet_file(command, geoid):
    table = pd.DataFrame({"lat": [1], "lon": [2], "h": [5.545]})
    table = sphpipe.convert_heights(geoid, table, to="orthometric", height_unit="km")
    table.to_parquet("a.parquet")
    assert "from the geoid" in command.error("a.parquet", field="potential")
    done = command("a.parquet", "--height", "h", field="potential")
    assert "above sea level" in done.err
    command.check([last_number(done.out)], GM / (RADIUS + 5500), "potential")


def test_files_that_state_different_things_are_not_joined_under_one_header(command):
    write("a.csv", "# heights in feet\nlat,lon,h\n1,2,3\n")
    write("b.csv", "lat,lon,h\n1,2,3\n")
    assert "their units" in command.error("*.csv", field="potential")
    write("a.ict", ICARTT)
    write("b.ict", ICARTT.replace("03, 15", "03, 14"))
    assert "the date" in command.error("*.ict")


def solution(clock, time, angles="48.25|-0.5", unit="deg", surface="ellipsoidal", separator=" "):
    names = f"%  {clock}   |latitude({unit})|longitude({unit})|height(m)|Q|ns"
    lines = f"{names}\n{time}|{angles}|550.0000|1|12\n".replace("|", f"{separator}  ")
    return write("a.pos", f"% (lat/lon/height=WGS84/{surface},Q=1:fix,2:float)\n{lines}")


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
@pytest.mark.parametrize(
    ("angles", "unit"), [("48.25|-0.5", "deg"), ("48|15|00.00000|-0|30|00.00000", "d'\"")]
)
@pytest.mark.parametrize(
    ("clock", "time"),
    [
        ("GPST", "2024/03/15 10:00:18.000"),
        ("UTC", "2024/03/15 10:00:00.000"),
        ("JST", "2024/03/15 19:00:00.000"),
        ("GPST", "2305|468018.000"),
        ("UTC", "2305|468000.000"),
        ("JST", "2305|500400.000"),
    ],
)
def test_rtklib_s_forms_give_the_same_point(clock, time, angles, unit, separator):
    found = read(solution(clock, time, angles, unit, separator=separator), "height", "time")
    assert [x[0] for x in found.values()] == [48.25, -0.5, 550, TEN]


def test_rtklib_s_geodetic_heights_are_above_the_geoid(command, convert):
    solution("GPST", "2024/03/15 10:00:18.000", surface="geodetic")
    assert "above sea level" in command("a.pos", field="potential").err
    assert "orthometric already" in convert("a.pos", "orthometric")
    assert "WGS84/ellipsoidal" in convert("a.pos", "ellipsoidal")
    assert read("out-a.pos", "height")["height"] == pytest.approx(550 + N)
    write("a.pos", Path("a.pos").read_text().replace("WGS84", "Tokyo"))
    assert "datum Tokyo" in command("a.pos").err


ICARTT = """20, 1001, V02_2016
A name
An institute
Navigation
TEST
1, 1
2024, 03, 15, 2024, 03, 16
1
Time_Start, seconds, Time_Start, seconds from 0000 UTC
4
1, 0.01, 1, 0.1
-9999, -99999, -9999, -9999
Time_Stop, seconds
Latitude, degrees_north
Longitude, degrees_east
Altitude, km
0
2
LLOD_FLAG: -8888
Time_Start, Time_Stop, Latitude, Longitude, Altitude
36000, 36060, 4825, 16.5, 55
36060, 36120, -99999.0, -9999, -9999
36120, 36180, 4825, 16.5, -8888
"""


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_icartt_states_units_scales_gaps_and_the_date(command, end):
    Path("a.ict").write_bytes(ICARTT.replace("\n", end).encode())
    found = read("a.ict", "height", "time")
    np.testing.assert_equal(found["lat"], [48.25, np.nan, 48.25])
    np.testing.assert_equal(found["height"], [5500, np.nan, np.nan])
    assert found["time"][0] == TEN == read("a.ict", time="Time_Stop")["time"][0] - 60 * 10**6
    command("a.ict", "-o", "a.parquet")
    command.check(pd.read_parquet("a.parquet").series, [TRUTH[0], np.nan, TRUTH[0]])
    np.testing.assert_equal(read("a.parquet", "height")["height"], found["height"])


def test_icartt_heights_are_written_in_their_own_scale(convert):
    text = convert(write("a.ict", ICARTT), "ellipsoidal")
    assert text.endswith("-9999\n36120, 36180, 4825, 16.5, -8888\n")
    assert "\nAltitude_ellipsoidal, km\n" in text
    assert read("out-a.ict", "height")["height"][0] == pytest.approx(5500 + N)


@pytest.mark.parametrize(
    ("old", "new", "message"), [("1001", "2110", "format 2110"), ("1, 0.01, ", "", "scale factor")]
)
def test_icartt_that_cannot_be_read_says_why(command, old, new, message):
    assert message in command.error(write("a.ict", ICARTT.replace(old, new)))


def test_gpx_gives_every_kind_of_point(command, convert):
    at = [f'lat="{lat}" lon="{lon}"' for lat, lon in zip(LAT, LON, strict=True)]
    text = f"""<?xml version="1.0"?><!-- made up -->
    <gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">
    <wpt {at[0]}><ele>10</ele><name>007</name></wpt><rte><rtept {at[1]}/></rte>
    <trk><name>Walk</name><trkseg><trkpt {at[2]}><ele>30.5</ele>
    <time>2024-03-15T11:00:00+01:00</time>
    <extensions><hr xmlns="urn:x">99</hr></extensions></trkpt></trkseg></trk></gpx>"""
    columns = command.columns(write("a.gpx", text))
    command.check(columns["series"])
    assert (columns["name"][0], columns["track"][2], columns["hr"][2]) == ("007", "Walk", "99")
    assert read("a.gpx", "time")["time"][2] == TEN
    assert "orthometric already" in convert("a.gpx", "orthometric", target="a.parquet")
    convert("a.gpx", "ellipsoidal", target="a.parquet")
    np.testing.assert_allclose(read("a.parquet", "height")["height"], [10 + N, np.nan, 30.5 + N])
    assert "cannot be read as GPX" in command.error(write("cut.gpx", text[:-9]))


def test_a_group_of_hdf5_is_found_or_chosen_by_a_path(command):
    def add(beam, lat):
        with h5py.File("a.h5", "a") as file:
            group = file.create_group(f"{beam}/segments")
            group["latitude"], group["longitude"] = lat, LON
            group["fit/h_li"], file[f"{beam}/shot"] = np.float32([10, 3e38, 30]), [7, 8, 9]
            group["fit/h_li"].attrs.update(_FillValue=np.float32([3e38]), units=np.bytes_("meters"))

    add("gt1l", LAT)
    columns = command.columns("a.h5")
    command.check(columns["series"])
    assert (columns["fit/h_li"], columns["gt1l/shot"]) == (["10", "", "30"], ["7", "8", "9"])
    add("gt2l", [0.0, 0, 0])
    assert "'gt2l/segments/latitude'" in command.error("a.h5")
    path = ("a.h5", "--lat", "/gt1l/segments/latitude")
    command.check_output(*path)
    truth = GM / (RADIUS + np.array([10, np.nan, 30]))
    command.check_output(
        *path, "--height", "gt1l/segments/fit/h_li", truth=truth, field="potential"
    )
    assert "no column" in command.error(*path, "--lon", "gt2l/segments/longitude")


@pytest.mark.parametrize("block", [7, 40, 1000])
@pytest.mark.parametrize("end", ["", "\n", "\r\n\r\n"])
def test_only_a_last_row_of_totals_gets_no_value(command, monkeypatch, block, end):
    monkeypatch.setattr("sphpipe.formats.tables.csv.BLOCK_BYTES", block)
    text = f"id,lat,lon\nTotal,{LAT[0]},{LON[0]}\nB,{LAT[1]},{LON[1]}\nTOTAL:,14.75,-54.25{end}"
    done = command(write("a.csv", text))
    assert done.err.count("taken for totals") == 1
    command.check(pd.read_csv(io.StringIO(done.out)).series, [*TRUTH[:2], np.nan])


def test_a_total_is_named_in_any_column_and_may_have_empty_rows_below(command):
    write("a.csv", f"lat,lon,id\n{LAT[0]},{LON[0]},A\n1,2,Total\n1,2,Mean\n,,\n")
    command.check_output("a.csv", truth=[TRUTH[0], np.nan, np.nan, np.nan])
    write("a.csv", f"lat,lon,kind\n{LAT[0]},{LON[0]},mean\n{LAT[1]},{LON[1]},mean\n")
    command.check_output("a.csv", truth=TRUTH[:2])


def test_totals_get_no_value_in_a_workbook_or_a_data_frame(command, geoid):
    table = pd.DataFrame({"id": ["A", "Total"], "lat": LAT[:2], "lon": LON[:2], "h": [5, 5]})
    table.to_excel("a.xlsx", index=False)
    command.check_output("a.xlsx", truth=[TRUTH[0], np.nan])
    field = sphpipe.open_field(command.folder / "series.zarr")
    with pytest.warns(SphpipeWarning, match="taken for totals"):
        command.check(field.assign(table).series, [TRUTH[0], np.nan])
    with pytest.warns(SphpipeWarning, match="taken for totals"):
        converted = sphpipe.convert_heights(geoid, table, to="ellipsoidal")
    np.testing.assert_allclose(converted.h, [5 + N, 5])


def test_text_stays_text_in_a_workbook(command):
    write("a.csv", "id,_x0042_,lat,lon,v\n1.9,_x0041_,1.5,2,1.10\n1.10,b,1.10,2,2.25\n")
    command("a.csv", "-o", "a.xlsx")
    row = [cell.value for cell in openpyxl.load_workbook("a.xlsx").active[3]]
    assert row[:5] == ["1.10", "b", 1.1, 2, 2.25]
    with ZipFile("a.xlsx") as package:
        assert b"_x005F_x0041_" in b"".join(map(package.read, package.namelist()))
    assert command.columns("a.xlsx", "--name", "again")["_x0042_"] == ["_x0041_", "b"]


@pytest.mark.parametrize(
    ("note", "mark", "height"),
    [
        ("# missing value: -9999", "-9999.0", np.nan),
        ("NODATA_value -32768", "-32768", np.nan),
        ("# _FillValue = 1e+20", "1e20", np.nan),
        ("# Missing data are marked 999.9.", "999.9", np.nan),
        ("# missing values: 120", "120", 120),
    ],
)
def test_a_missing_value_above_the_table_is_no_height(convert, note, mark, height):
    write("a.csv", f"{note}\nlat,lon,h\n1,2,5\n1,2,{mark}\n")
    np.testing.assert_equal(read("a.csv", "height")["height"], [5, height])
    last = last_number(convert("a.csv", "ellipsoidal"))
    assert last == pytest.approx(float(mark) + N * np.isfinite(height))


@pytest.mark.parametrize("head", ["# heights in km\nlat,lon,h", "lat,lon,h\ndeg,deg,km"])
def test_the_unit_of_a_text_file_holds_in_its_parquet_file(command, head):
    command(write("a.csv", f"{head}\n1,2,5.5\n"), "-o", "a.parquet")
    assert read("a.parquet", "height")["height"] == 5500


@pytest.mark.parametrize(
    "text",
    [
        "# heights above sea level\nlat,lon,h\n1,2,3\n",
        ICARTT.replace("Altitude, km", "Altitude, km, above mean sea level"),
        ICARTT.replace("LLOD_FLAG: -8888", "DATA_INFO: Altitude is above mean sea level"),
        "% (lat/lon/height=WGS84/geodetic)\n% UTC latitude(deg) longitude(deg) height(m)\n"
        "2024/03/15 10:00:00 1 2 3\n",
    ],
    ids=["comment", "icartt variable", "icartt comment", "rtklib"],
)
def test_the_surface_of_a_text_file_holds_in_its_parquet_file(command, convert, text):
    command(write("a.txt", text), "-o", "a.parquet")
    assert "orthometric already" in convert("a.txt", "orthometric")
    assert "orthometric already" in convert("a.parquet", "orthometric")
    convert("a.parquet", "ellipsoidal")
    assert "ellipsoidal already" in convert("out-a.parquet", "ellipsoidal")


def test_icartt_times_in_another_unit_get_a_warning(command):
    write("a.ict", ICARTT.replace("Time_Start, seconds,", "Time_Start, hours,"))
    assert "is in hours" in command("a.ict").err


def test_a_nasa_ames_header_gets_a_warning(command):
    write("a.na", ICARTT.replace(", V02_2016", "").replace(",", ""))
    assert "NASA Ames" in command("a.na", code=1).err


def test_a_spreadsheet_s_error_is_no_comment(command):
    assert "row 2" in command.error(write("a.csv", "lat,lon\n#DIV/0!,2\n1,2\n"))


def test_an_extension_does_not_replace_a_gpx_point_s_own_element(command):
    more = '<extensions><ele xmlns="urn:x">99</ele></extensions>'
    columns = command.columns(
        write("a.gpx", f'<gpx><wpt lat="1" lon="2"><ele>5</ele>{more}</wpt></gpx>')
    )
    assert (columns["ele"], columns["ele_1"]) == (["5"], ["99"])


def test_hdf_eos_states_its_unit_and_missing_value():
    with h5py.File("a.h5", "w") as file:
        group = file.create_group("swath")
        group["Latitude"], group["Longitude"], group["Altitude"] = [1, 1], [2, 2], [5.5, -999.99]
        group["Altitude"].attrs.update(Units="km", MissingValue=-999.99)
    np.testing.assert_equal(read("a.h5", "height")["height"], [5500, np.nan])


@pytest.mark.parametrize(
    ("name", "said"),
    [("height", "the ground"), ("barometric_altitude", "model of the air"), ("depth", "'down'")],
)
def test_cf_s_other_heights_are_not_taken_in_silence(run, command, name, said):
    height = ("n", [30.0], {"standard_name": name, "units": "m"})
    xr.Dataset({"lat": ("n", [1.0]), "lon": ("n", [2.0]), "h": height}).to_netcdf("a.nc")
    assert said in run("eval", command.folder / "potential.zarr", "a.nc").err


def test_degrees_of_an_old_datum_get_a_warning(command):
    geopandas = pytest.importorskip("geopandas")
    table = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy([139], [35]), crs=4301)
    table.to_parquet("a.parquet")
    assert "is in Tokyo" in command("a.parquet").err
    assert "is in Tokyo" not in command("a.parquet", "--crs", "EPSG:4301").err
    with pytest.warns(SphpipeWarning, match="is in Tokyo"):
        sphpipe.open_field(command.folder / "series.zarr").assign(table)


@pytest.mark.parametrize(
    ("head", "said"),
    [
        ("# Mars, reference radius 3393.5 km\n1 1 2 2 1", "pass radius=3393.5e3"),
        ("1 1 2 2 1 2001.0 2004.0", "valid from 2001 to 2004"),
    ],
)
def test_what_an_shc_file_states_and_the_model_lacks_gets_a_warning(head, said):
    write("a.shc", f"{head}\n2000.0 2005.0\n1 0 1.0 2.0\n1 1 1.0 2.0\n1 -1 1.0 2.0\n")
    with pytest.warns(SphpipeWarning, match=said):
        sphpipe.read_model("a.shc")


@pytest.mark.parametrize(
    ("note", "said", "cure"),
    [
        ("CRS: EPSG:4230", "names EPSG:4230", ["--crs", "EPSG:4230"]),
        ("CRS: EPSG:4326", "", []),
    ],
)
def test_a_system_above_the_table_is_reported(command, note, said, cure):
    err = command(write("a.csv", f"# {note}\nlat,lon\n48,11\n")).err
    assert said in err if said else not err
    assert not command("a.csv", *cure).err


@pytest.mark.parametrize("note", ["Time zone: UTC+2", "all times are local"])
def test_a_zone_above_the_table_is_reported(note):
    rows = "lat,lon,time\n1,2,2024-03-15 10:00\n"
    with pytest.warns(SphpipeWarning, match="taken as UTC"):
        assert read(write("a.csv", f"# {note}\n{rows}"), "time")["time"] == TEN
    assert read(write("a.csv", f"# times in UTC\n{rows}"), "time")["time"] == TEN


def test_hdf_eos_packing_is_reported(command):
    with h5py.File("a.he5", "w") as file:
        for name, scale in ("lat", 0.01), ("lon", 1.0):
            file[f"swath/{name}"] = [12.0]
            file[f"swath/{name}"].attrs.update(ScaleFactor=[scale], Offset=[0.0])
    err = command("a.he5").err
    assert "lat states ScaleFactor 0.01," in err
    assert "lon states" not in err


def test_points_of_another_planet_are_reported(command):
    import geopandas

    moon = geopandas.GeoDataFrame({"h": [0]}, geometry=geopandas.points_from_xy([1], [2]))
    moon = moon.set_crs(crs := "+proj=longlat +R=1737400")
    moon.to_parquet("a.parquet")
    assert "system of Moon" in command("a.parquet", field="potential").err
    write("a.csv", "lat,lon,h\n1,2,0\n")
    assert "system of Moon" in command("a.csv", "--crs", crs, field="potential").err
    field = sphpipe.open_field(command.folder / "potential.zarr")
    with pytest.warns(SphpipeWarning, match="system of Moon"):
        field.assign(moon)
    with pytest.warns(SphpipeWarning, match="system of Moon"):
        field.evaluate(x=1, y=2, height=0, crs=crs)
