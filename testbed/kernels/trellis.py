"""One step of a 64-state trellis as a few int16 vector instructions.

A state is the last six input bits, the newest lowest. States i and i + 32 lead to 2i and 2i + 1,
and as both generators use the newest and the oldest bit, those four branches share one metric up
to its sign.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from testbed.kernels.lanes import broadcast, intrinsic, shuffle

# 133 and 171 octal, as delays.
GENERATOR_DELAYS = ((0, 2, 3, 5, 6), (0, 1, 2, 3, 6))
# Metrics then differ by at most 12 steps' worth, and fit int16 if re-centred every 8 steps.
MAX_SOFT = 511
RECENTRE_STEPS = 8

_INT16 = ir.IntType(16)
_HALF, _ALL = ir.VectorType(_INT16, 32), ir.VectorType(_INT16, 64)
_SIGNS = [
    ir.Constant(_HALF, [2 * (sum(2 * i >> d & 1 for d in delays) % 2) - 1 for i in range(32)])
    for delays in GENERATOR_DELAYS
]


class _MetricsType(types.Type):
    def __init__(self) -> None:
        super().__init__("PathMetrics")


@register_model(_MetricsType)
class _MetricsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _ALL)


_METRICS = _MetricsType()


@intrinsic
def initial_metrics(_: Any) -> Any:
    """The encoder starts in state 0."""
    return _METRICS(), lambda *_: ir.Constant(_ALL, [0] + [-16 * MAX_SOFT] * 63)


@intrinsic
def recentre(_: Any, metrics: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(values[0], shuffle(builder, values[0], values[0], [0] * 64))

    return _METRICS(_METRICS), generate


@intrinsic
def advance(_: Any, metrics: Any, first_soft: Any, second_soft: Any) -> Any:
    """The next metrics, and the choices: bit 32·b + i is set if state 2i + b came from i + 32."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        low, high = (
            shuffle(builder, values[0], values[0], list(range(i, i + 32))) for i in (0, 32)
        )
        first, second = (
            builder.mul(broadcast(builder, soft, 32), signs)
            for soft, signs in zip(values[1:], _SIGNS, strict=True)
        )
        branch = builder.add(first, second)
        survivors, choices = [], []
        for from_low, from_high in (
            (builder.add(low, branch), builder.sub(high, branch)),
            (builder.sub(low, branch), builder.add(high, branch)),
        ):
            choices.append(builder.icmp_signed(">", from_high, from_low))
            survivors.append(builder.select(choices[-1], from_high, from_low))
        interleaved = [state // 2 + 32 * (state % 2) for state in range(64)]
        following = shuffle(builder, survivors[0], survivors[1], interleaved)
        mask = builder.bitcast(
            shuffle(builder, choices[0], choices[1], [*range(64)]), ir.IntType(64)
        )
        return context.make_tuple(builder, signature.return_type, [following, mask])

    return types.Tuple([_METRICS, types.int64])(_METRICS, types.int16, types.int16), generate
