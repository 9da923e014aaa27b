"""A grid on the nodes of matrix-free interpolation, as a `SampledGrid`."""

from __future__ import annotations

import hashlib
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sphpipe.arrays import FloatArray
from sphpipe.errors import InputError
from sphpipe.grids.recognition.axes import find_coordinates
from sphpipe.grids.recognition.layers import Layers, find_layers
from sphpipe.grids.recognition.layout import Layout, recognise_columns
from sphpipe.grids.recognition.rounded import fits, numbers, rounding_of
from sphpipe.methods.matrix_free import EquiangularNodes, LobattoNodes, Nodes
from sphpipe.sources.from_grid import sample_grid
from sphpipe.sources.grid_description import describe_grid
from sphpipe.sources.options import Options
from sphpipe.sources.sampling import SampledGrid
from sphpipe.store.description import Provenance

if TYPE_CHECKING:
    import xarray as xr

# How far two computations of one value may differ, relative to the layer's peak.
_SINGLE_SLACK, _DOUBLE_SLACK = 2.0**-21, 1e-11


def sample_by_method(data: xr.DataArray, options: Options, source: str) -> SampledGrid:
    """The sampled grid of the interpolant I_N f or G_N f, whichever the grid's nodes belong to.

    See Ganesh and Mhaskar (2006a), eqs. 2.29 and 2.23. The rings may run either way, and start at
    any longitude.
    """
    nodes = _recognise(data, source)
    if nodes is None:
        lat, lon = find_coordinates(data, source)
        raise InputError(
            f"{source}: these {lat.size} latitudes and {lon.size} longitudes are not the nodes of "
            "method='matrix-free'. It takes N + 1 equiangular or Gauss–Lobatto latitudes, with "
            "both poles, by 2N + 1 evenly spaced longitudes. Leave out the method, or sample the "
            "field on EquiangularNodes(N) or LobattoNodes(N) of sphpipe.methods.matrix_free."
        )
    return _sampled(data, nodes, options, source)


def sample_if_recognised(data: xr.DataArray, options: Options, source: str) -> SampledGrid | None:
    """The sampled grid if these are the nodes of I_N or G_N, for a build that names no method.

    None if the grid is to be built as any other.
    """
    try:
        nodes = _recognise(data, source)
    except InputError:
        return None  # The ordinary path says what is wrong.
    if nodes is None:
        return None
    if isinstance(nodes, LobattoNodes):
        return _sampled(data, nodes, options, source)
    if options.vector or options.degree is not None:
        return None
    # The ordinary interpolant is I_N f, unless a pole has several values.
    sampled = sample_grid(data, options, source)
    return sampled if _split_pole(_layers(data, source)) else _with_operator(sampled, nodes)


def _recognise(data: xr.DataArray, source: str) -> Nodes | None:
    """The nodes that the grid has, or None. Reads only coordinates, and mostly only their sizes."""
    lat, lon = find_coordinates(data, source)
    degree = lat.size - 1
    # The last column may repeat the first.
    if lat.dims == lon.dims or degree < 2 or lon.size - 2 * degree not in (1, 2):
        return None
    if recognise_columns(numbers(lon.values, "longitude", 3, source), source)[0] != 2 * degree + 1:
        return None
    given, step = numbers(lat.values, "latitude", 2, source), 180 / degree
    rising, rounding = given[:: -1 if given[0] > given[-1] else 1], rounding_of(given)
    if not fits(rising[[0, -1]] - [-90, 90], step, rounding):
        return None
    for nodes in (EquiangularNodes(degree), LobattoNodes(degree)):
        if fits(rising - nodes.lat, step, rounding):
            return nodes
    return None


def _sampled(data: xr.DataArray, nodes: Nodes, options: Options, source: str) -> SampledGrid:
    for name, reason in (
        ("degree", f"the nodes fix the degree at {nodes.degree}. Drop it"),
        ("vector", "east and north have no one value at a pole. Build Cartesian components"),
    ):
        if getattr(options, name) is not None:
            raise InputError(f"{source}: matrix-free interpolation takes no {name}=, as {reason}.")
    layers = _layers(data, source)
    if problem := _split_pole(layers):
        raise InputError(
            f"{source}: {problem}, but matrix-free interpolation takes one value at each pole. "
            "Set the row to its mean."
        )
    if isinstance(nodes, LobattoNodes):
        return _with_operator(_lobatto_sampled(data, layers, nodes, options), nodes)
    return _with_operator(sample_grid(data, options, source), nodes)


