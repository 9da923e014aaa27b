"""Height grids that the tests write, against PROJ."""

import struct

import numpy as np
import pytest

import sphpipe
from sphpipe.errors import InputError
from sphpipe.formats.grids.read_grid import read_grid
from tests.formats.grids.proj_oracle import TOLERANCE, compare
from tests.formats.grids.samples import geotiff, saved

pytestmark = pytest.mark.filterwarnings("ignore:.*got no value")

HEIGHTS = np.random.default_rng(0).uniform(40, 50, (9, 13)).astype("f4")
GAPS = np.random.default_rng(1).random(HEIGHTS.shape) < 0.3


def profile(*more, band="geoid_undulation", **items):
    items = {"TYPE": "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL"} | items
    lines = [f'<Item name="{name}">{text}</Item>' for name, text in items.items()]
    lines += [
        f'<Item name="{role.upper()}" sample="{k}" role="{role}">{text}</Item>'
        for k, role, text in [(0, "description", band), *more]
    ]
    return {42112: f"<GDALMetadata>{''.join(lines)}</GDALMetadata>"}


def place(west=10, north=50, step=0.5):
    return {33550: (step, step, 0), 33922: (0, 0, 0, west, north, 0)}


def nested():
    content = geotiff(HEIGHTS, tags=place() | profile())
    content = geotiff(HEIGHTS + 20, tags=place(11, 49, 0.25), before=content)
    content = geotiff(HEIGHTS + 40, tags=place(12, 48.5, 0.125), before=content)
    return geotiff(HEIGHTS - 20, tags=place(20), before=content)


def gtx(west, gap):
    header = struct.pack(">4d2i", 46, west, 0.5, 0.5, *HEIGHTS.shape)
    return header + np.where(GAPS, gap, HEIGHTS).astype(">f4").tobytes()


FILES = {
    "gaps.gtx": lambda: gtx(10, -88.8888),
    "date_line.gtx": lambda: gtx(177, 9999),
    "gaps.tif": lambda: geotiff(
        np.where(GAPS, -32768, HEIGHTS), tags=place(290) | profile() | {42113: "-32768"}
    ),
    "packed.tif": lambda: geotiff(
        np.where(GAPS, 9999000, HEIGHTS * 2000).astype("i4"),
        tags=place() | profile((0, "scale", 0.001)) | {42113: "9999000"},
    ),
    "with_accuracy.tif": lambda: geotiff(
        np.stack([HEIGHTS, HEIGHTS / 100]),
        tags=place() | profile((1, "description", "uncertainty"), band="vertical_offset"),
        planarconfig="separate",
    ),
    "nested.tif": nested,
}


@pytest.mark.parametrize("name", FILES)
def test_a_height_grid_agrees_with_proj_without_options(tmp_path, name, caplog):
    saved(tmp_path, FILES[name](), name)
    found = compare(tmp_path / name, sphpipe.build(tmp_path / name))
    assert found.worst <= TOLERANCE
    assert found.only_proj == 0
    assert "GDAL_NODATA" not in caplog.text


def test_the_interpolation_that_a_file_names_is_that_of_gridshift(tmp_path):
    items = profile(interpolation_method="biquadratic")
    saved(tmp_path, geotiff(HEIGHTS, tags=place() | items), "noaa.tif")
    found = compare(tmp_path / "noaa.tif", sphpipe.build(tmp_path / "noaa.tif"), "gridshift")
    assert found.worst <= TOLERANCE
    assert found.only_proj == 0


def test_the_profile_becomes_attributes_of_every_image(tmp_path):
    items = {"target_crs_epsg_code": "5709", "area_of_use": "Here"}
    content = geotiff(HEIGHTS, tags=place() | profile(**items))
    grid = read_grid(saved(tmp_path, geotiff(HEIGHTS, tags=place(20), before=content)))
    (other,) = grid.encoding["nested_grids"]
    assert items.items() <= grid.attrs.items()
    assert (other.name, other.attrs) == (grid.name, grid.attrs)


def test_images_of_the_same_nodes_are_not_taken_as_nested(tmp_path):
    content = geotiff(HEIGHTS + 1, tags=place(), before=geotiff(HEIGHTS, tags=place()))
    with pytest.raises(InputError, match="several images of the same nodes"):
        read_grid(saved(tmp_path, content))


def test_a_mask_makes_gaps(tmp_path):
    content = geotiff(HEIGHTS.astype("i2"), tags=place())
    content = geotiff(~GAPS, before=content, subfiletype=4, photometric="mask")
    expected = np.where(GAPS, np.nan, HEIGHTS.astype("i2"))
    np.testing.assert_array_equal(read_grid(saved(tmp_path, content)), expected)


def test_nearest_keeps_the_integer_type_of_a_band_whose_nodata_is_unused(tmp_path):
    saved(tmp_path, geotiff(HEIGHTS.astype("u1"), tags=place() | {42113: "255"}))
    found = sphpipe.build(tmp_path / "field", method="nearest").evaluate(lat=[50], lon=[10.6])
    assert (found.dtype, found[0]) == (np.uint8, int(HEIGHTS[0, 1]))
