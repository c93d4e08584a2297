"""Move Lanes to and from arrays. These functions work only inside kernels, and check no bounds."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from testbed.kernels.lanes import (
    FLOATS,
    LANES,
    LANES_TYPE,
    ZEROS,
    broadcast,
    intrinsic,
    join_parts,
    shuffle,
    split_parts,
)
from testbed.kernels.structs import WORD, array_at, field


def row_pointer(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    """To `array[indices]`, the first arguments of an intrinsic, seen as a vector."""
    kind, array = signature.args[0], values[0]
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    for axis in range(1, kind.ndim):
        offset = builder.mul(offset, field(context, builder, kind, array, "shape", axis))
        if axis < kind.ndim - 1:
            index = context.cast(builder, values[axis + 1], signature.args[axis + 1], types.intp)
            offset = builder.add(offset, index)
    item = builder.gep(field(context, builder, kind, array, "data"), [offset], inbounds=True)
    return builder.bitcast(item, vector.as_pointer())


def holds(array: Any, element: Any, dimensions: int) -> bool:
    return (array.dtype, array.ndim, array.layout) == (element, dimensions, "C")


@intrinsic
def allocate(_: Any, blocks: Any, rows: Any) -> Any:
    """An empty grid, aligned to cache lines: numba's own arrays leave vectors straddling them."""
    kind = types.Array(types.float32, 3, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        size = builder.mul(builder.mul(*values), WORD(8 * LANES))
        owner = context.nrt.meminfo_alloc_aligned(builder, size, 64)
        address = context.nrt.meminfo_data(builder, owner)
        return array_at(context, builder, kind, address, [*values, WORD(2 * LANES)], owner)

    return kind(types.int64, types.int64), generate


@intrinsic
def load(_: Any, grid: Any, block: Any, row: Any) -> Any:
    """One row of one block of a grid (see `grid.py`)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real = row_pointer(context, builder, signature, values, FLOATS)
        parts = (builder.load(cgutils.gep(builder, real, i), align=4) for i in (0, 1))
        return join_parts(builder, (next(parts), next(parts)))

    return (LANES_TYPE(grid, block, row), generate) if holds(grid, types.float32, 3) else None


@intrinsic
def load_one(_: Any, grid: Any, block: Any, row: Any, lane: Any) -> Any:
    """One element of a grid, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        real = builder.gep(
            row_pointer(context, builder, signature, values, ir.FloatType()), values[3:]
        )
        real, imag = (builder.load(cgutils.gep(builder, real, i)) for i in (0, LANES))
        return join_parts(
            builder, (broadcast(builder, real, LANES), broadcast(builder, imag, LANES))
        )

    if holds(grid, types.float32, 3):
        return LANES_TYPE(grid, block, row, types.int64), generate
    return None


@intrinsic
def store(_: Any, grid: Any, block: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        real = row_pointer(context, builder, signature, values, FLOATS)
        for i, part in enumerate(split_parts(context, builder, values[3], signature.args[3])):
            builder.store(part, cgutils.gep(builder, real, i), align=4)

    if holds(grid, types.float32, 3):
        return types.void(grid, block, row, value), generate
    return None


@intrinsic
def load_samples(_: Any, samples: Any, first: Any) -> Any:
    """Sixteen consecutive values of a complex64 array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), 2 * LANES)
        both = builder.load(row_pointer(context, builder, signature, values, vector), align=4)
        real, imag = (shuffle(builder, both, both, list(range(i, 2 * LANES, 2))) for i in (0, 1))
        return join_parts(builder, (real, imag))

    return (LANES_TYPE(samples, first), generate) if holds(samples, types.complex64, 1) else None


@intrinsic
def store_samples(_: Any, samples: Any, first: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        real, imag = split_parts(context, builder, values[2], LANES_TYPE)
        both = shuffle(builder, real, imag, [n // 2 + n % 2 * LANES for n in range(2 * LANES)])
        builder.store(both, row_pointer(context, builder, signature, values, both.type), align=4)

    if holds(samples, types.complex64, 1):
        return types.void(samples, first, LANES_TYPE), generate
    return None


@intrinsic
def load_bit(_: Any, words: Any, block: Any, row: Any, bit: Any) -> Any:
    """One bit of each of a row of 16 uint32, as -1 for 0 and +1 for 1."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.IntType(32), LANES)
        loaded = builder.load(row_pointer(context, builder, signature, values, vector), align=4)
        mask = broadcast(builder, builder.shl(ir.IntType(32)(1), values[3]), LANES)
        is_set = builder.icmp_unsigned("==", builder.and_(loaded, mask), mask)
        plus, minus = (ir.Constant(FLOATS, [sign] * LANES) for sign in (1.0, -1.0))
        return join_parts(builder, (builder.select(is_set, plus, minus), ZEROS))

    if holds(words, types.uint32, 3):
        return LANES_TYPE(words, block, row, types.uint32), generate
    return None


def _int16_store(part: int) -> Any:
    vector = ir.VectorType(ir.IntType(16), LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        floats = builder.extract_value(values[3], part)
        integers = builder.fptosi(floats, ir.VectorType(ir.IntType(32), LANES))
        target = row_pointer(context, builder, signature, values, vector)
        builder.store(builder.trunc(integers, vector), target, align=2)

    def declare(_: Any, array: Any, block: Any, row: Any, value: Any) -> Any:
        if holds(array, types.int16, 3):
            return types.void(array, block, row, value), generate
        return None

    return intrinsic(declare)


store_real_int16 = _int16_store(0)
store_imag_int16 = _int16_store(1)
"""(array, block, row, value): one part, truncated, into a row of 16 int16."""
