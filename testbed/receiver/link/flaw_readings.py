"""What a fit of the flaws says about the link, whether or not they are then undone."""

import math

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import power, splat, total
from testbed.kernels.memory import load
from testbed.kernels.phase import squared, wrap
from testbed.receiver.link.flaws import FIRST_TONE, LEAKAGE, Flaws
from testbed.receiver.link.readings import Reading
from testbed.receiver.link.terms import (
    RESIDUAL,
    RX_IMAGE,
    TX_IMAGE,
    Aligned,
)
from testbed.receiver.link.tone_search import is_on_own_line
from testbed.waveform.preamble import ACTIVE_BINS, DFT_SIZE
from testbed.waveform.tables import Tables

# Two terms are told apart if no more than this share of one is in the other.
_MAX_SHARED = 0.9
# In variances of its estimate: the power that a tone must have to be reported.
_LEAST_TONE = 9.0
_SUBCARRIERS = len(ACTIVE_BINS)


@kernel
def on_pilots(residual: Array, tables: Tables) -> float:
    """The mean power."""
    energy = splat(0.0)
    for block in range(len(residual)):
        for k in tables.pilot_bins:
            energy += power(load(residual, block, k))
    return total(energy).real / (len(tables.pilot_bins) * (tables.symbols + 1))


@kernel
def read_images(gram: Array, flaws: Flaws, noise: float, level: float, reading: Reading) -> None:
    """Both images from a joint fit, whether or not they were worth undoing."""
    tx_energy, rx_energy = gram[TX_IMAGE, TX_IMAGE].real, gram[RX_IMAGE, RX_IMAGE].real
    shared = gram[TX_IMAGE, RX_IMAGE]
    determinant = max(tx_energy * rx_energy - squared(shared), 1e-30)
    tx_match, rx_match = gram[TX_IMAGE, RESIDUAL], gram[RX_IMAGE, RESIDUAL]
    is_apart = squared(shared) * (1 + 2 * noise / level) < _MAX_SHARED * tx_energy * rx_energy
    tx, rx = flaws.tx_image, flaws.rx_image
    if is_apart:
        tx += (rx_energy * tx_match - shared * rx_match) * (1 / determinant)
        rx += (tx_energy * rx_match - shared.conjugate() * tx_match) * (1 / determinant)
    else:
        tx += tx_match * (1 / (tx_energy + 1e-30))
    both = (
        squared(tx) * tx_energy + squared(rx) * rx_energy + 2 * (tx.conjugate() * shared * rx).real
    )
    # The receiver's term holds the noise too, and noise that meets its own mirror counts twice.
    excess = noise * (1 + noise / (level + noise))
    energy = (tx_energy if squared(tx) > squared(rx) else rx_energy) + 1e-30
    reading.image.power, reading.image.variance = both / energy, (1 + is_apart) * excess / energy
    reading.tx_image.power, reading.rx_image.power = squared(tx), squared(rx)
    reading.tx_image.variance = is_apart * excess * rx_energy / determinant
    reading.rx_image.variance = is_apart * excess * tx_energy / determinant
    as_one = flaws.tx_image + (flaws.rx_image * shared + tx_match) * (1 / (tx_energy + 1e-30))
    reading.image_factors[0], reading.image_factors[1], reading.image_factors[2] = tx, rx, as_one


@kernel
def read_lines(
    flaws: Flaws, noise: float, burst: Aligned, tables: Tables, reading: Reading
) -> None:
    to_share = (DFT_SIZE * burst.sync.gain) ** 2 / (_SUBCARRIERS * burst.level)
    reading.leakage.power = squared(flaws.amplitudes[LEAKAGE]) * to_share
    variance = reading.leakage.variance = noise / (_SUBCARRIERS * burst.level * len(burst.phases))
    # Without a carrier offset, leakage is one with the receiver's DC.
    if abs(burst.sync.cfo_rad_per_sample) * DFT_SIZE * len(burst.phases) < 1:
        reading.leakage.variance = 0
    for line in range(FIRST_TONE, flaws.lines):
        if is_on_own_line(flaws.frequencies[line] - burst.sync.cfo_rad_per_sample, tables, 0.7):
            continue  # it is taken out only roughly, and the verdict must say so
        # A strong tone scatters into false ones, which later rounds bring back to nearly nothing.
        share = squared(flaws.amplitudes[line]) * to_share
        reading.tone_powers[line - FIRST_TONE] = share if share > _LEAST_TONE * variance else 0.0
        reading.tone_frequencies[line - FIRST_TONE] = wrap(flaws.frequencies[line]) / math.tau
