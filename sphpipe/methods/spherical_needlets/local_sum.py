"""The truncated sum of Ivanov and Petrushev (2015), eq. 2.30, as compiled loops.

For each point, the nodes within δ are packed row by row into two lists: their places in the
kernel's table, and their weighted values. The kernel is then summed over whole vectors.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sphpipe.arrays import FloatArray, IntArray
from sphpipe.kernels.compile import compiled
from sphpipe.kernels.vector import Emitter

RUN = 32
"""Nodes that are packed at once. So many values must be readable past the end of a grid."""
# Enough independent sums to hide the latency of Horner's rule.
_LANES = 32
_GROUP = 6
_F64, _I64 = ir.DoubleType(), ir.IntType(64)


@intrinsic
def _scaled_run(_: Any, source: Any, factor: Any, offset: Any, target: Any) -> Any:
    """Write factor × source + offset for `RUN` numbers, between two addresses."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        ops = Emitter(builder)
        run = ops.load(ops.pointer(args[0]), 0, RUN)
        run = ops.multiply_add(run, *(ops.spread(each, RUN) for each in args[1:3]))
        ops.store(run, ops.pointer(args[3]), 0)

    return types.void(types.int64, types.float64, types.float64, types.int64), emit


def in_groups(table: FloatArray) -> FloatArray:
    """A Chebyshev series as Σ q_j(x) T_6j(x): row j holds the powers of q_j, of degree 5.

    Horner's rule within the rows takes half the operations of Clenshaw's on the whole series,
    and powers so low lose few digits.
    """
    groups = np.append(table, np.zeros(-len(table) % _GROUP)).reshape(-1, _GROUP)
    for j in range(len(groups) - 1, 0, -1):
        # T_{6j+i} = 2 T_i T_6j − T_{6j−i}.
        groups[j - 1, 1:] -= groups[j, :0:-1]
        groups[j, 1:] *= 2
    powers = np.zeros((_GROUP, _GROUP))
    for i in range(_GROUP):
        powers[i, : i + 1] = np.polynomial.chebyshev.cheb2poly(np.eye(_GROUP)[i])
    return (groups[:, :, None] * powers).sum(axis=1)


