"""The paper's estimators: the CPE from the pilots, its offset φ_p ≈ m·ε + q, and the CFO."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import DFT_SIZE, angles, empty_grid, get
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, splat, total
from testbed.kernels.memory import load, load_samples, store
from testbed.kernels.phase import angle, wrap
from testbed.receiver.demodulate import WINDOW_CENTRE
from testbed.waveform.ici import ici_matrix
from testbed.waveform.preamble import GUARD, PILOT_BINS
from testbed.waveform.scheme import Tables

# The second of the two offsets at which φ_p is evaluated; the first is 0.
_MODEL_EPSILON = 0.1
_FIRST_SYMBOL_RAD = 2 * np.pi * (GUARD + WINDOW_CENTRE) / DFT_SIZE


def pilot_leakage(epsilon: float) -> Array:
    """The rows of Λ_stat that end on the pilots."""
    return ici_matrix(epsilon)[PILOT_BINS].astype(np.complex64)


_NO_LEAKAGE, _MODEL_LEAKAGE = pilot_leakage(0), pilot_leakage(_MODEL_EPSILON)


class PilotTrack(NamedTuple):
    phases_rad: Array
    """φ̂_l = arg(pᴴ W p̂) with W = |H_p|², unwrapped."""
    slope_rad: float
    intercept_rad: float
    """m and q; both 0 for CP-OFDM."""
    cfo_first_symbol: float
    cfo_steps: float
    """ε̂ from φ̂_0, and from the mean step between symbols."""

    def compensated(self) -> Array:
        return compensate(self.phases_rad, self.slope_rad, self.intercept_rad, self.cfo_steps)


@kernel
def compensate(phases: Array, slope: float, intercept: float, epsilon: float) -> Array:
    """φ̂_l - m·ε̂ - q."""
    result = np.empty(len(phases))
    for n in range(len(phases)):
        result[n] = phases[n] - slope * epsilon - intercept
    return result


@kernel
def pilot_offset(leakage: Array, pilots: Array, known: Array, channel: Array) -> float:
    """φ_p: what the pilot estimator reads when only the known part of a symbol is sent."""
    match = splat(0.0)
    for row, pilot_bin in enumerate(PILOT_BINS):
        weight = (pilots[row] * channel[pilot_bin]).conjugate()
        for k in range(0, DFT_SIZE, LANES):
            # H is 0 on unused bins: as in the paper, the word's leakage from there is left out.
            received = load_samples(channel, k) * load_samples(known, k)
            match += load_samples(leakage[row], k) * received * weight
    return angle(total(match))


@kernel
def pilot_matches(spectra: Array, signs: Array, pilots: Array, channel: Array) -> Array:
    """A grid of one row: pᴴ W p̂ for each symbol."""
    matches = empty_grid(len(spectra), 1)
    for block in range(len(spectra)):
        match = splat(0.0)
        for row, k in enumerate(PILOT_BINS):
            match += load(spectra, block, k) * (pilots[row] * channel[k]).conjugate()
        store(matches, block, 0, match * load(signs, block, 0))
    return matches


@kernel
def track_pilots(
    spectra: Array, tables: tuple, channel: Array
) -> tuple[Array, float, float, float, float]:
    """The fields of a PilotTrack."""
    scheme = Tables(*tables)
    pilots, known, symbols = scheme.pilots, scheme.known, scheme.symbols
    slope = intercept = 0.0
    if scheme.core.size:
        intercept = pilot_offset(_NO_LEAKAGE, pilots, known, channel)
        slope = wrap(pilot_offset(_MODEL_LEAKAGE, pilots, known, channel) - intercept)
        slope /= _MODEL_EPSILON

    matches = pilot_matches(spectra, scheme.signs, pilots, channel)
    steps = 0j
    for symbol in range(1, symbols):
        steps += get(matches, 0, symbol) * get(matches, 0, symbol - 1).conjugate()
    step = angle(steps)
    phases = angles(matches, symbols)
    expected = intercept
    for symbol in range(symbols):
        surprise = wrap(phases[symbol] - expected)
        phases[symbol] = expected + surprise
        # Following each phase only halfway keeps one wild value from slipping a whole cycle.
        expected += step + (surprise / 2 if symbol else surprise)

    from_first = (phases[0] - intercept) / (_FIRST_SYMBOL_RAD + slope)
    if symbols == 1:
        return phases, slope, intercept, from_first, from_first
    from_steps = (phases[-1] - phases[0]) / (symbols - 1) * DFT_SIZE / (2 * np.pi * scheme.stride)
    return phases, slope, intercept, from_first, from_steps


@kernel
def unwrap_like(phases: Array, guide: Array) -> Array:
    """Each phase, moved by whole turns to be nearest to its guide."""
    result = np.empty(len(phases))
    for n in range(len(phases)):
        result[n] = guide[n] + wrap(phases[n] - guide[n])
    return result


@kernel
def ici_power(epsilon: float) -> float:
    """The share of each bin's power that an offset of ε spacings scatters over the others."""
    return (np.pi * epsilon) ** 2 / 3
