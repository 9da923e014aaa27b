import numpy as np
import pytest
import xarray as xr

import sphpipe
from tests.field import timed
from tests.oracle import random_coefficients

C, S = random_coefficients(8, 0)


def test_names_are_escaped_in_html():
    model = sphpipe.Model.from_arrays(C, S, name="<b>x", units="<i>m")
    for html in (model._repr_html_(), sphpipe.build(model)._repr_html_()):
        assert "&lt;i&gt;m" in html
        assert "<i>" not in html
        assert "<b>" not in html


def test_a_field_says_where_and_when_it_has_values():
    field = sphpipe.build(timed.magnetic_model("spline", 3, 2), heights=(0, 2e4))
    for text in (repr(field), field._repr_html_()):
        assert "0 to 20000 m" in text
        assert "2020-01-01 to 2025-01-01" in text


@pytest.mark.parametrize(
    ("rows", "degree", "caveat"),
    [(slice(None), None, "too coarse"), (slice(10, 80), 20, "not of degree 20")],
)
def test_a_store_remembers_that_its_grid_was_too_rough(rows, degree, caveat, tmp_path, run):
    coords = {"lat": np.linspace(-90, 90, 91), "lon": np.arange(180) * 2.0}
    noise = xr.DataArray(np.random.default_rng(0).normal(size=(91, 180)), coords)
    with pytest.warns(sphpipe.SphpipeWarning):
        sphpipe.build(noise[rows], tmp_path / "rough", degree=degree)
    field = sphpipe.open_field(tmp_path / "rough")
    for text in (repr(field), field._repr_html_(), run("info", tmp_path / "rough").out):
        assert caveat in text
    assert "but" not in repr(sphpipe.build(xr.ones_like(noise)[rows], degree=degree))
