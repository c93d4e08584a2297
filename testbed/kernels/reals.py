"""Lanes as real numbers. Where the imaginary half is unused, the compiler leaves it out."""

from typing import Any

from llvmlite import ir
from numba import types

from testbed.kernels.lanes import (
    FLOATS,
    LANES,
    LANES_TYPE,
    ZEROS,
    intrinsic,
    join_parts,
    split_parts,
)
from testbed.kernels.memory import holds, row_pointer


@intrinsic
def load_reals(_: Any, array: Any, row: Any, column: Any) -> Any:
    """From float32[rows, columns, 16]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = row_pointer(context, builder, signature, values, FLOATS)
        return join_parts(builder, (builder.load(source, align=4), ZEROS))

    if holds(array, types.float32, 3):
        return LANES_TYPE(array, types.int64, types.int64), generate
    return None


@intrinsic
def store_reals(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        real = split_parts(context, builder, values[3], signature.args[3])[0]
        builder.store(real, row_pointer(context, builder, signature, values, FLOATS), align=4)

    if holds(array, types.float32, 3):
        return types.void(array, types.int64, types.int64, value), generate
    return None


@intrinsic
def load_int16(_: Any, array: Any, block: Any, row: Any) -> Any:
    """From int16[blocks, rows, 16]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.IntType(16), LANES)
        loaded = builder.load(row_pointer(context, builder, signature, values, vector), align=2)
        return join_parts(builder, (builder.sitofp(loaded, FLOATS), ZEROS))

    if holds(array, types.int16, 3):
        return LANES_TYPE(array, types.int64, types.int64), generate
    return None


@intrinsic
def parts_quotient(_: Any, dividend: Any, divisor: Any) -> Any:
    """Real part by real part, and imaginary by imaginary."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        above, below = (split_parts(context, builder, values[n], signature.args[n]) for n in (0, 1))
        return join_parts(
            builder, (builder.fdiv(above[0], below[0]), builder.fdiv(above[1], below[1]))
        )

    return LANES_TYPE(dividend, divisor), generate
