"""Sampling offset, by band-limited interpolation."""

import math
from functools import cache

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, add_product, splat
from testbed.kernels.memory import load_samples, store_samples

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
        padded = np.concatenate([known, *future, np.zeros(REACH + 1 + LANES, np.complex64)])
        out = _interpolate(padded, *_sinc_tables(), self._time, self._step, count)
        self._time += count * self._step
        used = int(self._time) - REACH
        self._past, self._time = known[used:], self._time - used
        return out


@cache
def _sinc_tables() -> tuple[Array, Array]:
    """Row p holds the weights of samples -31 to 32 for the time p / 4096; and their slopes."""
    distance = np.arange(1 - REACH, REACH + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / REACH) ** 2)) / np.i0(_KAISER_BETA)
    weights = np.sinc(distance) * window
    return weights.astype(np.float32), np.gradient(weights, 1 / _PHASES, axis=0).astype(np.float32)


@kernel
def _interpolate(
    samples: Array, weights: Array, slopes: Array, first: float, step: float, count: int
) -> Array:
    """Sixteen at a time, with the weights of their middle. The slope makes up the small rest."""
    out, drifts = np.empty(count + LANES, np.complex64), np.empty(LANES, np.complex64)
    for lane in range(LANES):
        drifts[lane] = (lane - (LANES - 1) / 2) * (step - 1)
    for n in range(0, count, LANES):
        time = first + n * step + (LANES - 1) / 2 * (step - 1)
        whole = int(time)
        row, first_tap = np.uint64((time - whole) * _PHASES + 0.5), whole + 1 - REACH
        value = slope = splat(0.0)
        for k in range(2 * REACH):
            x = load_samples(samples, first_tap + k)
            value = add_product(value, x, weights[row, k])
            slope = add_product(slope, x, slopes[row, k])
        store_samples(out, n, add_product(value, slope, load_samples(drifts, 0)))
    return out[:count]
