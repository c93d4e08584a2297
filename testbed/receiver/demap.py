"""From equalised points to decisions, soft bits and error counts."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import empty_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import (
    LANES,
    Lanes,
    parts_abs,
    parts_floor,
    parts_limit,
    parts_negative,
    power,
    splat,
    total,
)
from testbed.kernels.memory import load, store, store_imag_int16, store_real_int16
from testbed.kernels.trellis import MAX_SOFT
from testbed.waveform.mapping import geometry

# The soft value of a bit at half the point spacing on an average subcarrier.
_SOFT_UNIT = 48.0


@kernel
def _nearest(point: Lanes, bits_per_point: int, scale: float, levels: int) -> Lanes:
    outermost = 2.0 * levels - 1
    bound = complex(outermost, outermost if bits_per_point > 1 else 0.0)
    return parts_limit(parts_floor(point * (scale / 2)) * 2.0 + (1 + 1j), bound) * (1 / scale)


@kernel
def decide(points: Array, bits_per_point: int, signs: Array) -> Array:
    """The nearest constellation point to each."""
    scale, levels = geometry(bits_per_point)
    decided = empty_grid(len(points), points.shape[1])
    for block in range(len(points)):
        for row in range(points.shape[1]):
            nearest = _nearest(load(points, block, row), bits_per_point, scale, levels)
            store(decided, block, row, nearest * load(signs, block, 1))
    return decided


@kernel
def _reliabilities(points: Array, variances: Array, bits_per_point: int, signs: Array) -> Array:
    """1/variance of each row, with a mean of 1.

    A row that scatters far more than its variance predicts, as under a tone, is trusted less.
    """
    scale, levels = geometry(bits_per_point)
    used = splat(0.0)
    for block in range(len(points)):
        used += load(signs, block, 1)
    symbols = total(used).real
    weights, weight_sum = np.empty(len(variances)), 0.0
    for row in range(len(variances)):
        scatter = splat(0.0)
        for block in range(len(points)):
            point = load(points, block, row)
            error = point - _nearest(point, bits_per_point, scale, levels)
            scatter += power(error) * load(signs, block, 1)
        weights[row] = 1 / max(variances[row], total(scatter).real / symbols / 2)
        weight_sum += weights[row]
    for row in range(len(weights)):
        weights[row] *= len(weights) / weight_sum
    return weights


@kernel
def soft_bits(points: Array, variances: Array, positions: Array, signs: Array, steps: int) -> Array:
    """Max-log soft bits, deinterleaved, with 0 where the code was punctured. Positive means 1.

    The result is int16[blocks, 2·steps, 16], for `steps` data bits in each symbol.
    """
    bits_per_point = positions.shape[1]
    per_axis = max(bits_per_point // 2, 1)
    scale, levels = geometry(bits_per_point)
    weights = _reliabilities(points, variances, bits_per_point, signs)
    soft = np.zeros((len(points), 2 * steps, LANES), np.int16)
    for block in range(len(points)):
        for row in range(len(positions)):
            distance, boundary = load(points, block, row) * scale, float(levels)
            for bit in range(per_axis):
                value = parts_limit(distance * (_SOFT_UNIT * weights[row]), MAX_SOFT * (1 + 1j))
                store_real_int16(soft, block, positions[row, bit], value)
                if bits_per_point > 1:
                    store_imag_int16(soft, block, positions[row, per_axis + bit], value)
                distance = complex(boundary, boundary) - parts_abs(distance)
                boundary /= 2
    return soft


@kernel
def compare(points: Array, sent: Array, bits_per_point: int, signs: Array) -> tuple[float, int]:
    """The summed squared error, and the bits that hard decisions get wrong."""
    scale, levels = geometry(bits_per_point)
    squared_error = wrong = splat(0.0)
    for block in range(len(points)):
        used = load(signs, block, 1)
        block_wrong = splat(0.0)
        for row in range(points.shape[1]):
            found, true = load(points, block, row), load(sent, block, row)
            squared_error += power(found - true) * used
            found, true, boundary = found * scale, true * scale, float(levels)
            for _ in range(max(bits_per_point // 2, 1)):
                differs = parts_abs(parts_negative(found) - parts_negative(true))
                block_wrong += differs
                found = complex(boundary, boundary) - parts_abs(found)
                true = complex(boundary, boundary) - parts_abs(true)
                boundary /= 2
        wrong += block_wrong * used
    count = total(wrong)
    return total(squared_error).real, int(count.real + (count.imag if bits_per_point > 1 else 0))
