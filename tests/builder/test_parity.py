"""A lone east or north component gets one answer, from `build` and from the accessor."""

import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.sources.choose import sample_data
from sphpipe.sources.options import Options

LAT, LON = np.arange(-87.5, 90, 5), np.arange(0, 360, 5.0)


def eastward(lat, lon):
    """The east component of a rotation about an axis in the equator."""
    return np.sin(np.radians(lat)) * np.cos(np.radians(lon))


WIND = xr.DataArray(eastward(LAT[:, None], LON), {"lat": LAT, "lon": LON}, name="u")


def test_a_lone_component_is_right_at_the_pole(run, tmp_path):
    WIND.to_netcdf(tmp_path / "u.nc")
    field = sphpipe.build(tmp_path / "u.nc", tmp_path / "u.zarr")
    assert abs(field.evaluate(lat=89.5, lon=10) - eastward(89.5, 10)) <= field.error_bound
    assert abs(WIND.sph.interp(lat=89.5, lon=10) - eastward(89.5, 10)) <= 1e-7
    assert run("verify", tmp_path / "u.zarr", "--source", tmp_path / "u.nc").code == 0


def test_a_component_that_was_stored_as_a_scalar_keeps_its_checksum():
    with pytest.warns(sphpipe.SphpipeWarning, match="has not died away"):
        assert not sample_data(WIND, "u", Options(odd=False)).odd


def test_scalars_and_components_in_one_array_get_a_warning_that_names_vector():
    scalar = WIND.copy(data=np.sin(np.radians(LAT))[:, None] + 0 * LON)
    with pytest.warns(sphpipe.SphpipeWarning) as caught:
        sphpipe.build(xr.concat([WIND, scalar], "variable"))
    assert "vector=" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:.*has not died away")
def test_the_real_wind_has_one_value_near_the_pole(data):
    winds = xr.open_dataset(data / "climate/uv300.nc").isel(time=0)
    point = {"lat": 89.5, "lon": 10}
    paired = sphpipe.build(winds, vector=("U", "V")).evaluate(**point)[0]
    found = [sphpipe.build(winds.U).evaluate(**point), float(winds.U.sph.interp(**point)), paired]
    assert found == pytest.approx([2.918] * 3, abs=5e-4)
