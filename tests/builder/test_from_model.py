import numpy as np
import pytest

import sphpipe
from tests.oracle import direct_sum, random_coefficients

C, S = random_coefficients(12, 0)
LAT, LON = np.linspace(-90, 90, 25), np.linspace(-170, 300, 25)


@pytest.mark.parametrize("csphase", [False, True])
@pytest.mark.parametrize("normalization", ["4pi", "schmidt", "ortho", "unnorm"])
def test_every_convention_agrees_with_pyshtools(normalization, csphase):
    pyshtools = pytest.importorskip("pyshtools")
    peer = pyshtools.SHCoeffs.from_array(
        np.array([C, S]), normalization=normalization, csphase=-1 if csphase else 1
    )
    field = sphpipe.build(
        sphpipe.Model.from_arrays(C, S, normalization=normalization, csphase=csphase)
    )
    error = field.evaluate(lat=LAT, lon=LON) - peer.expand(lat=LAT, lon=LON)
    assert np.abs(error).max() <= field.error_bound


def test_degree_cuts_the_series():
    field = sphpipe.build(sphpipe.Model.from_arrays(C, S), degree=5)
    error = field.evaluate(lat=LAT, lon=LON) - direct_sum(C[:6, :6], S[:6, :6], LAT, LON)
    assert field.degree == 5
    assert np.abs(error).max() <= field.error_bound


def test_stacked_coefficients_give_layers(tmp_path, small_tiles):
    field = sphpipe.build(sphpipe.Model.from_arrays([C, -C], [S, -S]), tmp_path / "a.zarr")
    error = field.evaluate(lat=LAT, lon=LON) - [[1], [-1]] * direct_sum(C, S, LAT, LON)
    assert np.abs(error).max() <= field.error_bound


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"eps": 1e-13}, "from 0.001 to 1e-12"),
        ({"eps": float("nan")}, "not possible"),
        ({"eps": "1e-7"}, "not possible"),
        ({"degree": 13}, "above the model's own"),
        ({"degree": 2.5}, "whole number"),
        ({"oversampling": 1}, "from 1.2"),
        ({"quantity": "colour"}, "choices are"),
        ({"variable": "t"}, "this is a model"),
    ],
)
def test_bad_options_are_refused_and_leave_nothing(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        sphpipe.build(sphpipe.Model.from_arrays(C, S), tmp_path / "a.zarr", **options)
    assert not list(tmp_path.iterdir())
