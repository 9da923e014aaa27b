import numpy as np
import pytest

from sphpipe.errors import SphpipeError
from sphpipe.formats.grids.read_grid import read_grid
from tests.formats.grids import samples
from tests.formats.grids.samples import saved

WRITERS = {
    "netcdf3": lambda folder: samples.netcdf(folder, "NETCDF3_CLASSIC", unlimited_dims=["time"]),
    "netcdf4": lambda folder: samples.netcdf(folder, "NETCDF4"),
    "grib1": lambda _: samples.grib(1),
    "grib2": lambda _: samples.grib(2),
    "geotiff": lambda _: samples.geotiff(compression="deflate", tags={42113: "3"}),
    "pgm": lambda _: samples.pgm(),
    "gdf": lambda _: samples.gdf(),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_anywhere_gives_a_message_or_the_right_values(tmp_path, kind):
    content = WRITERS[kind](tmp_path)
    whole = read_grid(saved(tmp_path, content))
    for length in [*range(0, len(content), len(content) // 40), *range(-8, 0)]:
        try:
            grid = read_grid(saved(tmp_path, content[:length]))
        except SphpipeError:
            continue
        assert grid.equals(whole), length


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.slow
def test_a_damaged_header_gives_a_grid_or_a_message(tmp_path, kind):
    content, rng = WRITERS[kind](tmp_path), np.random.default_rng(4)
    refused = 0
    for _ in range(100):
        start, junk = rng.integers(min(len(content), 500)), rng.bytes(rng.integers(1, 4))
        try:
            grid = read_grid(saved(tmp_path, content[:start] + junk + content[start + len(junk) :]))
            assert grid.values.size <= 240
        except SphpipeError:
            refused += 1
    assert refused
