import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sphpipe.errors import InputError
from sphpipe.files.locate import locate
from sphpipe.formats.grids.read_grid import GRID_FORMATS, looks_like_grid, read_grid

VALUES = np.arange(12.0).reshape(3, 4)


def gtx(values=VALUES, steps=(90, 90), shape=None, order=">"):
    header = struct.pack(f"{order}4d2i", -90, -180, *steps, *(shape or values.shape))
    return header + values.astype(f"{order}f4").tobytes()


def saved(folder, content, name="geoid.gtx"):
    (folder / name).write_bytes(content)
    return locate(folder / name)


def test_gtx_is_known_by_content_and_runs_from_the_south_west(tmp_path):
    location = saved(tmp_path, gtx(), "geoid.bin")
    assert looks_like_grid(location, gtx())
    grid = read_grid(location)
    assert (grid.name, grid.units) == ("geoid", "m")
    assert grid.sel(lat=-90, lon=-90) == 1
    assert grid.sel(lat=90, lon=-180) == 8


def test_a_step_given_to_six_decimals_is_made_exact(tmp_path):
    grid = read_grid(saved(tmp_path, gtx(np.zeros((3, 4321)), (90, 0.083333))))
    assert grid.lon[-1] == pytest.approx(180, abs=1e-12)


def test_text_is_not_a_grid(tmp_path):
    text = b"0 0 1.0 0.0\n1 0 0.5 0.0\n1 1 0.25 0.125\n2 0 0.1 0.0\n"
    location = saved(tmp_path, text, "model.txt")
    assert not looks_like_grid(location, text)
    with pytest.raises(InputError, match="not a grid in a known format"):
        read_grid(location)


def test_an_unknown_variable_lists_the_choices(tmp_path):
    location = saved(tmp_path, gtx())
    assert read_grid(location, "geoid").shape == (3, 4)
    with pytest.raises(InputError, match=r"no variable 'z'\. Choose from: geoid"):
        read_grid(location, "z")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "too few for a GTX header"),
        (gtx()[:-1], "88 bytes, but the file has 87. It is cut short"),
        (gtx() + b"\n", "too long"),
        (gtx(shape=(2**31 - 1, 2**31 - 1)), "cut short"),
        (gtx(shape=(-3, -4)), "not a GTX header"),
        (gtx(order="<"), "big-endian"),
    ],
    ids=range(6),
)
def test_damage_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=f"geoid.gtx: .*{message}"):
        read_grid(saved(tmp_path, content))


@pytest.mark.parametrize("gap", [-88.8888, np.nan, -2147479936])
def test_gaps_are_nan(tmp_path, gap):
    grid = read_grid(saved(tmp_path, gtx(np.where(VALUES == 5, gap, VALUES))))
    np.testing.assert_array_equal(grid, np.where(VALUES == 5, np.nan, VALUES))


@given(st.integers(0, 39), st.binary(min_size=1, max_size=8))
def test_a_damaged_header_gives_a_grid_or_a_message(tmp_path, start, junk):
    content = gtx()[:start] + junk + gtx()[start + len(junk) :]
    try:
        grid = read_grid(saved(tmp_path, content))
    except InputError:
        return
    assert grid.size == 12
    assert np.isfinite([*grid.lat, *grid.lon]).all()


def test_format_overrides_the_content(tmp_path):
    location = saved(tmp_path, gtx())
    assert read_grid(location, format="GTX").shape == (3, 4)
    for format in set(GRID_FORMATS) - {"gtx"}:
        with pytest.raises(InputError, match=r"geoid\.gtx"):
            read_grid(location, format=format)
    with pytest.raises(InputError, match="Choose from: netcdf, zarr"):
        read_grid(location, format="png")
