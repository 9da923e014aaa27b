"""The truncated sum (2.30), as compiled loops.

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

RUN = 32
"""Nodes that are packed at once. So many values must be readable past the end of a grid."""
# Enough independent sums to hide the latency of Clenshaw's recurrence.
_LANES = 64
_F64, _I32, _I64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


def _vector_at(builder: Any, address: Any, lanes: int) -> Any:
    return builder.inttoptr(address, ir.VectorType(_F64, lanes).as_pointer())


def _spread(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(_F64, lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, lanes), None))


def _multiply_add(builder: Any, a: Any, b: Any, addend: Any) -> Any:
    kind, name = ir.FunctionType(a.type, [a.type] * 3), f"llvm.fmuladd.v{a.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [a, b, addend])


@intrinsic
def _scaled_run(_: Any, source: Any, factor: Any, offset: Any, target: Any) -> Any:
    """Write factor × source + offset for `RUN` numbers, between two addresses."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        run = builder.load(_vector_at(builder, args[0], RUN), align=8)
        run = _multiply_add(builder, run, *(_spread(builder, each, RUN) for each in args[1:3]))
        builder.store(run, _vector_at(builder, args[3], RUN), align=8)

    return types.void(types.int64, types.float64, types.float64, types.int64), emit


@intrinsic
def _kernel_sum(_: Any, table: Any, terms: Any, places: Any, values: Any) -> Any:
    """The sum of `_LANES` values, each times the Chebyshev series at half its place."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        twice, weights = (builder.load(_vector_at(builder, a, _LANES), align=8) for a in args[2:])
        zero = ir.Constant(twice.type, None)
        newer, older = (cgutils.alloca_once_value(builder, zero) for _ in range(2))
        first, last = builder.inttoptr(args[0], _F64.as_pointer()), builder.sub(args[1], _I64(1))

        def step(x: Any, index: Any) -> Any:
            term = _spread(builder, builder.load(builder.gep(first, [index])), _LANES)
            rest = builder.fsub(term, builder.load(older))
            return _multiply_add(builder, x, builder.load(newer), rest)

        with cgutils.for_range(builder, last) as loop:
            newest = step(twice, builder.sub(last, loop.index))
            builder.store(builder.load(newer), older)
            builder.store(newest, newer)
        once = builder.fmul(twice, _spread(builder, _F64(0.5), _LANES))
        total, lanes = builder.fmul(step(once, _I64(0)), weights), _LANES
        while lanes := lanes // 2:
            kind = ir.VectorType(_I32, lanes)
            masks = (ir.Constant(kind, list(range(k, k + lanes))) for k in (0, lanes))
            total = builder.fadd(*(builder.shuffle_vector(total, total, mask) for mask in masks))
        return builder.extract_element(total, _I32(0))

    return types.float64(*[types.int64] * 4), emit


@compiled
def cell_order(angles: FloatArray, columns: FloatArray, bands: int, width: int) -> IntArray:
    """An order of the points, by band and then eastward, in which they share rows in the cache."""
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
    full = 16 * _LANES
    room = full + width + 2 * _LANES
    scratch = np.zeros(2 * room + len(gap_sin) + RUN)
    places, at_grid = np.int64(scratch.ctypes.data), np.int64(grid.ctypes.data)
    values, haversines = places + 8 * room, places + 16 * room
    at_table, scale = np.int64(table.ctypes.data), 4 / edge
    out, first = np.empty(len(angles)), 0
    for p in range(len(angles)):
        angle, column = angles[p], int(columns[p])
        part = columns[p] - column
        sin, cos = math.sin(angle / 2), math.cos(angle / 2)
        # Sorted points start near the row where the one before did.
        while first > 0 and rings[first - 1] >= angle - delta:
            first -= 1
        while first < len(rings) and rings[first] < angle - delta:
            first += 1
        reach = middle
        if delta < angle < math.pi - delta:
            ratio = min(math.sin(delta) / (2 * sin * cos), 1.0)
            reach = min(int(math.asin(ratio) / (2 * half_step)) + 2, middle)  # (3.35)
        part_sin, part_cos = math.sin(part * half_step), math.cos(part * half_step)
        for j in range(np.uint64(middle - reach), np.uint64(middle + reach + 1)):
            gap = gap_sin[j] * part_cos - gap_cos[j] * part_sin
            scratch[np.uint64(2 * room) + j] = gap * gap

        total, count, k = 0.0, 0, first
        while k < len(rings) and rings[k] <= angle + delta:
            # Equation (3.20): hav ρ = along + across × hav Δλ.
            along = (ring_sin[k] * cos - ring_cos[k] * sin) ** 2
            across = 4 * ring_sin[k] * ring_cos[k] * sin * cos
            spare = max(edge - along, 0.0)
            if spare >= across:
                west, length = -((width - 1) // 2), width
            else:
                q = spare / across
                arc = math.sqrt(q)
                arc = arc * (1 + q * (1 / 6 + q * (3 / 40))) if q < 1e-3 else math.asin(arc)
                arc *= width / math.pi
                west = math.ceil(part - arc)
                length = min(math.floor(part + arc) - west + 1, width)
            start = column + west
            start += width if start < 0 else -width if start >= width else 0
            while length > 0:
                run = min(length, RUN, width - start)
                source, offset = haversines + 8 * (middle + west), scale * along - 2
                _scaled_run(source, scale * across, offset, places + 8 * count)
                _scaled_run(at_grid + 8 * (k * width + start), weights[k], 0.0, values + 8 * count)
                count, west, length = count + run, west + run, length - run
                start = start + run if start + run < width else 0
            k += 1
            if count >= full or k == len(rings) or rings[k] > angle + delta:
                # Blank what the last run wrote beyond the end, and fill the last vector.
                for end in range(count, count + _LANES, RUN):
                    _scaled_run(haversines, 0.0, 0.0, places + 8 * end)
                    _scaled_run(haversines, 0.0, 0.0, values + 8 * end)
                for at in range(0, 8 * count, 8 * _LANES):
                    total += _kernel_sum(at_table, len(table), places + at, values + at)
                count = 0
        out[p] = total
    return out
