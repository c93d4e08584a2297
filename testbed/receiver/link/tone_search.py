"""Look for one more line in what the known signal leaves unexplained."""

import math
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import get, padded, row_totals
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import add_product, conj, power, previous, real, splat
from testbed.kernels.memory import load, store
from testbed.kernels.phase import squared, wrap
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.receiver.link.lines import Line, line_near
from testbed.waveform.tables import IN_PAYLOAD, Tables

# In noise variances. Noise passes the first in one bin of 8000, and the second hardly ever.
_SUSPECT, _CERTAIN = 9.0, 18.0
# On an unused bin a line does less harm, and the DC estimate's own noise must not pass for one.
_LEAST_ON_UNUSED_BIN = 4.0
_CANDIDATES = 3


class Residuals(NamedTuple):
    energies: Array
    """Of each bin, over the payload."""
    steady: Array
    """The part of each that goes on from one symbol to the next."""
    noise: float
    """The mean variance on the active bins."""


@kernel
def measure_residuals(residual: Array, tables: Tables) -> Residuals:
    size, signs = residual.shape[1], tables.signs
    energies, steady = np.empty(size), np.empty(size)
    sums, totals = scratch_grid(1, padded(2 * size)), scratch_array(padded(2 * size), np.complex64)
    for k in range(size):
        energy = product = splat(0.0)
        for block in range(len(residual)):
            value = load(residual, block, k) * real(load(signs, block, IN_PAYLOAD))
            energy += power(value)
            product = add_product(product, value, conj(previous(value)))
        store(sums, 0, k, energy)
        store(sums, 0, size + k, product)
    row_totals(sums, 2 * size, totals)
    products = totals[size:]
    for k in range(size):
        energies[k], steady[k] = totals[k].real, math.sqrt(squared(products[k]))
    noise = 0.0
    for k in tables.active_bins:
        noise += energies[k]
    return Residuals(energies, steady, noise / (len(tables.active_bins) * tables.symbols))


@kernel
def find_line(residual: Array, measured: Residuals, tables: Tables, floor: float) -> Line:
    """The strongest, as seen from the carrier; with no energy if there is none."""
    size, symbols, noise = residual.shape[1], tables.symbols, max(measured.noise, floor)
    scores, training = scratch_array(size, np.float64), tables.training
    scores.fill(0)
    for k in range(size):
        energy, steady = measured.energies[k], measured.steady[k]
        stands_out = (
            steady**2 * symbols > _SUSPECT * energy**2 or energy > _SUSPECT * symbols * noise
        )
        if stands_out and (training[k] != 0 or steady > _LEAST_ON_UNUSED_BIN * symbols * noise):
            scores[k] = energy
    for _ in range(_CANDIDATES if symbols > 2 else 0):
        strongest, most = 0, 0.0
        for k in range(size):
            if scores[k] > most:
                strongest, most = k, scores[k]
        if most == 0:
            break
        line = line_near(residual, strongest, symbols, tables.stride)
        rest = (scores[strongest] - line.energy) / (symbols - 2)
        # A slow change of the channel puts a line beside each UW pilot, but stirs all bins alike.
        is_alone = scores[strongest] > _SUSPECT * symbols * noise
        is_tone = is_alone or not is_on_own_line(line.frequency, tables, 1.5)
        if line.energy > _CERTAIN * max(rest, noise) and is_tone:
            return line
        scores[strongest] = 0

    # Squarely on an unused bin a line looks like the word. The training has nothing there.
    line = Line(0.0, _CERTAIN * noise)
    for k in range(size):
        energy = squared(get(residual, k, symbols) + get(residual, k, symbols + 1)) / 2
        if training[k] == 0 and energy > max(line.energy, measured.energies[k]):
            line = Line(wrap(2 * np.pi * k / size), energy)
    return line if line.energy > _CERTAIN * noise else Line(0.0, 0.0)


@kernel
def is_on_own_line(frequency: float, tables: Tables, cycles: float) -> bool:
    """Whether it stays within this many cycles, over the payload, of a line such as a UW pilot."""
    size = tables.dft.size
    k = int(np.rint(wrap(frequency) * size / (2 * np.pi))) % size
    is_line = tables.stride == size and squared(tables.known[k]) > tables.data_powers[k]
    cycles_apart = abs(wrap(frequency * size)) * tables.symbols / (2 * np.pi)
    return is_line and tables.training[k] != 0 and cycles_apart < cycles
