"""Sixteen complex64 values that kernels treat as one number.

`Lanes` supports +, - and * with its own kind and with scalars. It is a pair of LLVM vectors (real
and imaginary parts), so it becomes SIMD code on any processor, whatever the auto-vectoriser makes
of the loop around it. These functions work only inside kernels.
"""

import operator
import os
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

_CHOSEN_FEATURES = os.environ.get("NUMBA_CPU_FEATURES")
LANES = 16
HAS_WIDE_REGISTERS = "+avx512f" in (_CHOSEN_FEATURES or get_host_cpu_features())
"""Whether one register holds all lanes. If not, fewer values fit in registers at once."""

Lanes: TypeAlias = Any
Pair: TypeAlias = tuple[Any, Any]

# Type checkers would take the typing context for the first argument of an intrinsic.
intrinsic: Any = extending.intrinsic

FLOATS = ir.VectorType(ir.FloatType(), LANES)
_PAIR = ir.LiteralStructType([FLOATS, FLOATS])
ZEROS = ir.Constant(FLOATS, [0.0] * LANES)
# The receiver replaces NaN and infinity at its input, so LLVM may assume there are none. It may not
# reorder or fuse operations: each caller's copy of a kernel would then round differently.
_FAST = ("nnan", "ninf", "nsz")


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PAIR)


LANES_TYPE = _LanesType()


@cache
def _mask(*order: int) -> Any:
    return ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, _mask(*order))


def broadcast(builder: Any, scalar: Any, count: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, count), ir.Undefined)
    vector = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return shuffle(builder, vector, empty, [0] * count)


def _llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f32")
    # A reduction is always expanded to the same tree, so it may leave the sequential order.
    order = ("reassoc",) if "reduce" in name else ()
    return builder.call(function, arguments, fastmath=_FAST + order)


def split_parts(context: Any, builder: Any, value: Any, kind: Any) -> Pair:
    """The real and imaginary vectors of lanes, or of a scalar copied to every lane."""
    if kind == LANES_TYPE:
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    if not isinstance(kind, types.Complex):
        return broadcast(builder, context.cast(builder, value, kind, types.float32), LANES), ZEROS
    parts = (builder.extract_value(value, n) for n in (0, 1))
    real, imag = (context.cast(builder, x, kind.underlying_float, types.float32) for x in parts)
    return broadcast(builder, real, LANES), broadcast(builder, imag, LANES)


def join_parts(builder: Any, pair: Pair) -> Any:
    return cgutils.make_anonymous_struct(builder, pair, _PAIR)


