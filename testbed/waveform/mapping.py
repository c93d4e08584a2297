"""Gray-coded BPSK to 64-QAM, as in 802.11a, with unit mean power."""

import math

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import Lanes, parts_product, splat
from testbed.kernels.memory import load, load_bit, store


@kernel
def geometry(bits_per_point: int) -> tuple[float, int]:
    """The factor that puts the levels on ±1, ±3, ..., and the number of levels on one side."""
    if bits_per_point == 1:
        return 1.0, 1
    return math.sqrt(((1 << bits_per_point) - 1) * 2 / 3), 1 << (bits_per_point // 2 - 1)


@kernel
def _coded_bit(coded: Array, block: int, position: int) -> Lanes:
    return load_bit(coded, block, 2 * (position >> 6) + (position & 1), position >> 1 & 31)


@kernel
def map_bits(coded: Array, positions: Array, signs: Array, grid: Array) -> None:
    """Puncture, interleave and map the output of `encode`, into a grid of points by symbols.

    With bits as ±1, a 64-QAM level is b₀·(4 - b₁·(2 - b₂)); the others are shorter forms of that.
    """
    points, per_point = positions.shape
    per_axis = max(per_point // 2, 1)
    for block in range(len(coded)):
        unit = load(signs, block, 1) * (1 / geometry(per_point)[0])
        for point in range(points):
            level = splat(0.0)
            for depth in range(per_axis):
                bit = per_axis - 1 - depth
                pair = _coded_bit(coded, block, positions[point, bit])
                if per_point > 1:
                    pair += _coded_bit(coded, block, positions[point, per_axis + bit]) * 1j
                level = parts_product(pair, (1 << depth) * (1 + 1j) - level)
            store(grid, block, point, level * unit)
