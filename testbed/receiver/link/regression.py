"""Least squares between grids. They lie side by side in a stack, the one to explain first."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import padded, row_totals
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, add_product, conj, power, splat, total
from testbed.kernels.memory import load, store
from testbed.kernels.phase import squared
from testbed.kernels.scratch import scratch_array, scratch_grid

# A term with less than this share of its energy outside the others' span is one of them.
_MIN_OWN_SHARE = 1e-3
# So many of every grid fit in the nearest cache together.
_CACHED_ROWS = 16


@kernel
def inverse_energies(sent: Array, inverse: Array) -> None:
    """1/Σ|X|² of each bin as float32, and 0 for an empty one."""
    size = len(inverse)
    sums, energies = scratch_grid(1, padded(size)), scratch_array(padded(size), np.complex64)
    for k in range(size):
        running = splat(0.0)
        for block in range(len(sent)):
            running += power(load(sent, block, k))
        store(sums, 0, k, running)
    row_totals(sums, size, energies)
    for k in range(size):
        inverse[k] = np.float32(1) / energies[k].real if energies[k].real > 1e-9 else np.float32(0)


@kernel
def project_out(grid: Array, sent: Array, inverse: Array, result: Array, taps: Array) -> None:
    """`grid` less its best fit taps[k]·sent, with `taps` padded. So no error in H is a flaw."""
    sums = scratch_grid(1, LANES)
    for first in range(0, len(inverse), LANES):  # these rows are still in the cache the second time
        count, own_inverse, own_taps = (
            min(LANES, len(inverse) - first),
            inverse[first:],
            taps[first:],
        )
        for n in range(count):
            match = splat(0.0)
            for block in range(len(sent)):
                value, known = load(grid, block, first + n), load(sent, block, first + n)
                match = add_product(match, value, conj(known))
            store(sums, 0, n, match * own_inverse[n])
        row_totals(sums, count, own_taps)
        for block in range(len(sent)):
            for n in range(count):
                value, known = load(grid, block, first + n), load(sent, block, first + n)
                store(result, block, first + n, add_product(value, known, -own_taps[n]))


@kernel
def inner_products(stack: Array, blocks: int, first: int, count: int, gram: Array) -> None:
    """gram[i, j] = Σ conj(grid i)·(grid j), for grids `first` to `count` with all before them."""
    rows, sums = stack.shape[1], scratch_grid(count, count + 1)
    for j in range(first, count):
        for i in range(j + 2):
            store(sums, j, i, 0.0)
    for block in range(blocks):
        for start in range(0, rows, _CACHED_ROWS):
            for j in range(first, count):
                for i in range(0, j + 1, 2):
                    right, left = blocks * j + block, blocks * i + block
                    other_left = left + blocks if i < j else left
                    one, other = load(sums, j, i), load(sums, j, i + 1)
                    for k in range(start, min(start + _CACHED_ROWS, rows)):
                        value = load(stack, right, k)
                        one = add_product(one, conj(load(stack, left, k)), value)
                        other = add_product(other, conj(load(stack, other_left, k)), value)
                    store(sums, j, i, one)
                    store(sums, j, i + 1, other)
    for j in range(first, count):
        for i in range(j + 1):
            gram[i, j] = total(load(sums, j, i))
            gram[j, i] = gram[i, j].conjugate()


@kernel
def select_terms(
    gram: Array, kept: Array, alike: int, freedom: float, least: float, floor: float
) -> Array:
    """The weights of the terms that explain grid 0, with 0 for those that are not needed.

    Terms marked in `kept` come first. Then the best of the others is added while it explains
    `least` times the noise variance, which is what remains over `freedom`, or `floor`. Of the terms
    before `alike`, which may differ only by the noise in them, each must add more than that.
    """
    count = len(kept)
    matrix, is_in = np.empty((count, count), np.complex128), scratch_array(count, np.bool_)
    for i in range(count):
        is_in[i] = False
        for j in range(count):
            matrix[i, j] = gram[i, j]
    while True:
        best, most = 0, -1.0
        for j in range(1, count):
            noise = 2 * matrix[0, 0].real if j < alike and not kept[j] else 1e-20
            if not is_in[j] and matrix[j, j].real > max(_MIN_OWN_SHARE * gram[j, j].real, noise):
                gain = np.inf if kept[j] else squared(matrix[j, 0]) / matrix[j, j].real
                if gain > most:
                    best, most = j, gain
        if best == 0 or most < least * max((matrix[0, 0].real - most) / freedom, floor):
            break
        is_in[best], scale = True, 1 / matrix[best, best].real
        for j in range(count):
            matrix[best, j] *= scale
        for i in range(count):
            factor = matrix[i, best] if i != best else 0j
            for j in range(count):
                matrix[i, j] -= factor * matrix[best, j]
    weights = np.zeros(count, np.complex128)
    for j in range(1, count):
        weights[j] = matrix[j, 0] if is_in[j] else 0j
    return weights


@kernel
def explained_energy(gram: Array, weights: Array) -> float:
    energy = 0.0
    for i in range(1, len(weights)):
        for j in range(1, len(weights)):
            energy += (weights[i].conjugate() * gram[i, j] * weights[j]).real
    return energy
