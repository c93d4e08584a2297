"""From samples to DFT bins, with DC, carrier offset and sampling offset taken out."""

import math
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.dft import FORWARD, transform
from testbed.kernels.grid import block_count, fill_derotators
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import (
    LANES,
    Lanes,
    conj,
    parts_limit,
    parts_product,
    splat,
)
from testbed.kernels.memory import load, store
from testbed.kernels.phase import phasor
from testbed.kernels.scratch import scratch_array, scratch_grid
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
    _demodulate(samples, 1.0, sync, tables, times, residual_cfo, spectra)


@kernel
def demodulate_conjugate(samples: Array, sync: Sync, tables: Tables, spectra: Array) -> None:
    """All windows of conj(samples - DC)."""
    _demodulate(samples, -1.0, sync, tables, tables.times, 0.0, spectra)


@kernel
def _demodulate(
    samples: Array,
    imaginary_sign: float,
    sync: Sync,
    tables: Tables,
    times: Array,
    residual_cfo: float,
    spectra: Array,
) -> None:
    size, ramp, blocks = tables.dft.size, RAD_PER_SPACING * residual_cfo, block_count(len(times))
    starts, scratch = scratch_array(LANES * blocks, np.int64), scratch_grid(1, size)
    turns, steps = scratch_grid(blocks, 1), scratch_grid(blocks, 1)
    _place_windows(sync, tables, times, ramp, 0.0, starts, turns, steps)
    within_window, dc = scratch_array(size, np.complex64), splat(sync.dc)
    fill_ramp(ramp - sync.cfo_rad_per_sample, within_window)
    for block in range(blocks):
        turn = load(turns, block, 0) * (sync.gain * math.sqrt(DFT_SIZE / size))
        firsts = starts[LANES * block :]
        for row in range(0, size, TILE_ROWS):
            first = min(row, size - TILE_ROWS)
            tile = gather_tile(samples, firsts, first)
            for n in range(TILE_ROWS):
                value = parts_product(tile[n] - dc, complex(1, imaginary_sign))
                sample = parts_limit(value * turn, _MAX_LEVEL)
                store(scratch, 0, first + n, sample * within_window[np.uint64(first + n)])
        transform(tables.dft, scratch, spectra, block, FORWARD)
        if sync.sampling_offset != 0:
            tilt(spectra, block, splat(1.0), load(steps, block, 0), spectra[block:])


@kernel
def demodulate_line(
    frequency: float, centre: float, sync: Sync, tables: Tables, spectra: Array
) -> None:
    """All windows of exp(j·frequency·(n - centre)) / (64·gain). They differ only in their phase."""
    size, blocks = tables.dft.size, block_count(len(tables.times))
    starts, wave = scratch_array(LANES * blocks, np.int64), scratch_array(size, np.complex64)
    turns, steps = scratch_grid(blocks, 1), scratch_grid(blocks, 1)
    _place_windows(sync, tables, tables.times, 0.0, frequency, starts, turns, steps)
    fill_ramp(frequency - sync.cfo_rad_per_sample, wave)
    scratch, shape = scratch_grid(1, size), scratch_grid(1, size)
    for n in range(size):
        store(scratch, 0, n, wave[n])
    transform(tables.dft, scratch, shape, 0, FORWARD)
    scale = phasor(-frequency * centre) * (1 / math.sqrt(DFT_SIZE * size))
    for block in range(blocks):
        tilt(shape, 0, load(turns, block, 0) * scale, load(steps, block, 0), spectra[block:])


@kernel
def _place_windows(
    sync: Sync,
    tables: Tables,
    times: Array,
    ramp: float,
    frequency: float,
    starts: Array,
    turns: Array,
    steps: Array,
) -> None:
    """For each window: its first sample, its phasor, and that from one subcarrier to the next.

    The phasor also has the phase that a line of `frequency` reaches at the first sample.
    """
    size, ramp_start = tables.dft.size, tables.times[0] - tables.guard
    phases, delays = scratch_array(len(times), np.float64), scratch_array(len(times), np.float64)
    for column in range(len(times)):
        # The window follows the drift by whole samples; a phase slope does the rest.
        time = times[column]
        shift = np.rint(sync.sampling_offset * time)
        start = starts[column] = sync.start + tables.origin + time - int(shift)
        delays[column] = (sync.sampling_offset * time - shift) * (2 * np.pi / size)
        phase = sync.cfo_rad_per_sample * (time - shift - (size - 1) / 2)
        phases[column] = phase - ramp * (time - ramp_start) - frequency * start
    for lane in range(len(times), len(starts)):
        starts[lane] = starts[0]
    fill_derotators(phases, turns)
    fill_derotators(delays, steps)


@kernel
def ramp_phasors(step_rad: float, count: int) -> Array:
    """exp(j·step·n)."""
    ramp = np.empty(count, np.complex64)
    fill_ramp(step_rad, ramp)
    return ramp


@kernel
def fill_ramp(step_rad: float, ramp: Array) -> None:
    for n in range(len(ramp)):
        ramp[n] = phasor(step_rad * n)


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
