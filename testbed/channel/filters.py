"""Linear distortion: multipath and filter droop. The first tap of each is at delay 0."""

import math
from functools import lru_cache

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, splat
from testbed.kernels.memory import load_samples, store_samples

MAX_DROOP_DB = 20.0
_TIME_CONSTANTS = 8
_EDGE_SUBCARRIER, _DFT_SIZE = 26, 64


@lru_cache(maxsize=16)
def multipath_powers(spread_samples: float) -> Array:
    """exp(-k / spread) over eight time constants, scaled to add up to 1."""
    count = round(_TIME_CONSTANTS * spread_samples)
    powers = np.exp(-np.arange(count) / spread_samples) if count > 1 else np.ones(1)
    return powers / powers.sum()


def multipath_taps(spread_samples: float, rng: np.random.Generator) -> Array:
    """Rayleigh taps with the profile of `multipath_powers`, each draw of unit energy."""
    powers = multipath_powers(spread_samples)
    return _shaped(rng.standard_normal(2 * len(powers)), powers)


@kernel
def _shaped(normals: Array, powers: Array) -> Array:
    taps, energy = np.empty(len(powers), np.complex128), 0.0
    for n in range(len(taps)):
        taps[n] = complex(normals[2 * n], normals[2 * n + 1]) * math.sqrt(powers[n])
        energy += taps[n].real ** 2 + taps[n].imag ** 2
    for n in range(len(taps)):
        taps[n] *= 1 / math.sqrt(energy)
    return taps


def droop_taps(droop_db: float) -> Array:
    """The minimum-phase low-pass (1 + a/z)², of unit mean power on the active subcarriers."""
    if not 0 < droop_db <= MAX_DROOP_DB:
        raise SettingError(f"The droop must be from 0 to {MAX_DROOP_DB:g} dB.")
    omega = 2 * np.pi * np.arange(1, _EDGE_SUBCARRIER + 1) / _DFT_SIZE
    ratio = 10 ** (-droop_db / 20)
    # 1 + 2a·cos ω + a² = ratio·(1 + a)² at the edge; this is its root inside the unit circle.
    middle = ratio - math.cos(omega[-1])
    a = (1 - ratio) / (middle + math.sqrt(middle**2 - (1 - ratio) ** 2))
    return np.array([1, 2 * a, a * a]) / np.sqrt(np.mean((1 + 2 * a * np.cos(omega) + a * a) ** 2))


def convolve(samples: Array, taps: Array, tail: Array) -> tuple[Array, Array]:
    """Filter one piece of a stream. `tail` is what the last piece left; the new one is returned."""
    full = _convolve(samples, taps.astype(np.complex64), tail)
    return full[: len(samples)], full[len(samples) :].copy()


@kernel
def _convolve(samples: Array, taps: Array, tail: Array) -> Array:
    delays, size = len(taps) - 1, len(samples) + max(len(taps) - 1, len(tail))
    padded, full = (
        np.zeros(delays + size + 2 * LANES, np.complex64),
        np.empty(size + 2 * LANES, np.complex64),
    )
    shifted = padded[delays:]
    for n in range(len(samples)):
        shifted[n] = samples[n]
    for first in range(0, size, 2 * LANES):
        early = late = splat(0.0)
        for delay in range(len(taps)):
            early += load_samples(padded, first + delays - delay) * taps[delay]
            late += load_samples(padded, first + LANES + delays - delay) * taps[delay]
        store_samples(full, first, early)
        store_samples(full, first + LANES, late)
    for n in range(len(tail)):
        full[n] += tail[n]
    return full[:size]
