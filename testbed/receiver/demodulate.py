"""From samples to DFT bins, with DC, carrier offset and sampling offset taken out."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import (
    DFT_SIZE,
    FORWARD,
    block_count,
    empty_grid,
    phasor,
    put,
    transform,
)
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import (
    LANES,
    conj,
    largest_real,
    load,
    load_samples,
    parts_max,
    power,
    splat,
    store,
    total,
)
from testbed.waveform.preamble import FIRST_LTF_SYMBOL, GUARD

# Time 0 is the first DFT window's start for a symbol in the middle of the two LTF symbols. The
# channel estimate holds there, whatever the offsets later turn out to be.
ORIGIN = FIRST_LTF_SYMBOL + DFT_SIZE // 2
WINDOW_CENTRE = (DFT_SIZE - 1) / 2


class Sync(NamedTuple):
    """Where a burst is in the samples, and what the link did to it."""

    start: int
    """Of the burst, less the window advance."""
    dc: complex
    gain: float
    cfo_rad_per_sample: float
    sampling_offset: float
    """Transmitter's clock over receiver's, minus 1."""


@kernel
def demodulate(
    samples: Array, sync: Sync, window: int, stride: int, symbols: int, residual_cfo: float
) -> Array:
    """The grid of 64 bins of the symbols from `window` samples into the burst on.

    `residual_cfo` adds a phase ramp of that many spacings, zero 16 samples before the first window.
    """
    spectra = empty_grid(block_count(symbols), DFT_SIZE)
    scratch = empty_grid(1, DFT_SIZE)
    turns = empty_grid(1, 2)
    ramp = 2 * np.pi * residual_cfo / DFT_SIZE
    step = phasor(ramp - sync.cfo_rad_per_sample)
    for block in range(len(spectra)):
        for lane in range(LANES):
            symbol = LANES * block + lane
            time = window + min(symbol, symbols - 1) * stride - ORIGIN
            # The window follows the drift by whole samples; a phase slope does the rest.
            lead = sync.sampling_offset * time
            shift = np.rint(lead)
            source = samples[sync.start + ORIGIN + time - int(shift) :]
            for n in range(DFT_SIZE):
                put(scratch, n, lane, source[n])
            if symbol < symbols:
                phase = ramp * (symbol * stride + GUARD)
                phase -= sync.cfo_rad_per_sample * (time - shift - WINDOW_CENTRE)
                put(turns, 0, lane, sync.gain * phasor(phase))
                put(turns, 1, lane, phasor(-2 * np.pi * (lead - shift) / DFT_SIZE))
            else:
                put(turns, 0, lane, 0j)
                put(turns, 1, lane, 0j)

        first_turn, turn = load(turns, 0, 0), 1 + 0j
        for n in range(DFT_SIZE):
            store(scratch, 0, n, (load(scratch, 0, n) - sync.dc) * first_turn * turn)
            turn *= step
        transform(scratch, spectra, block, FORWARD)
        if sync.sampling_offset != 0:
            tilt(spectra, block, load(turns, 0, 1), spectra, block)
    return spectra


@kernel
def tilt(spectra: Array, block: int, step: complex, result: Array, result_block: int) -> None:
    """Turn subcarrier k of each lane by that lane's `step` to the power of k."""
    turn = splat(1.0)
    for k in range(DFT_SIZE // 2):
        store(result, result_block, k, load(spectra, block, k) * turn)
        turn *= step
        store(result, result_block, 63 - k, load(spectra, block, 63 - k) * conj(turn))


@kernel
def burst_power(samples: Array, start: int, count: int, dc: complex) -> tuple[float, float]:
    """Mean and peak power without DC. Every burst is a multiple of 16 samples long."""
    energy = peak = splat(0.0)
    for n in range(start, start + count, LANES):
        level = power(load_samples(samples, n) - dc)
        energy += level
        peak = parts_max(peak, level)
    return total(energy).real / count, largest_real(peak)
