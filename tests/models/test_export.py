"""A model's coefficients leave as arrays, as a spectrum and as files, in pyshtools' conventions."""

import numpy as np
import pyshtools
import pytest

import sphpipe
from tests.oracle import random_coefficients
from tests.solid_oracle import GM, RADIUS, earth_like

ARRAYS = np.array(random_coefficients(9, 0))
NAMES = ["4pi", "schmidt", "ortho", "unnorm"]


@pytest.mark.parametrize("own", NAMES)
@pytest.mark.parametrize("wanted", NAMES)
def test_arrays_and_spectrum_are_those_of_pyshtools(own, wanted):
    model = sphpipe.Model.from_arrays(*ARRAYS, normalization=own, csphase=True)
    peer = pyshtools.SHCoeffs.from_array(ARRAYS, normalization=own, csphase=-1)
    np.testing.assert_array_equal(model.to_arrays(), ARRAYS)
    found = model.to_arrays(normalization=wanted, csphase=False)
    np.testing.assert_allclose(found, peer.to_array(normalization=wanted, csphase=1), rtol=1e-13)
    np.testing.assert_allclose(model.spectrum(), peer.convert("4pi").spectrum(), rtol=1e-13)


@pytest.mark.parametrize("name", ["m.gfc", "m.txt", "m.gfc.gz"])
def test_a_gravity_model_comes_back_to_the_last_bit(tmp_path, name):
    arrays, labels = earth_like(6, 0), {"gm": GM, "radius": RADIUS, "tide_system": "zero_tide"}
    sphpipe.Model.from_arrays(*arrays, kind="gravity", name="a b", **labels).to_file(
        tmp_path / name
    )
    back = sphpipe.read_model(tmp_path / name)
    peer = pyshtools.SHGravCoeffs.from_file(
        str(tmp_path / name), format="icgem" if "gfc" in name else "shtools"
    )
    np.testing.assert_array_equal(back.to_arrays(), arrays)
    np.testing.assert_array_equal(peer.coeffs, arrays)
    assert (
        (back.gm, back.radius, back.kind)
        == (peer.gm, peer.r0, "gravity")
        == (GM, RADIUS, "gravity")
    )
    assert back.tide_system == ("zero_tide" if "gfc" in name else None)


def test_a_magnetic_model_is_written_schmidt_normalised(tmp_path):
    arrays = ARRAYS * (np.arange(10) > 0)[:, None]
    model = sphpipe.Model.from_arrays(*arrays, kind="magnetic", radius=6371200.0)
    model.to_file(tmp_path / "m.sh")
    peer = pyshtools.SHMagCoeffs.from_file(str(tmp_path / "m.sh"))
    np.testing.assert_allclose(peer.to_array(normalization="4pi"), arrays, rtol=1e-14)
    back = sphpipe.read_model(tmp_path / "m.sh", kind="magnetic")
    np.testing.assert_allclose(back.spectrum(), model.spectrum(), rtol=1e-14)
    assert back.radius == peer.r0 == 6371200


@pytest.mark.parametrize(
    ("arrays", "name", "message"),
    [
        (ARRAYS, "m.gfc", "gravity model"),
        (ARRAYS, "m.nc", "cannot write"),
        (ARRAYS[:, None], "m.txt", "one series"),
    ],
)
def test_what_a_file_cannot_hold_is_refused(tmp_path, arrays, name, message):
    with pytest.raises(sphpipe.SphpipeError, match=message):
        sphpipe.Model.from_arrays(*arrays).to_file(tmp_path / name)
    assert not list(tmp_path.iterdir())
