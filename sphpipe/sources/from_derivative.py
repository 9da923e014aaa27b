"""A horizontal derivative of a series, a global grid or a built field, as a `SampledGrid`.

The truth is the derivative of the source's expansion in spherical harmonics, up to its band limit.
"""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sphpipe.arrays import ROUNDOFF, FloatArray, IntArray
from sphpipe.errors import InputError, UnresolvedWarning, warn
from sphpipe.grids.geometry import Grid
from sphpipe.models.bounds import share_at_nodes
from sphpipe.models.derivatives import (
    EARTH_RADIUS,
    OF_SCALARS,
    OF_VECTORS,
    Operator,
    derivative_units,
)
from sphpipe.models.series import Series
from sphpipe.models.synthesis import analyse_grid
from sphpipe.sources.from_series import SeriesSampler, SphereSeries
from sphpipe.sources.options import Options
from sphpipe.sources.sampling import SampledGrid, Sampler
from sphpipe.store.description import Description, Dimension, Provenance
from sphpipe.store.tiles import Built, Tiles
from sphpipe.threads import usable_threads

_COMPONENTS = Dimension("component", 2, np.array(["east", "north"]))
# A source that its expansion misses by more than this share of its peak gets a warning.
_ROUGH = 1e-3
_GLOBAL = "Derivatives need the whole sphere, without gaps, and a band-limited field."


