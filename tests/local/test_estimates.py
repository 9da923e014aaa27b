"""The default method and `error_estimate`, against the true error on known fields."""

import numpy as np
import pytest

import sphpipe
from tests.local.reference import along, grid, scattered, smooth, unit_vectors


def waves(lat, lon):
    return np.sin(np.radians(14 * lat)) * np.cos(np.radians(11 * lon))


def hill(lat, lon):
    return np.exp(-((lat - 42) ** 2 + (lon - 3) ** 2) / 60)


def cusp(lat, lon):
    return np.abs(unit_vectors(lat, lon)[0] - 0.3)


def spectrum(slope, top):
    """Plane waves of random directions, up to this wavenumber."""
    rng = np.random.default_rng(0)
    sizes, directions = np.geomspace(1, top, 120), rng.normal(size=(120, 3))
    vectors = directions * (sizes / np.linalg.norm(directions, axis=1))[:, None]
    phases = rng.uniform(0, 7, 120)
    return lambda lat, lon: (
        np.sin(np.stack(unit_vectors(lat, lon), -1) @ vectors.T + phases) @ sizes**-slope
    )


FIELDS = {
    "smooth": smooth,
    "waves": waves,
    "hill": hill,
    "red": spectrum(2.0, 30),
    "rough": spectrum(0.7, 900),
    "cusp": cusp,
}


def rms(values):
    return float(np.sqrt(np.mean(values**2)))


@pytest.mark.parametrize("uneven", [0, 0.2])
@pytest.mark.parametrize("step", [1, 0.25])
@pytest.mark.parametrize("name", ["smooth", "waves", "hill", "red"])
def test_the_default_on_a_cut_out_is_ten_times_better_than_bilinear(name, step, uneven):
    known, rng = FIELDS[name], np.random.default_rng(0)
    lat, lon = (np.arange(a, b, step) for a, b in ((30, 55), (-12, 20)))
    lat, lon = (x + uneven * step * rng.uniform(-1, 1, len(x)) for x in (lat, lon))
    data, points = grid(known, lat, lon), scattered(2000, lat[3], lat[-4], lon[3], lon[-4])
    field, truth = sphpipe.build(data), known(**points)
    error, bilinear = field.evaluate(**points) - truth, data.interp(along(points)).values - truth
    assert rms(error) <= rms(bilinear) / 10
    assert np.abs(error).max() <= np.abs(bilinear).max() / 10
    assert 1 / 3 <= field.error_estimate / rms(error) <= 3


@pytest.mark.parametrize("method", ["nearest", "linear", "biquadratic", "cubic"])
@pytest.mark.parametrize("name", ["waves", "red", "rough"])
def test_each_method_knows_its_error(name, method):
    field = sphpipe.build(
        grid(FIELDS[name], np.arange(30, 55.0), np.arange(-12, 20.0)), method=method
    )
    points = scattered(2000, 33, 51, -9, 16)
    error = rms(field.evaluate(**points) - FIELDS[name](**points))
    assert 1 / 3 <= field.error_estimate / error <= 3


@pytest.mark.parametrize("columns", [2, 3, 5, 7, 8])
@pytest.mark.parametrize("rows", [2, 7, 30])
def test_the_default_on_a_tiny_smooth_grid_is_no_worse_than_bilinear(rows, columns):
    data = grid(waves, 31.0 + np.arange(rows), 2.0 + np.arange(columns))
    points = scattered(300, 31, 30 + rows, 2, 1 + columns)
    error = sphpipe.build(data).evaluate(**points) - waves(**points)
    assert rms(error) <= rms(data.interp(along(points)).values - waves(**points)) + 1e-14


def test_a_short_axis_counts_in_the_estimate():
    data = grid(lambda lat, lon: np.sin(lon / 2) + 0 * lat, np.arange(30.0), np.arange(7.0))
    field, points = sphpipe.build(data, method="cubic"), scattered(300, 1, 28, 1, 5)
    error = rms(field.evaluate(**points) - np.sin(points["lon"] / 2))
    assert 1 / 3 <= field.error_estimate / error <= 3


@pytest.mark.filterwarnings("ignore::sphpipe.SphpipeWarning")
@pytest.mark.parametrize(
    ("name", "dtype"), [("red", "f4"), ("smooth", "f4"), ("rough", "f8"), ("cusp", "f8")]
)
def test_a_band_limited_build_knows_its_error(name, dtype):
    data = grid(FIELDS[name], np.linspace(-90, 90, 73), np.arange(0, 360, 2.5)).astype(dtype)
    field, points = sphpipe.build(data, eps=1e-10), scattered(3000)
    error = rms(field.evaluate(**points) - FIELDS[name](**points))
    assert 1 / 3 <= field.error_estimate / error <= 3
