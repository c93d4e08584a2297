"""One step of fitting the flaws: explain what the known signal leaves of a burst's spectra.

Each flaw adds a known shape to the spectra, so a linear fit finds what is left of all at once.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import derotators, padded, scale_rows
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import add_product, conj, splat, total
from testbed.kernels.memory import load, store
from testbed.kernels.phase import squared, wrap
from testbed.kernels.scratch import scratch_array
from testbed.receiver.link.demodulate import (
    RAD_PER_SPACING,
    Sync,
    demodulate_conjugate,
    demodulate_line,
)
from testbed.receiver.link.flaw_readings import on_pilots, read_images, read_lines
from testbed.receiver.link.flaws import (
    DC,
    FIRST_TONE,
    LEAKAGE,
    MAX_LINES,
    Flaws,
    summed_power,
    with_tx_image,
)
from testbed.receiver.link.image_shapes import SHAPES, shape_at
from testbed.receiver.link.lines import Line
from testbed.receiver.link.readings import NOISE_FLOOR, Reading
from testbed.receiver.link.regression import (
    explained_energy,
    inner_products,
    inverse_energies,
    project_out,
    select_terms,
)
from testbed.receiver.link.terms import (
    FIRST_SHAPE,
    MAX_TERMS,
    RX_IMAGE,
    TX_IMAGE,
    Aligned,
    first_term,
)
from testbed.receiver.link.tone_search import find_line, measure_residuals
from testbed.waveform.preamble import DFT_SIZE
from testbed.waveform.tables import Tables

# In noise variances: what a flaw must explain to be undone, and a better fit to be worth a round.
_SIGNIFICANT, _WORTH_REFINING = 9.0, 2.0
# In radians over the burst. A tone has a second term a nudge above it; both weights give its error.
_NUDGE_RAD, _MAX_MOVE_RAD = 0.5, 2.0
# A change disturbs the symbols' phases, which scatters up to this share of it into false lines.
_SCATTERED_SHARE = 0.02
# In noise variances: what one of the first two shapes must explain for all of them to be fitted.
_SHAPED = 14.0

STACK_GRIDS = MAX_TERMS + 2
"""After the terms: what they leave, and the known signal at the symbols' phases."""


class Step(NamedTuple):
    has_changed: bool
    is_settled: bool
    """Whether another step would find nothing."""


