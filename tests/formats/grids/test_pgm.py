import numpy as np
import pytest

from sphpipe.errors import InputError
from sphpipe.formats.grids.read_grid import read_grid
from tests.formats.grids.samples import pgm, saved


def test_pixels_run_from_the_north_pole_and_greenwich(tmp_path):
    grid = read_grid(saved(tmp_path, pgm(), "egm.pgm"))
    assert (grid.name, grid.units, grid.long_name) == ("egm", "m", "A geoid")
    assert grid.sel(lat=90, lon=0) == pytest.approx(-107.97, abs=1e-12)
    assert grid.sel(lat=-90, lon=315) == pytest.approx(67.53, abs=1e-12)
    assert (grid.encoding["dtype"], grid.encoding["scale_factor"]) == (np.uint16, 0.003)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pgm("# Scale 1\n"), "'# Offset NUMBER'"),
        (pgm(size="10 4"), "odd height"),
        (pgm(size="80000000 50000001"), "calls for 8,000,000,160,000,0.. bytes"),
    ],
    ids=range(3),
)
def test_an_image_that_is_no_geoid_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_grid(saved(tmp_path, content))
