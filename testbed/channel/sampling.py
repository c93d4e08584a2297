"""Sampling offset, by band-limited interpolation."""

import math
from functools import cache

import numba
import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel

REACH = 32
_PHASES = 4096
_KAISER_BETA = 9.0


class Resampler:
    """y[n] = x(n·(1 + offset)) on a stream, by a 64-tap windowed sinc and without delay.

    That needs 32 samples of the future. Given how the signal dies away, `apply` returns it whole.
    Otherwise its last 32 samples come out with the next call.
    """

    def __init__(self, offset_ppm: float) -> None:
        self._step = 1 + offset_ppm * 1e-6
        self._past = np.zeros(REACH, np.complex64)
        self._time = float(REACH)

    def apply(self, samples: Array, decay: Array | None) -> Array:
        known = np.concatenate([self._past, samples])
        end = len(known) - (REACH if decay is None else 0)
        count = max(0, math.ceil((end - self._time) / self._step))
        future = [] if decay is None else [decay]
        padded = np.concatenate([known, *future, np.zeros(REACH + 1, np.complex64)])
        real, imag = padded.real.copy(), padded.imag.copy()
        out = _interpolate(real, imag, _sinc_table(), self._time, self._step, count)
        self._time += count * self._step
        used = int(self._time) - REACH
        self._past, self._time = known[used:], self._time - used
        return out


@cache
def _sinc_table() -> Array:
    """Row p holds the weights of samples -31 to 32 for the time p / 4096."""
    distance = np.arange(1 - REACH, REACH + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / REACH) ** 2)) / np.i0(_KAISER_BETA)
    return (np.sinc(distance) * window).astype(np.float32)


@kernel
def _interpolate(
    real: Array, imag: Array, table: Array, first: float, step: float, count: int
) -> Array:
    out = np.empty(count, np.complex64)
    for n in range(count):
        time = first + n * step
        whole = int(time)
        weights = table[int((time - whole) * _PHASES + 0.5)]
        first_tap = whole + 1 - REACH
        out[n] = complex(_dot(weights, real[first_tap:]), _dot(weights, imag[first_tap:]))
    return out


@numba.njit(fastmath={"reassoc"})  # lets the sum vectorise; it is cached inside its caller
def _dot(weights: Array, values: Array) -> np.float32:
    total = np.float32(0)
    for k in range(2 * REACH):
        total += weights[k] * values[k]
    return total