@kernel
def explain(
    samples: Array,
    burst: Aligned,
    tables: Tables,
    sent: Array,
    stack: Array,
    flaws: Flaws,
    reading: Reading,
) -> Step:
    """Improve `flaws`, and fill in `reading`. `stack` has room for STACK_GRIDS."""
    blocks, size, sync = len(sent), sent.shape[1], burst.sync
    turned, taps = stack[blocks * (MAX_TERMS + 1) :], scratch_array(padded(size), np.complex64)
    phases, inverse = scratch_array(len(tables.times), np.float64), scratch_array(size, np.float32)
    phases.fill(0)
    for symbol in range(tables.symbols):
        phases[symbol] = -burst.phases[symbol]
    turns, imaged = derotators(phases), with_tx_image(sent, flaws, tables)
    for block in range(blocks):
        for k in range(size):
            store(turned, block, k, load(imaged, block, k) * load(turns, block, 0))
    inverse_energies(turned, inverse)
    residual = stack[:blocks]
    project_out(burst.spectra, turned, inverse, residual, taps)
    for block in range(blocks):
        for k in range(size):
            mirrored = conj(load(sent, block, size - k if k else 0)) * load(turns, block, 0)
            store(stack, blocks * TX_IMAGE + block, k, mirrored * taps[k])

    gram, kept = np.empty((MAX_TERMS, MAX_TERMS), np.complex128), scratch_array(MAX_TERMS, np.bool_)
    flaws.frequencies[LEAKAGE] = sync.cfo_rad_per_sample
    remainder = stack[blocks * MAX_TERMS : blocks * (MAX_TERMS + 1)]
    freedom, floor = len(tables.active_bins) * (tables.symbols + 1), NOISE_FLOOR * burst.level
    lines, ready, found = flaws.lines, 0, Line(0.0, 0.0)
    while True:
        first_line, terms = first_term(flaws, 0), first_term(flaws, lines)
        for term in range(max(ready, TX_IMAGE), terms):
            grid = stack[blocks * term : blocks * (term + 1)]
            if term == RX_IMAGE:
                demodulate_conjugate(samples, sync, tables, grid)
            elif term >= first_line:
                _line_term(flaws, term - first_line, len(samples), sync, tables, grid)
            elif term != TX_IMAGE:
                _shape_term(stack, term - FIRST_SHAPE, sync, grid)
            project_out(grid, turned, inverse, grid, taps)
        inner_products(stack, blocks, ready, terms, gram)
        _mark_known(flaws, kept)
        weights = select_terms(gram, kept[:terms], first_line, freedom, _SIGNIFICANT, floor)
        change, ready = explained_energy(gram, weights), terms
        left = _subtract(stack, weights, remainder) if change else residual
        measured = measure_residuals(left, tables)
        if not flaws.is_shaped and _is_shaped(stack, left, gram, max(measured.noise, floor)):
            flaws.is_shaped, ready = 1, FIRST_SHAPE
            continue
        if lines > max(flaws.lines, FIRST_TONE) or lines == MAX_LINES:
            break  # one new tone a round
        found = find_line(left, measured, tables, floor)
        if found.energy <= _SCATTERED_SHARE * change:
            break
        if lines == 0:
            lines = FIRST_TONE
        elif _is_new(found, flaws, lines, sync, gram, len(samples)):
            flaws.frequencies[lines] = wrap(found.frequency + sync.cfo_rad_per_sample)
            lines += 1
        else:
            break

    noise = max(measured.noise, floor)
    read_images(gram, flaws, noise, burst.level, reading)
    has_changed = _apply(weights, gram, noise, lines, sync.gain, len(samples), flaws)
    reading.shaped_image = summed_power(flaws.tx_shapes) + summed_power(flaws.rx_shapes)
    read_lines(flaws, noise, burst, tables, reading)
    reading.pilot_residual = on_pilots(left, tables) / max(burst.level, noise)
    if reading.raw_pilot_residual == 0:
        reading.raw_pilot_residual = on_pilots(residual, tables) / max(burst.level, noise)
    # The fit is linear in all but a tone's frequency, so a small change needs no second look.
    is_small = _SCATTERED_SHARE**2 * change < _WORTH_REFINING * noise
    is_settled = is_small and lines <= FIRST_TONE and found.energy == 0
    return Step(has_changed, is_settled or not has_changed)


@kernel
def _mark_known(flaws: Flaws, kept: Array) -> None:
    """A flaw that has been found keeps its terms in the fit, and so does a new tone."""
    kept.fill(True)
    kept[TX_IMAGE], kept[RX_IMAGE] = flaws.tx_image != 0, flaws.rx_image != 0
    for shape in range(SHAPES * flaws.is_shaped):
        kept[FIRST_SHAPE + 2 * shape] = flaws.tx_shapes[shape] != 0
        kept[FIRST_SHAPE + 2 * shape + 1] = flaws.rx_shapes[shape] != 0
    for line in (DC, LEAKAGE):
        kept[first_term(flaws, line)] = flaws.amplitudes[line] != 0


@kernel
def _is_shaped(stack: Array, left: Array, gram: Array, noise: float) -> bool:
    """Whether an image that rises or bends over the band would explain some of what is left."""
    blocks, size = len(left), left.shape[1]
    for term in (TX_IMAGE, RX_IMAGE):
        rising = bending = splat(0.0)
        for k in range(size):
            match = splat(0.0)
            for block in range(blocks):
                value = load(left, block, k)
                match = add_product(match, value, conj(load(stack, blocks * term + block, k)))
            place = (k if 2 * k < size else k - size) * (2.4 / size)  # ±1 at the band's edges
            rising = add_product(rising, match, 1.73 * place)
            bending = add_product(bending, match, 3.35 * place * place - 1.12)
        if max(squared(total(rising)), squared(total(bending))) > (
            _SHAPED * noise * gram[term, term].real
        ):
            return True
    return False


