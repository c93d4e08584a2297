"""Phases and phasors by polynomials, good to 1e-7, at a fraction of the math library's cost."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64
from numba.core import cgutils
from numpy.polynomial import Chebyshev, Polynomial

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import intrinsic

_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in reversed(range(6)))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(5)))
# arctan(x)/x as a polynomial in x², for x from 0 to 1. Rounding makes it the same on every host.
_ARCTANGENT = tuple(
    Chebyshev.interpolate(lambda square: np.arctan(square**0.5) / square**0.5, 8, [0, 1])
    .convert(kind=Polynomial)
    .coef[::-1]
    .round(9)
    .tolist()
)


@intrinsic
def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * 3)
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.f64"), values
        )

    return float64(float64, float64, float64), generate


@kernel
def _horner(coefficients: tuple[float, ...], x: float) -> float:
    value = coefficients[0]
    for n in range(1, len(coefficients)):
        value = _multiply_add(value, x, coefficients[n])
    return value


@kernel
def wrap(angle_rad: float) -> float:
    return angle_rad - 2 * np.pi * np.rint(angle_rad * (0.5 / np.pi))


@kernel
def unwrap(phases: Array) -> None:
    turns, previous = 0.0, phases[0]
    for n in range(1, len(phases)):
        turns += np.rint((previous - phases[n]) * (0.5 / np.pi))
        previous = phases[n]
        phases[n] += 2 * np.pi * turns


@kernel
def phasor(angle_rad: float) -> complex:
    """exp(j·angle)."""
    quarter = wrap(angle_rad) * 0.25
    square = quarter * quarter
    value = complex(_horner(_COSINE, square), quarter * _horner(_SINE, square))
    value *= value
    return value * value


@kernel
def angle(value: complex) -> float:
    across, up = abs(value.real), abs(value.imag)
    ratio = min(across, up) / max(across, up, 1e-300)
    result = ratio * _horner(_ARCTANGENT, ratio * ratio)
    result = np.pi / 2 - result if up > across else result
    result = np.pi - result if value.real < 0 else result
    return math.copysign(result, value.imag)


@kernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
