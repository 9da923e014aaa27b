"""A block of Legendre functions, and its product with coefficients, as vector instructions.

As in `vector`, the order of the operations is the same for every processor and every ring.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from sphpipe.kernels.vector import Emitter

RINGS = 16
"""Rings that go through the recurrence side by side: enough to hide its latency."""
STEPS = 16
"""Degrees in one call of `advance`. No value outgrows float64 within them."""
COLUMNS = 6
"""Columns in one call of `add_products`: with 8 rings, their sums fill the registers of AVX2."""

_I64 = ir.IntType(64)


@intrinsic
def advance(_: Any, factors: Any, pitch: Any, state: Any, out: Any) -> Any:
    """Write `STEPS` degrees of one order, by step and ring, to the address `out`.

    `state` is the address of five rows of `RINGS`: the value, its change, 1 − cos θ, R / r, and a
    factor for what is written. `factors` is that of the recurrence's three rows, `pitch` apart.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        code = Emitter(builder)
        rows = [
            builder.gep(code.pointer(args[0]), [builder.mul(args[1], _I64(k))]) for k in range(3)
        ]
        held, target = code.pointer(args[2]), code.pointer(args[3])
        value, change = (code.load(held, k * RINGS, RINGS) for k in (0, 1))
        for step in range(STEPS):
            versine, ratio, shown = (code.load(held, k * RINGS, RINGS) for k in (2, 3, 4))
            growth, kept, pull = (
                code.spread(builder.load(builder.gep(row, [_I64(step)])), RINGS) for row in rows
            )
            code.store(builder.fmul(value, shown), target, step * RINGS)
            change = code.multiply_add(
                builder.fmul(pull, versine), value, builder.fmul(kept, change)
            )
            value = builder.fmul(code.multiply_add(growth, value, change), ratio)
            change = builder.fmul(change, ratio)
        code.store(value, held, 0)
        code.store(change, held, RINGS)

    return types.void(*[types.int64] * 4), emit


@intrinsic
def add_products(
    _: Any, functions: Any, coefficients: Any, depth: Any, sums: Any, pitch: Any
) -> Any:
    """Add Σₖ functions[2k, ring] × coefficients[2k, column] to ``sums[column, ring]``, for 8 rings.

    All three are addresses. The rows of `functions` have `RINGS` values, those of `coefficients`
    `COLUMNS`, and those of `sums` are `pitch` apart. Every other row is of the other parity.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        code = Emitter(builder)
        source, table, first = (code.pointer(args[k]) for k in (0, 1, 3))
        rows = [builder.gep(first, [builder.mul(args[4], _I64(k))]) for k in range(COLUMNS)]
        totals = [cgutils.alloca_once_value(builder, code.load(row, 0, 8)) for row in rows]
        with cgutils.for_range(builder, args[2]) as loop:
            values = code.load(
                builder.gep(source, [builder.mul(loop.index, _I64(2 * RINGS))]), 0, 8
            )
            own = builder.gep(table, [builder.mul(loop.index, _I64(2 * COLUMNS))])
            for k, total in enumerate(totals):
                weight = code.spread(builder.load(builder.gep(own, [_I64(k)])), 8)
                builder.store(code.multiply_add(values, weight, builder.load(total)), total)
        for row, total in zip(rows, totals, strict=True):
            code.store(builder.load(total), row, 0)

    return types.void(*[types.int64] * 5), emit
