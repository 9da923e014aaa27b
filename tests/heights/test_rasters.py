"""`sphpipe heights` on made-up rasters."""

import re

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from rasterio import Affine
from rasterio.enums import ColorInterp

from tests.heights.samples import (
    FOOT,
    US_FOOT,
    assert_close,
    heights_in,
    pixel_degrees,
    proj_geoid,
    relief,
    smooth_geoid,
    write_raster,
)

# The made-up grid holds float32, and the geoid's default bound is 0.01 mm.
EXACT = 2e-5
# Half a step of float32 below 1024, besides.
SINGLE = EXACT + 2.0**-15
PARTLY_OUTSIDE = (8.9003, 48.5003, 0.002)


@pytest.fixture
def dem(tmp_path):
    return tmp_path / "dem.tif"


def assert_raised_by_geoid(source, result, tolerance=SINGLE, band=1, unit=1.0):
    expected = heights_in(source, band) + smooth_geoid(*pixel_degrees(source)) / unit
    assert_close(heights_in(result, band), expected, tolerance)


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:4326", Affine(0.01, 0, 179, 0, -0.01, -30)),
        ("EPSG:4326", Affine(1.5, 0, -0.75, 0, -180 / 199, 90 + 90 / 199 + 3e-14)),
        ("EPSG:4326", Affine(0.01, 0, 300, 0, 0.01, 10)),
        ("EPSG:32632", Affine(30, 0, 470e3, 0, -30, 5370e3)),
        ("EPSG:32632", Affine(24, 18, 470e3, 18, -24, 5370e3)),
        ("EPSG:32660", Affine(1000, 0, 700e3, 0, -1000, 5370e3)),
        ("EPSG:3031", Affine(500, 0, -60e3, 0, -500, 50e3)),
    ],
    ids=["date line", "pole to pole", "south up", "UTM", "rotated", "UTM 60", "around the pole"],
)
def test_each_pixel_gets_the_geoid_at_its_middle(convert, dem, crs, transform, monkeypatch):
    monkeypatch.setattr("sphpipe.heights.raster._WINDOW", 128 * 128)
    tiles = {"tiled": True, "blockxsize": 128, "blockysize": 128}
    write_raster(dem, relief((200, 240), "f8"), crs, (0, 0, 1), transform=transform, **tiles)
    there = convert(dem).path
    assert_raised_by_geoid(dem, there, EXACT)
    assert_close(heights_in(convert(there, to="orthometric").path), heights_in(dem), 1e-9)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32632"])
def test_a_regional_geoid_gives_what_proj_gives(convert, dem, regional, crs):
    write_raster(dem, relief((200, 240), "f8"), crs)
    result = convert(dem, "--method", "linear", geoid=regional, to="orthometric")
    shifts = -proj_geoid(regional, *pixel_degrees(dem))
    assert_close(heights_in(result.path), heights_in(dem) + shifts, EXACT)
    last = result.err.splitlines()[-1]
    assert last.startswith("Shifted 48,000 heights")
    assert last.endswith("H = h − N, with N from valley.gtx")
    stated = [float(x) for x in re.findall(r"(\S+) m\b", last)]
    assert_close(stated, [shifts.min(), shifts.mean(), shifts.max()], 5e-5 + EXACT)


def test_a_pixel_that_is_a_point_lies_at_its_tie_point(convert, dem):
    tifffile = pytest.importorskip("tifffile")
    write_raster(dem, relief((9, 12)), place=(7.5, 50.5, 1), tags={"AREA_OR_POINT": "Point"})
    path = convert(dem).path
    for each in (dem, path):
        with tifffile.TiffFile(each) as file:
            assert file.geotiff_metadata["ModelTiepoint"][3:5] == [8, 50]
            assert file.geotiff_metadata["GTRasterTypeGeoKey"] == 2
    rows, columns = np.indices((9, 12))
    assert_close(heights_in(path), heights_in(dem) + smooth_geoid(50 - rows, 8 + columns), SINGLE)


