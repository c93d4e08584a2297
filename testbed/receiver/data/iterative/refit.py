"""Phases, channel and noise again, from what the decoder believes was sent. For both waveforms."""

import math
from functools import lru_cache

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import angles, derotators, empty_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import add_product, conj, power, real, splat, total
from testbed.kernels.memory import load, store
from testbed.kernels.phase import squared, wrap
from testbed.receiver.data.iterative.beliefs import Gaussians
from testbed.receiver.data.iterative.cancel import MIN_NOISE, Link
from testbed.waveform.scheme import IN_PAYLOAD, Scheme, Tables, modulate

# The denoised estimate from the training is as good as one from about this many symbols.
_TRAINING_WEIGHT = 4.0
# Phases may scatter this much more than noise explains before they count as really moving.
_SCATTER_MARGIN = 1.5
# In standard deviations: a bin with this much more noise than the rest has a tone on it.
_OUTLIER = 5.0


def steadied(link: Link, scheme: Scheme) -> Link:
    """Before any decision: the estimator's phases drawn to a line, as far as pilots are noisy."""
    pilots, phases = scheme.pilot_bins, link.phases_rad
    snr = np.sum(abs(link.channel[pilots] * scheme.pilots) ** 2 / link.noises[pilots])
    # The periodogram's peak is not misled by a phase that has slipped a whole turn.
    spectrum = np.fft.fft(np.exp(1j * phases), 8 << (len(phases) - 1).bit_length())
    peak = abs(spectrum).argmax()
    line = np.angle(spectrum[peak]) + math.tau * peak / len(spectrum) * np.arange(len(phases))
    return link._replace(phases_rad=_smooth(line, phases - line, 0.5 / max(float(snr), 1e-9)))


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
