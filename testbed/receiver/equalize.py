"""Data estimates from spectra: one tap per subcarrier for CP-OFDM, LMMSE for UW-OFDM."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import adjoint_product, derotators, empty_grid, get, put, to_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import load, load_one, store
from testbed.kernels.phase import squared
from testbed.waveform.scheme import Tables

# Keeps the LMMSE matrix invertible in single precision when a subcarrier has faded out.
_MIN_LMMSE_NOISE = 1e-6
_MIN_GAIN = 1e-6
_IDENTITY = to_grid(np.eye(32))


@kernel
def equalize(
    spectra: Array, tables: tuple, channel: Array, noise: float, phases: Array
) -> tuple[Array, Array]:
    """The grid of unbiased data estimates, and the error variance of each of its rows."""
    scheme = Tables(*tables)
    bins = scheme.data_bins
    if not scheme.generator.size:
        return one_tap(spectra, bins, channel, noise, phases)
    turns = derotators(phases)
    data = empty_grid(len(spectra), len(bins))
    for block in range(len(spectra)):
        turn = load(turns, block, 0)
        for row, k in enumerate(bins):  # word and pilots are subtracted here
            store(data, block, row, load(spectra, block, k) * turn - channel[k] * scheme.known[k])
    weights, variances = lmmse_weights(scheme.generator, scheme.adjoint, bins, channel, noise)
    return adjoint_product(weights, data), variances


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
def lmmse_weights(
    generator: Array, adjoint: Array, bins: Array, channel: Array, noise: float
) -> tuple[Array, Array]:
    """A(AᴴA + σ²I)⁻¹ for A = H·G_d, each column divided by its gain, and each one's variance."""
    noise = max(noise, _MIN_LMMSE_NOISE)
    blocks, size = len(generator), adjoint.shape[1]
    mixing = empty_grid(blocks, len(bins))
    for block in range(blocks):
        for row, k in enumerate(bins):
            store(mixing, block, row, load(generator, block, row) * channel[k])
    gram = adjoint_product(mixing, mixing)
    for row in range(size):
        store(
            gram, row >> 4, row, load(gram, row >> 4, row) + load(_IDENTITY, row >> 4, row) * noise
        )
    invert(gram)

    variances, scales = np.empty(size), empty_grid(blocks, 1)
    for column in range(size):
        error = max(noise * get(gram, column, column).real, 1e-12)
        gain = max(1 - error, _MIN_GAIN)
        variances[column] = error / gain
        put(scales, 0, column, 1 / gain + 0j)
    weights = adjoint_product(adjoint, gram)
    for block in range(blocks):
        for row, k in enumerate(bins):
            store(
                weights, block, row, load(weights, block, row) * load(scales, block, 0) * channel[k]
            )
    return weights, variances


@kernel
def invert(matrix: Array) -> None:
    """Gauss-Jordan in place, on a 32 by 32 grid. Being positive definite, it needs no pivoting."""
    for pivot in range(len(_IDENTITY[0])):
        diagonal = max(get(matrix, pivot, pivot).real, _MIN_LMMSE_NOISE / 2)
        # The inverse takes the place of the pivot's column as that is eliminated.
        left = (load(matrix, 0, pivot) + load(_IDENTITY, 0, pivot)) * (1 / diagonal)
        right = (load(matrix, 1, pivot) + load(_IDENTITY, 1, pivot)) * (1 / diagonal)
        for row in range(len(_IDENTITY[0])):
            factor = load_one(matrix, pivot >> 4, row, pivot & 15)
            store(matrix, 0, row, load(matrix, 0, row) - left * factor)
            store(matrix, 1, row, load(matrix, 1, row) - right * factor)
        store(matrix, 0, pivot, left - load(_IDENTITY, 0, pivot))
        store(matrix, 1, pivot, right - load(_IDENTITY, 1, pivot))