@pytest.mark.parametrize(
    "layout",
    [
        {"tiled": True, "blockxsize": 32, "blockysize": 48, "compress": "zstd", "predictor": 3},
        {"blockysize": 7, "compress": "lzw"},
        {"blockysize": 90, "compress": "deflate"},
        {"driver": "COG", "blocksize": 64, "compress": "deflate", "predictor": "yes"},
    ],
    ids=["tiles", "strips", "one strip", "COG"],
)
def test_layout_and_tags_are_kept(convert, dem, layout, monkeypatch):
    monkeypatch.setattr("sphpipe.heights.raster._WINDOW", 2000)
    labels = {"descriptions": ["bare earth"], "units": ["m"]}
    write_raster(dem, crs="EPSG:32632", tags={"survey": "Höhe 7"}, set=labels, **layout)
    path = convert(dem).path
    assert_raised_by_geoid(dem, path)
    with rasterio.open(dem) as old, rasterio.open(path) as new:
        assert {**new.profile, "crs": None} == {**old.profile, "crs": None}
        assert new.tags(ns="IMAGE_STRUCTURE") == old.tags(ns="IMAGE_STRUCTURE")
        assert old.tags().items() < new.tags().items()
        assert (new.descriptions, new.units) == (old.descriptions, old.units)
        assert new.overviews(1) == old.overviews(1)


def test_overviews_are_shifted_and_statistics_dropped(convert, dem):
    with rasterio.open(write_raster(dem, np.full((64, 64), 100, "f4")), "r+") as file:
        file.build_overviews([2, 4])
        file.update_tags(1, STATISTICS_MEAN="100", sensor="radar")
        file.update_tags(ns="FLIGHT", line="12")
    path = convert(dem).path
    with rasterio.open(path) as new, rasterio.open(path, overview_level=1) as coarse:
        assert (new.tags(1), new.tags(ns="FLIGHT")) == ({"sensor": "radar"}, {"line": "12"})
        assert_close(coarse.read(1), new.read(1).reshape(16, 4, 16, 4).mean((1, 3), float), SINGLE)


def test_an_xmp_packet_is_kept(convert, dem):
    tifffile = pytest.importorskip("tifffile")
    packet = b'<x:xmpmeta xmlns:x="adobe:ns:meta/">survey</x:xmpmeta>'
    place = [(33550, "d", 3, (0.1, 0.1, 0)), (33922, "d", 6, (0, 0, 0, 8, 48, 0))]
    tifffile.imwrite(dem, relief(), extratags=[*place, (700, "B", len(packet), packet)])
    with tifffile.TiffFile(convert(dem, "--crs", "EPSG:4326").path) as file:
        assert file.pages[0].tags[700].value == packet


def test_a_vrt_becomes_a_geotiff_and_says_so(convert, dem):
    rasterio.shutil.copy(write_raster(dem), vrt := dem.with_suffix(".vrt"), driver="VRT")
    result = convert(vrt, ending=".tif")
    assert "comes out as GeoTIFF" in result.err
    assert_raised_by_geoid(dem, result.path)


def write_vrt(path, bands):
    """A VRT of single-band files, each with its GDAL type and more XML."""
    text = "".join(
        f'<VRTRasterBand dataType="{kind}" band="{k}">{more}<SimpleSource>'
        f"<SourceFilename>{file}</SourceFilename></SimpleSource></VRTRasterBand>"
        for k, (file, kind, more) in enumerate(bands, 1)
    )
    path.write_text(
        '<VRTDataset rasterXSize="120" rasterYSize="90"><SRS>EPSG:4326</SRS>'
        f"<GeoTransform>8.5, 0.002, 0, 48.5, 0, -0.002</GeoTransform>{text}</VRTDataset>"
    )
    return path


def test_bands_of_other_types_keep_every_digit(convert, dem, tmp_path):
    times = write_raster(tmp_path / "times.tif", relief(dtype="f8"))
    vrt = write_vrt(
        tmp_path / "a.vrt", [(times, "Float64", ""), (write_raster(dem), "Float32", "")]
    )
    path = convert(vrt, "--band", 2, ending=".tif").path
    assert np.array_equal(heights_in(path, 1), heights_in(times))
    assert_raised_by_geoid(vrt, path, band=2)


def test_bands_with_different_nodata_are_refused(convert, dem):
    bands = [(write_raster(dem), "Float32", f"<NoDataValue>{x}</NoDataValue>") for x in (0, -1)]
    vrt = write_vrt(dem.with_suffix(".vrt"), bands)
    assert "gdal_translate -b" in convert(vrt, "--band", 1, ending=".tif", fails=True).err


