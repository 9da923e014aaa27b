"""Every variable on latitudes and longitudes in real climate files works with no option."""

import numpy as np
import pytest
import xarray as xr

import sphpipe
from sphpipe.files.locate import locate
from sphpipe.formats.grids.read_grid import read_grid
from tests.local.reference import along, scattered

FILES = [
    "era5_1995-07-14T12.nc",
    "hgt.nc",
    "ice5g_21k_1deg.nc",
    "rectilinear_grid_3D.nc",
    "sst.nc",
    "uv300.nc",
    "regular_gg_ml.grib",
    "reduced_gg.grib",
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sphpipe.SphpipeWarning")
@pytest.mark.parametrize("name", FILES)
def test_no_option_is_needed_and_linear_is_xarrays(name, data):
    path = data / "climate" / name
    if name.endswith("grib"):
        pytest.importorskip("eccodes")
        whole = read_grid(locate(path, None)).to_dataset()
    else:
        whole = xr.load_dataset(path, decode_times=False)
    y, x = (
        next(k for k in whole.variables if k.lower() in (a, b))
        for a, b in (("lat", "latitude"), ("lon", "longitude"))
    )
    whole = whole.set_coords([y, x])
    points = scattered(300, *(float(f(whole[k])) for k in (y, x) for f in (np.min, np.max)))
    fields = [
        k for k, v in whole.data_vars.items() if {*whole[y].dims, *whole[x].dims} <= set(v.dims)
    ]
    default = whole.sph.interp(along(points))
    assert fields
    for key in fields:
        built = sphpipe.build(path, variable=key).evaluate(**points)
        assert np.isfinite(built).mean() > 0.3
        np.testing.assert_array_equal(np.isnan(built).ravel(), default[key].isnull().values.ravel())
        if name == "reduced_gg.grib":
            continue
        own = whole[key].astype("f8").assign_coords({k: whole[k].astype("f8") for k in (y, x)})
        own = own.swap_dims({own[k].dims[0]: k for k in (y, x)})
        expected = own.interp({y: along(points)["lat"], x: along(points)["lon"]}).values
        for found in (
            whole[key].sph.interp(along(points), "linear").values,
            sphpipe.evaluate(path, **points, variable=key, method="linear").reshape(expected.shape),
        ):
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * float(abs(own).max()))
