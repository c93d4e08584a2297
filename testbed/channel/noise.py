"""White Gaussian noise, by a Box-Muller transform that vectorises; numpy's is the slower."""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import inlined, kernel

_F = np.float32
_SINE = tuple(_F((-1) ** k / math.factorial(2 * k + 1)) for k in range(5, -1, -1))
_COSINE = tuple(_F((-1) ** k / math.factorial(2 * k)) for k in range(5, -1, -1))
_ATANH = tuple(_F(1 / (2 * k + 1)) for k in range(4, -1, -1))
_ROOT_HALF_BITS = int(_F(math.sqrt(0.5)).view(np.int32))
_MANTISSA_BITS = 23


def add_noise(samples: Array, variance: float, rng: np.random.Generator) -> Array:
    """Circular noise of this variance per complex sample. Its tail ends 13.5 dB above that."""
    noisy, state = np.empty_like(samples), np.uint64(rng.bit_generator.random_raw())
    _add_noise(samples.view(_F), state, _F(variance), noisy.view(_F))
    return noisy


@kernel
def _add_noise(interleaved: Array, state: np.uint64, variance: np.float32, out: Array) -> None:
    """Adds sqrt(-variance·ln u)·exp(jθ), with u and θ uniform, from the halves of a random word."""
    for n in range(len(out) // 2):
        word = _splitmix(state, n)
        uniform = abs(_F(np.int32(word)) + _F(0.5)) * _F(2.0**-31)
        # u = 2^exponent·m with m near 1, where ln m = 2·atanh((m - 1) / (m + 1)) converges fast.
        bits = _F(uniform).view(np.int32)
        exponent = np.int32((bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS)
        mantissa = np.int32(bits - (exponent << _MANTISSA_BITS)).view(_F)
        ratio = (mantissa - _F(1)) / (mantissa + _F(1))
        log = _F(exponent) * _F(math.log(2)) + _F(2) * ratio * _polynomial(_ATANH, ratio * ratio)
        radius = np.sqrt(abs(variance * log))
        cosine, sine = cosine_and_sine(_F(np.int32(word >> np.uint64(32))) * _F(math.pi * 2.0**-31))
        out[2 * n] = interleaved[2 * n] + radius * cosine
        out[2 * n + 1] = interleaved[2 * n + 1] + radius * sine


@inlined
def _splitmix(state: np.uint64, n: int) -> np.uint64:
    """Word n of Steele, Lea and Flood's SplitMix64. It needs none before it, so it vectorises."""
    word = state + np.uint64(n + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return word ^ word >> np.uint64(31)


@inlined
def cosine_and_sine(angle_rad: np.float32) -> tuple[np.float32, np.float32]:
    """Within ±π, in a form that vectorises."""
    half = angle_rad * _F(0.5)
    sine, cosine = half * _polynomial(_SINE, half * half), _polynomial(_COSINE, half * half)
    return cosine * cosine - sine * sine, _F(2) * sine * cosine


@kernel
def _polynomial(coefficients: tuple[np.float32, ...], x: np.float32) -> np.float32:
    total = _F(0)
    for k in range(len(coefficients)):
        total = total * x + coefficients[k]
    return total