@pytest.mark.parametrize("dtype", ["i2", "i4", "f4"])
def test_only_the_chosen_band_is_shifted(convert, dem, dtype):
    values = relief((3, 90, 120), dtype)
    values[0, 0, 0] = 2**24 + 1 if dtype == "i4" else 0
    labels = {"descriptions": ["count", "height", "slope"], "scales": [1, 0.5, 2]}
    write_raster(dem, values, set=labels)
    assert "2 (height), 3 (slope). Say which" in convert(dem, fails=True).err
    assert "no band 4" in convert(dem, "--band", 4, fails=True).err
    path = convert(dem, "--band", 2).path
    assert_raised_by_geoid(dem, path, band=2)
    for band in (1, 3):
        assert np.array_equal(heights_in(path, band), heights_in(dem, band))


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32632"])
@pytest.mark.parametrize(
    ("dtype", "nodata", "scale", "offset"),
    [
        ("i2", -32768, 1, 0),
        ("u2", 0, 0.1, -100),
        ("i4", 2**31 - 1, 0.01, 0),
        ("f4", -9999, 0.5, 10),
    ],
)
def test_scaled_numbers_and_integers(convert, dem, crs, dtype, nodata, scale, offset):
    values = relief(dtype=dtype) + 1000
    values[10:20] = nodata
    write_raster(dem, values, crs, nodata=nodata, set={"scales": [scale], "offsets": [offset]})
    with rasterio.open(path := convert(dem).path) as new:
        assert new.dtypes == ("float32",)
    assert_raised_by_geoid(dem, path, EXACT + 2.0**-14)
    if dtype != "f4":
        path = convert(dem, "--keep-type", "--overwrite").path
        assert_raised_by_geoid(dem, path, scale / 2 + EXACT)
        with rasterio.open(convert(path, "--keep-type", to="orthometric").path) as back:
            assert (back.dtypes[0], back.scales, back.offsets) == (
                values.dtype,
                (scale,),
                (offset,),
            )
            assert np.array_equal(back.read(1), values)


@pytest.mark.parametrize(("lowest", "nodata"), [(215, None), (60, 100)])
def test_a_kept_type_neither_wraps_nor_makes_gaps(convert, dem, lowest, nodata):
    write_raster(dem, np.tile(np.arange(lowest, lowest + 40, dtype="u1"), (9, 1)), nodata=nodata)
    assert "Drop keep_type" in convert(dem, "--keep-type", fails=True).err


@pytest.mark.parametrize("kind", ["NaN", "mask", "mask file", "alpha"])
def test_gaps_stay_gaps(convert, dem, kind):
    values = relief(dtype="f4" if kind == "NaN" else "u2")
    valid = np.random.default_rng(0).random(values.shape) > 0.3
    if kind == "NaN":
        write_raster(dem, np.where(valid, values, np.nan))
    elif kind == "alpha":
        uses = {"colorinterp": [ColorInterp.gray, ColorInterp.alpha]}
        write_raster(dem, np.array([values, valid * 65535], "u2"), set=uses)
    else:
        with (
            rasterio.Env(GDAL_TIFF_INTERNAL_MASK=kind == "mask"),
            rasterio.open(write_raster(dem, values), "r+") as file,
        ):
            file.write_mask(valid)
    result = convert(dem)
    assert f"Shifted {valid.sum():,} heights" in result.err
    assert np.array_equal(np.isnan(heights_in(result.path)), ~valid)
    assert_raised_by_geoid(dem, result.path)


@pytest.mark.parametrize(
    ("crs", "units", "flags", "unit", "assumed"),
    [
        ("EPSG:2994", None, [], FOOT, True),
        ("EPSG:2286", None, [], US_FOOT, True),
        ("EPSG:2286", None, ["--height-unit", "m"], 1, False),
        ("EPSG:2286", "metre", [], 1, False),
        ("EPSG:32610", "ft", [], FOOT, False),
        ("EPSG:32610+6360", None, [], US_FOOT, False),
        ("EPSG:4326", None, ["--height-unit", "us-ft"], US_FOOT, False),
    ],
)
def test_heights_keep_their_unit(convert, dem, crs, units, flags, unit, assumed):
    place = (8, 48, 0.01) if crs == "EPSG:4326" else (636e3, 850e3, 30)
    write_raster(dem, relief(dtype="f8"), crs, place, set=units and {"units": [units]})
    result = convert(dem, *flags)
    assert ("taken to be in that of x and y" in result.err) == assumed
    assert_raised_by_geoid(dem, result.path, EXACT / unit, unit=unit)
    # The output states its unit, so the way back needs no flag.
    back = convert(result.path, to="orthometric")
    assert "taken to be in" not in back.err
    assert_close(heights_in(back.path), heights_in(dem), 1e-9)
    for path in (result.path, back.path):
        with rasterio.open(path) as file:
            axis = pyproj.CRS(file.crs.to_wkt()).axis_info[2]
        assert axis.unit_conversion_factor == pytest.approx(unit, rel=1e-9)