@kernel
def _shape_term(stack: Array, number: int, sync: Sync, grid: Array) -> None:
    """One end's image, weighted by a shape. The CFO moves the bins against the receiver's."""
    shape, is_receivers, size = number // 2, number % 2, grid.shape[1]
    weights = scratch_array(size, np.complex64)
    for k in range(size):
        weights[k] = shape_at(shape, k / size + is_receivers * sync.cfo_rad_per_sample / math.tau)
    scale_rows(stack[len(grid) * (TX_IMAGE + is_receivers) :], weights, grid)


@kernel
def _line_term(
    flaws: Flaws, number: int, count: int, sync: Sync, tables: Tables, grid: Array
) -> None:
    line, is_nudged = number, 0
    if line >= FIRST_TONE:
        line, is_nudged = FIRST_TONE + (line - FIRST_TONE) // 2, (line - FIRST_TONE) % 2
    frequency = flaws.frequencies[line] + is_nudged * _NUDGE_RAD / count
    demodulate_line(frequency, count / 2, sync, tables, grid)


@kernel
def _subtract(stack: Array, weights: Array, result: Array) -> Array:
    blocks, used = len(result), 0
    firsts, factors = scratch_array(MAX_TERMS, np.int64), scratch_array(MAX_TERMS, np.complex64)
    for term in range(1, len(weights)):
        firsts[used], factors[used] = blocks * term, -weights[term]
        used += weights[term] != 0
    for block in range(blocks):
        for k in range(result.shape[1]):
            value = load(stack, block, k)
            for n in range(used):
                value += load(stack, firsts[n] + block, k) * factors[n]
            store(result, block, k, value)
    return result


@kernel
def _is_new(found: Line, flaws: Flaws, lines: int, sync: Sync, gram: Array, count: int) -> bool:
    """Not a known line again, nor the skirt that phase noise gives to a much stronger one."""
    for line in range(lines):
        apart = abs(wrap(found.frequency + sync.cfo_rad_per_sample - flaws.frequencies[line]))
        term = first_term(flaws, line)
        energy = squared(flaws.amplitudes[line] * DFT_SIZE * sync.gain) * gram[term, term].real
        if apart * count < np.pi or (apart < RAD_PER_SPACING / 4 and energy > 100 * found.energy):
            return False
    return True


@kernel
def _apply(
    weights: Array, gram: Array, noise: float, lines: int, gain: float, count: int, flaws: Flaws
) -> bool:
    unit, moves = 1 / (DFT_SIZE * gain), scratch_array(lines, np.float64)
    for line in range(FIRST_TONE, lines):
        term = first_term(flaws, line)
        both = weights[term] + weights[term + 1]
        amplitude = flaws.amplitudes[line] / unit + both
        share = (weights[term + 1] * amplitude.conjugate()).real / (squared(amplitude) + 1e-30)
        moves[line] = max(-_MAX_MOVE_RAD, min(share * _NUDGE_RAD, _MAX_MOVE_RAD))
        # What a steady tone can take up of the two weights.
        weights[term + 1] = moves[line] / _NUDGE_RAD * amplitude
        weights[term] = both - weights[term + 1]
    if explained_energy(gram, weights) < _WORTH_REFINING * noise:
        return False
    flaws.tx_image += weights[TX_IMAGE]
    flaws.rx_image += weights[RX_IMAGE]
    for shape in range(SHAPES * flaws.is_shaped):
        flaws.tx_shapes[shape] += weights[FIRST_SHAPE + 2 * shape]
        flaws.rx_shapes[shape] += weights[FIRST_SHAPE + 2 * shape + 1]
    flaws.lines = lines
    for line in range(lines):
        term = first_term(flaws, line)
        flaws.amplitudes[line] += unit * weights[term]
        if line >= FIRST_TONE:
            flaws.amplitudes[line] += unit * weights[term + 1]
            flaws.frequencies[line] += moves[line] / count
    return True
