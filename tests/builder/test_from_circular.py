import pickle

import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.errors import InputError, SphpipeWarning
from sphpipe.files.locate import locate
from sphpipe.formats.grids.read_grid import read_grid
from sphpipe.grids.recognition.axes import find_coordinates
from sphpipe.methods.circular import Poisson, interpolate
from sphpipe.sources.choose import sample_data
from sphpipe.sources.options import Options

GAUSSIAN = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(12)[0]))
COUNTS = [20, 25, 27, 32, 36, 40, 40, 36, 32, 27, 25, 20]


def reduced(function, latitudes=GAUSSIAN, counts=COUNTS, west=0.0):
    lat = np.repeat(latitudes, counts)
    lon = np.concatenate([west + 360 * np.arange(count) / count for count in counts])
    values = function(lat, lon)
    dims = ["time", "level", "point"][-values.ndim :]
    return xr.DataArray(values, {"lat": ("point", lat), "lon": ("point", lon)}, dims)


def noise(*shape):
    return lambda lat, _: np.random.default_rng(0).normal(size=(*shape, len(lat)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "grid",
    [{}, {"west": -180.0}, {"latitudes": np.linspace(-90, 90, 5), "counts": [1, 7, 12, 7, 1]}],
)
def test_rough_values_in_any_order_are_reproduced_without_a_warning(grid):
    data = reduced(noise(2, 3), **grid).rename("rain").assign_attrs(units="mm")
    data = data.isel(point=np.random.default_rng(1).permutation(data.sizes["point"]))
    field = sphpipe.build(data, method="circular")
    values = field.evaluate(lat=data.lat.values, lon=data.lon.values)
    assert np.abs(values - data.values).max() <= field.error_bound < 1e-6
    assert (field.name, field.units) == ("rain", "mm")


def test_along_a_ring_the_field_is_the_sum_of_poisson_kernels():
    data, lon = reduced(noise()), np.linspace(0, 360, 101)
    field = sphpipe.build(data, method="circular")
    for lat, count in zip(GAUSSIAN, COUNTS, strict=True):
        ring = data[data.lat == lat]
        dense = interpolate(Poisson(np.exp(-40 / count)), ring.values, np.radians(ring.lon.values))
        error = field.evaluate(lat=lat, lon=lon) - dense(np.radians(lon))
        assert np.abs(error).max() <= field.error_bound


def test_a_spike_does_not_ripple_round_its_ring_as_it_does_by_default():
    data = reduced(lambda _, lon: 1.0 * (lon == 0), counts=[101, 121, *[131] * 8, 121, 101])
    far = {"lat": GAUSSIAN[5], "lon": np.linspace(150, 210, 200)}
    assert np.abs(sphpipe.build(data, method="circular").evaluate(**far)).max() < 1e-6
    with pytest.warns(SphpipeWarning, match="not died away"):
        assert np.abs(sphpipe.build(data).evaluate(**far)).max() > 5e-3


def test_a_smooth_wind_is_right_between_the_rings_and_at_the_poles():
    def east(lat, lon):
        return np.sin(np.radians(lat)) * np.cos(np.radians(lon))

    def north(lat, lon):
        return -np.sin(np.radians(lon)) + 0 * lat

    wind = xr.Dataset({"u": reduced(east), "v": reduced(north)})
    field = sphpipe.build(wind, method="circular", vector=("u", "v"))
    lat, lon = np.linspace(-90, 90, 50), np.linspace(0, 1000, 50)
    error = field.evaluate(lat=lat, lon=lon) - [east(lat, lon), north(lat, lon)]
    assert np.abs(error).max() <= field.error_bound


def test_the_sampled_names_the_users_data_and_can_go_to_a_worker():
    data = reduced(lambda lat, _: np.outer([1, 2], np.sin(np.radians(lat))))
    sampled, plain = (
        sample_data(data, "grid", Options(method="circular")),
        sample_data(data, "grid", Options()),
    )
    # The estimate belongs to the method, and all else to the data.
    own, others = (
        {**each.description.provenance.to_json(), "error_estimate": 0} for each in (sampled, plain)
    )
    assert own == {**others, "method": "circular"}
    assert [dimension.name for dimension in sampled.description.dimensions] == ["level"]
    (poles,) = pickle.loads(pickle.dumps(sampled.sampler)).sample(range(1, 2), np.array([0]))
    np.testing.assert_allclose(poles, -2, rtol=1e-13)


def test_what_the_method_cannot_do_is_refused():
    with pytest.raises(InputError, match="Drop degree"):
        sphpipe.build(reduced(noise()), method="circular", degree=4)
    with pytest.raises(InputError, match="missing values"):
        sphpipe.build(reduced(noise()).where(lambda data: data < 2), method="circular")
    full = xr.DataArray(np.ones((12, 24)), {"lat": GAUSSIAN, "lon": 15.0 * np.arange(24)})
    with pytest.raises(InputError, match="is for a reduced grid"):
        sphpipe.build(full, method="circular")


def test_a_real_reduced_grid_is_reproduced(data):
    path = data / "climate" / "reduced_gg.grib"
    grid, field = read_grid(locate(path)), sphpipe.build(path, method="circular")
    lat, lon = find_coordinates(grid, "grid")
    error = field.evaluate(lat=lat.values, lon=lon.values) - grid.values
    assert np.abs(error).max() <= field.error_bound
