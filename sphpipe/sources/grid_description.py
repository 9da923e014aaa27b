"""What a store says about the grid that it was built from."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from sphpipe.coordinates.cf_times import as_instants
from sphpipe.errors import warn
from sphpipe.grids.recognition.layers import Layers
from sphpipe.sources.options import Options
from sphpipe.store.description import Description, Dimension, Provenance

if TYPE_CHECKING:
    import xarray as xr


def describe_grid(
    data: xr.DataArray,
    layers: Layers[Any],
    options: Options,
    digest: bytes,
    degree: int,
    provenance: Provenance,
) -> Description:
    """The `Description` of a user's grid: its name, units, dimensions and attributes.

    Its provenance gains the source's name, and a checksum of `digest` and the dimensions' labels.
    """
    dimensions = tuple(describe_dimension(data, name) for name in layers.leading)
    checksum = hashlib.sha256(digest)
    for dimension in dimensions:
        labels = None if dimension.labels is None else dimension.labels.astype(str).tolist()
        checksum.update(repr((dimension.name, labels)).encode())
    attrs = json_attrs(layers.variable.attrs)
    return Description(
        name="value" if data.name is None else str(data.name),
        units=str(attrs.pop("units", "")),
        degree=degree,
        dimensions=dimensions,
        attrs=attrs,
        provenance=replace(
            provenance,
            source=layers.place,
            source_checksum=f"sha256:{checksum.hexdigest()}",
            quantity="grid",
            vector=list(options.vector) if options.vector else None,
            earth_radius=_stated_radius(data),
        ),
    )


def _stated_radius(data: xr.DataArray) -> float | None:
    """The radius of the sphere, if a CF grid mapping gives it."""
    found = (each.attrs.get("earth_radius") for each in (data, *data.coords.values()))
    usable = [float(x) for x in found if isinstance(x, Real) and 0 < float(x) < math.inf]
    return usable[0] if usable else None


def without_grid_mapping(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes, without the one that names a variable which a store does not have."""
    return {key: value for key, value in attrs.items() if key != "grid_mapping"}


def warn_of_mixed_signs(source: str) -> None:
    """Warn of a grid whose layers are partly scalars and partly components."""
    warn(
        f"{source}: some layers change sign across the poles, as east and north components do, "
        "and some do not. All are built as scalars, which is wrong near the poles for the "
        "components. Build those apart, alone or in pairs with vector=."
    )


def describe_dimension(data: xr.DataArray | xr.Dataset, name: Hashable) -> Dimension:
    """A leading dimension with its labels, as a store or a result has them."""
    if name not in data.coords:
        return Dimension(str(name), data.sizes[name])
    labels, attrs = data.coords[name].values, json_attrs(data.coords[name].attrs)
    if (instants := as_instants(labels, attrs)) is not None:
        labels, attrs = instants, {k: v for k, v in attrs.items() if k not in ("units", "calendar")}
    elif labels.dtype.kind == "S":
        labels = np.char.decode(labels, errors="backslashreplace")
    elif labels.dtype.kind not in "iufUMm":
        if calendar := getattr(labels[0], "calendar", None):
            attrs["calendar"] = calendar
        labels = np.array([str(label) for label in labels])
    return Dimension(str(name), len(labels), labels, attrs)


def json_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that JSON can hold, with NumPy's numbers as Python's."""
    kept = {}
    for key, value in attrs.items():
        try:
            kept[str(key)] = _json_value(value)
        except TypeError:
            continue
    return kept


def _json_value(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind not in "Mm":
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_json_value(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _json_value(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    raise TypeError(type(value))
