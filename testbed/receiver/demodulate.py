"""From samples to DFT bins, with DC, carrier offset and sampling offset taken out."""

import math
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import DFT_SIZE, FORWARD, block_count, derotators, empty_grid, transform
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import (
    LANES,
    Lanes,
    conj,
    largest_real,
    parts_limit,
    parts_max,
    power,
    splat,
    total,
)
from testbed.kernels.memory import load, load_samples, store
from testbed.kernels.phase import phasor
from testbed.kernels.transpose import TILE_ROWS, gather_tile
from testbed.waveform.preamble import FIRST_LTF_SYMBOL, GUARD

# Time 0 is the first DFT window's start for a symbol in the middle of the two LTF symbols. The
# channel estimate holds there, whatever the offsets later turn out to be.
ORIGIN = FIRST_LTF_SYMBOL + DFT_SIZE // 2
WINDOW_CENTRE = (DFT_SIZE - 1) / 2
# 80 dB above the preamble. With samples held to this, no later stage can overflow into NaN.
_MAX_LEVEL = 1e3 * (1 + 1j)


class Sync(NamedTuple):
    """Where a burst is in the samples, and what the link did to it. Passed as a plain tuple."""

    start: int
    """Of the burst, less the window advance."""
    dc: complex
    gain: float
    cfo_rad_per_sample: float
    sampling_offset: float
    """Transmitter's clock over receiver's, minus 1."""


@kernel
def demodulate(
    samples: Array, link: tuple, window: int, stride: int, symbols: int, residual_cfo: float
) -> Array:
    """The grid of 64 bins of the symbols from `window` samples into the burst on.

    `residual_cfo` adds a phase ramp of that many spacings, zero 16 samples before the first window.
    """
    sync = Sync(*link)
    ramp = 2 * np.pi * residual_cfo / DFT_SIZE
    blocks = block_count(symbols)
    starts = np.empty(LANES * blocks, np.int64)
    phases, delays = np.empty(symbols), np.empty(symbols)
    for symbol in range(symbols):
        # The window follows the drift by whole samples; a phase slope does the rest.
        time = window + symbol * stride - ORIGIN
        shift = np.rint(sync.sampling_offset * time)
        starts[symbol] = sync.start + ORIGIN + time - int(shift)
        delays[symbol] = (sync.sampling_offset * time - shift) * (2 * np.pi / DFT_SIZE)
        phases[symbol] = sync.cfo_rad_per_sample * (time - shift - WINDOW_CENTRE)
        phases[symbol] -= ramp * (symbol * stride + GUARD)
    for lane in range(symbols, len(starts)):
        starts[lane] = starts[0]

    turns, steps = derotators(phases), derotators(delays)
    within_window, dc = ramp_phasors(ramp - sync.cfo_rad_per_sample), splat(sync.dc)
    spectra, scratch = empty_grid(blocks, DFT_SIZE), empty_grid(1, DFT_SIZE)
    for block in range(blocks):
        turn, firsts = load(turns, block, 0) * sync.gain, starts[LANES * block :]
        for first in range(0, DFT_SIZE, TILE_ROWS):
            tile = gather_tile(samples, firsts, first)
            for n in range(TILE_ROWS):
                sample = parts_limit((tile[n] - dc) * turn, _MAX_LEVEL)
                store(scratch, 0, first + n, sample * within_window[first + n])
        transform(scratch, spectra, block, FORWARD)
        if sync.sampling_offset != 0:
            tilt(spectra, block, splat(1.0), load(steps, block, 0), spectra[block:])
    return spectra


@kernel
def ramp_phasors(step_rad: float) -> Array:
    """exp(j·step·n) over one window."""
    ramp = np.empty(DFT_SIZE, np.complex64)
    for n in range(DFT_SIZE):
        ramp[n] = phasor(step_rad * n)
    return ramp


@kernel
def tilt(spectra: Array, block: int, turn: Lanes, step: Lanes, result: Array) -> None:
    """Turn subcarrier k of a block by turn·stepᵏ, into the first block of `result`."""
    upward, downward = turn, turn * conj(step)
    for k in range(DFT_SIZE // 2):
        store(result, 0, k, load(spectra, block, k) * upward)
        store(result, 0, 63 - k, load(spectra, block, 63 - k) * downward)
        upward, downward = upward * step, downward * conj(step)


@kernel
def burst_levels_db(samples: Array, start: int, count: int, dc: complex) -> tuple[float, float]:
    """Mean power and PAPR, without DC. Every burst is a multiple of 16 samples long."""
    energy = peak = splat(0.0)
    for n in range(start, start + count, LANES):
        level = power(load_samples(samples, n) - dc)
        energy += level
        peak = parts_max(peak, level)
    mean = total(energy).real / count + 1e-38
    return 10 * math.log10(mean), 10 * math.log10((largest_real(peak) + 1e-38) / mean)
