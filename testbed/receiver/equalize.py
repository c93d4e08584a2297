"""Data estimates from spectra: one tap per subcarrier for CP-OFDM, LMMSE for UW-OFDM."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import adjoint_product, derotators, empty_grid, get, scale_rows, to_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import add_product
from testbed.kernels.memory import load, load_one, store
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
    if not scheme.core.size:
        return one_tap(spectra, bins, channel, noise, phases)

    # d̂ = (AᴴA + σ²I)⁻¹Aᴴ(y - H·k) for A = H·G_d. The phases a and b of G_d = a·M·b factor out.
    turns, matched = derotators(phases), empty_grid(len(spectra), len(bins))
    for row, k in enumerate(bins):
        tap, known = (channel[k] * scheme.turns[row]).conjugate(), channel[k] * scheme.known[k]
        for block in range(len(spectra)):
            store(
                matched, block, row, (load(spectra, block, k) * load(turns, block, 0) - known) * tap
            )
    noise = max(noise, _MIN_LMMSE_NOISE)
    inverse = _inverse_gram(scheme.core, scheme.core_is_real, bins, channel, noise)
    weights = adjoint_product(scheme.core_adjoint, inverse, scheme.core_is_real)

    size = inverse.shape[1]
    variances, unbias = np.empty(size), np.empty(size, np.complex64)
    for row in range(size):
        error = max(noise * get(inverse, row, row).real, 1e-12)
        gain = max(1 - error, _MIN_GAIN)
        variances[row] = error / gain
        unbias[row] = scheme.turns[len(bins) + row].conjugate() * (1 / gain)
    return scale_rows(adjoint_product(weights, matched, scheme.core_is_real), unbias), variances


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
def _inverse_gram(core: Array, is_real: bool, bins: Array, channel: Array, noise: float) -> Array:
    """(Mᴴ|H|²M + σ²I)⁻¹."""
    powers = np.empty(len(bins), np.complex64)
    for row, k in enumerate(bins):
        powers[row] = squared(channel[k])
    gram = adjoint_product(core, scale_rows(core, powers), is_real)
    for row in range(gram.shape[1]):
        block = row >> 4
        store(gram, block, row, load(gram, block, row) + load(_IDENTITY, block, row) * noise)
    invert(gram)
    return gram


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
            store(matrix, 0, row, add_product(load(matrix, 0, row), left * -1.0, factor))
            store(matrix, 1, row, add_product(load(matrix, 1, row), right * -1.0, factor))
        store(matrix, 0, pivot, left - load(_IDENTITY, 0, pivot))
        store(matrix, 1, pivot, right - load(_IDENTITY, 1, pivot))
