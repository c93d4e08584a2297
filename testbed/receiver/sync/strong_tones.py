"""Cancel tones that are strong enough to hide a preamble, in a copy of the stream.

Only the search for bursts reads that copy, so the cancelling may be rough. Each block is cleared of
the tones in the samples just before it, which costs no delay.
"""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.dft import FORWARD, Dft, transform
from testbed.kernels.grid import empty_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, conj, power, splat, total
from testbed.kernels.memory import load, load_samples, store, store_samples
from testbed.kernels.phase import squared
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
) -> None:
    """Write the blocks of `cleared` from `first` to past `end`. All are indices into `samples`."""
    observed, line = np.empty(OBSERVED, np.complex64), np.empty(OBSERVED, np.complex64)
    scratch, spectra = empty_grid(1, DFT_SIZE), empty_grid(1, DFT_SIZE)
    for start in range(first, end, BLOCK):
        for n in range(start, start + BLOCK, LANES):
            store_samples(cleared, n, load_samples(samples, n))
        source, running = max(start - OBSERVED, stream_start), splat(0.0)
        for n in range(source, source + OBSERVED, LANES):
            running += load_samples(samples, n)
        dc = total(running) * (1 / OBSERVED)
        for n in range(0, OBSERVED, LANES):
            store_samples(observed, n, load_samples(samples, source + n) - dc)

        for _ in range(_MAX_TONES):
            for row in range(0, DFT_SIZE, TILE_ROWS):
                tile = gather_tile(observed, _STARTS, row)
                for n in range(TILE_ROWS):
                    store(scratch, 0, row + n, tile[n] * (1 / OBSERVED))
            transform(dft, scratch, spectra, 0, FORWARD)
            peak, strongest, energy = 0.0, 0, 0.0
            for k in range(DFT_SIZE):
                level = total(power(load(spectra, 0, k))).real
                energy += level
                if level > peak:
                    peak, strongest = level, k
            if not peak > _LEAST_IN_ONE_BIN * _MIN_SHARE * energy:
                break
            frequency, steady = line_near(spectra, strongest, LANES, DFT_SIZE)
            if steady < _LEAST_IN_ONE_BIN * _MIN_SHARE * energy:
                break
            amplitude = _steady_amplitude(observed, frequency, line)
            if not squared(amplitude) > _MIN_SHARE * LANES * energy:
                break
            add_line(observed, -amplitude, frequency, 0.0)
            add_line(cleared[start : start + BLOCK], -amplitude, frequency, float(source - start))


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
