import pickle

import numpy as np
import pytest

from sphpipe.errors import InputError
from sphpipe.files.locate import locate
from sphpipe.formats.grids.read_grid import read_grid
from tests.formats.grids.samples import LAT, LON, VALUES, geotiff, saved


def metadata(*items):
    lines = (
        f'<Item name="{role.upper()}" sample="{band}" role="{role}">{text}</Item>'
        for band, role, text in items
    )
    return f"<GDALMetadata>{''.join(lines)}</GDALMetadata>"


MATRIX = (45, 0, 0, 0, 0, -45, 0, 90, 0, 0, 0, 0, 0, 0, 0, 1)


@pytest.mark.parametrize(
    ("keys", "tags"),
    [
        ({}, {}),
        ({1025: 1}, {33922: (0, 0, 0, -22.5, 112.5, 0)}),
        ({}, {33922: (2, 1, 0, 90, 45, 0)}),
        ({}, {33922: None, 33550: None, 34264: MATRIX}),
    ],
)
def test_nodes_scale_and_offset_are_those_that_proj_finds(tmp_path, keys, tags):
    from pyproj import Transformer

    items = metadata(
        (0, "description", "geoid_undulation"),
        (0, "unittype", "metre"),
        (0, "scale", 0.25),
        (0, "offset", -3),
    )
    content = geotiff(VALUES.astype("i2"), keys, tags | {42112: items}, compression="deflate")
    grid = read_grid(saved(tmp_path, content, "geoid.tif"))
    assert (grid.name, grid.units, grid.encoding["scale_factor"]) == ("geoid_undulation", "m", 0.25)
    np.testing.assert_array_equal([*grid.lat, *grid.lon], [*LAT, *LON])
    proj = Transformer.from_pipeline(f"+proj=vgridshift +grids={tmp_path}/geoid.tif +multiplier=1")
    lon, lat = np.meshgrid(LON, LAT)
    np.testing.assert_allclose(grid, proj.transform(lon, lat, 0 * lat)[2], atol=1e-9)


@pytest.mark.parametrize(
    ("dtype", "gap", "text"),
    [
        ("i2", -32768, "-32768"),
        (">f4", -88.8888, "-88.8888"),
        ("f4", -3.4028235e38, "-3.40282e+38"),
    ],
)
def test_nodata_is_a_gap(tmp_path, dtype, gap, text):
    content = geotiff(np.where(VALUES == 3, gap, VALUES).astype(dtype), tags={42113: text})
    grid = read_grid(saved(tmp_path, content))
    np.testing.assert_array_equal(grid, np.where(VALUES == 3, np.nan, VALUES))


@pytest.mark.parametrize(("layout", "axis"), [("separate", 0), ("contig", 2)])
def test_bands_are_variables(tmp_path, lazy, layout, axis):
    content = geotiff(
        np.stack([VALUES, -VALUES], axis).astype("f4"),
        tags={42112: metadata((0, "description", "east"))},
        planarconfig=layout,
        compression="lzw",
        predictor=3,
        tile=(16, 16),
        bigtiff=True,
    )
    location = saved(tmp_path, content)
    with pytest.raises(InputError, match="Choose from: east, band_2"):
        read_grid(location)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(read_grid(location, "band_2"))), -VALUES
    )


@pytest.mark.parametrize(
    ("keys", "tags", "message"),
    [
        ({2048: 4807}, {}, "not in degrees from Greenwich"),
        ({}, {33922: None, 33550: None}, "without coordinates"),
        ({}, {33922: None, 34264: (45, 1, *MATRIX[2:])}, "rotated"),
        ({}, {33922: (0, 0, 0, 5e5, 4e6, 0)}, "not latitudes and longitudes"),
    ],
)
def test_other_coordinates_are_refused_with_the_cure(tmp_path, keys, tags, message):
    with pytest.raises(InputError, match=message):
        read_grid(saved(tmp_path, geotiff(VALUES, keys, tags)))


@pytest.mark.parametrize(("system", "units"), [("4326+5773", "m"), ("4269+6360", "US survey foot")])
def test_a_compound_system_has_the_scale_offset_and_unit_that_gdal_finds(tmp_path, system, units):
    import rasterio

    place = {"crs": f"EPSG:{system}", "transform": rasterio.Affine(1, 0, 8, 0, -1, 50)}
    with rasterio.open(
        path := tmp_path / "a.tif", "w", "GTiff", 8, 5, 1, dtype="int16", **place
    ) as f:
        f.scales, f.offsets = [0.01], [1]
        f.write(VALUES.astype("i2"), 1)
    grid = read_grid(locate(path))
    np.testing.assert_allclose(grid, VALUES / 100 + 1)
    assert grid.units == units


def test_what_gdal_keeps_beside_the_image_is_applied(tmp_path):
    import rasterio

    place = saved(tmp_path, geotiff(VALUES.astype("i2")))
    band = "<NoDataValue>3</NoDataValue><Offset>1</Offset><Scale>0.5</Scale>"
    sidecar = tmp_path / f"{place.name}.aux.xml"
    sidecar.write_text(f'<PAMDataset><PAMRasterBand band="1">{band}</PAMRasterBand></PAMDataset>')
    with rasterio.open(str(place)) as image:
        expected = image.read(1, masked=True) * image.scales[0] + image.offsets[0]
    assert expected.mask.any()
    np.testing.assert_array_equal(read_grid(place), expected.filled(np.nan))
    sidecar.write_text("<PAMDataset><GeoTransform>0, 1, 0, 9, 0, -1</GeoTransform></PAMDataset>")
    with pytest.raises(InputError, match="another place or coordinate system"):
        read_grid(place)
