"""Which method turns a grid into a sampled grid."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from sphpipe.builder.options import Options
from sphpipe.builder.sources.protocol import SampledGrid
from sphpipe.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

# Each module has ``sample_by_method(data, options, source)``.
METHODS = {
    "spherical-needlet": "from_low_pass",
    "matrix-free": "from_matrix_free",
    "quasi": "from_quasi",
    "circular": "from_circular",
}


def sample_with_method(data: xr.DataArray, options: Options, source: str) -> SampledGrid:
    if options.method is None:
        from sphpipe.builder.sources.from_grid import sample_grid
        from sphpipe.builder.sources.from_matrix_free import sample_if_recognised

        return sample_if_recognised(data, options, source) or sample_grid(data, options, source)
    if not isinstance(options.method, str) or options.method not in METHODS:
        raise InputError(f"Unknown method {options.method!r}. Choose {', '.join(METHODS)}.")
    module = import_module(f"sphpipe.builder.sources.{METHODS[options.method]}")
    return module.sample_by_method(data, options, source)
