"""A radio's flaws as one burst shows them, and how each is undone.

The transmitter sends x + tx_image·x*. The receiver gives z + rx_image·z*, where z also holds the
lines: what the preamble missed of DC, the transmitter's carrier leakage, and steady tones. Either
image may also depend on frequency, by the shapes of `image_shapes.py`.
"""

from typing import Any, TypeAlias

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import derotators, empty_grid, zero_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, add_product, conj
from testbed.kernels.memory import load, load_samples, store, store_samples
from testbed.kernels.phase import squared
from testbed.kernels.scratch import scratch_array
from testbed.receiver.link.image_shapes import REACH, SHAPES, TAPS, shape_at
from testbed.receiver.link.lines import add_line
from testbed.receiver.link.readings import MAX_TONES
from testbed.receiver.phase.reference import symbol_phases
from testbed.waveform.tables import POLARITY, Tables

DC, LEAKAGE, FIRST_TONE = range(3)
"""The order of the lines."""
MAX_LINES = FIRST_TONE + MAX_TONES

FLAWS = np.dtype(
    [
        ("tx_image", "c16"),
        ("rx_image", "c16"),
        ("lines", "i8"),
        ("amplitudes", "c16", MAX_LINES),  # in the middle of the burst
        ("frequencies", "f8", MAX_LINES),  # in radians per sample
        ("tx_shapes", "c16", SHAPES),
        ("rx_shapes", "c16", SHAPES),
        ("is_shaped", "i8"),  # whether the shapes are being fitted
    ]
)
Flaws: TypeAlias = Any
"""One element of an array of FLAWS."""


@kernel
def summed_power(factors: Array) -> float:
    power = 0.0
    for factor in factors:
        power += squared(factor)
    return power


@kernel
def has_tx_image(flaws: Flaws) -> bool:
    return flaws.tx_image != 0 or summed_power(flaws.tx_shapes) > 0


@kernel
def has_rx_image(flaws: Flaws) -> bool:
    return flaws.rx_image != 0 or summed_power(flaws.rx_shapes) > 0


@kernel
def has_flaws(flaws: Flaws) -> bool:
    found = has_tx_image(flaws) or has_rx_image(flaws)
    for line in range(flaws.lines):
        found |= flaws.amplitudes[line] != 0
    return found


@kernel
def undo_in_samples(samples: Array, dc: complex, flaws: Flaws) -> Array:
    """The samples of a burst without the receiver's image and the lines. DC stays in."""
    if not has_rx_image(flaws) and flaws.lines == 0:
        return samples
    result = np.empty(len(samples), np.complex64)
    for first in range(0, len(samples), LANES):
        value = load_samples(samples, first)
        store_samples(result, first, value - conj(value - dc) * flaws.rx_image)
    if summed_power(flaws.rx_shapes) > 0:
        _subtract_shaped_image(samples, dc, flaws.rx_shapes, result)
    for line in range(flaws.lines):
        if flaws.amplitudes[line] != 0:
            add_line(result, -flaws.amplitudes[line], flaws.frequencies[line], len(samples) / 2)
    return result


@kernel
def _subtract_shaped_image(samples: Array, dc: complex, factors: Array, result: Array) -> None:
    """The first and the last 16 samples, which are in the burst's margins, keep theirs."""
    taps = scratch_array(2 * REACH + 1, np.complex64)
    for n in range(len(taps)):
        taps[n] = 0
        for shape in range(SHAPES):
            taps[n] -= factors[shape] * TAPS[shape, n]
    for first in range(LANES, len(samples) - LANES, LANES):
        value = load_samples(result, first)
        for n in range(len(taps)):
            value = add_product(value, conj(load_samples(samples, first + REACH - n) - dc), taps[n])
        store_samples(result, first, value)


@kernel
def _tx_images(flaws: Flaws, tables: Tables) -> Array:
    """β_k, for each bin."""
    size = tables.dft.size
    images = np.empty(size, np.complex64)
    for k in range(size):
        image = flaws.tx_image
        for shape in range(SHAPES if flaws.is_shaped else 0):
            image += flaws.tx_shapes[shape] * shape_at(shape, k / size)
        images[k] = image
    return images


@kernel
def with_tx_image(sent: Array, flaws: Flaws, tables: Tables) -> Array:
    """X_k + β_k·conj(X_−k), for a grid of spectra."""
    if not has_tx_image(flaws):
        return sent
    size, images = sent.shape[1], _tx_images(flaws, tables)
    result = empty_grid(len(sent), size)
    for block in range(len(sent)):
        for k in range(size):
            mirrored = conj(load(sent, block, size - k if k else 0))
            store(result, block, k, add_product(load(sent, block, k), mirrored, images[k]))
    return result


@kernel
def spectrum_with_tx_image(sent: Array, flaws: Flaws, tables: Tables) -> Array:
    """The same for one spectrum."""
    result = _tx_images(flaws, tables)
    for k in range(len(sent)):
        result[k] = sent[k] + result[k] * sent[-k].conjugate()
    return result


@kernel
def tx_image_in(
    spectra: Array, tables: Tables, channel: Array, noise: float, flaws: Flaws
) -> Array:
    """What the transmitter's image adds to the payload's spectra: β_k·H_k·conj(X_−k).

    X is the known part plus a Wiener estimate of each bin's data, at the phase of the pilots. So
    neither the payload nor the reference phase is used, and a faded bin is not divided by.
    """
    size, known, signs = len(channel), tables.known, tables.signs
    images, expected = _tx_images(flaws, tables), spectrum_with_tx_image(known, flaws, tables)
    for k in range(size):
        expected[k] *= channel[k]
    pilots = zero_grid(len(spectra), size)
    for block in range(len(spectra)):
        for k in tables.pilot_bins:
            store(pilots, block, k, load(signs, block, POLARITY) * expected[k])
    phases = np.empty(tables.symbols)
    symbol_phases(spectra, pilots, tables.pilot_bins, phases)
    turns = derotators(phases)

    data, result = empty_grid(1, size), empty_grid(len(turns), size)
    for block in range(len(turns)):
        turn, polarity = load(turns, block, 0), load(signs, block, POLARITY)
        for k in range(size):
            level = tables.data_powers[k]
            weight = channel[k].conjugate() * (level / (level * squared(channel[k]) + noise))
            store(data, 0, k, (load(spectra, block, k) * turn - polarity * expected[k]) * weight)
        for k in range(size):
            mirror = size - k if k else 0
            # The estimate at the mirror holds the image of this bin's own data.
            sent = load(data, 0, mirror) - conj(load(data, 0, k)) * images[mirror]
            sent = add_product(sent, polarity, known[mirror])
            store(result, block, k, conj(sent * turn) * (images[k] * channel[k]))
    return result
