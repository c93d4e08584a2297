"""Grids: complex matrices laid out so that sixteen columns are computed at once.

A grid is float32[blocks, rows, 32]. Column c is lane c % 16 of block c // 16; each row of a block
holds 16 real parts, then 16 imaginary parts. In a burst, a column is an OFDM symbol and a row is a
sample, a DFT bin or a data position. Lanes past the last column hold zeros.
"""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import inlined, kernel
from testbed.kernels.lanes import LANES, Lanes, add_product, conj, real, splat
from testbed.kernels.memory import allocate, load, load_one, store
from testbed.kernels.phase import angle, phasor

DFT_SIZE = 64
_TWIDDLES = np.exp(-2j * np.pi * np.arange(DFT_SIZE) / DFT_SIZE).astype(np.complex64)
FORWARD = np.arange(DFT_SIZE)
INVERSE = -FORWARD % DFT_SIZE
_HALF_ROOT = 0.5**0.5


@kernel
def block_count(columns: int) -> int:
    return (columns + LANES - 1) // LANES


@kernel
def empty_grid(blocks: int, rows: int) -> Array:
    return allocate(blocks, rows)


@kernel
def zero_grid(blocks: int, rows: int) -> Array:
    grid = empty_grid(blocks, rows)
    for block in range(blocks):
        for row in range(rows):
            store(grid, block, row, 0.0)
    return grid


@kernel
def get(grid: Array, row: int, column: int) -> complex:
    block, lane, line = np.uint64(column >> 4), np.uint64(column & 15), np.uint64(row)
    return complex(grid[block, line, lane], grid[block, line, lane + np.uint64(LANES)])


@kernel
def put(grid: Array, row: int, column: int, value: complex) -> None:
    block, lane, line = np.uint64(column >> 4), np.uint64(column & 15), np.uint64(row)
    grid[block, line, lane] = value.real
    grid[block, line, lane + np.uint64(LANES)] = value.imag


def to_grid(columns: Array) -> Array:
    """From an array of shape (columns, rows)."""
    count, rows = columns.shape
    padded = np.pad(columns, ((0, -count % LANES), (0, 0))).reshape(-1, LANES, rows)
    blocks = padded.transpose(0, 2, 1)
    size = 2 * blocks.size
    memory = np.empty(size + LANES, np.float32)
    grid = memory[-memory.ctypes.data % 64 // 4 :][:size].reshape(-1, rows, 2 * LANES)
    grid[:, :, :LANES], grid[:, :, LANES:] = blocks.real, blocks.imag
    return grid


def from_grid(grid: Array, columns: int) -> Array:
    """To a complex64 array of shape (columns, rows)."""
    blocks = grid[:, :, :LANES] + 1j * grid[:, :, LANES:]
    return blocks.transpose(0, 2, 1).reshape(-1, grid.shape[1])[:columns]


@kernel
def transform(scratch: Array, result: Array, block: int, order: Array) -> None:
    """The 64-point DFT of the first block of `scratch`, which it overwrites, into `result[block]`.

    `order` is FORWARD or INVERSE. Neither is normalised.
    """
    for n in range(8):
        values = _dft8(scratch, n, 8)
        store(scratch, 0, n, values[0])
        for k in range(1, 8):
            store(scratch, 0, n + 8 * k, values[k] * _TWIDDLES[n * k])
    for k in range(8):
        values = _dft8(scratch, 8 * k, 1)
        for m in range(8):
            store(result, block, order[k + 8 * m], values[m])


@inlined
def _dft4(grid: Array, row: int, span: int) -> tuple:
    a, b = load(grid, 0, row), load(grid, 0, row + span)
    c, d = load(grid, 0, row + 2 * span), load(grid, 0, row + 3 * span)
    turned = (b - d) * 1j
    return (a + c) + (b + d), (a - c) - turned, (a + c) - (b + d), (a - c) + turned


@inlined
def _dft8(grid: Array, row: int, span: int) -> tuple:
    a, b, c, d = _dft4(grid, row, 2 * span)
    e, f, g, h = _dft4(grid, row + span, 2 * span)
    f, g, h = (f - f * 1j) * _HALF_ROOT, g * -1j, (h + h * 1j) * -_HALF_ROOT
    return a + e, b + f, c + g, d + h, a - e, b - f, c - g, d - h


@kernel
def scale_rows(grid: Array, factors: Array) -> Array:
    """diag(factors) @ grid, for complex64 factors."""
    result = empty_grid(len(grid), len(factors))
    for block in range(len(grid)):
        for row in range(len(factors)):
            store(result, block, row, load(grid, block, row) * factors[row])
    return result


@kernel
def adjoint_product(left: Array, right: Array, left_is_real: bool) -> Array:
    """leftᴴ @ right, for two grids with the same number of rows. A real `left` halves the work."""
    result = empty_grid(len(right), LANES * len(left))
    for block in range(len(right)):
        for row in range(0, LANES * len(left), 4):
            # With a constant argument, each of these is compiled to a loop of its own.
            if left_is_real:
                sums = _four_rows(left, right, block, row, True)
            else:
                sums = _four_rows(left, right, block, row, False)
            for n in range(4):
                store(result, block, row + n, sums[n])
    return result


@inlined
def _four_rows(left: Array, right: Array, block: int, row: int, left_is_real: bool) -> tuple:
    """Four sums at a time hide the latency of the additions."""
    a = b = c = d = splat(0.0)
    for k in range(left.shape[1]):
        value = load(right, block, k)
        a = _add_term(a, value, load_one(left, row >> 4, k, row & 12), left_is_real)
        b = _add_term(b, value, load_one(left, row >> 4, k, (row & 12) + 1), left_is_real)
        c = _add_term(c, value, load_one(left, row >> 4, k, (row & 12) + 2), left_is_real)
        d = _add_term(d, value, load_one(left, row >> 4, k, (row & 12) + 3), left_is_real)
    return a, b, c, d


@inlined
def _add_term(total: Lanes, value: Lanes, factor: Lanes, factor_is_real: bool) -> Lanes:
    return add_product(total, value, real(factor) if factor_is_real else conj(factor))


@kernel
def angles(row: Array, count: int) -> Array:
    """The phases of the first `count` values in a grid of one row."""
    phases = np.empty(LANES * len(row))
    for block in range(len(row)):
        parts, target = row[block, 0], phases[LANES * block :]
        for lane in range(LANES):
            target[lane] = angle(complex(parts[lane], parts[LANES + lane]))
    return phases[:count]


@kernel
def derotators(phases: Array) -> Array:
    """A grid of one row: exp(-jφ) for each phase."""
    turns = zero_grid(block_count(len(phases)), 1)
    for block in range(len(turns)):
        parts, source = turns[block, 0], phases[LANES * block : LANES * (block + 1)]
        for lane in range(len(source)):
            turn = phasor(-source[lane])
            parts[lane], parts[LANES + lane] = turn.real, turn.imag
    return turns
