"""Gray-coded BPSK to 64-QAM, as in 802.11a, with unit mean power."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import block_count, put, zero_grid
from testbed.kernels.jit import kernel


def constellation(bits_per_point: int) -> Array:
    """The point for each group of bits, read as a number with the first bit highest."""
    if bits_per_point == 1:
        return np.array([-1, 1], np.complex64)
    side = 2 ** (bits_per_point // 2)
    steps = np.arange(side)
    levels = np.empty(side)
    levels[steps ^ steps >> 1] = 2 * steps - (side - 1)
    points = (levels[:, None] + 1j * levels).ravel()
    return (points / np.sqrt(np.mean(np.abs(points) ** 2))).astype(np.complex64)


@kernel
def map_bits(coded: Array, positions: Array, alphabet: Array, symbols: int) -> Array:
    """Puncture, interleave and map the output of `encode`, into a grid of points by symbols."""
    points, per_point = positions.shape
    grid = zero_grid(block_count(symbols), points)
    per_symbol = len(coded) // symbols
    for symbol in range(symbols):
        bits = coded[symbol * per_symbol :]
        for point in range(points):
            label = np.uint64(bits[positions[point, 0]])
            for bit in range(1, per_point):
                label = label + label + bits[positions[point, bit]]
            put(grid, point, symbol, alphabet[label])
    return grid
