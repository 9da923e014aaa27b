"""From whatever a user passes as a source to its `TileSource`."""

from __future__ import annotations

import hashlib
import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from numbers import Number
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from sphpipe.errors import GridError, InputError, Unattainable
from sphpipe.files.locate import locate
from sphpipe.files.location import Location
from sphpipe.grids.recognition.healpix import ORDERS, as_map, find_pixels
from sphpipe.kernels import local
from sphpipe.models.model import Model
from sphpipe.options import declared
from sphpipe.sources import by_method
from sphpipe.sources.from_derivative import (
    no_surface,
    sample_derivative,
    sampled_field,
)
from sphpipe.sources.from_models import Harmonics, check_used, harmonics_of, has_effect
from sphpipe.sources.from_series import SphereSeries
from sphpipe.sources.options import OF_A_STORE, Options
from sphpipe.sources.potential.shells import Shells
from sphpipe.sources.potential.split import Split
from sphpipe.sources.sampling import SampledGrid
from sphpipe.sources.tile_source import NestedGrids, SingleTerm, TileSource
from sphpipe.store.description import Provenance
from sphpipe.store.tiles import Built

if TYPE_CHECKING:
    import xarray as xr


def open_source(source: Any, options: Options, **stated: Any) -> tuple[Any, str]:
    """The model or grid that a source stands for, and what to call a grid.

    `stated` are options of `read_model`, for a file of coefficients.
    """
    from sphpipe.formats.catalogue.resolve import resolve
    from sphpipe.formats.models.read_model import holds_coefficients, read_model

    if named := resolve(source):
        file = named.locate()
        return named.with_conventions(_read(file, options, stated), file), named.entry.name
    if holds_coefficients(source):
        source = read_model(source)
    if isinstance(source, str | os.PathLike | Location):
        location = locate(source, options.storage_options)
        return _read(location, options, stated), location.name
    return source, "DataArray"


class Models(NamedTuple):
    """One model, or one for each epoch, with the options for them and how they were read."""

    models: Sequence[Model]
    options: Options
    read_as: Provenance


def source_for(source: Any, options: Options) -> TileSource:
    """The tile source of a model, a list of models or a grid, or of a file of either."""
    content = content_of(source, options)
    if isinstance(content, Models):
        return tile_source(*harmonics_of(*content))
    return tile_source(content, content.within_reach(options))


def tile_source(content: Harmonics | SampledGrid, options: Options) -> TileSource:
    """Plan the tiles: one term if a single grid holds the field, and else one for each shell."""

    def planned(options: Options) -> TileSource:
        if isinstance(content, Split):
            return Shells.of(content, options)
        sampled = content if isinstance(content, SampledGrid) else content.sampled(options)
        return (NestedGrids if sampled.nested else SingleTerm).of(sampled, options)

    if options.ceiling < math.inf:
        # The field of a giant planet, or of the core, may be too strong for the default's ceiling.
        with suppress(Unattainable):
            return planned(options)
        # A region's own peak may be too small for the default eps, beside the globe's rounding.
        with suppress(Unattainable):
            if options.region:
                return planned(options.with_tolerance(options.ceiling))
    return planned(replace(options, ceiling=math.inf))


def content_of(source: Any, options: Options) -> Models | SampledGrid:
    """Read a source: its models, or its grid as measured."""
    listed = isinstance(source, list | tuple) and not any(isinstance(x, Number) for x in source)
    sources = source if listed else [source]
    if options.derivative:
        # A physical quantity takes the radius as its model's, and has a surface of its own.
        own = replace(options, radius=None) if options.quantity in (None, "series") else options
        surface = _surface_of(sources, own)
        return sample_derivative(surface, replace(options, radius=None) if own.radius else options)
    opened = [open_source(each, options) for each in sources]
    if opened and all(isinstance(content, Model) for content, _ in opened):
        for name in (name for name in ("method", "gaps") if getattr(options, name) is not None):
            raise InputError(f"{name}= is for grids, and this is a model. Drop it.")
        models = [_checked_model(model, options) for model, _ in opened]
        return Models(models, _with_models(options), _reading_provenance(models, options))
    if len(opened) != 1:
        raise InputError("A list must hold models, one for each epoch. Join grids with xarray.")
    check_used(options, "a grid")
    return sample_data(*opened[0], options)


