"""From whatever a user passes as a source to a recipe."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

from sphpipe.builder.options import Options
from sphpipe.builder.recipe import Recipe
from sphpipe.errors import InputError
from sphpipe.files.locate import locate
from sphpipe.files.location import Location
from sphpipe.models.model import Model

_HEAD_BYTES = 1 << 16


def open_source(source: Any, options: Options) -> tuple[Any, str]:
    """The model or grid that a source stands for, and what to call a grid."""
    if isinstance(source, str | os.PathLike | Location):
        location = locate(source, options.storage_options)
        return _read(location, options), location.name
    return source, "DataArray"


def recipe_for(source: Any, options: Options) -> Recipe:
    source, name = open_source(source, options)
    if isinstance(source, Model):
        return _model_recipe(source, options)
    return _grid_recipe(source, name, options)


def _read(location: Location, options: Options) -> Any:
    from sphpipe.formats.archive import unpacked
    from sphpipe.formats.grids.read import looks_like_grid, read_grid
    from sphpipe.formats.models.read import read_model

    location, head = unpacked(location), b""
    if not location.is_folder():
        with location.open() as file:
            head = file.read(_HEAD_BYTES)
    if looks_like_grid(location, head):
        return read_grid(location, options.variable)
    return read_model(location)


def _model_recipe(model: Model, options: Options) -> Recipe:
    from sphpipe.builder.from_model import series_recipe

    if options.variable is not None:
        raise InputError("variable= picks one of a file's grids, and this is a model. Drop it.")
    if options.quantity is None and model.kind is not None:
        raise InputError(
            f"This is a {model.kind} model, so say which quantity to build "
            "(quantity= or --quantity). The choices are: series."
        )
    if options.quantity not in (None, "series"):
        raise InputError(f"Unknown quantity {options.quantity!r}. The choices are: series.")
    return series_recipe(
        model, eps=options.eps, oversampling=options.oversampling, degree=options.degree
    )


def _grid_recipe(data: Any, name: str, options: Options) -> Recipe:
    import xarray as xr

    from sphpipe.builder.from_grid import grid_recipe

    if isinstance(data, xr.Dataset):
        names = list(data.data_vars)
        variable = names[0] if options.variable is None and len(names) == 1 else options.variable
        if variable not in names:
            raise InputError(
                f"Say which variable of the Dataset to build: variable= one of {names}."
            )
        data = data[variable]
    if not isinstance(data, xr.DataArray):
        raise InputError(
            f"Cannot build from {type(data).__name__}. Pass a path, a DataArray with latitudes "
            "and longitudes, or coefficients through Model.from_arrays()."
        )
    if options.quantity is not None:
        raise InputError("quantity= is for models; a grid is stored as what it is. Drop it.")
    recipe = grid_recipe(data, options, name)
    # With the checksum, these say what the truth is.
    chosen = {"variable": options.variable, "cut_degree": options.degree}
    facts = {**recipe.description.facts, **{k: v for k, v in chosen.items() if v is not None}}
    return replace(recipe, description=replace(recipe.description, facts=facts))
