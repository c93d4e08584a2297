"""The paper's estimators: the CPE from the pilots, its offset φ_p ≈ m·ε + q, and the CFO."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import angles, block_count, empty_grid, get
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import splat
from testbed.kernels.memory import load, store
from testbed.kernels.phase import angle, wrap
from testbed.kernels.scratch import scratch_array
from testbed.receiver.link.demodulate import RAD_PER_SPACING
from testbed.waveform.ici import ici_matrix
from testbed.waveform.numerology import Numerology
from testbed.waveform.preamble import DFT_SIZE
from testbed.waveform.scheme import Scheme
from testbed.waveform.tables import POLARITY, Tables

# The second of the two offsets at which φ_p is evaluated, in the symbol's own spacings.
_MODEL_OFFSET = 0.1


class PilotTrack(NamedTuple):
    """Of one burst, or with a row or an element for each of several."""

    phases_rad: Array
    """φ̂_l = arg(pᴴ W p̂) with W = |H_p|², unwrapped."""
    slope_rad: Any
    intercept_rad: Any
    """m and q; both 0 for CP-OFDM."""
    cfo_first_symbol: Any
    cfo_steps: Any
    """ε̂ from φ̂_0, and from the mean step between symbols."""

    def compensated(self) -> Array:
        """φ̂_l - m·ε̂ - q."""
        offset_rad = np.asarray(self.slope_rad * self.cfo_steps + self.intercept_rad)
        return self.phases_rad - offset_rad[..., None]


@lru_cache(64)
def pilot_leakage(numerology: Numerology, epsilon: float) -> Array:
    """The rows of Λ_stat that end on the pilots."""
    size = numerology.dft_size
    rows = ici_matrix(epsilon * size / DFT_SIZE, size)[list(numerology.pilot_bins)]
    return rows.astype(np.complex64)


def track_pilots(spectra: Array, scheme: Scheme, channels: Array) -> PilotTrack:
    """Of several bursts."""
    epsilon = _MODEL_OFFSET * DFT_SIZE / scheme.numerology.dft_size
    leakage = pilot_leakage(scheme.numerology, epsilon)
    phases, values = np.empty((len(spectra), scheme.symbols)), np.empty((4, len(spectra)))
    _track(spectra, scheme.tables, channels, leakage, epsilon, phases, values)
    return PilotTrack(phases, values[0], values[1], values[2], values[3])


@kernel
def pilot_offset(leakage: Array, tables: Tables, channel: Array) -> float:
    """φ_p: what the pilot estimator reads when only the known part of a symbol is sent."""
    # H is 0 on unused bins: as in the paper, the word's leakage from there is left out.
    received, known, match = scratch_array(len(channel), np.complex64), tables.known, 0j
    for k in range(len(channel)):
        received[k] = channel[k] * known[k]
    for row, pilot_bin in enumerate(tables.pilot_bins):
        leaked = np.complex64(0)
        for k in range(len(channel)):
            leaked += leakage[row, k] * received[k]
        match += leaked * (tables.pilots[row] * channel[pilot_bin]).conjugate()
    return angle(match)


@kernel
def pilot_matches(spectra: Array, tables: Tables, channel: Array) -> Array:
    """A grid of one row: pᴴ W p̂ for each symbol."""
    matches, pilots = empty_grid(block_count(tables.symbols), 1), tables.pilots
    for block in range(len(matches)):
        match = splat(0.0)
        for row, k in enumerate(tables.pilot_bins):
            match += load(spectra, block, k) * (pilots[row] * channel[k]).conjugate()
        store(matches, block, 0, match * load(tables.signs, block, POLARITY))
    return matches


@kernel
def _track(
    spectra: Array,
    tables: Tables,
    channels: Array,
    leakage: Array,
    model_epsilon: float,
    phases: Array,
    values: Array,
) -> None:
    """`values` has a row for each further field of PilotTrack."""
    symbols, size = tables.symbols, tables.dft.size
    for burst in range(len(spectra)):
        channel, slope, intercept = channels[burst], 0.0, 0.0
        if tables.stride == size:
            unleaked = 0j
            for row, k in enumerate(tables.pilot_bins):
                unleaked += (
                    channel[k] * tables.known[k] * (channel[k] * tables.pilots[row]).conjugate()
                )
            intercept = angle(unleaked)
            slope = wrap(pilot_offset(leakage, tables, channel) - intercept) / model_epsilon

        matches, steps = pilot_matches(spectra[burst], tables, channel), 0j
        for symbol in range(1, symbols):
            steps += get(matches, 0, symbol) * get(matches, 0, symbol - 1).conjugate()
        step, expected = angle(steps), intercept
        for symbol, wrapped in enumerate(angles(matches, symbols)):
            surprise = wrap(wrapped - expected)
            phases[burst, symbol] = expected + surprise
            # Following each phase only halfway keeps one wild value from slipping a whole cycle.
            expected += step + (surprise / 2 if symbol else surprise)

        first, last = phases[burst, 0], phases[burst, symbols - 1]
        from_first = (first - intercept) / (
            RAD_PER_SPACING * (tables.guard + (size - 1) / 2) + slope
        )
        from_steps = (last - first) / (max(symbols - 1, 1) * RAD_PER_SPACING * tables.stride)
        values[0, burst], values[1, burst], values[2, burst] = slope, intercept, from_first
        values[3, burst] = from_steps if symbols > 1 else from_first


def unwrap_like(phases: Array, guide: Array) -> Array:
    """Each phase, moved by whole turns to be nearest to its guide."""
    return phases - 2 * np.pi * np.rint((phases - guide) * (0.5 / np.pi))


def ici_power(own_spacings: Array) -> Array:
    """The share of each bin's power that an offset scatters over the others."""
    return own_spacings * own_spacings * (np.pi**2 / 3)
