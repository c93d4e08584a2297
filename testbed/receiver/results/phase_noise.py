"""Phase noise, from how far the reference phase moves over one to 24 symbols."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.receiver.link.readings import PHASE_LAGS
from testbed.waveform.preamble import ACTIVE_BINS, CP_STRIDE, DFT_SIZE

_LAGS = np.arange(1, PHASE_LAGS + 1)
# By these lags a PLL's jitter has levelled off, and the fitted CFO has taken little of it.
_LEVEL_LAGS = slice(7, 15)
_LEAST_LAGS = 4
_FLOOR_RAD = 1e-4


def phase_sums(readings: Array) -> dict[str, Array]:
    """By lag. A burst counts for those up to half its length, by the pairs of symbols it has."""
    symbols = readings["symbols"][:, None]
    pairs = np.where((symbols >= 2 * _LAGS) & (symbols >= 2 * _LEAST_LAGS), symbols - _LAGS, 0.0)
    noise = readings["residual_left"][:, None] / len(ACTIVE_BINS)  # twice that of one phase
    return {
        "phase_pairs": pairs.sum(axis=0),
        "phase_steps": (pairs * readings["phase_steps"]).sum(axis=0),
        "phase_step_noise": (pairs * noise).sum(axis=0),
    }


def phase_noise(
    sums: Mapping[str, Any], sample_rate_hz: float
) -> tuple[float | None, dict[str, list] | None]:
    """The rms in degrees, and the spectrum."""
    pairs = np.atleast_1d(sums["phase_pairs"])
    lags = np.count_nonzero(pairs)
    if lags < _LEAST_LAGS:
        return None, None
    noise = sums["phase_step_noise"][:lags] / pairs[:lags]
    steps = sums["phase_steps"][:lags] / pairs[:lags] - noise
    far = _LEVEL_LAGS if lags >= _LEVEL_LAGS.stop else slice(lags // 2, lags)
    level = np.average(steps[far], weights=pairs[far])
    if level < max((1.5 + 10 / math.sqrt(pairs[0])) * noise[0], _FLOOR_RAD**2):
        return None, None
    # A symbol's mean phase hides the jitter within it: for a random walk, a sixth of one step's.
    variance = level / 2 + max(steps[1] - steps[0], 0) / 6
    return math.degrees(math.sqrt(variance)), _spectrum(steps, noise[0], sample_rate_hz / CP_STRIDE)


def _spectrum(steps: Array, noise: float, symbol_rate_hz: float) -> dict[str, list]:
    """L(f), through the spectrum of the steps from symbol to symbol, which is nearly flat."""
    both_sides = np.concatenate([steps[:1], [0], steps])
    covariances = np.diff(both_sides, 2) / 2
    lags = np.arange(len(covariances))
    taper = np.where(lags, 2, 1) * np.cos(np.pi * lags / (2 * len(lags))) ** 2
    cycles = (lags + 1) / (2 * len(lags))
    densities = np.cos(2 * np.pi * np.outer(cycles, lags)) @ (taper * covariances)
    densities /= 4 * np.sin(np.pi * cycles) ** 2
    # A symbol averages the phase, and what lies above half their rate folds back. An oscillator's
    # skirt, which falls as 1/f², comes out right with both undone.
    folded = cycles + np.arange(-3, 4)[:, None]
    densities /= np.sum((np.sinc(folded * DFT_SIZE / CP_STRIDE) * cycles / folded) ** 2, axis=0)
    return {
        "offset_hz": (cycles * symbol_rate_hz).tolist(),
        "level_dbc_hz": [
            10 * math.log10(density / symbol_rate_hz) if density > noise / 4 else None
            for density in densities.tolist()
        ],
    }
