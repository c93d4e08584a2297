"""Grids: complex matrices laid out so that sixteen columns are computed at once.

A grid is float32[blocks, rows, 32]. Column c is lane c % 16 of block c // 16; each row of a block
holds 16 real parts, then 16 imaginary parts. In a burst, a column is an OFDM symbol and a row is a
sample, a DFT bin or a data position. Lanes past the last column hold zeros.
"""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, load, splat, store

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


@kernel
def phasor(angle_rad: float) -> complex:
    return complex(math.cos(angle_rad), math.sin(angle_rad))


@kernel
def angle(value: complex) -> float:
    return math.atan2(value.imag, value.real)


@kernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@kernel
def wrap(angle_rad: float) -> float:
    return angle_rad - 2 * np.pi * np.rint(angle_rad / (2 * np.pi))


def to_grid(columns: Array) -> Array:
    """From an array of shape (columns, rows)."""
    count, rows = columns.shape
    padded = np.pad(columns, ((0, -count % LANES), (0, 0))).reshape(-1, LANES, rows)
    blocks = padded.transpose(0, 2, 1)
    return np.ascontiguousarray(np.concatenate([blocks.real, blocks.imag], axis=2), np.float32)


def from_grid(grid: Array, columns: int) -> Array:
    """To a complex64 array of shape (columns, rows)."""
    blocks = grid[:, :, :LANES] + 1j * grid[:, :, LANES:]
    return blocks.transpose(0, 2, 1).reshape(-1, grid.shape[1])[:columns]


@kernel
def transform(scratch: Array, result: Array, block: int, order: Array) -> None:
    """The 64-point DFT of the one block in `scratch`, which it overwrites, into `result[block]`.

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
def multiply(matrix: Array, grid: Array) -> Array:
    """matrix @ grid. The matrix is complex64, with a multiple of four rows."""
    rows, inner = matrix.shape
    result = empty_grid(len(grid), rows)
    for block in range(len(grid)):
        # Four sums at a time hide the latency of the additions.
        for row in range(0, rows, 4):
            a = b = c = d = splat(0.0)
            for k in range(inner):
                value = load(grid, block, k)
                a += value * matrix[row, k]
                b += value * matrix[row + 1, k]
                c += value * matrix[row + 2, k]
                d += value * matrix[row + 3, k]
            store(result, block, row, a)
            store(result, block, row + 1, b)
            store(result, block, row + 2, c)
            store(result, block, row + 3, d)
    return result
