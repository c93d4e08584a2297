"""Cancel tones that are strong enough to hide a preamble, in a copy of the stream.

Only the search for bursts reads that copy, so the cancelling may be rough. Each block is cleared of
the tones in the samples just before it, which costs no delay.
"""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.dft import FORWARD, Dft, transform
from testbed.kernels.grid import row_totals
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, conj, power, splat, total
from testbed.kernels.memory import load, load_samples, store, store_samples
from testbed.kernels.phase import squared
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.kernels.transpose import TILE_ROWS, gather_tile
from testbed.receiver.link.lines import add_line, line_near
from testbed.waveform.preamble import DFT_SIZE

BLOCK = 2048
OBSERVED = LANES * DFT_SIZE
# Of the power. A UW pilot stays below this in all but the rarest channels, and so does no harm.
_MIN_SHARE = 0.15
# Midway between two bins, each holds this much of a tone.
_LEAST_IN_ONE_BIN = 0.4
_MAX_TONES = 3
# Slower tones pass for DC, which the search ignores.
_MIN_CYCLES = 2
# In each of this many parts, a tone has its mean amplitude to within this share of its power.
_PARTS, _MAX_WAVERING = 4, 0.1
_STARTS = DFT_SIZE * np.arange(LANES)


@kernel
def cancel_strong_tones(
    samples: Array, cleared: Array, first: int, end: int, stream_start: int, dft: Dft
) -> int:
    """Write the blocks of `cleared` from `first` to past `end`, or only look if it is empty.

    Returns the end of the last block that has a tone, or 0. All are indices into `samples`.
    """
    observed, line = scratch_array(OBSERVED, np.complex64), scratch_array(OBSERVED, np.complex64)
    scratch, spectra, last = scratch_grid(1, DFT_SIZE), scratch_grid(1, DFT_SIZE), 0
    for start in range(first, end, BLOCK):
        block, source = cleared[start : start + BLOCK], max(start - OBSERVED, stream_start)
        for n in range(0, len(block), LANES):
            store_samples(block, n, load_samples(samples, start + n))
        remaining = samples[source : source + OBSERVED]
        for _ in range(_MAX_TONES):
            frequency, least_power = _strongest(remaining, dft, scratch, spectra)
            if least_power == 0:
                break
            running = splat(0.0)
            for n in range(0, OBSERVED, LANES):
                running += load_samples(remaining, n)
            for n in range(0, OBSERVED, LANES):
                store_samples(
                    observed, n, load_samples(remaining, n) - total(running) * (1 / OBSERVED)
                )
            amplitude = _steady_amplitude(observed, frequency, line)
            if not squared(amplitude) > least_power:
                break
            add_line(observed, -amplitude, frequency, 0.0)
            add_line(block, -amplitude, frequency, float(source - start))
            remaining, last = observed, start + BLOCK
    return last


@kernel
def _strongest(observed: Array, dft: Dft, scratch: Array, spectra: Array) -> tuple[float, float]:
    """The frequency of what may be a strong tone, and the power that it must have; or zeros."""
    for row in range(0, DFT_SIZE, TILE_ROWS):
        tile = gather_tile(observed, _STARTS, row)
        for n in range(TILE_ROWS):
            store(scratch, 0, row + n, tile[n] * (1 / OBSERVED))
    transform(dft, scratch, spectra, 0, FORWARD)
    levels = scratch_array(DFT_SIZE, np.complex64)
    for k in range(DFT_SIZE):
        store(scratch, 0, k, power(load(spectra, 0, k)))
    row_totals(scratch, DFT_SIZE, levels)
    peak, strongest, energy = 0.0, 0, 0.0
    for k in range(1, DFT_SIZE):  # bin 0 has the DC
        level = levels[k].real
        energy += level
        if level > peak:
            peak, strongest = level, k
    least = _LEAST_IN_ONE_BIN * _MIN_SHARE * energy
    if not peak > least:
        return 0.0, 0.0
    store(spectra, 0, 0, 0.0)
    frequency, steady = line_near(spectra, strongest, LANES, DFT_SIZE)
    return (frequency, _MIN_SHARE * LANES * energy) if steady > least else (0.0, 0.0)


@kernel
def _steady_amplitude(observed: Array, frequency: float, line: Array) -> complex:
    """0 for what comes and goes, as cancelling that would add a tone. `line` is room to work in."""
    line.fill(0)
    add_line(line, 1 + 0j, frequency, 0.0)
    length, mean, square = OBSERVED // _PARTS, 0j, 0.0
    for first in range(0, OBSERVED, length):
        running = splat(0.0)
        for n in range(first, first + length, LANES):
            running += load_samples(observed, n) * conj(load_samples(line, n))
        part = complex(total(running)) * (1 / length)
        mean, square = mean + part * (1 / _PARTS), square + squared(part) / _PARTS
    is_steady = square < (1 + _MAX_WAVERING) * squared(mean)
    return mean if is_steady and abs(frequency) * OBSERVED > 2 * np.pi * _MIN_CYCLES else 0j