def _surface_of(sources: Sequence[Any], options: Options) -> SphereSeries | SampledGrid:
    """The function of which a derivative is taken, as exactly as the source gives it."""
    # These shape the derivative, and not the function that it is taken of.
    unset: Any = dict.fromkeys(("eps", "tolerance", "derivative", *OF_A_STORE))
    exact = replace(options, **unset, exact=True)
    if len(sources) == 1 and (built := Built.find(sources[0], options.storage_options)):
        for name in declared(Options).keys() - {"storage_options"}:
            value = getattr(exact, name)
            if has_effect(name, value) and (name, value) != (
                "quantity",
                built.manifest.description.name,
            ):
                raise InputError(f"{name}= is for a model or a grid, and this is a field. Drop it.")
        return sampled_field(built)
    if isinstance(content := content_of(sources, exact), SampledGrid):
        return content
    harmonics, exact = harmonics_of(*content)
    if isinstance(harmonics, Split):
        raise no_surface(harmonics.formula.quantity)
    return harmonics if isinstance(harmonics, SphereSeries) else harmonics.sampled(exact)


def _reading_provenance(models: Sequence[Model], options: Options) -> Provenance:
    """What it takes to read the same coefficients again, and to treat them alike."""

    def shared(name: str) -> Any:
        values = {getattr(model, name) for model in models}
        return values.pop() if len(values) == 1 else None

    return Provenance(
        format=options.format,
        variable=options.variable,
        smoothing_distance=options.smoothing,
        model_kind=shared("kind"),
        model_normalization=shared("normalization"),
        model_csphase=shared("csphase"),
    )


def _with_models(options: Options) -> Options:
    """The options with the files that they name read, and without the variable that was used."""
    from sphpipe.formats.models.read_model import read_model
    from sphpipe.formats.models.technical_note import read_note

    models = {
        name: read_model(given, storage_options=options.storage_options)
        for name in ("correction", "mean")
        if (given := getattr(options, name)) is not None and not isinstance(given, Model | tuple)
    }
    notes = [read_note(each, options.storage_options) for each in options.replace or ()]
    return replace(options, variable=None, replace=notes or None, **cast(Any, models))


def _checked_model(model: Model, options: Options) -> Model:
    # A spectral GRIB field is named after the variable that picked it.
    picked = options.variable is None or str(options.variable).split("/")[0] == model.name
    if options.vector is not None or not picked:
        raise InputError(
            "variable and vector pick from a file's grids, and this is a model. Drop it."
        )
    return model


def _read(location: Location, options: Options, stated: dict[str, Any]) -> Any:
    from sphpipe.formats.archive import unpacked
    from sphpipe.formats.grids.read_grid import GRID_FORMATS, head_of, looks_like_grid, read_grid
    from sphpipe.formats.models.read_model import read_model
    from sphpipe.formats.models.spectral_grib import holds_spectral

    head = head_of(location)
    if head:
        head = head_of(location := unpacked(location))
    format = options.format.lower() if isinstance(options.format, str) else options.format
    if format in (None, "grib") and holds_spectral(location, head, options.variable):
        return read_model(location, variable=options.variable, **stated)
    # These state the order of a map, and leave the file's format to its content.
    format = None if format in ORDERS else format
    if format in GRID_FORMATS if format else looks_like_grid(location, head):
        if options.vector:
            return {name: read_grid(location, name, format) for name in options.vector}
        return read_grid(location, options.variable, format)
    return read_model(location, format=format, radius=options.radius, **stated)