def _codegen(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = zip(values, signature.args, strict=True)
        result = emit(builder, *(split_parts(context, builder, *operand) for operand in operands))
        if signature.return_type == LANES_TYPE:
            return join_parts(builder, result)
        if signature.return_type == types.complex64:
            return cgutils.make_anonymous_struct(builder, result)
        return result

    return generate


def _unary(emit: Callable[[Any, Pair], Any], result: Any = LANES_TYPE) -> Any:
    return intrinsic(lambda _, x: (result(x), _codegen(emit)))


def _binary(emit: Callable[[Any, Pair, Pair], Pair]) -> Any:
    return intrinsic(lambda _, x, y: (LANES_TYPE(x, y), _codegen(emit)))


def _each_part(emit: Callable[..., Any]) -> Callable[..., Any]:
    return lambda builder, *pairs: [emit(builder, *parts) for parts in zip(*pairs, strict=True)]


def _fused(builder: Any, a: Any, b: Any, addend: Any) -> Any:
    return _llvm(builder, "fmuladd", FLOATS, a, b, addend)


def _add_product(builder: Any, addend: Pair, x: Pair, y: Pair) -> Pair:
    negated = builder.fneg(y[1], flags=_FAST)
    return (
        _fused(builder, x[1], negated, _fused(builder, x[0], y[0], addend[0])),
        _fused(builder, x[0], y[1], _fused(builder, x[1], y[0], addend[1])),
    )


def _product(builder: Any, x: Pair, y: Pair) -> Pair:
    return _add_product(builder, (ZEROS, ZEROS), x, y)


def _power(builder: Any, x: Pair) -> Pair:
    return _fused(builder, x[0], x[0], builder.fmul(x[1], x[1], flags=_FAST)), ZEROS


def _is_negative(builder: Any, part: Any) -> Any:
    return builder.uitofp(builder.fcmp_ordered("<", part, ZEROS), FLOATS)


def _sum(builder: Any, part: Any) -> Any:
    return _llvm(builder, "vector.reduce.fadd", ir.FloatType(), ir.FloatType()(0), part)


def _limit(builder: Any, part: Any, bound: Any) -> Any:
    raised = _llvm(builder, "maxnum", FLOATS, part, builder.fneg(bound, flags=_FAST))
    return _llvm(builder, "minnum", FLOATS, raised, bound)


def _per_part_intrinsic(name: str) -> Callable[..., Any]:
    return _each_part(lambda builder, *parts: _llvm(builder, name, FLOATS, *parts))


def _define_operator(symbols: tuple[Any, Any], emit: Callable[..., Any]) -> None:
    """Not by `overload`, which would compile a function for each pair of types."""
    for symbol in symbols:

        @type_callable(symbol)
        def result_type(context: Any) -> Any:
            return lambda x, y: LANES_TYPE if LANES_TYPE in (x, y) else None

        for other in (_LanesType, types.Number, types.Boolean):
            for operands in {(_LanesType, other), (other, _LanesType)}:
                lower_builtin(symbol, *operands)(_codegen(emit))


_define_operator((operator.add, operator.iadd), _each_part(lambda b, x, y: b.fadd(x, y, "", _FAST)))
_define_operator((operator.sub, operator.isub), _each_part(lambda b, x, y: b.fsub(x, y, "", _FAST)))
_define_operator((operator.mul, operator.imul), _product)

add_product = intrinsic(lambda _, a, x, y: (LANES_TYPE(a, x, y), _codegen(_add_product)))
"""a + x·y in four instructions, where the operators take six."""
splat = _unary(lambda builder, x: x)
"""A scalar in every lane."""
conj = _unary(lambda builder, x: (x[0], builder.fneg(x[1], flags=_FAST)))
real = _unary(lambda builder, x: (x[0], ZEROS))
imag = _unary(lambda builder, x: (x[1], ZEROS))
power = _unary(_power)
"""|x|²."""
total = _unary(_each_part(_sum), types.complex64)
"""The sum of all lanes, as a scalar."""
previous = _unary(
    _each_part(lambda builder, x: shuffle(builder, x, ZEROS, [LANES, *range(LANES - 1)]))
)
"""In each lane the value of the lane before it, and 0 in the first."""
shifted_in = _binary(
    _each_part(lambda builder, x, y: shuffle(builder, x, y, list(range(LANES - 1, 2 * LANES - 1))))
)
"""(before, x): as `previous(x)`, with the last lane of `before` in the first."""
largest_real = _unary(
    lambda builder, x: _llvm(builder, "vector.reduce.fmax", ir.FloatType(), x[0]), types.float32
)

# These treat the real and the imaginary part as two separate numbers, as QAM does.
parts_abs = _unary(_per_part_intrinsic("fabs"))
parts_floor = _unary(_per_part_intrinsic("floor"))
parts_negative = _unary(_each_part(_is_negative))
"""1 where a part is below 0, else 0."""
parts_product = _binary(_each_part(lambda builder, x, y: builder.fmul(x, y, flags=_FAST)))
parts_max = _binary(_per_part_intrinsic("maxnum"))
parts_limit = _binary(_each_part(_limit))
"""(x, bound): each part held within ± that part of the bound."""
