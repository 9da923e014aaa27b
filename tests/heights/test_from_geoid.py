"""From one geoid to another, and by a grid of shifts between two height datums."""

import laspy
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray

import sphpipe
from sphpipe import SphpipeError, SphpipeWarning
from tests.heights.samples import (
    US_FOOT,
    assert_close,
    assert_same_but_for_z,
    cloud,
    degrees,
    heights_in,
    pixel_degrees,
    proj_geoid,
    relief,
    saved,
    smooth_geoid,
    write_gtx,
    write_raster,
)

LAT, LON = np.array([48.2, 48.61]), np.array([8.3, 8.77])
TO = {"to": "orthometric"}


def change(lat, lon):
    """The new geoid less the old one."""
    return 1.3 * np.sin(np.radians(lat)) + 0.9 * np.cos(np.radians(lat)) * np.cos(np.radians(lon))


def table(**columns):
    return pd.DataFrame({"lat": LAT, "lon": LON, **columns})


def vertical_code(path):
    with rasterio.open(path) as file:
        return pyproj.CRS(file.crs.to_wkt()).sub_crs_list[1].to_epsg()


@pytest.fixture(scope="module")
def newer(tmp_path_factory):
    lat, lon = np.meshgrid(np.arange(-90, 91, 5), np.arange(-180, 180, 5), indexing="ij")
    path = tmp_path_factory.mktemp("geoid") / "egm2008_5deg.gtx"
    return write_gtx(path, -90, -180, 5, smooth_geoid(lat, lon) + change(lat, lon))


def write_grid(path, kind, **codes):
    values = np.random.default_rng(3).normal(0.4, 0.1, (23, 23)).astype("f4")
    tags = {f"{end}_crs_epsg_code": code for end, code in codes.items()} | {"TYPE": kind}
    band = {"descriptions": ["vertical_offset"], "units": ["metre"]}
    return write_raster(path, values, place=(7.95, 49.05, 0.05), tags=tags, set=band)


@pytest.fixture
def shift(tmp_path):
    """From NGVD29 to NAVD88."""
    kind = "VERTICAL_OFFSET_VERTICAL_TO_VERTICAL"
    return write_grid(tmp_path / "shift.tif", kind, source=7968, target=5703)


@pytest.mark.parametrize("crs", ["EPSG:4326+5773", "EPSG:32632"])
def test_a_raster_goes_from_one_geoid_to_another(convert, geoid, newer, tmp_path, crs):
    dem = write_raster(tmp_path / "dem.tif", relief(dtype="f8"), crs)
    result = convert(dem, "--from-geoid", geoid, geoid=newer, **TO)
    assert_close(heights_in(result.path), heights_in(dem) - change(*pixel_degrees(dem)), 1e-5)
    assert vertical_code(result.path) == 3855
    assert "N1 from egm96_5deg.gtx and N2 from egm2008_5deg.gtx" in result.err
    assert "arning" not in result.err
    with rioxarray.open_rasterio(dem, chunks=50) as lazy:
        converted = sphpipe.convert_heights(newer, lazy, from_geoid=geoid, **TO)
        assert_close(converted[0], heights_in(result.path), 1e-5)
    assert converted.attrs["HEIGHT_DATUM"] == "EGM2008 geoid"


def test_integers_are_rounded_once(convert, geoid, regional, tmp_path):
    dem = write_raster(tmp_path / "dem.tif", relief(dtype="i2"))
    flags = "--from-geoid", geoid, "--keep-type", "--method", "linear"
    result, at = convert(dem, *flags, geoid=regional, **TO), pixel_degrees(dem)
    exact = heights_in(dem) + proj_geoid(geoid, *at) - proj_geoid(regional, *at)
    assert_close(heights_in(result.path), exact, 0.5 + 1e-5)


def test_a_point_cloud_is_rounded_once_and_states_its_new_datum(convert, geoid, newer, tmp_path):
    path = saved(old := cloud(crs="EPSG:32632+5773"), tmp_path / "cloud.las")
    new = laspy.read(convert(path, "--from-geoid", geoid, geoid=newer, **TO).path)
    assert_close(new.z, old.z - change(*degrees("EPSG:32632", old.x, old.y)), 0.0005 + 1e-5)
    assert_same_but_for_z(old, new)
    assert new.header.parse_crs().sub_crs_list[1].to_epsg() == 3855


def test_a_tables_column_no_longer_names_the_old_geoid(convert, geoid, newer, tmp_path):
    table(h_ellipsoidal=1.0, h_egm96=100.0).to_csv(path := tmp_path / "a.csv", index=False)
    new = pd.read_csv(convert(path, "--from-geoid", geoid, geoid=newer, **TO).path)
    assert list(new) == ["lat", "lon", "h_ellipsoidal", "h_orthometric"]
    assert_close(new.h_orthometric, 100 - change(LAT, LON), 1e-4)
    (path := tmp_path / "b.csv").write_text("# heights above EGM96\nlat,lon,h\n48,8,100\n")
    assert "the table names EGM96" in convert(path, "--from-geoid", geoid, geoid=newer, **TO).err