def sample_data(data: Any, name: str, options: Options) -> SampledGrid:
    """A DataArray, or what the options pick from a Dataset, on the grid that is stored for it."""
    import xarray as xr

    from sphpipe.grids.recognition.projected import with_grid_mapping
    from sphpipe.sources.vectors import stacked_components

    if isinstance(data, xr.Dataset):
        data = with_grid_mapping(data)
    if options.vector:
        data = stacked_components(data, options.vector)
    if isinstance(data, xr.Dataset):
        names = list(data.data_vars)
        variable = names[0] if options.variable is None and len(names) == 1 else options.variable
        if variable not in names:
            raise InputError(
                f"Say which variable of the Dataset to build: variable= one of {names}."
            )
        data = data[variable]
    data = as_map(data, options.format, name)
    if not isinstance(data, xr.DataArray):
        raise InputError(
            f"Cannot build from {type(data).__name__}. Pass a path, a DataArray with latitudes "
            "and longitudes, a HEALPix map, or coefficients through Model.from_arrays()."
        )
    if options.quantity is not None:
        raise InputError("quantity= is for models; a grid is stored as what it is. Drop it.")
    if pixels := find_pixels(data, name):
        from sphpipe.sources.from_healpix import sample_healpix

        sampled = sample_healpix(data, pixels, options, name)
    elif nested := data.encoding.get("nested_grids"):
        sampled = _sample_nested([data, *nested], options, name)
    else:
        sampled = _sample_by_method(data, options, name)
    # With the checksum, these say what the truth is.
    chosen = Provenance(
        variable=options.variable,
        vector=list(options.vector) if options.vector else None,
        format=options.format,
        cut_degree=None if options.method else options.degree,
        method=options.method,
    )
    return sampled.stating(chosen)


def _sample_by_method(data: xr.DataArray, options: Options, source: str) -> SampledGrid:
    if options.method is None:
        from sphpipe.sources.by_method.matrix_free import sample_if_recognised
        from sphpipe.sources.from_grid import sample_grid
        from sphpipe.sources.from_local import sample_by_method

        try:
            return sample_if_recognised(data, options, source) or sample_grid(data, options, source)
        except GridError as error:
            if options.degree is not None:
                raise
            reason = error.cause
        return sample_by_method(data, options, source, reason)
    names = [each.name.replace("_", "-") for each in iter_modules(by_method.__path__)]
    if not isinstance(method := options.method, str) or method not in (*names, *local.METHODS):
        choices = ", ".join([*names, *local.METHODS])
        raise InputError(f"Unknown method {method!r}. Choose {choices}.")
    if options.gaps is not None and method in names:
        raise InputError(f"gaps= is for the local methods, and not {method}. Drop it.")
    own = f"by_method.{method.replace('-', '_')}" if method in names else "from_local"
    module = import_module(f"sphpipe.sources.{own}")
    return module.sample_by_method(data, options, source)


def _sample_nested(grids: Sequence[xr.DataArray], options: Options, source: str) -> SampledGrid:
    """The first grid with the others as `nested`. All get the local method of the first."""
    from sphpipe.sources.from_local import sample_by_method

    if options.method not in (None, *local.METHODS):
        raise InputError(
            f"{source} holds nested grids, which take only a local method. Drop method."
        )
    first = sample_by_method(grids[0], options, source)
    assert first.kernel
    alike = replace(options, method=first.kernel.name, gaps=first.kernel.gaps)
    others = [sample_by_method(each, alike, source) for each in grids[1:]]
    known = [each.description.provenance for each in (first, *others)]
    checksum = hashlib.sha256("".join(str(each.source_checksum) for each in known).encode())
    estimates = [x.error_estimate for x in known if x.error_estimate is not None]
    whole = replace(
        known[0],
        source_checksum=f"sha256:{checksum.hexdigest()}",
        nested_grids=len(known),
        missing_nodes=sum(each.missing_nodes or 0 for each in known),
        dtype=known[0].dtype if len({each.dtype for each in known}) == 1 else None,
        error_estimate=max(estimates) if len(estimates) == len(known) else None,
    )
    description = replace(first.description, provenance=whole)
    return replace(first, description=description, nested=tuple(others))
