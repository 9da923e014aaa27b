"""Which method turns a grid into a recipe."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from sphpipe.builder.options import Options
from sphpipe.builder.recipe import Recipe
from sphpipe.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

# Each module has ``method_recipe(data, options, source)``.
METHODS = {
    "spherical-needlet": "from_low_pass",
    "matrix-free": "from_matrix_free",
    "quasi": "from_quasi",
    "circular": "from_circular",
}


def recipe_by_method(data: xr.DataArray, options: Options, source: str) -> Recipe:
    if options.method is None:
        from sphpipe.builder.from_grid import grid_recipe
        from sphpipe.builder.from_matrix_free import recognised_recipe

        return recognised_recipe(data, options, source) or grid_recipe(data, options, source)
    if not isinstance(options.method, str) or options.method not in METHODS:
        raise InputError(f"Unknown method {options.method!r}. Choose {', '.join(METHODS)}.")
    module = import_module(f"sphpipe.builder.{METHODS[options.method]}")
    return module.method_recipe(data, options, source)