@intrinsic
def _kernel_sum(_: Any, table: Any, groups: Any, places: Any, values: Any) -> Any:
    """The sum of `_LANES` values, each times the series of `in_groups` at its place."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        ops = Emitter(builder)
        x, weights = (ops.load(ops.pointer(each), 0, _LANES) for each in args[2:])
        zero = ir.Constant(x.type, None)
        newer, older = (cgutils.alloca_once_value(builder, zero) for _ in range(2))
        first, last = ops.pointer(args[0]), builder.sub(args[1], _I64(1))

        def constant(value: float) -> Any:
            return ops.spread(_F64(value), _LANES)

        def step(factor: Any, group: Any) -> Any:
            row = builder.gep(first, [builder.mul(group, _I64(_GROUP))])
            *lower, rest = (
                ops.spread(builder.load(builder.gep(row, [_I64(i)])), _LANES) for i in range(_GROUP)
            )
            for term in reversed(lower):
                rest = ops.multiply_add(rest, x, term)
            rest = builder.fsub(rest, builder.load(older))
            return ops.multiply_add(factor, builder.load(newer), rest)

        t2 = ops.multiply_add(builder.fadd(x, x), x, constant(-1))
        t6 = builder.fmul(t2, ops.multiply_add(builder.fmul(t2, t2), constant(4), constant(-3)))
        twice = builder.fadd(t6, t6)
        with cgutils.for_range(builder, last) as loop:
            newest = step(twice, builder.sub(last, loop.index))
            builder.store(builder.load(newer), older)
            builder.store(newest, newer)
        return ops.total({_LANES: builder.fmul(step(t6, _I64(0)), weights)})

    return types.float64(*[types.int64] * 4), emit


@compiled
def cell_order(angles: FloatArray, columns: FloatArray, bands: int, width: int) -> IntArray:
    """Indices that sort points by band and then eastward, so that they share cached rows."""
    cells = np.empty(len(angles), np.int64)
    starts = np.zeros((bands + 1) * (width // RUN + 1) + 1, np.int64)
    for p in range(len(angles)):
        cells[p] = int(angles[p] / math.pi * bands) * (width // RUN + 1) + int(columns[p]) // RUN
        starts[cells[p] + 1] += 1
    for cell in range(1, len(starts)):
        starts[cell] += starts[cell - 1]
    order = np.empty(len(angles), np.int64)
    for p in range(len(angles)):
        order[starts[cells[p]]] = p
        starts[cells[p]] += 1
    return order


@compiled
def local_sums(
    grid: FloatArray,
    rings: FloatArray,
    weights: FloatArray,
    width: int,
    table: FloatArray,
    delta: float,
    angles: FloatArray,
    columns: FloatArray,
) -> FloatArray:
    """The sums at points, given in radians from the south pole and in columns from 0 to `width`.

    `grid` is flat, with `RUN` spare numbers. `rings` and `weights` are those of its rows.
    `table` comes from `in_groups`.
    """
    half_step, edge, middle = math.pi / width, math.sin(delta / 2) ** 2, width // 2 + 2
    ring_sin, ring_cos = np.empty(len(rings)), np.empty(len(rings))
    for k in range(len(rings)):
        ring_sin[k], ring_cos[k] = math.sin(rings[k] / 2), math.cos(rings[k] / 2)
    gap_sin, gap_cos = np.empty(2 * middle + 1), np.empty(2 * middle + 1)
    for j in range(2 * middle + 1):
        gap = (j - middle) * half_step
        gap_sin[j], gap_cos[j] = math.sin(gap), math.cos(gap)
    # The lists are summed when they pass this length, so that they stay in the cache.
    full = 32 * _LANES
    room = full + width + 2 * _LANES
    scratch = np.zeros(2 * room + len(gap_sin) + RUN)
    places, at_grid = np.int64(scratch.ctypes.data), np.int64(grid.ctypes.data)
    values, haversines = places + 8 * room, places + 16 * room
    at_table, scale = np.int64(table.ctypes.data), 2 / edge
    alongs, acrosses, sines = np.empty(len(rings)), np.empty(len(rings)), np.empty(len(rings))
    out, first, stop, per_radian = np.empty(len(angles)), 0, 0, width / math.pi
    for p in range(len(angles)):
        angle, column = angles[p], int(columns[p])
        part = columns[p] - column
        sin, cos = math.sin(angle / 2), math.cos(angle / 2)
        # Sorted points start near the row where the one before did.
        while first > 0 and rings[first - 1] >= angle - delta:
            first -= 1
        while first < len(rings) and rings[first] < angle - delta:
            first += 1
        half_width = middle
        if delta < angle < math.pi - delta:
            ratio = min(math.sin(delta) / (2 * sin * cos), 1.0)
            half_width = min(int(math.asin(ratio) / (2 * half_step)) + 2, middle)  # Eq. 3.35.
        part_sin, part_cos = math.sin(part * half_step), math.cos(part * half_step)
        for j in range(np.uint64(middle - half_width), np.uint64(middle + half_width + 1)):
            gap = gap_sin[j] * part_cos - gap_cos[j] * part_sin
            scratch[np.uint64(2 * room) + j] = gap * gap

        stop = max(stop, first)
        while stop > first and rings[stop - 1] > angle + delta:
            stop -= 1
        while stop < len(rings) and rings[stop] <= angle + delta:
            stop += 1
        # Apart from the packing, and with unsigned indices, so that it vectorises.
        for i in range(np.uint64(first), np.uint64(stop)):
            # Eq. 3.20: hav ρ = along + across × hav Δλ.
            along = (ring_sin[i] * cos - ring_cos[i] * sin) ** 2
            across = 4 * ring_sin[i] * ring_cos[i] * sin * cos
            alongs[i], acrosses[i] = along, across
            sines[i] = math.sqrt(abs(edge - along) / (across + 1e-300))

        total, count = 0.0, 0
        for k in range(first, stop):
            row = np.uint64(k)
            arc = sines[row]
            if arc >= 1 or delta >= math.pi:
                west, length = -((width - 1) // 2), width
            else:
                q = arc * arc
                arc = arc * (1 + q * (1 / 6 + q * (3 / 40))) if q < 1e-3 else math.asin(arc)
                west = math.ceil(part - arc * per_radian)
                length = min(math.floor(part + arc * per_radian) - west + 1, width)
            factor, offset, weight = scale * acrosses[row], scale * alongs[row] - 1, weights[row]
            start = column + west
            start += width if start < 0 else -width if start >= width else 0
            while length > 0:
                run = min(length, RUN, width - start)
                _scaled_run(haversines + 8 * (middle + west), factor, offset, places + 8 * count)
                _scaled_run(at_grid + 8 * (k * width + start), weight, 0.0, values + 8 * count)
                count, west, length = count + run, west + run, length - run
                start = start + run if start + run < width else 0
            if count >= full or k == stop - 1:
                # Blank what the last run wrote beyond the end, and fill the last vector.
                for end in range(count, count + _LANES, RUN):
                    _scaled_run(haversines, 0.0, 0.0, places + 8 * end)
                    _scaled_run(haversines, 0.0, 0.0, values + 8 * end)
                for at in range(0, 8 * count, 8 * _LANES):
                    total += _kernel_sum(at_table, len(table), places + at, values + at)
                count = 0
        out[p] = total
    return out