def test_what_the_input_states_is_checked_against_the_old_geoid(geoid, newer, regional):
    def converted(data, old=geoid, **options):
        return sphpipe.convert_heights(newer, data, from_geoid=old, **TO | options)

    for data, message in (
        (table(h_navd88=1.0), "above navd88, and egm96_5deg.gtx leads from EGM96 geoid"),
        (table(h_ellipsoidal=1.0), "are ellipsoidal"),
        (converted(table(h=1.0)), "They need no conversion"),
    ):
        with pytest.raises(SphpipeError, match=message):
            converted(data)
        assert_close(
            converted(data, force=True).iloc[:, 2], data.iloc[:, 2] - change(LAT, LON), 1e-5
        )
    with pytest.warns(SphpipeWarning, match="valley.gtx does not say that it is of that datum"):
        converted(table(h_navd88=1.0), regional)
    with pytest.raises(SphpipeError, match=r"valley.gtx or egm2008_5deg.gtx has no value at 2"):
        converted(table(h=1.0, lat=10), regional)
    with pytest.raises(SphpipeError, match="choose orthometric"):
        converted(table(h=1.0), to="ellipsoidal")
    with pytest.raises(SphpipeError, match="Give its geoid"):
        converted(table(h=1.0), "EPSG:5773")


def test_geoids_above_two_ellipsoids_get_a_warning(newer, tmp_path):
    kind = "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"
    old = write_grid(tmp_path / "old.tif", kind, source=4937, target=7837)
    with pytest.warns(SphpipeWarning, match="above the ellipsoid of European Terrestrial"):
        sphpipe.convert_heights(newer, table(h=1.0), from_geoid=old, **TO)


def test_a_run_resumes_only_from_the_same_old_geoid(run, geoid, newer, regional, tmp_path):
    write_raster(tmp_path / "in" / "dem.tif")
    job = "heights", newer, tmp_path / "in", "-o", tmp_path / "out", "--to", "orthometric"
    assert run(*job, "--from-geoid", geoid).code == 0
    assert "1 of 1 files were done before" in run(*job, "--from-geoid", geoid).err
    for other in ((), ("--from-geoid", regional)):
        assert "Pass --overwrite" in run(*job, *other).err


def test_a_grid_of_shifts_is_added_from_its_source_and_taken_away_from_its_target(
    convert, shift, tmp_path
):
    dem = write_raster(tmp_path / "dem.tif", relief(dtype="f8"), "EPSG:4326+5702")
    there = convert(dem, geoid=shift, **TO)
    feet = proj_geoid(shift, *pixel_degrees(dem)) / US_FOOT
    assert_close(heights_in(there.path), heights_in(dem) + feet, 1e-6)
    assert vertical_code(there.path) == 6360
    assert "arning" not in there.err
    assert "give EPSG:5703 as" in convert(there.path, geoid=shift, fails=True, **TO).err
    back = convert(there.path, "--from-geoid", "EPSG:6360", geoid=shift, **TO)
    assert_close(heights_in(back.path), heights_in(dem), 1e-9)
    assert vertical_code(back.path) == 5702


def test_a_grid_of_shifts_says_which_way_it_took_heights_that_state_no_datum(shift):
    with pytest.warns(SphpipeWarning, match="taken from National Geodetic .* to North American"):
        assumed = sphpipe.convert_heights(shift, table(h=5.0), **TO)
    told = sphpipe.convert_heights(shift, table(h=5.0), from_geoid="EPSG:7968", **TO)
    assert_close([assumed.h, told.h], [5 + proj_geoid(shift, LAT, LON)] * 2, 1e-6)


@pytest.mark.parametrize(
    ("source", "target", "sign"),
    # PROJ's pipeline from CGVD28 has +multiplier=-1. DVR90 is an ensemble of datums.
    [(5713, 9245, -1), (5799, 9389, 1)],
)
def test_grids_of_shifts_have_projs_sign_both_ways(tmp_path, source, target, sign):
    kind = "VERTICAL_OFFSET_VERTICAL_TO_VERTICAL"
    grid = write_grid(tmp_path / "shift.tif", kind, source=source, target=target)
    there = sphpipe.convert_heights(grid, table(h=5.0), from_geoid=f"EPSG:{source}", **TO)
    assert_close(there.h, 5 + sign * proj_geoid(grid, LAT, LON), 1e-6)
    assert_close(sphpipe.convert_heights(grid, there, from_geoid=f"EPSG:{target}", **TO).h, 5, 1e-9)


def test_a_grid_of_shifts_is_no_geoid(shift, geoid, tmp_path):
    unnamed = write_grid(tmp_path / "a.tif", "VERTICAL_OFFSET_VERTICAL_TO_VERTICAL", target=5703)
    for source, options, message in (
        (shift, {"to": "ellipsoidal"}, "with no ellipsoid"),
        (geoid, {"from_geoid": shift}, "with no ellipsoid"),
        (shift, {"from_geoid": "EPSG:5773"}, r"EPSG:7968 .* or EPSG:5703"),
        (unnamed, {}, "its sign is in doubt"),
    ):
        with pytest.raises(SphpipeError, match=message):
            sphpipe.convert_heights(source, table(h=1.0), **TO | options)
