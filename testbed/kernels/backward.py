"""The backward half of a max-log BCJR decoder, on the states and metrics of `trellis.py`."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from testbed.kernels.lanes import broadcast, intrinsic, shuffle
from testbed.kernels.memory import holds, row_pointer
from testbed.kernels.trellis import GENERATOR_DELAYS, MAX_SOFT

# A forward and a backward metric are added, so each has half of int16's range.
MAX_BCJR_SOFT = MAX_SOFT // 2
STATES = 64

_INT16 = ir.IntType(16)
_HALF, _ALL = ir.VectorType(_INT16, STATES // 2), ir.VectorType(_INT16, STATES)
# What each generator sends from state i to 2i, and from i + 32 to 2i + 1. The other two branches
# send the opposite.
_SENT = [
    [sum(2 * i >> d & 1 for d in delays) % 2 for i in range(32)] for delays in GENERATOR_DELAYS
]


@intrinsic
def keep_metrics(_: Any, kept: Any, step: Any, metrics: Any) -> Any:
    """Into a row of int16[steps, 64]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], row_pointer(context, builder, signature, values, _ALL), align=2)

    if holds(kept, types.int16, 2):
        return types.void(kept, types.int64, metrics), generate
    return None


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.icmp_signed(">", first, second), first, second)


def _best(builder: Any, metrics: Any) -> Any:
    kind = ir.FunctionType(_INT16, [_HALF])
    largest = cgutils.get_or_insert_function(builder.module, kind, "llvm.vector.reduce.smax.v32i16")
    return builder.sext(builder.call(largest, [metrics]), ir.IntType(64))


@intrinsic
def retreat(_: Any, kept: Any, step: Any, metrics: Any, first_soft: Any, second_soft: Any) -> Any:
    """From the backward metrics after a step to those before it, with the forward ones `kept`.

    With them comes, for each of the step's two code bits, by how much the best path on which it
    is 1 beats the best on which it is 0.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        add, sub = builder.add, builder.sub
        forward = builder.load(row_pointer(context, builder, signature, values, _ALL), align=2)
        low, high = (shuffle(builder, forward, forward, [*range(i, i + 32)]) for i in (0, 32))
        even, odd = (shuffle(builder, values[2], values[2], [*range(i, 64, 2)]) for i in (0, 1))
        first, second = (
            builder.mul(broadcast(builder, soft, 32), ir.Constant(_HALF, [2 * x - 1 for x in sent]))
            for soft, sent in zip(values[3:], _SENT, strict=True)
        )
        branch = add(first, second)
        of_low = _larger(builder, add(even, branch), sub(odd, branch))
        of_high = _larger(builder, sub(even, branch), add(odd, branch))
        results = [shuffle(builder, of_low, of_high, [*range(64)])]

        straight = add(_larger(builder, add(low, even), add(high, odd)), branch)
        crossed = sub(_larger(builder, add(low, odd), add(high, even)), branch)
        for sent in _SENT:
            ones, zeros = (
                shuffle(builder, straight, crossed, [i + 32 * (sent[i] ^ bit) for i in range(32)])
                for bit in (1, 0)
            )
            results.append(sub(_best(builder, ones), _best(builder, zeros)))
        return context.make_tuple(builder, signature.return_type, results)

    if holds(kept, types.int16, 2):
        result = types.Tuple([metrics, types.int64, types.int64])
        return result(kept, types.int64, metrics, types.int16, types.int16), generate
    return None
