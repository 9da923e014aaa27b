"""Values are stored in as few bits as the error allows, with a shell's terms side by side."""

import boule
import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.sources.potential import shell_plan as shells
from tests.builder.test_gravity_promise import model_of
from tests.oracle import direct_sum, random_coefficients
from tests.solid_oracle import earth_like, outer_series, scattered, truth

POINTS = {"lat": np.array([90, -90, 89.9, 12.3, -48.2]), "lon": np.array([0, 10, 0.1, 180, -16.4])}
HEIGHTS = (0, 3e5)


def arrays(field):
    return [term.array for term in field._manifest.terms]


@pytest.mark.parametrize(("eps", "dtype"), [(1e-3, "int32"), (1e-7, "int32"), (1e-10, "float64")])
def test_xarray_reads_the_true_values_of_either_type(tmp_path, eps, dtype):
    c, s = random_coefficients(20, 0, 2)
    field = sphpipe.build(sphpipe.Model.from_arrays(c, s), tmp_path / "f", eps=eps)
    nodes = xr.open_zarr(tmp_path / "f")["series"][0, 0, 20:24, 20:24]
    assert nodes.encoding["dtype"] == dtype
    expected = direct_sum(c, s, nodes.lat.values[:, None], nodes.lon.values)
    assert np.abs(nodes.values - expected).max() <= field.error_bound


@pytest.mark.parametrize("stored", [False, True])
def test_a_spike_too_high_for_the_planned_integers_is_built_again_in_float64(tmp_path, stored):
    # Its peak is 161 times its root mean square, from which the step is chosen.
    c, s = np.zeros((2, 161, 161))
    c[:, 0] = np.sqrt(2 * np.arange(161) + 1)
    field = sphpipe.build(sphpipe.Model.from_arrays(c, s), tmp_path / "f" if stored else None)
    assert arrays(field)[0].dtype == np.float64
    error = np.abs(field.evaluate(**POINTS) - direct_sum(c, s, **POINTS)).max()
    assert error <= field.error_bound <= 1e-7 * 161**2


@pytest.fixture(scope="module")
def gravity(tmp_path_factory):
    c, s, store = *earth_like(60, 1), tmp_path_factory.mktemp("stacks") / "g"
    options = {"quantity": "gravity", "heights": HEIGHTS, "eps": 3e-7}
    fields = [sphpipe.build(model_of(c, s), place, **options) for place in (None, store)]
    return outer_series(c, s), *fields, store


def test_the_later_terms_take_16_bits_and_fewer_taps(gravity):
    potential, field, *_ = gravity
    first, later = arrays(field)[:2]
    assert (first.dtype, later.dtype) == (np.int32, np.int16)
    assert first.node_shape[0] == later.node_shape[0] == 3
    assert later.kernel.lon.taps < first.kernel.lon.taps
    points = scattered(HEIGHTS, 60)
    error = np.abs(field.evaluate(**points) - truth("gravity", potential, boule.WGS84, **points))
    assert error.max() <= field.error_bound <= 1e-8


def test_stacks_give_the_same_bits_however_they_are_asked(gravity, run):
    _, field, stored, store = gravity
    points = scattered(HEIGHTS, 3000)
    whole = field.evaluate(**points, threads=2)
    np.testing.assert_array_equal(stored.evaluate(**points, threads=1), whole)
    for k in 0, 7, 2999:
        np.testing.assert_array_equal(
            field.evaluate(**{n: x[k] for n, x in points.items()}), whole[:, k]
        )
    assert run("verify", store).code == 0
    terms = xr.open_zarr(store, group="shell_0_later")["terms"]
    assert terms.dims[-2:] == ("derivative", "chebyshev")
    assert np.isfinite(terms).all()


@pytest.mark.parametrize("stored", [False, True])
def test_peaks_that_the_probed_rings_miss_cost_a_second_build_and_no_accuracy(
    tmp_path, monkeypatch, caplog, stored
):
    probed = shells.Truncated.probed_peaks
    monkeypatch.setattr(shells.Truncated, "probed_peaks", lambda self: probed(self) / 1000)
    (c, s), points = earth_like(40, 2), scattered(HEIGHTS)
    with caplog.at_level("INFO", "sphpipe"):
        place = tmp_path / "g" if stored else None
        field = sphpipe.build(model_of(c, s), place, quantity="gravity", heights=HEIGHTS)
    assert "higher peaks" in caplog.text
    expected = truth("gravity", outer_series(c, s), boule.WGS84, **points)
    assert np.abs(field.evaluate(**points) - expected).max() <= field.error_bound <= 1e-8
