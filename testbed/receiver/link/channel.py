"""The channel and the noise, from the two training symbols.

The least-squares estimate is denoised by a Wiener filter. The delay profile behind that filter is
the most likely of a few, from a cable to no assumption at all, so a short channel gets much
smoothing and an odd one is not bent to fit.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.bundle import bundle
from testbed.kernels.grid import get, padded, row_totals, to_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, add_product, conj, splat
from testbed.kernels.memory import load, store
from testbed.kernels.phase import squared
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.waveform.numerology import PAPER, Numerology
from testbed.waveform.tables import Tables

# Bins are scaled to about unit power, so this is an SNR of 120 dB.
MIN_NOISE = 1e-12
# Noise alone never lifts the empty bins' median this far above what the symbols' difference shows.
_MIN_REPEATING_SHARE = 4.0


class Priors(NamedTuple):
    eigenvalues: Array
    """Profiles by active bins, padded with zeros to whole blocks."""
    eigenvectors: Array
    """A grid with a lane for each, and the same number of blocks for each profile."""


class Training(NamedTuple):
    """What the training symbols say besides the channel."""

    noise: float
    """The variance per bin."""
    level: float
    """The mean of |H|²."""


def prior_covariances(numerology: Numerology = PAPER) -> list[Array]:
    """E[H Hᴴ] on the active bins for each delay profile, with the first path at delay 0 ± ½."""
    delays, subcarriers = np.linspace(-16, 32, 481), numerology.subcarriers[numerology.active_bins]
    steering = np.exp(-2j * np.pi * np.outer(subcarriers, delays) / numerology.dft_size)
    before, after = np.maximum(-delays - 0.5, 0), np.maximum(delays - 0.5, 0)
    covariances = []
    for rise_samples, decay_samples in ((0.05, 0.05), (0.4, 0.7), (0.6, 2.0), (1.5, 5.0)):
        profile = np.exp(-before / rise_samples - after / decay_samples)
        covariances.append((steering * profile / profile.sum()) @ steering.conj().T)
    return [*covariances, np.eye(len(subcarriers))]


@lru_cache(16)
def channel_priors(numerology: Numerology) -> Priors:
    return _decomposed(prior_covariances(numerology))


@lru_cache(16)
def short_channel_priors(numerology: Numerology) -> Priors:
    """Without the one that assumes nothing, under which a bin could follow its wrong decisions."""
    return _decomposed(prior_covariances(numerology)[:-1])


def _decomposed(covariances: list[Array]) -> Priors:
    decomposed = [np.linalg.eigh(covariance) for covariance in covariances]
    eigenvalues = np.array([np.maximum(values, 0) for values, _ in decomposed])
    eigenvalues = np.pad(eigenvalues, ((0, 0), (0, -eigenvalues.shape[1] % LANES)))
    grids = to_grid(np.array([vectors.T for _, vectors in decomposed]))
    return bundle(Priors(eigenvalues, grids.reshape(-1, *grids.shape[2:])))


@kernel
def denoise(raw: Array, noise: float, priors: Priors) -> Array:
    """The Wiener estimate from complex64 values on the active bins that each have this variance."""
    eigenvalues, vectors, count = priors.eigenvalues, priors.eigenvectors, len(raw)
    blocks, level = len(vectors) // len(eigenvalues), 0.0
    for value in raw:
        level += squared(value) / count
    level = max(level - noise, noise / 10)

    weights = scratch_grid(len(vectors), 1)
    for block in range(len(vectors)):
        even = odd = splat(0.0)
        for row in range(np.uint64(0), np.uint64(count - 1), np.uint64(2)):
            after = row + np.uint64(1)
            even = add_product(even, conj(load(vectors, block, row)), raw[row])
            odd = add_product(odd, conj(load(vectors, block, after)), raw[after])
        if count % 2:
            even = add_product(even, conj(load(vectors, block, count - 1)), raw[count - 1])
        store(weights, block, 0, even + odd)

    best, least = 0, math.inf
    variances, costs = scratch_array(LANES, np.float64), scratch_array(LANES, np.float64)
    for prior in range(len(eigenvalues)):
        cost = 0.0  # the negative log likelihood
        for block in range(blocks):
            values, own = eigenvalues[prior, LANES * block :], weights[blocks * prior + block, 0]
            for lane in range(LANES):
                variances[lane] = level * values[lane] + noise
                costs[lane] = squared(complex(own[lane], own[LANES + lane])) / variances[lane]
            product, summed = 1.0, 0.0
            for lane in range(LANES):
                product, summed = product * variances[lane], summed + costs[lane]
            cost += summed + math.log(product)
        if cost < least:
            best, least = prior, cost

    for block in range(blocks):
        values, own = eigenvalues[best, LANES * block :], weights[blocks * best + block, 0]
        for lane in range(LANES):
            share = level * values[lane] / (level * values[lane] + noise)
            own[lane], own[LANES + lane] = own[lane] * share, own[LANES + lane] * share
    sums, smooth = scratch_grid(1, padded(count)), np.empty(padded(count), np.complex64)
    for row in range(count):
        running = splat(0.0)
        for block in range(blocks * best, blocks * (best + 1)):
            running = add_product(running, load(vectors, block, row), load(weights, block, 0))
        store(sums, 0, row, running)
    row_totals(sums, count, smooth)
    return smooth[:count]


@kernel
def estimate_channel(
    spectra: Array,
    column: int,
    tables: Tables,
    priors: Priors,
    advance: int,
    training: Array,
    channel: Array,
) -> Training:
    """Put H into `channel`, with 0 on unused bins.

    `column` of `spectra` and the next are the symbols that left the transmitter as `training`.
    """
    size, active = len(channel), tables.active_bins
    raw, turns = scratch_array(len(active), np.complex64), scratch_array(len(active), np.complex64)
    delays = tables.dft.twiddles
    noise = level = 0.0
    for row, k in enumerate(active):
        first, second = get(spectra, k, column), get(spectra, k, column + 1)
        sent = complex(training[k])
        turns[row] = delays[np.uint32(k * advance) % np.uint32(size)]
        raw[row] = (first + second) * (sent * turns[row]).conjugate() * (0.5 / squared(sent))
        noise += squared(first - second) / (2 * len(active))
        level += squared(raw[row]) / len(active)
    noise = max(noise, MIN_NOISE)
    repeating = _repeating_noise(spectra, column, tables.training, noise)
    smooth = denoise(raw, noise / 2 + repeating, priors)
    channel.fill(0)
    for row, k in enumerate(active):
        channel[k] = smooth[row] * turns[row]
    return Training(noise + repeating, max(level - noise / 2 - repeating, MIN_NOISE))


@kernel
def _repeating_noise(spectra: Array, column: int, training: Array, noise: float) -> float:
    """Rounding errors are alike in both symbols, so only the empty bins show them.

    Their median is taken, as DC, leakage and tones fill single ones.
    """
    levels, count, differing = scratch_array(len(training), np.float64), 0, 0.0
    for k in range(len(training)):
        if training[k] == 0:
            first, second = get(spectra, k, column), get(spectra, k, column + 1)
            levels[count] = squared(first + second) / 4
            differing += squared(first - second) / 2
            count += 1
    median = 0.0
    for level in levels[:count]:
        lower = 0
        for other in levels[:count]:
            lower += other < level
        if 2 * lower < count:
            median = max(median, level)
    repeating = median / math.log(2)
    is_clear = count > 2 and repeating > _MIN_REPEATING_SHARE * max(noise, differing / count)
    return repeating if is_clear else 0.0
