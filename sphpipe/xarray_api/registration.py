"""Adds ``.sph`` to xarray's DataArray and Dataset when it is imported."""

from typing import Any

import xarray as xr


@xr.register_dataarray_accessor("sph")
@xr.register_dataset_accessor("sph")
def _accessor(data: Any) -> Any:
    # Numba and SciPy wait for the first use.
    from sphpipe.xarray_api.accessor import SphereAccessor

    return SphereAccessor(data)
