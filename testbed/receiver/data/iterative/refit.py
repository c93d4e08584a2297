"""Phases, channel and noise again, from what the decoder believes was sent. For both waveforms."""

import math
from functools import lru_cache

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import angles, derotators, empty_grid, get
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, add_product, conj, power, real, splat, total
from testbed.kernels.memory import load, store
from testbed.kernels.phase import angle, squared, wrap
from testbed.receiver.data.iterative.beliefs import Gaussians
from testbed.receiver.data.iterative.cancel import MIN_NOISE, Link
from testbed.waveform.scheme import Scheme
from testbed.waveform.tables import IN_PAYLOAD, Tables, modulate

# The denoised estimate from the training is as good as one from about this many symbols.
_TRAINING_WEIGHT = 4.0
# Phases may scatter this much more than noise explains before they count as really moving.
_SCATTER_MARGIN = 1.5
_SLOPES_PER_SYMBOL = 4
# In standard deviations: a bin with this much more noise than the rest has a tone on it.
_OUTLIER = 5.0


@kernel
def steady_phases(link: Link, tables: Tables) -> Array:
    """Before any decision: the estimator's phases drawn to a line, as far as pilots are noisy."""
    phases, snr = link.phases_rad, 1e-9
    for row, k in enumerate(tables.pilot_bins):
        snr += squared(link.channel[k] * tables.pilots[row]) / link.noises[k]
    line, offsets = _strongest_line(phases), np.empty(len(phases))
    for n in range(len(phases)):
        offsets[n] = phases[n] - line[n]
    return _smooth(line, offsets, 0.5 / snr)


@kernel
def _strongest_line(phases: Array) -> Array:
    """The periodogram's peak. Unlike least squares, it is not misled by a slip of a whole turn."""
    count, turns, sums = len(phases), derotators(phases), empty_grid(1, 1)
    slopes = np.empty(_SLOPES_PER_SYMBOL * count)
    for n in range(len(slopes)):
        slopes[n] = math.tau * n / len(slopes)
    steps, peak, slope = derotators(slopes), 0j, 0.0
    for block in range(len(steps)):
        summed, step = splat(0.0), load(steps, block, 0)
        for n in range(count - 1, -1, -1):
            summed = add_product(get(turns, 0, n).conjugate(), summed, step)
        store(sums, 0, 0, summed)
        for lane in range(min(LANES, len(slopes) - LANES * block)):
            if squared(get(sums, 0, lane)) > squared(peak):
                peak, slope = get(sums, 0, lane), slopes[LANES * block + lane]
    line, start = np.empty(count), angle(peak)
    for n in range(count):
        line[n] = start + slope * n
    return line


@kernel
def _smooth(guide: Array, offsets: Array, variance: float) -> Array:
    """A line through guide + offsets, plus the share of their scatter that is not noise."""
    count, middle = len(guide), (len(guide) - 1) / 2
    phases, mean, slope, scatter = np.empty(count), 0.0, 0.0, 1e-30
    for n in range(count):
        phases[n] = guide[n] + wrap(offsets[n])
        mean += phases[n] / count
        slope += phases[n] * (n - middle) * 12 / max(count * (count * count - 1), 1)
    for n in range(count):
        phases[n] -= mean + slope * (n - middle)
        scatter += phases[n] * phases[n] / max(count - 2, 1)
    kept = max(1 - _SCATTER_MARGIN * variance / scatter, 0.0)
    for n in range(count):
        phases[n] = mean + slope * (n - middle) + kept * phases[n]
    return phases


@lru_cache(16)
def _generator_powers(scheme: Scheme) -> Array:
    return (abs(scheme.data_generator) ** 2).astype(np.float32)


def refit(spectra: Array, scheme: Scheme, trained: Link, link: Link, beliefs: Gaussians) -> Link:
    """One step of expectation maximisation from `link`. `trained` is what the training gave."""
    tables, sent = scheme.tables, empty_grid(*spectra.shape[:2])
    modulate(tables, beliefs.means, sent)
    phases = _refit_phases(spectra, sent, tables, link)
    doubts = _generator_powers(scheme) @ summed_variances(beliefs.variances, tables)
    fitted = Link(phases, link.channel.copy(), link.noises.copy())
    _refit_channel(spectra, sent, doubts, tables, trained, fitted)
    return fitted


@kernel
def summed_variances(variances: Array, tables: Tables) -> Array:
    """For each point, over I, Q and the symbols."""
    sums, signs = np.empty(variances.shape[1], np.float32), tables.signs
    for row in range(len(sums)):
        summed = splat(0.0)
        for block in range(len(variances)):
            summed += load(variances, block, row) * load(signs, block, IN_PAYLOAD)
        sums[row] = total(summed).real + total(summed).imag
    return sums


@kernel
def _refit_phases(spectra: Array, sent: Array, tables: Tables, link: Link) -> Array:
    turns, snr = derotators(link.phases_rad), 1e-9
    matches = empty_grid(len(turns), 1)
    for block in range(len(turns)):
        match = energy = splat(0.0)
        for k in tables.active_bins:
            expected, weight = load(sent, block, k) * link.channel[k], 1 / link.noises[k]
            match = add_product(match, load(spectra, block, k), conj(expected) * weight)
            energy += power(expected) * weight
        store(matches, block, 0, match * load(turns, block, 0))
        snr += total(energy * load(tables.signs, block, IN_PAYLOAD)).real / tables.symbols
    return _smooth(link.phases_rad, angles(matches, tables.symbols), 0.5 / snr)


@kernel
def _refit_channel(
    spectra: Array, sent: Array, doubts: Array, tables: Tables, trained: Link, link: Link
) -> None:
    """In place. `doubts` is the variance of what was sent on each bin, summed over the symbols."""
    turns, signs, bins = derotators(link.phases_rad), tables.signs, tables.active_bins
    channel, noises, mean = link.channel, link.noises, 0.0
    for k in bins:
        matches = energies = errors = splat(0.0)
        for block in range(len(turns)):
            value = load(sent, block, k) * real(load(signs, block, IN_PAYLOAD))
            error = load(spectra, block, k) * load(turns, block, 0) - value * channel[k]
            matches = add_product(matches, error, conj(value))
            energies += power(value)
            errors += power(error)
        match, energy = total(matches), total(energies).real
        pull = _TRAINING_WEIGHT * (trained.channel[k] - channel[k]) - doubts[k] * channel[k]
        change = (match + pull) * (1 / (energy + doubts[k] + _TRAINING_WEIGHT))
        channel[k] += change
        left = total(errors).real - 2 * (change.conjugate() * match).real + squared(change) * energy
        left += squared(channel[k]) * doubts[k] + trained.noises[k]
        noises[k] = max(left / (tables.symbols + 1), MIN_NOISE)
        mean += noises[k] / len(bins)

    limit, usual, count = mean * (1 + _OUTLIER / math.sqrt(tables.symbols)), 0.0, 0
    for k in bins:
        if noises[k] <= limit:
            usual, count = usual + noises[k], count + 1
    for k in bins:
        if noises[k] <= limit:
            noises[k] = usual / count
