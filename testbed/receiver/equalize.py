"""Data estimates from spectra: one tap per subcarrier for CP-OFDM, LMMSE for UW-OFDM."""

from functools import lru_cache

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import empty_grid, get, multiply, put, squared, to_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import load, store
from testbed.receiver.reference import derotators
from testbed.waveform.scheme import Scheme

# Keeps the LMMSE matrix invertible in single precision when a subcarrier has faded out.
_MIN_LMMSE_NOISE = 1e-6
_MIN_GAIN = 1e-6


def equalize(
    spectra: Array, scheme: Scheme, channel: Array, noise: float, phases: Array
) -> tuple[Array, Array]:
    """The grid of unbiased data estimates, and the error variance of each of its rows."""
    if scheme.generator is None:
        return one_tap(spectra, scheme.data_bins, channel, noise, phases)
    matched = _matched_filter(
        spectra, scheme.data_bins, scheme.known, scheme.signs, channel, phases
    )
    return _lmmse(matched, scheme.data_bins, *_generator_forms(scheme), channel, noise)


@lru_cache(64)
def _generator_forms(scheme: Scheme) -> tuple[Array, Array]:
    """G_d as a grid, and G_dᴴ as a matrix."""
    assert scheme.generator is not None
    return to_grid(scheme.generator.T), np.ascontiguousarray(scheme.generator.conj().T)


@kernel
def one_tap(
    spectra: Array, bins: Array, channel: Array, noise: float, phases: Array
) -> tuple[Array, Array]:
    turns = derotators(phases)
    points, variances = empty_grid(len(spectra), len(bins)), np.empty(len(bins))
    for row, k in enumerate(bins):
        inverse_gain = 1 / max(squared(channel[k]), _MIN_GAIN)
        variances[row] = noise * inverse_gain
        tap = channel[k].conjugate() * inverse_gain
        for block in range(len(spectra)):
            store(points, block, row, load(spectra, block, k) * load(turns, block, 0) * tap)
    return points, variances


@kernel
def _matched_filter(
    spectra: Array, bins: Array, known: Array, signs: Array, channel: Array, phases: Array
) -> Array:
    """Hᴴ(y·exp(-jφ) - H·k): word and pilots are subtracted here."""
    turns = derotators(phases)
    matched = empty_grid(len(spectra), len(bins))
    for block in range(len(spectra)):
        turn, polarity = load(turns, block, 0), load(signs, block, 0)
        for row, k in enumerate(bins):
            data = load(spectra, block, k) * turn - polarity * (channel[k] * known[k])
            store(matched, block, row, data * channel[k].conjugate())
    return matched


@kernel
def _lmmse(
    matched: Array, bins: Array, generator: Array, adjoint: Array, channel: Array, noise: float
) -> tuple[Array, Array]:
    """d̂ = (GᴴHᴴHG + σ²I)⁻¹GᴴHᴴy, each row then divided by its gain."""
    noise = max(noise, _MIN_LMMSE_NOISE)
    size = len(adjoint)
    weighted = empty_grid(len(generator), len(bins))
    for block in range(len(generator)):
        for row, k in enumerate(bins):
            store(weighted, block, row, load(generator, block, row) * squared(channel[k]))
    gram = multiply(adjoint, weighted)
    for row in range(size):
        put(gram, row, row, get(gram, row, row) + noise)
    invert(gram)

    inverse, variances = np.empty((size, size), np.complex64), np.empty(size)
    for row in range(size):
        error = max(noise * get(gram, row, row).real, 1e-12)
        gain = max(1 - error, _MIN_GAIN)
        variances[row] = error / gain
        for block in range(len(gram)):
            store(gram, block, row, load(gram, block, row) * (1 / gain))
        for column in range(size):
            inverse[row, column] = get(gram, row, column)
    return multiply(inverse, multiply(adjoint, matched)), variances


@kernel
def invert(matrix: Array) -> None:
    """Gauss-Jordan in place, on a 32 by 32 grid. Being positive definite, it needs no pivoting."""
    size = matrix.shape[1]
    factors = np.empty(size, np.complex64)
    for pivot in range(size):
        for row in range(size):
            factors[row] = get(matrix, row, pivot)
            put(matrix, row, pivot, 0j)
        put(matrix, pivot, pivot, 1 + 0j)
        scale = 1 / max(factors[pivot].real, _MIN_LMMSE_NOISE / 2)
        left, right = load(matrix, 0, pivot) * scale, load(matrix, 1, pivot) * scale
        for row in range(size):
            store(matrix, 0, row, load(matrix, 0, row) - left * factors[row])
            store(matrix, 1, row, load(matrix, 1, row) - right * factors[row])
        store(matrix, 0, pivot, left)
        store(matrix, 1, pivot, right)
