"""A field's derivatives at one body-fixed point, for a caller that is itself a compiled loop."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.kernels.compile import compiled
from sphpipe.kernels.grouping import plan_stencil
from sphpipe.kernels.vector import size_tag
from sphpipe.kernels.window_sum import sum_stacks

_SHORT, _INTEGER, _DOUBLE = size_tag(2), size_tag(4), size_tag(8)


class Body(NamedTuple):
    """The ellipsoid, the series' radius, and where the field has values, in metres and degrees.

    `bottom` is the lowest of the terms' own heights.
    """

    axis: float
    flattening: float
    radius: float
    lowest: float
    highest: float
    west: float
    width: float
    south: float
    north: float
    radial: float
    bottom: float


class Tables(NamedTuple):
    """A field as flat arrays.

    Attributes
    ----------
    low_degrees
        As `solid_sums` takes them, by (set, order, degree, derivative, real and imaginary part).
        `factors` are those of the recurrence, by (order, degree).
    sizes
        For each term: whether it has sets in time, tiles across, nodes in a row, bytes in a value,
        first polynomial, polynomials, and its taps and rows of `windows` along both axes.
    spans
        For each term: its lowest and highest height, and the unit of its values.
    origins
        The address of each term's first tile, and the bytes from tile to tile and from set to set.
    years, firsts, weights
        The breaks of the time basis; and for each piece its first set, and each weight's Chebyshev
        series. `scales` undo each set's stored scale.
    """

    low_degrees: FloatArray
    factors: FloatArray
    sizes: IntArray
    spans: FloatArray
    origins: IntArray
    axes: FloatArray
    windows: FloatArray
    years: FloatArray
    firsts: IntArray
    weights: FloatArray
    scales: FloatArray


@compiled
def derivatives_at(x: float, y: float, z: float, year: float, body: Body, field: Any) -> FloatArray:
    """The sums of a formula's derivatives at a point in metres; NaN where the field has none."""
    count, width = field.low_degrees.shape[3], field.weights.shape[1]
    work = np.zeros(2 * count + 7 + width)
    out, values, weights = work[:count], work[count : 2 * count], work[2 * count + 7 :]
    up, outward, height = _geodetic(math.sqrt(x * x + y * y), z, body)
    lon, slack = math.degrees(math.atan2(y, x)), 1e-14 * body.axis
    inside = body.lowest - slack <= height <= body.highest + slack
    north, whole = 0.0, body.width == 360 and body.north - body.south == 180
    if not (whole and body.radial):
        north = math.degrees(math.atan2(up, outward))
        inside &= body.south <= north <= body.north and (lon - body.west) % 360 <= body.width
    if not inside or (width and not field.years[0] <= year <= field.years[-1]):
        out[:] = np.nan
        return out
    first = _in_time(year, field.years, field.firsts, field.weights, weights) if width else 0
    _add_low_degrees(x, y, z, body.radius, field.low_degrees, field.factors, first, weights, out)
    if body.radial:
        squash = 1 - body.flattening
        axial = squash * math.sqrt(x * x + y * y)
        north = math.degrees(math.atan2(z, squash * axial))
        height = math.sqrt(axial * axial + z * z) - squash * body.axis
    if not len(field.sizes):
        return out
    bottom = body.bottom
    height = max(height, bottom) if height < bottom + slack else height - slack
    numbers = work[2 * count + 3 : 2 * count + 7].view(np.int64)
    stencils, origin = numbers[:3].view(np.int32).reshape(1, 6), numbers[3:].reshape(1, 1)
    places, argument = work[2 * count : 2 * count + 2].reshape(1, 2), work[2 * count + 2 :]
    for term in range(len(field.sizes)):
        low, high, unit = field.spans[term, 0], field.spans[term, 1], field.spans[term, 2]
        if not ((height > low or low == bottom) and height <= high):
            continue
        sizes, starts = field.sizes[term], field.origins[term]
        plan_stencil(north, lon, field.axes[term], sizes[1], sizes[2], places, stencils)
        tile, stencils[0, 1] = stencils[0, 1], 0
        argument[0] = (2 * height - low - high) / (high - low) if high > low else 0.0
        down, across = field.windows[term, 0, : sizes[8]], field.windows[term, 1, : sizes[9]]
        for k in range(width if sizes[0] else 1):
            origin[0, 0] = starts[0] + tile * starts[1] + sizes[0] * (first + k) * starts[2]
            scale = unit * weights[k] * field.scales[first + k] if sizes[0] else unit
            where = places, stencils, origin, sizes[2], argument, values.reshape(count, 1)
            how = sizes[4], sizes[5], scale, down, sizes[6], across, sizes[7]
            if sizes[3] == 2:
                sum_stacks(*where, *how, _SHORT)
            elif sizes[3] == 4:
                sum_stacks(*where, *how, _INTEGER)
            else:
                sum_stacks(*where, *how, _DOUBLE)
            for j in range(count):
                out[j] += values[j]
    return out


@compiled
def _geodetic(axial: float, z: float, body: Body) -> tuple[float, float, float]:
    """The normal's two components and the height, by iterating on the reduced latitude."""
    squash, e2 = 1 - body.flattening, body.flattening * (2 - body.flattening)
    north, out = z, squash * squash * axial
    for _ in range(2 if body.flattening < 0.01 else 8):
        scale = 1 / math.sqrt(squash * squash * north * north + out * out)
        sine, cosine = squash * north * scale, out * scale
        north, out = z + e2 / squash * body.axis * sine**3, axial - e2 * body.axis * cosine**3
    scale = 1 / math.sqrt(north * north + out * out)
    foot = body.axis * math.sqrt(1 - e2 * (north * scale) ** 2)
    return north, out, (axial * out + z * north) * scale - foot


@compiled
def _in_time(year: float, years: FloatArray, firsts: IntArray, series: Any, out: FloatArray) -> int:
    """Write the weights of the sets that bear on a year, and return the first of those."""
    piece = min(int(np.searchsorted(years, year, "right")), len(years) - 1) - 1
    argument = 2 * (year - years[piece]) / (years[piece + 1] - years[piece]) - 1
    older, old = argument, 1.0
    for k in range(series.shape[2]):
        for j in range(len(out)):
            out[j] += series[piece, j, k] * old
        older, old = old, 2 * argument * old - older
    return firsts[piece]


@compiled
def _add_low_degrees(
    x: float,
    y: float,
    z: float,
    radius: float,
    table: FloatArray,
    factors: FloatArray,
    first: int,
    weights: FloatArray,
    out: FloatArray,
) -> None:
    """Add the solid series of the static set, and of those from `first` on with their weights."""
    mirror = radius / (x * x + y * y + z * z)
    across, up, squared = complex(x * mirror, y * mirror), z * mirror, radius * mirror
    sectoral = complex(math.sqrt(squared / (4 * math.pi)), 0.0)
    for m in range(table.shape[1]):
        sectoral = sectoral * across * factors[m, m, 0] if m else sectoral
        own, last = sectoral, 0j
        for n in range(m, table.shape[2]):
            if n > m:
                own, last = factors[m, n, 0] * up * own - factors[m, n, 1] * squared * last, own
            for j in range(len(weights) + 1):
                row, weight = first + j if j else 0, weights[j - 1] if j else 1.0
                real, imaginary = weight * own.real, weight * own.imag
                for k in range(len(out)):
                    out[k] += table[row, m, n, k, 0] * real - table[row, m, n, k, 1] * imaginary
