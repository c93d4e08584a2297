"""Between Gaussian estimates of the points, their constellation, and the code's bits.

I and Q are separate real unknowns throughout, and are the two parts of each value in a grid.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.backward import MAX_BCJR_SOFT
from testbed.kernels.grid import empty_grid, empty_grids
from testbed.kernels.jit import inlined, kernel
from testbed.kernels.lanes import Lanes, parts_limit, parts_max, parts_product, splat
from testbed.kernels.memory import load, store, store_imag_int16, store_real_int16
from testbed.kernels.reals import load_int16, parts_quotient
from testbed.receiver.data.detection import bit_distances
from testbed.waveform.mapping import geometry
from testbed.waveform.scheme import Scheme

SOFT_PER_LLR = 8.0
_BOTH = 1 + 1j
# The most of a belief's precision that is put down to the estimate. Near 1 and beyond, what
# remains for the other points would have a huge or a negative variance.
_MAX_OWN_SHARE = 0.7


class Gaussians(NamedTuple):
    """Grids, with a row for each point."""

    means: Array
    variances: Array


class Alphabet(NamedTuple):
    levels: Array
    """Those of I and of Q as complex numbers. BPSK's are 0 in Q."""
    bits: Array
    """Levels by bits of an axis: +1 for 1 and -1 for 0."""
    positions: Array
    """As in Scheme."""


@cache
def _levels(bits_per_point: int) -> tuple[Array, Array]:
    scale, count = geometry(bits_per_point)
    levels = np.arange(1 - 2 * count, 2 * count, 2) / scale
    bits = np.sign(bit_distances(levels, bits_per_point))[:, : max(bits_per_point // 2, 1)]
    both = levels * (_BOTH if bits_per_point > 1 else 1)
    return both.astype(np.complex64), np.ascontiguousarray(bits, np.float32)


def alphabet_of(scheme: Scheme) -> Alphabet:
    return Alphabet(*_levels(scheme.bits_per_point), scheme.positions)


def empty_gaussians(scheme: Scheme) -> Gaussians:
    return Gaussians(*empty_grids(2, scheme.blocks, scheme.points))


def knowing_nothing(scheme: Scheme) -> Gaussians:
    prior = empty_gaussians(scheme)
    prior.means.fill(0)
    prior.variances.fill(0.5)
    if scheme.bits_per_point == 1:
        prior.variances[..., :16], prior.variances[..., 16:] = 1, 0
    return prior


def from_linear(points: Array, variances: Array) -> Gaussians:
    """From a grid of points and the variance of each row's complex error."""
    halves = np.empty_like(points)
    halves[:] = (variances / 2).astype(np.float32)[:, None]
    return Gaussians(points, halves)


def no_soft_bits(scheme: Scheme) -> Array:
    return np.zeros((scheme.blocks, 2 * scheme.data_bits, 16), np.int16)


@inlined
def _bit_pair(soft: Array, block: int, positions: Array, row: int, bit: int) -> Lanes:
    """The soft bits of one rank in I and in Q."""
    half = positions.shape[1] // 2
    first = load_int16(soft, block, positions[row, bit])
    return first + load_int16(soft, block, positions[row, half + bit]) * 1j


@kernel
def _log_odds(
    estimates: Gaussians, alphabet: Alphabet, code: Array, trust: float, block: int, odds: Array
) -> None:
    """The log probability of each level in one block, up to a constant: levels by points."""
    levels, bits, positions = alphabet
    for row in range(len(positions)):
        mean = load(estimates.means, block, row)
        precision = parts_quotient(_BOTH, load(estimates.variances, block, row))
        for n in range(len(levels)):
            odd = parts_product(parts_product(precision, levels[n]), mean - levels[n] * 0.5)
            for bit in range(bits.shape[1]):
                weight = bits[n, bit] * trust * (0.5 / SOFT_PER_LLR)
                odd += _bit_pair(code, block, positions, row, bit) * weight
            store(odds, n, row, odd)


@kernel
def demap(estimates: Gaussians, alphabet: Alphabet, code: Array, trust: float, soft: Array) -> None:
    """Max-log soft bits, helped by what the `code` says of each point's other bits.

    Both arrays are laid out as by `soft_bits`, and `soft` starts as zeros.
    """
    levels, bits, positions = alphabet
    odds, half = empty_grid(len(levels), len(positions)), positions.shape[1] // 2
    for block in range(len(soft)):
        _log_odds(estimates, alphabet, code, trust, block, odds)
        for row in range(len(positions)):
            for bit in range(bits.shape[1]):
                one = zero = splat(-1e30 * _BOTH)
                for n in range(len(levels)):
                    if bits[n, bit] > 0:
                        one = parts_max(one, load(odds, n, row))
                    else:
                        zero = parts_max(zero, load(odds, n, row))
                value = (one - zero) * SOFT_PER_LLR
                value -= _bit_pair(code, block, positions, row, bit) * trust
                value += _bit_pair(soft, block, positions, row, bit)  # a few are sent twice
                value = parts_limit(value, MAX_BCJR_SOFT * _BOTH)
                store_real_int16(soft, block, positions[row, bit], value)
                if half:
                    store_imag_int16(soft, block, positions[row, half + bit], value)


@inlined
def _exp(x: Lanes) -> Lanes:
    """For x ≤ 0, to within 0.001."""
    x = parts_max(x * (1 / 32), -_BOTH)
    result = parts_product(x, x * 0.5 + _BOTH) + _BOTH
    for _ in range(5):
        result = parts_product(result, result)
    return result


@kernel
def believe(
    estimates: Gaussians, alphabet: Alphabet, code: Array, trust: float, beliefs: Gaussians
) -> None:
    """The mean and variance over the levels, given the estimates and what the `code` says."""
    levels, rows = alphabet.levels, len(alphabet.positions)
    odds = empty_grid(len(levels), rows)
    for block in range(len(code)):
        _log_odds(estimates, alphabet, code, trust, block, odds)
        for row in range(rows):
            best = load(odds, 0, row)
            for n in range(1, len(levels)):
                best = parts_max(best, load(odds, n, row))
            weights = mean = square = splat(0.0)
            for n in range(len(levels)):
                weight = _exp(load(odds, n, row) - best)
                moment = parts_product(weight, levels[n])
                weights, mean = weights + weight, mean + moment
                square += parts_product(moment, levels[n])
            mean = parts_quotient(mean, weights)
            variance = parts_quotient(square, weights) - parts_product(mean, mean)
            store(beliefs.means, block, row, mean)
            store(beliefs.variances, block, row, parts_max(variance, 0.0))


@kernel
def update_priors(estimates: Gaussians, beliefs: Gaussians, step: float, priors: Gaussians) -> None:
    """Expectation propagation: move the priors this far towards the belief over the estimate.

    So the cancellation is not told again what it has said itself.
    """
    for block in range(len(priors.means)):
        for row in range(priors.means.shape[1]):
            variance = load(beliefs.variances, block, row)
            share = parts_quotient(variance, load(estimates.variances, block, row))
            share = parts_limit(share, _MAX_OWN_SHARE * _BOTH)
            own = parts_product(share, load(estimates.means, block, row))
            mean = parts_quotient(load(beliefs.means, block, row) - own, _BOTH - share)
            variance = parts_quotient(variance, _BOTH - share)
            old_mean, old = load(priors.means, block, row), load(priors.variances, block, row)
            store(priors.means, block, row, old_mean + (mean - old_mean) * step)
            store(priors.variances, block, row, old + (variance - old) * step)
