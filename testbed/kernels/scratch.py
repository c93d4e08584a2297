"""Arrays on the stack, which cost nothing where a kernel's other arrays cost a `malloc` each.

One lasts until its kernel returns. So never return one, make none in a loop, and keep to sizes that
follow from the DFT size or the number of symbols alone.
"""

from typing import Any

from llvmlite import ir
from numba import types

from testbed.kernels.lanes import LANES, intrinsic

_WORD = ir.IntType(64)


def _on_stack(context: Any, builder: Any, kind: Any, shape: list[Any]) -> Any:
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    memory = builder.alloca(ir.IntType(8), strides[0])
    memory.align = 64
    array = context.make_array(kind)(context, builder)
    data = builder.bitcast(memory, array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides[1:], itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


@intrinsic
def scratch_grid(_: Any, blocks: Any, rows: Any) -> Any:
    kind = types.Array(types.float32, 3, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _on_stack(context, builder, kind, [*values, _WORD(2 * LANES)])

    return kind(types.int64, types.int64), generate


@intrinsic
def scratch_array(_: Any, count: Any, dtype: Any) -> Any:
    """As `np.empty(count, dtype)`."""
    kind = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _on_stack(context, builder, kind, [values[0]])

    return kind(types.int64, dtype), generate
