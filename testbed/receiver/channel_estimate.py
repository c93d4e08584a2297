"""The channel and the noise, from the two long training symbols.

The least-squares estimate is denoised by a Wiener filter. The delay profile behind that filter is
the most likely of a few, from a cable to no assumption at all, so a short channel gets much
smoothing and an odd one is not bent to fit.
"""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import DFT_SIZE, get, to_grid, zero_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import conj, splat, total
from testbed.kernels.memory import load, store
from testbed.kernels.phase import squared
from testbed.receiver.demodulate import demodulate
from testbed.waveform.preamble import ACTIVE_BINS, FIRST_LTF_SYMBOL, LTF_SPECTRUM, SUBCARRIERS

# Bins are scaled to about unit power, so this is an SNR of 120 dB.
MIN_NOISE = 1e-12
_ACTIVE = len(ACTIVE_BINS)
_BLOCKS = 4


def prior_covariances() -> list[Array]:
    """E[H Hᴴ] on the active bins for each delay profile, with the first path at delay 0 ± ½."""
    delays = np.linspace(-16, 32, 481)
    steering = np.exp(-2j * np.pi * np.outer(SUBCARRIERS[ACTIVE_BINS], delays) / DFT_SIZE)
    before, after = np.maximum(-delays - 0.5, 0), np.maximum(delays - 0.5, 0)
    covariances = []
    for rise_samples, decay_samples in ((0.05, 0.05), (0.4, 0.7), (0.6, 2.0), (1.5, 5.0)):
        profile = np.exp(-before / rise_samples - after / decay_samples)
        covariances.append((steering * profile / profile.sum()) @ steering.conj().T)
    return [*covariances, np.eye(_ACTIVE)]


_DECOMPOSED = [np.linalg.eigh(covariance) for covariance in prior_covariances()]
_EIGENVALUES = np.array([np.maximum(values, 0) for values, _ in _DECOMPOSED])
# One lane per eigenvector, four blocks per profile.
_EIGENVECTORS = np.concatenate([to_grid(vectors.T) for _, vectors in _DECOMPOSED])
_DELAY_TURNS = np.exp(2j * np.pi * np.arange(DFT_SIZE) / DFT_SIZE)


@kernel
def denoise(raw: Array, noise: float) -> Array:
    """The Wiener estimate from 52 complex64 values that each have this noise variance."""
    level = 0.0
    for value in raw:
        level += squared(value) / _ACTIVE
    level = max(level - noise, noise / 10)

    weights = zero_grid(len(_EIGENVECTORS), 1)
    for block in range(len(_EIGENVECTORS)):
        even = odd = splat(0.0)
        for row in range(0, _ACTIVE, 2):
            even += conj(load(_EIGENVECTORS, block, row)) * raw[row]
            odd += conj(load(_EIGENVECTORS, block, row + 1)) * raw[row + 1]
        store(weights, block, 0, even + odd)

    best, least = 0, math.inf
    for prior in range(len(_EIGENVALUES)):
        cost = 0.0  # the negative log likelihood
        for first in range(0, _ACTIVE, 13):
            product = 1.0
            for n in range(first, first + 13):
                variance = level * _EIGENVALUES[prior, n] + noise
                cost += squared(get(weights, 0, 64 * prior + n)) / variance
                product *= variance
            cost += math.log(product)
        if cost < least:
            best, least = prior, cost

    for n in range(_ACTIVE):
        signal = level * _EIGENVALUES[best, n]
        for lane in (n & 15, 16 + (n & 15)):
            weights[_BLOCKS * best + (n >> 4), 0, lane] *= signal / (signal + noise)
    smooth = np.empty(_ACTIVE, np.complex64)
    for row in range(_ACTIVE):
        running = splat(0.0)
        for block in range(_BLOCKS * best, _BLOCKS * (best + 1)):
            running += load(_EIGENVECTORS, block, row) * load(weights, block, 0)
        smooth[row] = total(running)
    return smooth


@kernel
def estimate_channel(samples: Array, sync: tuple, advance: int) -> tuple[Array, float, float]:
    """H on all 64 bins (0 on unused ones), the noise variance per bin, and the mean of |H|²."""
    spectra = demodulate(samples, sync, FIRST_LTF_SYMBOL, DFT_SIZE, 2, 0.0)
    raw = np.empty(_ACTIVE, np.complex64)
    noise = level = 0.0
    for row, k in enumerate(ACTIVE_BINS):
        first, second = get(spectra, k, 0), get(spectra, k, 1)
        raw[row] = (first + second) * 0.5 * LTF_SPECTRUM[k] * _DELAY_TURNS[(k * advance) & 63]
        noise += squared(first - second) / (2 * _ACTIVE)
        level += squared(raw[row]) / _ACTIVE
    noise = max(noise, MIN_NOISE)
    smooth = denoise(raw, noise / 2)
    channel = np.zeros(DFT_SIZE, np.complex64)
    for row, k in enumerate(ACTIVE_BINS):
        channel[k] = smooth[row] * _DELAY_TURNS[(-k * advance) & 63]
    return channel, noise, max(level - noise / 2, MIN_NOISE)
