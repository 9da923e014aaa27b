"""The window sum as explicit vector instructions, for use inside Numba functions.

Sizes travel in the types of tuple arguments (see `size_tag`), not in closures, so that Numba can
cache each specialisation on disk. The code is the same for every processor: LLVM splits vectors
that are too wide, and the order of the operations never changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_F64, _I32, _I64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
# More running sums than this would not fit the 16 registers of a 128-bit target.
_WIDEST_PASS = 24
STACK_BYTES = 1 << 15


def size_tag(size: int) -> tuple[bool, ...]:
    """A value whose Numba type holds `size`, so that ``len()`` of it is a constant."""
    return (False,) * size


def _pieces(start: int, stop: int) -> Iterator[tuple[int, int]]:
    """Cut a range into vectors, as (first element, lanes)."""
    for lanes in (8, 4, 2, 1):
        while stop - start >= lanes:
            yield start, lanes
            start += lanes


class Emitter:
    """Vector operations on an LLVM builder."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder

    def pointer(self, address: ir.Value) -> ir.Value:
        return self.builder.inttoptr(address, _F64.as_pointer())

    def _vector_at(self, base: ir.Value, offset: int, lanes: int) -> ir.Value:
        element = self.builder.gep(base, [_I64(offset)])
        return self.builder.bitcast(element, ir.VectorType(_F64, lanes).as_pointer())

    def load(self, base: ir.Value, offset: int, lanes: int) -> ir.Value:
        return self.builder.load(self._vector_at(base, offset, lanes), align=8)

    def values(self, address: ir.Value, offset: int, lanes: int, size: int) -> ir.Value:
        """Doubles from an address of doubles (`size` 8) or of integers (`size` 4 or 2)."""
        if size == 8:
            return self.load(self.pointer(address), offset, lanes)
        kind = ir.VectorType(ir.IntType(8 * size), lanes)
        place = self.builder.add(address, _I64(offset * size))
        numbers = self.builder.load(self.builder.inttoptr(place, kind.as_pointer()), align=size)
        return self.builder.sitofp(numbers, ir.VectorType(_F64, lanes))

    def prefetch(self, address: ir.Value) -> None:
        byte = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        pointer = self.builder.inttoptr(address, byte)
        self.builder.call(function, [pointer, _I32(0), _I32(2), _I32(1)])

    def store(self, vector: ir.Value, base: ir.Value, offset: int) -> None:
        self.builder.store(vector, self._vector_at(base, offset, vector.type.count), align=8)

    def pick(self, vector: ir.Value, lanes: list[int]) -> ir.Value:
        mask = ir.Constant(ir.VectorType(_I32, len(lanes)), lanes)
        return self.builder.shuffle_vector(vector, vector, mask)

    def spread(self, scalar: ir.Value, lanes: int) -> ir.Value:
        empty = ir.Constant(ir.VectorType(_F64, lanes), ir.Undefined)
        return self.pick(self.builder.insert_element(empty, scalar, _I32(0)), [0] * lanes)

    def multiply_add(self, a: ir.Value, b: ir.Value, addend: ir.Value | None) -> ir.Value:
        if addend is None:
            return self.builder.fmul(a, b)
        signature = ir.FunctionType(a.type, [a.type] * 3)
        name = f"llvm.fmuladd.v{a.type.count}f64"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, [a, b, addend])

    def total(self, by_lanes: dict[int, ir.Value]) -> ir.Value:
        """The sum of all lanes of vectors of different widths, by halving."""
        lanes = max(by_lanes)
        vector = by_lanes[lanes]
        while lanes > 1:
            lanes //= 2
            halves = (self.pick(vector, list(range(k, k + lanes))) for k in (0, lanes))
            vector = self.builder.fadd(*halves)
            if lanes in by_lanes:
                vector = self.builder.fadd(vector, by_lanes[lanes])
        return self.builder.extract_element(vector, _I32(0))


@intrinsic
def fill_weights(_: Any, table: Any, terms: Any, taps: Any, u: Any, weights: Any) -> Any:
    """Evaluate the `Window.table` at address `table` at position u, into address `weights`."""
    half = taps.count // 2

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        code = Emitter(builder)
        source, target = code.pointer(args[0]), code.pointer(args[4])
        place, square = args[3], builder.fmul(args[3], args[3])
        for first, lanes in _pieces(0, half):
            # Mirrored nodes share the even and odd parts of one polynomial, which halves the work.
            parts = []
            for highest in (terms.count - 2, terms.count - 1):
                part = code.load(source, highest * half + first, lanes)
                for power in range(highest - 2, -1, -2):
                    coefficient = code.load(source, power * half + first, lanes)
                    part = code.multiply_add(part, code.spread(square, lanes), coefficient)
                parts.append(part)
            even, odd = parts
            left = code.multiply_add(odd, code.spread(place, lanes), even)
            right = code.multiply_add(odd, code.spread(builder.fneg(place), lanes), even)
            code.store(left, target, first)
            code.store(code.pick(right, list(range(lanes))[::-1]), target, 2 * half - first - lanes)

    return types.void(types.int64, terms, taps, types.float64, types.int64), emit


