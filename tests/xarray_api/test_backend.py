import pytest
import xarray as xr

import sphpipe
from sphpipe.xarray_api.backend import SphpipeBackend
from tests.oracle import random_coefficients


def test_the_backend_gives_the_plain_grid_lazily(tmp_path, small_tiles):
    field = sphpipe.build(sphpipe.Model.from_arrays(*random_coefficients(20, 0)), tmp_path / "a")
    expected = field.to_xarray().compute()
    xr.testing.assert_identical(
        xr.open_dataset(tmp_path / "a", engine=SphpipeBackend).series, expected
    )
    (tmp_path / "a/series/c/0/0/0/0").unlink()
    grid = xr.open_dataset(tmp_path / "a", engine="sphpipe").series
    assert grid.lat.units == "degrees_north"
    assert grid[-1, 3] == expected[-1, 3]
    with pytest.raises(sphpipe.SphpipeError, match="missing"):
        grid[0, 0].load()
