from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.cli.verify_command import verify


def run(store, degree):
    verify(SimpleNamespace(args=[]), str(store), degree=degree)


def model(top_size):
    """Of degree 12, but for one term of degree 13 in the second layer."""
    c, s = np.tril(np.random.default_rng(0).normal(size=(2, 2, 14, 14)))
    c[:, 13] = s[:, 13] = s[..., 0] = 0
    c[1, 13, 5] = top_size
    return sphpipe.Model.from_arrays(c, s)


def test_true_degree_passes_and_one_less_fails(tmp_path, capsys):
    sphpipe.build(model(0), store := tmp_path / "a.zarr")
    for degree in (12, 13, 10**6):
        run(store, degree)
        assert f"is of degree {degree} at most" in capsys.readouterr().out
    for degree in (11, 0):
        with pytest.raises(sphpipe.SphpipeError, match=f"not of degree {degree}"):
            run(store, degree)


def test_faint_term_just_above_the_degree_is_found(tmp_path):
    sphpipe.build(model(1e-4), store := tmp_path / "a.zarr")
    with pytest.raises(sphpipe.SphpipeError, match="not of degree 12"):
        run(store, 12)


def test_low_degree_in_both_angles_is_not_taken_for_a_spherical_polynomial(tmp_path):
    lat, lon = np.linspace(-90, 90, 37), np.arange(72) * 5.0
    values = np.outer(np.cos(np.radians(lat)) ** 2, np.cos(4 * np.radians(lon)))
    sphpipe.build(xr.DataArray(values, {"lat": lat, "lon": lon}), store := tmp_path / "a.zarr")
    with pytest.raises(sphpipe.SphpipeError, match="not of degree 8"):
        run(store, 8)


def test_regional_store_is_refused(tmp_path):
    sphpipe.build(model(0), store := tmp_path / "a.zarr", region=(0, 20, 0, 20))
    with pytest.raises(sphpipe.SphpipeError, match="only a region"):
        run(store, 12)