@intrinsic
def weighted_sum(
    _: Any, corner: Any, pitch: Any, down: Any, rows: Any, across: Any, columns: Any, item: Any
) -> Any:
    """Sum a window of a grid, given the addresses of its corner and of the two sets of weights.

    Rows are `pitch` bytes apart, and values have ``len(item)`` bytes: see `Emitter.values`.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
        code = Emitter(builder)
        along_lat, along_lon = code.pointer(args[2]), code.pointer(args[4])
        totals: dict[int, ir.Value] = {}
        passes = -(-columns.count // _WIDEST_PASS)
        width = -(-columns.count // (8 * passes)) * 8
        for start in range(0, columns.count, width):
            pieces = list(_pieces(start, min(start + width, columns.count)))
            # Narrow windows need two chains of sums to hide the latency of a multiply-add.
            chains = 1 if width > 8 else 2
            sums: list[list[Any]] = [[None] * len(pieces) for _ in range(chains)]
            row = args[0]
            for r in range(rows.count):
                weight = builder.load(builder.gep(along_lat, [_I64(r)]))
                sums[r % chains] = [
                    code.multiply_add(
                        code.values(row, first, lanes, item.count), code.spread(weight, lanes), old
                    )
                    for (first, lanes), old in zip(pieces, sums[r % chains], strict=True)
                ]
                row = builder.add(row, args[1])
            for (first, lanes), *parts in zip(pieces, *sums, strict=True):
                column = builder.fadd(*parts) if chains == 2 else parts[0]
                weights = code.load(along_lon, first, lanes)
                totals[lanes] = code.multiply_add(column, weights, totals.get(lanes))
        return code.total(totals)

    address = types.int64
    return types.float64(address, types.int64, address, rows, address, columns, item), emit


@intrinsic
def weighted_rows(
    _: Any,
    first: Any,
    pitch: Any,
    rows: Any,
    weights: Any,
    out: Any,
    ahead: Any,
    width: Any,
    item: Any,
) -> Any:
    """Write Σᵣ weights[r] × the ``len(width)`` values at ``first + r × pitch`` to `out`.

    `first`, `weights` and `out` are addresses. The lines `ahead` bytes further on are prefetched.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        code, lanes = Emitter(builder), width.count
        total = cgutils.alloca_once_value(builder, ir.Constant(ir.VectorType(_F64, lanes), None))
        with cgutils.for_range(builder, args[2]) as loop:
            row = builder.add(args[0], builder.mul(loop.index, args[1]))
            weight = code.spread(
                builder.load(builder.gep(code.pointer(args[3]), [loop.index])), lanes
            )
            for line in range(0, lanes * item.count, 64):
                code.prefetch(builder.add(builder.add(row, args[5]), _I64(line)))
            values = code.values(row, 0, lanes, item.count)
            builder.store(code.multiply_add(values, weight, builder.load(total)), total)
        code.store(builder.load(total), code.pointer(args[4]), 0)

    return types.void(*[types.int64] * 6, width, item), emit


@intrinsic
def horner(_: Any, table: Any, pitch: Any, terms: Any, u: Any, out: Any, width: Any) -> Any:
    """Write Σₚ uᵖ × the ``len(width)`` doubles at ``table + p × pitch`` to the address `out`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        code, lanes = Emitter(builder), width.count
        total = cgutils.alloca_once_value(builder, ir.Constant(ir.VectorType(_F64, lanes), None))
        with cgutils.for_range(builder, args[2]) as loop:
            power = builder.sub(builder.sub(args[2], _I64(1)), loop.index)
            row = code.values(builder.add(args[0], builder.mul(power, args[1])), 0, lanes, 8)
            builder.store(
                code.multiply_add(builder.load(total), code.spread(args[3], lanes), row), total
            )
        code.store(builder.load(total), code.pointer(args[4]), 0)

    return types.void(*[types.int64] * 3, types.float64, types.int64, width), emit


@intrinsic
def value_at(_: Any, address: Any) -> Any:
    """The float64 at an address."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
        return builder.load(Emitter(builder).pointer(args[0]), align=8)

    return types.float64(types.int64), emit


@intrinsic
def prefetch(_: Any, address: Any, rows: Any, pitch: Any, lines: Any) -> Any:
    """Prefetch `lines` cache lines of each of `rows`, `pitch` bytes apart. Any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        with (
            cgutils.for_range(builder, args[1]) as row,
            cgutils.for_range(builder, args[3]) as line,
        ):
            offset = builder.add(builder.mul(row.index, args[2]), builder.mul(line.index, _I64(64)))
            Emitter(builder).prefetch(builder.add(args[0], offset))

    return types.void(*[types.int64] * 4), emit


@intrinsic
def stack_space(_: Any) -> Any:
    """The address of `STACK_BYTES` on the calling function's stack, at the start of a line."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
        with builder.goto_entry_block():
            space = builder.alloca(ir.ArrayType(_F64, STACK_BYTES // 8))
        space.align = 64
        return builder.ptrtoint(space, _I64)

    return types.int64(), emit
