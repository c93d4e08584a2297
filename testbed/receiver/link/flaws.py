"""A radio's flaws as one burst shows them, and how each is undone.

The transmitter sends x + tx_image·x*. The receiver gives z + rx_image·z*, where z also holds the
lines: what the preamble missed of DC, the transmitter's carrier leakage, and steady tones.
"""

from typing import Any, TypeAlias

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import derotators, empty_grid, zero_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, add_product, conj, splat
from testbed.kernels.memory import load, load_samples, store, store_samples
from testbed.kernels.phase import squared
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
    ]
)
Flaws: TypeAlias = Any
"""One element of an array of FLAWS."""


@kernel
def has_flaws(flaws: Flaws) -> bool:
    found = flaws.tx_image != 0 or flaws.rx_image != 0
    for line in range(flaws.lines):
        found |= flaws.amplitudes[line] != 0
    return found


@kernel
def undo_in_samples(samples: Array, dc: complex, flaws: Flaws) -> Array:
    """The samples of a burst without the receiver's image and the lines. DC stays in."""
    if flaws.rx_image == 0 and flaws.lines == 0:
        return samples
    result = np.empty(len(samples), np.complex64)
    for first in range(0, len(samples), LANES):
        value = load_samples(samples, first)
        store_samples(result, first, value - conj(value - dc) * flaws.rx_image)
    for line in range(flaws.lines):
        if flaws.amplitudes[line] != 0:
            add_line(result, -flaws.amplitudes[line], flaws.frequencies[line], len(samples) / 2)
    return result


@kernel
def with_tx_image(sent: Array, image: complex) -> Array:
    """X_k + image·conj(X_−k), for a grid of spectra."""
    if image == 0:
        return sent
    size = sent.shape[1]
    result = empty_grid(len(sent), size)
    for block in range(len(sent)):
        for k in range(size):
            mirrored = conj(load(sent, block, size - k if k else 0))
            store(result, block, k, add_product(load(sent, block, k), mirrored, image))
    return result


@kernel
def spectrum_with_tx_image(sent: Array, image: complex) -> Array:
    """The same for one spectrum."""
    result = np.empty(len(sent), np.complex64)
    for k in range(len(sent)):
        result[k] = sent[k] + image * sent[-k].conjugate()
    return result


@kernel
def tx_image_in(
    spectra: Array, tables: Tables, channel: Array, noise: float, image: complex
) -> Array:
    """What the transmitter's image adds to the payload's spectra: image·H_k·conj(X_−k).

    X is the known part plus a Wiener estimate of each bin's data, at the phase of the pilots. So
    neither the payload nor the reference phase is used, and a faded bin is not divided by.
    """
    size, known, signs = len(channel), tables.known, tables.signs
    expected = np.empty(size, np.complex64)
    for k in range(size):
        expected[k] = channel[k] * (known[k] + image * known[-k].conjugate())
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
            sent = load(data, 0, mirror) - conj(load(data, 0, k)) * splat(image)
            sent = add_product(sent, polarity, known[mirror])
            store(result, block, k, conj(sent * turn) * (image * channel[k]))
    return result