def _with_operator(sampled: SampledGrid, nodes: Nodes) -> SampledGrid:
    kind, operator = (
        ("Gauss-Lobatto", "G") if isinstance(nodes, LobattoNodes) else ("equiangular", "I")
    )
    return sampled.stating(
        Provenance(method="matrix-free", nodes=kind, operator=f"{operator}_{nodes.degree}")
    )


def _layers(data: xr.DataArray, source: str) -> Layers[Layout]:
    """The checked layers, with a layout that orders the rows but takes them as equiangular."""
    lat, lon = find_coordinates(data, source)
    even = np.linspace(-90, 90, lat.size) * np.sign(lat.values[-1])
    relabelled = data.assign_coords({lat.name: (lat.dims, even, lat.attrs)})
    layers = find_layers(relabelled, source, odd=False, regional=False)
    return replace(layers, coordinates=(lat.values, lon.values))


def _split_pole(layers: Layers[Layout]) -> str | None:
    """A phrase that names a pole whose values differ by more than rounding; None if none does."""
    variable = layers.variable
    poles = variable[..., :: variable.shape[-2] - 1, :].values.astype(np.float64)
    if not np.isfinite(poles).all():
        return None  # Reading the layers reports gaps.
    spread = np.ptp(poles, axis=-1).reshape(-1, 2)
    if (spread.max(axis=1) <= _DOUBLE_SLACK * np.abs(poles).max(axis=(-2, -1)).ravel()).all():
        return None  # Most grids need no pass for their peak.
    for batch in layers.batches():
        for layer, values in zip(batch, layers.read(batch), strict=True):
            ends = values[[0, -1]]
            with np.errstate(over="ignore"):
                single = (ends.astype(np.float32) == ends).all()
            slack = _SINGLE_SLACK if single else _DOUBLE_SLACK
            if spread[layer].max() > slack * np.abs(values).max():
                end = int(spread[layer].argmax())
                return (
                    f"the values at latitude {layers.coordinates[0][-end]:g}° differ by "
                    f"{spread[layer, end]:.3g}" + (f" in layer {layer}" if layers.leading else "")
                )
    return None


def _lobatto_sampled(
    data: xr.DataArray, layers: Layers[Layout], nodes: LobattoNodes, options: Options
) -> SampledGrid:
    """The sampled grid of G_N f, from values on the Gauss–Lobatto nodes.

    G_N f lies in X_N, so it is the ordinary interpolant of its values on the nodes of I_N.
    """
    import xarray as xr

    digest, peak = hashlib.sha256(repr((layers.shape, layers.layout, nodes)).encode()), 0.0
    for batch in layers.batches():
        for values in layers.read(batch):
            digest.update(values.astype("<f8", copy=False).data)
            peak = max(peak, float(np.abs(values).max()))
    even = EquiangularNodes(nodes.degree)
    moved = xr.DataArray(
        _moved_layers(layers, nodes),
        dims=("layer", "lat", "lon"),
        coords={"lat": even.lat, "lon": layers.layout.west + even.lon},
        attrs={"units": layers.variable.attrs.get("units", "")},
    )
    sampled = sample_grid(moved, options, layers.place)
    measured = replace(sampled.description.provenance, highest_degree=None)
    degree, rounding = sampled.description.degree, nodes.rounding() * peak
    return replace(
        sampled,
        description=describe_grid(data, layers, options, digest.digest(), degree, measured),
        node_error=sampled.node_error + rounding,
    )


def _moved_layers(layers: Layers[Layout], nodes: LobattoNodes) -> Any:
    """All layers on the nodes of I_N, along one axis. Lazy if they make several batches."""
    batches = layers.batches()
    if len(batches) == 1:
        return _moved_batch(layers, nodes, batches[0])
    import dask
    import dask.array as da

    move, shape = (
        dask.delayed(partial(_moved_batch, layers, nodes)),
        (len(nodes.lat), len(nodes.lon)),
    )
    return da.concatenate([da.from_delayed(move(x), (len(x), *shape), float) for x in batches])


def _moved_batch(layers: Layers[Layout], nodes: LobattoNodes, batch: range) -> FloatArray:
    return nodes.equiangular(np.array(list(layers.read(batch))))