@dataclass(frozen=True, eq=False)
class DerivativeSampler(SeriesSampler):
    """Combines the `Operator.parts` of each of the source's layers, which `layers` holds."""

    operator: Operator
    parts: int

    def batches(self) -> Sequence[range]:
        count, components = len(self.layers) // self.parts, 1 + (self.operator.kind == "gradient")
        # Components come first, so only those of a lone layer can share their sums.
        return (
            [range(components)]
            if count == 1
            else [range(k, k + 1) for k in range(components * count)]
        )

    def sample(self, layers: range, rows: IntArray) -> Iterator[FloatArray]:
        grid, count = self.grid, len(self.layers) // self.parts
        lat, lon = (
            np.radians(grid.lat.degrees(rows)),
            np.radians(grid.lon.degrees(grid.lon.nodes())),
        )
        first, out = layers.start % count * self.parts, np.zeros((len(layers), len(rows), len(lon)))
        for k in range(self.parts):
            (values,) = super().sample(range(first + k, first + k + 1), rows)
            # A few rows at a time keep the weights in the cache.
            for some in (slice(top, top + 16) for top in range(0, len(rows), 16)):
                weights = self.operator.weights(lat[some, None], lon)
                for own, layer in zip(out, layers, strict=True):
                    own[some] += weights[layer // count][k] * values[some]
        yield from out


@dataclass(frozen=True, eq=False)
class Expansion:
    """A source's layers as series, and a bound on what their errors do to the derivative.

    For a vector they are its potentials.
    """

    description: Description
    layers: tuple[Series, ...]
    error: float = 0.0


def sample_derivative(source: SphereSeries | SampledGrid, options: Options) -> SampledGrid:
    """The derivative that the options name, per metre on the source's ellipsoid or their radius."""
    operator = _operator(source.description, options)
    if isinstance(source, SampledGrid):
        expansion = _expand(source, operator)
    else:
        _check_kind(source.description, False, operator.kind)
        expansion = Expansion(source.description, source.layers)
    description = _describe(expansion, operator)
    degree = description.degree + 1 + operator.added_degrees
    parts = [[x.resized(degree) for x in operator.parts(each)] for each in expansion.layers]
    sampled = SphereSeries(tuple(x for each in parts for x in each), description).sampled(options)
    plain = sampled.sampler
    assert isinstance(plain, SeriesSampler)

    # No component's weights add up to more than this, and each is good to a few roundoffs.
    spread = operator.gain * (2 if len(parts[0]) > 1 else 1)
    most_peak = spread * sampled.most_peak
    node_error = spread * sampled.node_error + 32 * ROUNDOFF * most_peak
    return replace(
        sampled,
        sampler=DerivativeSampler(plain.layers, plain.grid, plain.cap, operator, len(parts[0])),
        least_peak=_least_peak(expansion.layers, operator, sampled.grid, degree),
        most_peak=most_peak,
        node_error=node_error,
        node_error_ratio=1.0,
        source_error=expansion.error,
        inherits=True,
        odd=operator.kind == "gradient",
    )


def _operator(description: Description, options: Options) -> Operator:
    assert options.derivative
    known = description.provenance
    if options.radius:
        return Operator(options.derivative, options.radius, 0.0)
    if known.derivative_radius:
        return Operator(
            options.derivative, known.derivative_radius, known.derivative_flattening or 0.0
        )
    if known.ellipsoid_radius:
        return Operator(
            options.derivative, known.ellipsoid_radius, known.ellipsoid_flattening or 0.0
        )
    radius = known.model_radius or known.earth_radius
    if not radius and known.quantity != "grid":
        warn(
            f"{known.source} states no radius, so the derivative is per metre on the Earth's "
            f"sphere of {EARTH_RADIUS:,.0f} m. Give radius= (--radius); 1 gives it per radian."
        )
    return Operator(options.derivative, radius or EARTH_RADIUS, 0.0)


def _check_kind(description: Description, odd: bool, kind: str) -> None:
    first = description.dimensions[0] if description.dimensions else None
    is_vector = (
        odd and first and first.labels is not None and first.labels.tolist() == ["east", "north"]
    )
    pair = "Build both components with vector= (--vector U,V)"
    if odd and not is_vector:
        raise InputError(
            f"{description.name} changes sign across the poles, as one component of a vector does, "
            f"and has no derivative there. {pair}, and take their divergence or vorticity."
        )
    if is_vector and kind in OF_SCALARS:
        raise InputError(f"{description.name} is a vector. Choose divergence or vorticity.")
    if not is_vector and kind in OF_VECTORS:
        raise InputError(
            f"{description.name} is a scalar. {pair}, or choose gradient or laplacian."
        )


def _expand(sampled: SampledGrid, operator: Operator) -> Expansion:
    """Analyse each layer of a sampled grid, or each pair of layers of a vector."""
    description, grid = sampled.description, sampled.grid
    if sampled.kernel or any(sampled.open_edges):
        raise InputError(
            f"{description.name} is regional, has gaps or takes a local method. {_GLOBAL} "
            "Use the global grid, without method=; region= stores a part of the result."
        )
    _check_kind(description, sampled.odd, operator.kind)
    degree = min(max(sampled.band) + operator.added_degrees * sampled.odd, grid.lat.count - 2)
    degree = min(degree, description.provenance.highest_degree or degree)
    rows, layers, missed, peak = np.arange(grid.lat.count), [], 0.0, 0.0
    along, across = operator.curvature(np.radians(grid.lat.degrees(rows))[:, None])
    for values in _components(sampled, rows):
        if operator.kind == "divergence":
            values *= np.array([along, across])
        elif operator.kind == "vorticity":
            # A vector's vorticity is the divergence of that vector turned to the right.
            values = np.array([along * values[1], -across * values[0]])
        series, residual = analyse_grid(values, degree, grid.lon.origin, usable_threads())
        layers.append(series)
        missed, peak = max(missed, residual), max(peak, float(np.abs(values).max()))
    # The analysis rounds as a synthesis does away from the poles.
    size = sampled.node_error + sampled.source_error + ROUNDOFF * (16 + 8 * degree) * peak
    size *= operator.gain * math.sqrt(1 + sampled.odd)
    known, everywhere = description.provenance, None
    polynomial = known.latitude == "spherical" and not operator.flattening
    if polynomial and (share := degree / min(grid.lat.count - 1, grid.lon.count / 2)) < 1:
        # The truth is a series too, so the error is one, and cannot be much larger between nodes.
        everywhere = (size + missed * math.sqrt(1 + sampled.odd)) / share_at_nodes(share)
    if missed > _ROUGH * peak + 4 * size and not known.caveat:
        amount = f"{missed:.2g} {description.units}".strip()
        caveat = f"differs by up to {amount} from a smooth field of degree {degree} on the sphere"
        warn(f"{description.name} {caveat}. The derivative is the smooth one's.", UnresolvedWarning)
        description = sampled.stating(Provenance(caveat=f"its source {caveat}")).description
    return Expansion(description, tuple(layers), operator.of_noise(degree, size, everywhere))


def _components(sampled: SampledGrid, rows: IntArray) -> Iterator[FloatArray]:
    """Each layer's values, of shape (component, row, column)."""
    count = sampled.description.layers // (1 + sampled.odd)
    for k in range(count):
        own = range(k, sampled.description.layers, count)
        yield np.array([next(iter(sampled.sampler.sample(range(j, j + 1), rows))) for j in own])


def _least_peak(layers: Sequence[Series], operator: Operator, grid: Grid, degree: int) -> float:
    """A lower bound on the largest value at the nodes, from the root mean square."""
    n = np.arange(layers[0].degree + 1.0)
    factors = n * (n + 1) / operator.radius ** (1 + (operator.kind == "laplacian"))
    if operator.kind == "gradient":
        factors = np.sqrt(n * (n + 1) / 2) / operator.radius
    size = max(float(np.linalg.norm(factors * each.spectrum)) for each in layers)
    # A grid of twice the degree integrates the square exactly.
    share = degree / (grid.lat.count - 1)
    at_nodes = 1.0 if share <= 0.5 else share_at_nodes(share)
    return 0.999 * size * at_nodes * max(2 - operator.gain, 0.0)


def _describe(expansion: Expansion, operator: Operator) -> Description:
    source, kind, degree = expansion.description, operator.kind, expansion.layers[0].degree
    dimensions, name = source.dimensions[1:], kind
    if kind in OF_SCALARS:
        dimensions = (_COMPONENTS,) * (kind == "gradient") + source.dimensions
        name = f"{source.name}_{kind}"
        if kind == "gradient" and any(x.name == "component" for x in source.dimensions):
            raise InputError("A gradient adds the dimension 'component'. Rename the source's own.")
    checksum = hashlib.sha256()
    for each in expansion.layers:
        checksum.update(each.alm.data)
    known, estimate = source.provenance, source.provenance.error_estimate
    # What a grid leaves open lies near its band limit.
    gain = (degree / operator.radius) ** (1 + (kind == "laplacian"))
    known = replace(
        known,
        derivative=" of ".join(filter(None, [kind, known.derivative])),
        derivative_radius=operator.radius,
        derivative_flattening=operator.flattening,
        expansion_checksum=f"sha256:{checksum.hexdigest()}",
        error_estimate=None if estimate is None else estimate * gain,
        # These are of the source's own values.
        vector=None,
        noise_floor=None,
        band_limit=None,
        highest_degree=None,
    )
    return Description(name, derivative_units(source.units, kind), degree, dimensions, {}, known)


@dataclass(frozen=True, eq=False)
class _StoredSampler(Sampler):
    """Reads the layers of a built field's own grid. Rows must lie between the poles."""

    tiles: Tiles

    def batches(self) -> Sequence[range]:
        return [range(k, k + 1) for k in range(self.tiles.array.layers)]

    def sample(self, layers: range, rows: IntArray) -> Iterator[FloatArray]:
        array = self.tiles.array
        numbers = np.arange(array.tiling.count).reshape(array.tiling.counts).tolist()
        for layer in layers:
            inner = [[array.at_nodes(self.tiles.read(layer, k), k) for k in row] for row in numbers]
            yield np.block(inner)[rows]


def sampled_field(built: Built) -> SampledGrid:
    """A built field as the source of a derivative."""
    manifest, name = built.manifest, built.manifest.description.name
    if manifest.formula:
        raise no_surface(name)
    if manifest.is_local or manifest.region:
        raise InputError(
            f"{name} is regional or takes a local method. {_GLOBAL} Build the derivative "
            "from the global source: derivative= (--derivative), with region= to store a part."
        )
    (term,), description = manifest.terms, manifest.description
    grid, kernel, accuracy = term.array.tiling.grid, term.array.kernel, term.accuracy
    pairs = (grid.lat, kernel.lat), (grid.lon, kernel.lon)
    north, east = (int(axis.period / (2 * window.oversampling)) for axis, window in pairs)
    if description.provenance.latitude == "spherical":
        north = east = description.degree
    at_nodes = accuracy.node_error + accuracy.step_error + accuracy.source_error
    error = manifest.error_bound if kernel.lat.prefilter_radius else at_nodes
    sampler = _StoredSampler(built.tiles[0])
    return SampledGrid(description, grid, (north, east), sampler, 0.0, error, odd=term.array.odd)


def no_surface(quantity: str) -> InputError:
    """The error for a quantity that is no single function on a surface."""
    return InputError(
        f"{quantity} has heights, times or components here, and takes no horizontal derivative. "
        "Choose the quantity gravitation, deflection or gradient; or take the geoid, height "
        "anomaly, water height or series of one instant."
    )
