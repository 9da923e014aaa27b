import numpy as np
import pytest

from sphpipe.errors import InputError
from sphpipe.formats.grids.read_grid import read_grid
from tests.formats.grids.samples import LAT, LON, VALUES, gdf, saved


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("height", [False, True])
def test_the_last_column_is_the_field(tmp_path, height, encoding):
    content = gdf(height).decode().replace("\n", "\r\n").rstrip().encode(encoding)
    grid = read_grid(saved(tmp_path, content))
    assert (grid.name, grid.units, grid.modelname) == ("geoid", "m", "sample")
    np.testing.assert_array_equal(grid.sel(lat=LAT, lon=LON), VALUES)


def test_heights_are_there_by_name(tmp_path):
    assert (read_grid(saved(tmp_path, gdf(height=True)), "h_over_geoid") == 7.5).all()


@pytest.mark.parametrize("gap", [b" 9.99D+02", b" NaN"])
def test_the_gap_value_is_a_gap(tmp_path, gap):
    grid = read_grid(saved(tmp_path, gdf().replace(b" 3.000000", gap)))
    np.testing.assert_array_equal(grid, np.where(VALUES == 3, np.nan, VALUES))


def test_rounded_coordinates_are_made_exact(tmp_path):
    lines = (f"{lon:.4f} {lat} 1.0\n" for lat in (1, 0) for lon in np.arange(3) / 3)
    header = (
        "latitude_parallels 2\nlongitude_parallels 3\nlatlimit_north 1\nlatlimit_south 0\n"
        "longlimit_west 0\nlonglimit_east 0.66666666666667\nend_of_head\n"
    )
    grid = read_grid(saved(tmp_path, (header + "".join(lines)).encode()))
    np.testing.assert_allclose(grid.lon, [0, 1 / 3, 2 / 3], atol=1e-14)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b" 3.000000", b" 3.0x", "line 15: '3.0x' is not a finite number"),
        (b" 3.000000", b"", "line 15: 2 numbers, not 3"),
        (b"135.0000    90", b"136.0000    90", "line 15: the node is at longitude 136°"),
        (b"39.000000\n", b"3", "ends within the number '3'"),
        (b"parallels     5", b"parallels     6", "promises 48 nodes, and 40 follow"),
        (b"parallels     5", b"parallels     5000000000", "claims 5,000,000,000 × 8 nodes"),
    ],
)
def test_damage_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_grid(saved(tmp_path, gdf().replace(old, new)))
