"""Estimate each point of a symbol with what is known of the others taken out.

For each symbol this is LMMSE with priors of mean m and variance v, in real numbers:
(Q + diag(1/v))⁻¹·z, with Q = 2AᴴA/σ², z = 2Aᴴ(y - H·k - A·m)/σ² and A = H·G_d. Each estimate is
then freed of its own prior.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import (
    adjoint_product,
    derotators,
    empty_grid,
    get,
    scale_rows,
    to_grid,
)
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, add_product, conj, splat
from testbed.kernels.memory import load, store
from testbed.kernels.phase import squared
from testbed.receiver.data.iterative.beliefs import Gaussians, empty_gaussians
from testbed.receiver.data.iterative.cholesky import solve_each
from testbed.receiver.observation import Observation
from testbed.waveform.scheme import Scheme
from testbed.waveform.tables import Tables, modulate

MIN_NOISE = 1e-5
"""With less, a faded subcarrier would make Q singular in single precision."""
# The error of the training's channel acts as this much more noise.
_TRAINING_LOSS = 1.2
_MIN_PRECISION = 1e-6
# A prior that is surer than this, against the noise, would drown the estimate in rounding.
_MIN_PRIOR_VARIANCE = 1e-3
_MIN_GAIN = 1e-5
# Interference, against the noise and as a mean over a symbol, that is not worth suppressing.
_NEGLIGIBLE = 0.01


class Link(NamedTuple):
    """What a detector takes the link of one burst to be."""

    phases_rad: Array
    channel: Array
    noises: Array
    """The variance on each of the N bins."""


def links_of(bursts: Observation) -> tuple[Array, list[Link]]:
    """The grids of y to detect from, and what the training and the data estimator found."""
    grids, noises = bursts.detection_input(bursts.removes_ici)
    noises = np.maximum(noises * _TRAINING_LOSS, MIN_NOISE)
    noises = np.repeat(noises[:, None], grids.shape[2], axis=1)
    phases = np.ascontiguousarray(bursts.phases_rad, float)
    return grids, [Link(*row) for row in zip(phases, bursts.channel, noises, strict=True)]


@lru_cache(16)
def _generator_grid(scheme: Scheme) -> Array:
    return to_grid(scheme.data_generator[scheme.data_bins].T)


def cancel(spectra: Array, scheme: Scheme, link: Link, priors: Gaussians, most: int) -> Gaussians:
    """Unbiased estimates from a grid of y.

    The `most` symbols with the most interference left get LMMSE, and the rest a matched filter.
    """
    estimates, size = empty_gaussians(scheme), 2 * scheme.points
    gram, matched = _match(spectra, scheme.tables, _generator_grid(scheme), link, priors.means)
    interference = _filter_singly(gram, matched, priors, estimates)[: scheme.symbols]
    chosen = np.argsort(-interference, kind="stable")[:most]
    chosen = chosen[interference[chosen] > _NEGLIGIBLE]
    if len(chosen):
        place = chosen // LANES, slice(size), chosen % LANES
        z, means, variances = (_as_reals(grid)[place] for grid in (matched, *priors))
        precisions = 1 / np.maximum(variances, _MIN_PRIOR_VARIANCE / gram.diagonal())
        shifts, errors = solve_each(gram, precisions, z)
        gains = np.maximum(1 - errors * precisions, _MIN_GAIN)
        _as_reals(estimates.means)[place] = means + shifts / gains
        _as_reals(estimates.variances)[place] = errors / gains
    return estimates


def _as_reals(grid: Array) -> Array:
    """A view with a row for I and one for Q of each of the grid's rows."""
    return grid.reshape(len(grid), -1, LANES)


@kernel
def _match(
    spectra: Array, tables: Tables, generator: Array, link: Link, means: Array
) -> tuple[Array, Array]:
    """Q, with I and Q of each point side by side, and the grid of z."""
    bins, points, turns = tables.data_bins, means.shape[1], derotators(link.phases_rad)
    expected, left = empty_grid(len(means), spectra.shape[1]), empty_grid(len(means), len(bins))
    modulate(tables, means, expected)
    powers = np.empty(len(bins), np.complex64)
    for row, k in enumerate(bins):
        tap, weight = link.channel[k], 2 / link.noises[k]
        powers[row] = squared(tap) * weight
        for block in range(len(means)):
            error = load(spectra, block, k) * load(turns, block, 0) - load(expected, block, k) * tap
            store(left, block, row, error * (tap.conjugate() * weight))

    weighted = empty_grid(len(generator), len(bins))
    scale_rows(generator, powers, weighted)
    products = adjoint_product(generator, weighted, 0)
    gram = np.empty((2 * points, 2 * points), np.float32)
    for row in range(points):
        of_i, of_q = gram[2 * row], gram[2 * row + 1]
        for column in range(points):
            value = get(products, row, column)
            of_i[2 * column], of_i[2 * column + 1] = value.real, -value.imag
            of_q[2 * column], of_q[2 * column + 1] = value.imag, value.real
        of_i[2 * row] = of_q[2 * row + 1] = max(of_i[2 * row], _MIN_PRECISION)
    return gram, adjoint_product(generator, left, 0)


@kernel
def _filter_singly(gram: Array, matched: Array, priors: Gaussians, estimates: Gaussians) -> Array:
    """A matched filter for each point. Returns each symbol's mean interference over noise."""
    points, sums = len(gram) // 2, empty_grid(1, 1)
    interference = np.empty(LANES * len(matched), np.float32)
    for block in range(len(matched)):
        summed = splat(0.0)
        for row in range(points):
            couplings, noise = gram[2 * row], 1 / gram[2 * row, 2 * row]
            alike = across = splat(0.0)  # from I to I and Q to Q, and from one to the other
            for other in range(np.uint64(points)):
                if other != row:
                    variance, at = load(priors.variances, block, other), other + other
                    alike = add_product(alike, variance, couplings[at] ** 2)
                    across = add_product(across, variance, couplings[at + np.uint64(1)] ** 2)
            ratio = (alike + conj(across) * 1j) * noise
            summed += ratio
            mean = add_product(load(priors.means, block, row), load(matched, block, row), noise)
            store(estimates.means, block, row, mean)
            store(estimates.variances, block, row, (ratio + (1 + 1j)) * noise)
        store(sums, 0, 0, summed)
        for lane in range(LANES):
            interference[LANES * block + lane] = sums[0, 0, lane] + sums[0, 0, LANES + lane]
            interference[LANES * block + lane] /= len(gram)
    return interference
