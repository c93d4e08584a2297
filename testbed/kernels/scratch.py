"""Arrays on the stack, which cost nothing where a kernel's other arrays cost a `malloc` each.

One lasts until its kernel returns. So never return one, make none in a loop, and keep to sizes that
follow from the DFT size or the number of symbols alone.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types

from testbed.kernels.lanes import LANES, intrinsic
from testbed.kernels.structs import WORD, array_at, item_size


def _on_stack(context: Any, builder: Any, kind: Any, shape: list[Any]) -> Any:
    memory = builder.alloca(ir.IntType(8), reduce(builder.mul, shape, item_size(context, kind)))
    memory.align = 64
    return array_at(context, builder, kind, memory, shape)


@intrinsic
def scratch_grid(_: Any, blocks: Any, rows: Any) -> Any:
    kind = types.Array(types.float32, 3, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _on_stack(context, builder, kind, [*values, WORD(2 * LANES)])

    return kind(types.int64, types.int64), generate


@intrinsic
def scratch_array(_: Any, count: Any, dtype: Any) -> Any:
    """As `np.empty(count, dtype)`."""
    kind = types.Array(dtype.dtype, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _on_stack(context, builder, kind, [values[0]])

    return kind(types.int64, dtype), generate
