import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.plots.maps import new_axes

LAT, LON = np.linspace(-90, 90, 61), np.arange(0, 360, 3.0)
PHI, LAMBDA = np.meshgrid(np.radians(LAT), np.radians(LON), indexing="ij")


def grid(values):
    return xr.DataArray(values, {"lat": LAT, "lon": LON}, attrs={"units": "$m_"})


def lines(field, **options):
    axes = field.plot(kind="spectrum", ax=new_axes(True), **options)
    axes.figure.draw_without_rendering()
    return axes.lines


@pytest.mark.parametrize("kernel", ["needlet", "nufft"])
def test_a_wave_shows_at_its_degree_with_its_root_mean_square(kernel):
    field = sphpipe.build(grid(5 + 3 * np.cos(10 * PHI)), kernel=kernel)
    parallels, meridians, limit, _ = lines(field)
    expected = np.zeros(len(meridians.get_ydata()))
    expected[[0, 10]] = 5, 3 / np.sqrt(2)
    np.testing.assert_allclose(meridians.get_ydata(), expected, rtol=0, atol=field.error_bound)
    assert parallels.get_ydata()[1:].max() <= field.error_bound
    assert limit.get_xdata()[0] == 10


def test_the_noise_floor_is_drawn_where_white_noise_lies():
    noise = np.random.default_rng(0).normal(0, 1e-6, PHI.shape) * (np.abs(LAT) < 90)[:, None]
    parallels, _, _, floor = lines(sphpipe.build(grid(np.cos(PHI) * np.cos(LAMBDA) + noise)))
    assert floor.get_ydata()[0] == pytest.approx(1e-6 / np.sqrt(60), rel=0.2)
    assert np.median(parallels.get_ydata()[5:55]) == pytest.approx(1e-6 / np.sqrt(60), rel=0.2)


def test_a_component_that_changes_sign_at_the_poles_stays_band_limited():
    wind = xr.Dataset({"u": grid(-np.sin(PHI) * np.cos(LAMBDA)), "v": grid(np.sin(LAMBDA))})
    field = sphpipe.build(wind, vector=("u", "v"))
    assert lines(field, layer="north")[1].get_ydata()[2:].max() <= field.error_bound


def test_a_region_and_options_of_other_pictures_are_refused():
    field = sphpipe.build(grid(np.sin(PHI)), region=(0, 40, 30, 60))
    with pytest.raises(sphpipe.SphpipeError, match="whole sphere"):
        lines(field)
    with pytest.raises(sphpipe.SphpipeError, match="goes with kind 'map'"):
        lines(field, region=(0, 1, 30, 31))
    with pytest.raises(sphpipe.SphpipeError, match="map, spectrum, tiles"):
        field.plot(kind="globe")
