"""From samples to DFT bins, with DC, carrier offset and sampling offset taken out."""

import math
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.dft import FORWARD, transform
from testbed.kernels.grid import block_count, derotators, empty_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, Lanes, conj, parts_limit, splat
from testbed.kernels.memory import load, store
from testbed.kernels.phase import phasor
from testbed.kernels.transpose import TILE_ROWS, gather_tile
from testbed.waveform.preamble import DFT_SIZE
from testbed.waveform.tables import Tables

RAD_PER_SPACING = 2 * np.pi / DFT_SIZE
"""In one sample. Offsets count in 802.11a's spacings, whatever the numerology."""
# 80 dB above the preamble. With samples held to this, no later stage can overflow into NaN.
_MAX_LEVEL = 1e3 * (1 + 1j)


class Sync(NamedTuple):
    """Where a burst is in the samples, and what the link did to it."""

    start: int
    """Of the burst, less the window advance."""
    dc: complex
    gain: float
    """What brings 802.11a's subcarriers to about unit power."""
    cfo_rad_per_sample: float
    sampling_offset: float
    """Transmitter's clock over receiver's, minus 1."""


@kernel
def demodulate(
    samples: Array, sync: Sync, tables: Tables, times: Array, residual_cfo: float, spectra: Array
) -> None:
    """Fill a grid with the N bins of the windows at `times`, which are some of `tables.times`.

    The phase is 0 at time 0, so the channel estimate holds whatever the offsets turn out to be.
    `residual_cfo` adds a ramp of that many spacings, zero one guard before the payload's window.
    """
    dft, ramp = tables.dft, RAD_PER_SPACING * residual_cfo
    size, ramp_start, blocks = dft.size, tables.times[0] - tables.guard, block_count(len(times))
    starts = np.empty(LANES * blocks, np.int64)
    phases, delays = np.empty(len(times)), np.empty(len(times))
    for column, time in enumerate(times):
        # The window follows the drift by whole samples; a phase slope does the rest.
        shift = np.rint(sync.sampling_offset * time)
        starts[column] = sync.start + tables.origin + time - int(shift)
        delays[column] = (sync.sampling_offset * time - shift) * (2 * np.pi / size)
        phases[column] = sync.cfo_rad_per_sample * (time - shift - (size - 1) / 2)
        phases[column] -= ramp * (time - ramp_start)
    for lane in range(len(times), len(starts)):
        starts[lane] = starts[0]

    turns, steps = derotators(phases), derotators(delays)
    within_window, dc = ramp_phasors(ramp - sync.cfo_rad_per_sample, size), splat(sync.dc)
    scratch, gain = empty_grid(1, size), sync.gain * math.sqrt(DFT_SIZE / size)
    for block in range(blocks):
        turn, firsts = load(turns, block, 0) * gain, starts[LANES * block :]
        for row in range(0, size, TILE_ROWS):
            first = min(row, size - TILE_ROWS)
            tile = gather_tile(samples, firsts, first)
            for n in range(TILE_ROWS):
                sample = parts_limit((tile[n] - dc) * turn, _MAX_LEVEL)
                store(scratch, 0, first + n, sample * within_window[np.uint64(first + n)])
        transform(dft, scratch, spectra, block, FORWARD)
        if sync.sampling_offset != 0:
            tilt(spectra, block, splat(1.0), load(steps, block, 0), spectra[block:])


@kernel
def ramp_phasors(step_rad: float, count: int) -> Array:
    """exp(j·step·n)."""
    ramp = np.empty(count, np.complex64)
    for n in range(count):
        ramp[n] = phasor(step_rad * n)
    return ramp


@kernel
def tilt(spectra: Array, block: int, turn: Lanes, step: Lanes, result: Array) -> None:
    """Turn subcarrier k of a block by turn·stepᵏ, into the first block of `result`."""
    size, upward, downward = spectra.shape[1], turn, turn * conj(step)
    for k in range(size // 2):
        store(result, 0, k, load(spectra, block, k) * upward)
        store(result, 0, size - 1 - k, load(spectra, block, size - 1 - k) * downward)
        upward, downward = upward * step, downward * conj(step)
    if size % 2:
        store(result, 0, size // 2, load(spectra, block, size // 2) * upward)
