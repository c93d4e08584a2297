"""Grids: complex matrices laid out so that sixteen columns are computed at once.

A grid is float32[blocks, rows, 32]. Column c is lane c % 16 of block c // 16; each row of a block
holds 16 real parts, then 16 imaginary parts. In a burst, a column is an OFDM symbol and a row is a
sample, a DFT bin or a data position. Lanes past the last column hold zeros.
"""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, conj, load, load_one, splat, store

DFT_SIZE = 64
_TWIDDLES = np.exp(-2j * np.pi * np.arange(DFT_SIZE) / DFT_SIZE).astype(np.complex64)
# Three radix-4 stages leave their outputs with the base-4 digits of the index reversed.
FORWARD = np.arange(DFT_SIZE).reshape(4, 4, 4).T.ravel().copy()
INVERSE = -FORWARD % DFT_SIZE


@kernel
def block_count(columns: int) -> int:
    return (columns + LANES - 1) // LANES


@kernel
def empty_grid(blocks: int, rows: int) -> Array:
    """Aligned to cache lines, which a vector would otherwise straddle."""
    size = blocks * rows * 2 * LANES
    memory = np.empty(size + LANES, np.float32)
    first = (-np.int64(memory.ctypes.data) % 64) // 4
    return memory[first : first + size].reshape(blocks, rows, 2 * LANES)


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
    for span in (16, 4):
        stride = 16 // span
        for first in range(0, DFT_SIZE, 4 * span):
            for n in range(span):
                row = first + n
                a, b, c, d = _butterfly(scratch, row, span)
                store(scratch, 0, row, a)
                store(scratch, 0, row + span, b * _TWIDDLES[stride * n])
                store(scratch, 0, row + 2 * span, c * _TWIDDLES[2 * stride * n])
                store(scratch, 0, row + 3 * span, d * _TWIDDLES[3 * stride * n])
    for row in range(0, DFT_SIZE, 4):
        a, b, c, d = _butterfly(scratch, row, 1)
        store(result, block, order[row], a)
        store(result, block, order[row + 1], b)
        store(result, block, order[row + 2], c)
        store(result, block, order[row + 3], d)


@kernel
def _butterfly(grid: Array, row: int, span: int) -> tuple:
    a, b = load(grid, 0, row), load(grid, 0, row + span)
    c, d = load(grid, 0, row + 2 * span), load(grid, 0, row + 3 * span)
    turned = (b - d) * 1j
    return (a + c) + (b + d), (a - c) - turned, (a + c) - (b + d), (a - c) + turned


@kernel
def adjoint_product(left: Array, right: Array) -> Array:
    """leftᴴ @ right, for two grids with the same number of rows."""
    result = empty_grid(len(right), LANES * len(left))
    for block in range(len(right)):
        # Four sums at a time hide the latency of the additions.
        for row in range(0, LANES * len(left), 4):
            a = b = c = d = splat(0.0)
            for k in range(left.shape[1]):
                value = load(right, block, k)
                a += value * conj(load_one(left, row >> 4, k, row & 12))
                b += value * conj(load_one(left, row >> 4, k, (row & 12) + 1))
                c += value * conj(load_one(left, row >> 4, k, (row & 12) + 2))
                d += value * conj(load_one(left, row >> 4, k, (row & 12) + 3))
            store(result, block, row, a)
            store(result, block, row + 1, b)
            store(result, block, row + 2, c)
            store(result, block, row + 3, d)
    return result
