"""A linear system for each symbol, sixteen at once, by Cholesky factorisation."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import empty_grids
from testbed.kernels.jit import inlined, kernel
from testbed.kernels.lanes import LANES, Lanes, add_product, splat
from testbed.kernels.reals import load_reals, store_reals

_TILE = 4
# Rows of the work space below the matrix: a strip being solved, then one row each.
_SOLVED, _SCALES, _ADDED, _DIAGONAL, _SOLUTION = range(_TILE, _TILE + 5)
# Rounding must not make a pivot negative. This is a share of its diagonal element.
_MIN_PIVOT = np.float32(1e-6)


def solve_each(shared: Array, diagonals: Array, vectors: Array) -> tuple[Array, Array]:
    """M⁻¹v and the diagonal of M⁻¹, with M = shared + diag(d), for each pair of rows d and v.

    All are float32, and M is symmetric and positive definite.
    """
    size = len(shared) + -len(shared) % _TILE
    work = empty_grids(size + _SOLUTION + 1, size // 2).reshape(-1, size, LANES)
    solutions, inverse_diagonals = np.empty_like(vectors), np.empty_like(vectors)
    _solve_each(shared, diagonals, vectors, work, solutions, inverse_diagonals)
    return solutions, inverse_diagonals


@kernel
def _solve_each(
    shared: Array, diagonals: Array, vectors: Array, work: Array, solutions: Array, inverses: Array
) -> None:
    used, size = len(shared), work.shape[1]
    for first in range(0, len(vectors), LANES):
        count = min(LANES, len(vectors) - first)
        for k in range(size):
            store_reals(work, size + _ADDED, k, 1.0)
            store_reals(work, size + _SOLVED, k, 0.0)
        for lane in range(count):
            for k in range(used):
                work[size + _ADDED, k, lane] = diagonals[first + lane, k]
                work[size + _SOLVED, k, lane] = vectors[first + lane, k]
        _factorise(shared, work)
        _invert(work)
        for lane in range(count):
            for k in range(used):
                solutions[first + lane, k] = work[size + _SOLUTION, k, lane]
                inverses[first + lane, k] = work[size + _DIAGONAL, k, lane]


@kernel
def _factorise(shared: Array, work: Array) -> None:
    """M = CCᵀ, with C into the lower triangle of `work`."""
    size = work.shape[1]
    for top in range(0, size, _TILE):
        for row in range(top, top + _TILE):
            for k in range(top + _TILE):
                store_reals(work, row, k, shared[row, k] if max(row, k) < len(shared) else 0.0)
            diagonal = load_reals(work, row, row) + load_reals(work, size + _ADDED, row)
            store_reals(work, row, row, diagonal)
            store_reals(work, size + _SCALES, row, diagonal * _MIN_PIVOT)
        _solve_strip(work, top, 0, top + _TILE)


@kernel
def _invert(work: Array) -> None:
    """With u a row of C⁻ᵀ, u·u is on the diagonal of M⁻¹, and u·C⁻¹v is in the solution."""
    size = work.shape[1]
    for row in range(size):
        rest = splat(0.0)
        for k in range(row):
            rest = add_product(rest, load_reals(work, row, k), load_reals(work, size + _SOLVED, k))
        rest = load_reals(work, size + _SOLVED, row) - rest
        store_reals(work, size + _SOLVED, row, rest * load_reals(work, size + _SCALES, row))
    for top in range(0, size, _TILE):
        for row in range(_TILE):
            for k in range(top, size):
                store_reals(work, size + row, k, 0.0)
            store_reals(work, size + row, top + row, 1.0)
        _solve_strip(work, size, top, size)
        for row in range(_TILE):
            square = solution = splat(0.0)
            for k in range(top, size):
                value = load_reals(work, size + row, k)
                square = add_product(square, value, value)
                solution = add_product(solution, value, load_reals(work, size + _SOLVED, k))
            store_reals(work, size + _DIAGONAL, top + row, square)
            store_reals(work, size + _SOLUTION, top + row, solution)


@kernel
def _solve_strip(work: Array, top: int, first: int, end: int) -> None:
    """Multiply four rows, which are 0 before column `first`, by C⁻ᵀ. Rows of M become C's."""
    scales = work.shape[1] + _SCALES
    for left in range(first, end, _TILE):
        # Sixteen sums from eight loads keep the multipliers busy.
        zero = splat(0.0)
        a = b = c = d = zero, zero, zero, zero
        for k in range(first, left):
            strip = _column(work, top, k)
            a = _add_products(a, strip, load_reals(work, left, k))
            b = _add_products(b, strip, load_reals(work, left + 1, k))
            c = _add_products(c, strip, load_reals(work, left + 2, k))
            d = _add_products(d, strip, load_reals(work, left + 3, k))
        for column in range(left, left + _TILE):
            sums, a, b, c = a, b, c, d
            for k in range(left, column):
                sums = _add_products(sums, _column(work, top, k), load_reals(work, column, k))
            for n in range(_TILE):
                store_reals(work, top + n, column, load_reals(work, top + n, column) - sums[n])
            if left == top:
                for lane in range(LANES):
                    pivot = max(work[column, column, lane], work[scales, column, lane])
                    work[scales, column, lane] = np.float32(1) / np.sqrt(pivot)
            scale = load_reals(work, scales, column)
            for row in range(top, top + _TILE):
                store_reals(work, row, column, load_reals(work, row, column) * scale)


@inlined
def _column(work: Array, top: int, k: int) -> tuple:
    return (
        load_reals(work, top, k),
        load_reals(work, top + 1, k),
        load_reals(work, top + 2, k),
        load_reals(work, top + 3, k),
    )


@inlined
def _add_products(sums: tuple, values: tuple, factor: Lanes) -> tuple:
    return (
        add_product(sums[0], values[0], factor),
        add_product(sums[1], values[1], factor),
        add_product(sums[2], values[2], factor),
        add_product(sums[3], values[3], factor),
    )
