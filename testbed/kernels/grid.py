"""Grids: complex matrices laid out so that sixteen columns are computed at once.

A grid is float32[blocks, rows, 32]. Column c is lane c % 16 of block c // 16; each row of a block
holds 16 real parts, then 16 imaginary parts. In a burst, a column is an OFDM symbol and a row is a
sample, a DFT bin or a data position. Lanes past the last column hold zeros.
"""

import ctypes
import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import inlined, kernel
from testbed.kernels.lanes import HAS_WIDE_REGISTERS, LANES, Lanes, add_product, conj, real, splat
from testbed.kernels.memory import allocate, load, load_one, store, store_samples
from testbed.kernels.phase import angle, phasor
from testbed.kernels.scratch import scratch_array
from testbed.kernels.transpose import sixteen_totals

_FLOAT = np.dtype(np.float32)


@kernel
def block_count(columns: int) -> int:
    return (columns + LANES - 1) // LANES


@kernel
def padded(count: int) -> int:
    return (count + LANES - 1) & -LANES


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


def empty_grids(*shape: int) -> Array:
    """From Python: grids of shape (..., blocks, rows), aligned as `empty_grid` aligns one."""
    memory = np.empty(2 * LANES * math.prod(shape) + LANES, _FLOAT)
    offset = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % 64
    return np.ndarray((*shape, 2 * LANES), _FLOAT, memory, offset)


def zero_records(count: int, dtype: np.dtype) -> Array:
    """`np.zeros`, which for named fields takes four times as long."""
    return np.frombuffer(bytearray(count * dtype.itemsize), dtype)


def to_grid(columns: Array) -> Array:
    """From an array of shape (..., columns, rows)."""
    *leading, count, rows = columns.shape
    padded = np.zeros((*leading, count + -count % LANES, rows), np.complex64)
    padded[..., :count, :] = columns
    blocks = padded.reshape(*leading, -1, LANES, rows).swapaxes(-1, -2)
    grid = empty_grids(*blocks.shape[:-1])
    grid[..., :LANES], grid[..., LANES:] = blocks.real, blocks.imag
    return grid


def from_grid(grid: Array, columns: int) -> Array:
    """To a complex64 array of shape (..., columns, rows)."""
    *leading, blocks, rows, _ = grid.shape
    values = np.empty((*leading, blocks, LANES, rows), np.complex64)
    values.real, values.imag = (x.swapaxes(-1, -2) for x in (grid[..., :LANES], grid[..., LANES:]))
    return values.reshape(*leading, -1, rows)[..., :columns, :]


@kernel
def scale_rows(grid: Array, factors: Array, result: Array) -> None:
    """diag(factors) @ grid, for complex64 factors. `result` may be `grid`."""
    for block in range(len(result)):
        for row in range(len(factors)):
            store(result, block, row, load(grid, block, row) * factors[row])


@kernel
def row_totals(sums: Array, count: int, totals: Array) -> None:
    """Of the first `count` rows of one block, as complex64. Both have `padded(count)` rows."""
    for row in range(count, padded(count)):
        store(sums, 0, row, 0.0)
    for row in range(0, count, LANES):
        store_samples(totals, row, sixteen_totals(sums, 0, row))


@kernel
def adjoint_product(left: Array, right: Array, real_sides: int) -> Array:
    """leftᴴ @ right over the rows that both have, with a row for each lane of `left`.

    `real_sides` is 1 if `left` is real and 2 if both are. Each halves the work.
    """
    result = empty_grid(len(right), LANES * len(left))
    for block in range(len(right)):
        # With a constant argument, each of these is compiled to a loop of its own.
        if real_sides == 2:
            _block_product(left, right, block, 2, result)
        elif real_sides == 1:
            _block_product(left, right, block, 1, result)
        else:
            _block_product(left, right, block, 0, result)
    return result


@inlined
def _block_product(left: Array, right: Array, block: int, real_sides: int, result: Array) -> None:
    """Several sums at a time hide the latency of the additions, as far as registers go round."""
    is_four = HAS_WIDE_REGISTERS or real_sides == 2
    for row in range(0, result.shape[1], 4 if is_four else 2):
        a = b = c = d = splat(0.0)
        home, lane = row >> 4, row & 15
        for k in range(min(left.shape[1], right.shape[1])):
            value = load(right, block, k)
            a = _add_term(a, value, load_one(left, home, k, lane), real_sides)
            b = _add_term(b, value, load_one(left, home, k, lane + 1), real_sides)
            if is_four:
                c = _add_term(c, value, load_one(left, home, k, lane + 2), real_sides)
                d = _add_term(d, value, load_one(left, home, k, lane + 3), real_sides)
        store(result, block, row, a)
        store(result, block, row + 1, b)
        if is_four:
            store(result, block, row + 2, c)
            store(result, block, row + 3, d)


@inlined
def _add_term(total: Lanes, value: Lanes, factor: Lanes, real_sides: int) -> Lanes:
    if real_sides == 2:
        return real(add_product(real(total), real(value), real(factor)))
    return add_product(total, value, real(factor) if real_sides else conj(factor))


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
    turns = empty_grid(block_count(len(phases)), 1)
    fill_derotators(phases, turns)
    return turns


@kernel
def fill_derotators(phases: Array, turns: Array) -> None:
    own = scratch_array(LANES, np.float64)
    for block in range(len(turns)):
        source = phases[LANES * block : LANES * (block + 1)]
        # A fixed count, in arrays that nothing else can point to, becomes vector code.
        for lane in range(LANES):
            own[lane] = source[lane] if lane < len(source) else 0.0
        for lane in range(LANES):
            turn = phasor(-own[lane]) if lane < len(source) else 0j
            turns[block, 0, lane], turns[block, 0, LANES + lane] = turn.real, turn.imag
