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


def row_pointer(context: Any, builder: Any, signature: Any, values: Any, vector: Any) -> Any:
    """To `array[indices]`, the first arguments of an intrinsic, seen as a vector."""
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, values[0])
    given = range(1, max(kind.ndim, 2))
    indices = [context.cast(builder, values[i], signature.args[i], types.intp) for i in given]
    indices += [context.get_constant(types.intp, 0)] * (kind.ndim - len(indices))
    item = cgutils.get_item_pointer(context, builder, kind, array, indices)
    return builder.bitcast(item, vector.as_pointer())


def holds(array: Any, element: Any, dimensions: int) -> bool:
    return (array.dtype, array.ndim, array.layout) == (element, dimensions, "C")


@intrinsic
def allocate(_: Any, blocks: Any, rows: Any) -> Any:
    """An empty grid, aligned to cache lines: numba's own arrays leave vectors straddling them."""
    kind = types.Array(types.float32, 3, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        item_bytes, width, row_bytes = (ir.IntType(64)(n) for n in (4, 2 * LANES, 8 * LANES))
        block_bytes = builder.mul(values[1], row_bytes)
        memory = context.nrt.meminfo_alloc_aligned(builder, builder.mul(values[0], block_bytes), 64)
        grid = context.make_array(kind)(context, builder)
        data = builder.bitcast(context.nrt.meminfo_data(builder, memory), grid.data.type)
        strides = [block_bytes, row_bytes, item_bytes]
        context.populate_array(
            grid,
            data=data,
            shape=[*values, width],
            strides=strides,
            itemsize=item_bytes,
            meminfo=memory,
        )
        return grid._getvalue()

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