def test_units_that_are_unknown_or_at_odds_are_refused(convert, dem):
    write_raster(dem, set={"units": ["fathom"]})
    assert "'fathom' is not known" in convert(dem, fails=True).err
    write_raster(dem, crs="EPSG:32632+5773", set={"units": ["ft"]})
    assert "Say which is right" in convert(dem, fails=True).err


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32632"])
@pytest.mark.parametrize("to", ["ellipsoidal", "orthometric"])
def test_a_second_conversion_is_refused_even_without_our_tags(convert, dem, crs, to):
    once = convert(write_raster(dem, crs=crs), to=to).path
    assert f"are {to} already" in convert(once, to=to, fails=True).err
    twice = heights_in(convert(once, "--force", to=to).path)
    assert_close(twice - heights_in(once), heights_in(once) - heights_in(dem), 2 * SINGLE)
    with rasterio.open(once) as file:
        system = pyproj.CRS(file.crs.to_wkt())
        write_raster(dem, crs=system.to_wkt(), place=(0, 0, 1), transform=file.transform)
    assert system.to_2d().to_epsg() == pyproj.CRS(crs).to_epsg()
    assert to == "ellipsoidal" or system.sub_crs_list[1].to_epsg() == 5773
    once.unlink()
    assert f"are {to} already" in convert(dem, to=to, fails=True).err


@pytest.mark.parametrize(
    ("crs", "warning"),
    [
        ("EPSG:32632+5773", None),
        ("EPSG:32632+3855", "above EGM2008 geoid, and egm96_5deg.gtx is of EGM96 geoid"),
        ("EPSG:23032", "European Datum 1950, has no exact conversion"),
    ],
)
def test_other_datums_than_the_geoids_get_a_warning(convert, dem, crs, warning):
    err = convert(write_raster(dem, crs=crs, place=(470e3, 5370e3, 100))).err
    assert warning in err if warning else "warning" not in err


def test_the_files_own_system_wins_and_none_is_refused(convert, dem):
    write_raster(dem, crs="EPSG:32632")
    result = convert(dem, "--crs", "EPSG:32633")
    assert "so WGS 84 / UTM zone 33N is not used" in result.err
    assert_raised_by_geoid(dem, result.path)
    bare = write_raster(dem.with_name("bare.tif"), crs=None)
    assert "--crs EPSG:32632" in convert(bare, fails=True).err
    assert "horizontal system too" in convert(bare, "--crs", "EPSG:5773", fails=True).err
    assert_raised_by_geoid(dem, convert(bare, "--crs", "EPSG:32632").path)


@pytest.mark.parametrize(("dtype", "nodata"), [("f4", None), ("i2", -1)])
def test_pixels_outside_the_geoid(convert, dem, regional, dtype, nodata):
    write_raster(dem, relief(dtype=dtype), place=PARTLY_OUTSIDE, nodata=nodata)
    found = "no value at 6,300 of 10,800 pixels, such as x 9.0013, y 48.4993"
    assert found in convert(dem, geoid=regional, fails=True).err
    old, shifts = heights_in(dem), proj_geoid(regional, *pixel_degrees(dem))
    for mode, there in (("nan", np.nan), ("keep", 0)):
        flags = "--outside", mode, "--overwrite", "--method", "linear"
        result = convert(dem, *flags, geoid=regional)
        assert found in result.err
        assert_close(heights_in(result.path), old + np.where(shifts < 99, shifts, there), SINGLE)


def test_gaps_outside_the_geoid_stop_nothing(convert, dem, regional):
    values = relief()
    values[:, 50:] = -9999
    write_raster(dem, values, place=PARTLY_OUTSIDE, nodata=-9999)
    assert "Shifted 4,500 heights" in convert(dem, geoid=regional).err


def test_a_damaged_raster_leaves_no_output(convert, dem):
    whole = write_raster(dem, compress="deflate").read_bytes()
    dem.write_bytes(whole[: len(whole) // 2])
    assert "dem.tif" in convert(dem, fails=True).err
    dem.write_bytes(b"no raster")
    assert "cannot be read as a raster" in convert(dem, fails=True).err
