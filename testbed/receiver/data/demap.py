"""From equalised points to decisions, soft bits and error counts."""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import padded, row_totals
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import (
    LANES,
    Lanes,
    parts_abs,
    parts_floor,
    parts_limit,
    parts_negative,
    power,
    real,
    splat,
    total,
)
from testbed.kernels.memory import load, store, store_imag_int16, store_real_int16
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.kernels.trellis import MAX_SOFT
from testbed.waveform.mapping import geometry
from testbed.waveform.tables import IN_PAYLOAD, Tables

# The soft value of a bit at half the point spacing on an average subcarrier.
SOFT_UNIT = 48.0
# Points that all scatter this much more than they should say that the noise estimate is wrong.
_MAX_SURPRISE = 8.0


@kernel
def _nearest(point: Lanes, bits_per_point: int, scale: float, levels: int) -> Lanes:
    outermost = 2.0 * levels - 1
    bound = complex(outermost, outermost if bits_per_point > 1 else 0.0)
    return parts_limit(parts_floor(point * (scale / 2)) * 2.0 + (1 + 1j), bound) * (1 / scale)


@kernel
def decide(points: Array, tables: Tables, decided: Array) -> None:
    """The nearest constellation point to each, for several bursts."""
    for burst in range(len(points)):
        decide_grid(points[burst], tables, decided[burst])


@kernel
def decide_grid(points: Array, tables: Tables, decided: Array) -> None:
    bits_per_point, signs = tables.positions.shape[1], tables.signs
    scale, levels = geometry(bits_per_point)
    for block in range(len(points)):
        for row in range(points.shape[1]):
            nearest = _nearest(load(points, block, row), bits_per_point, scale, levels)
            store(decided, block, row, nearest * load(signs, block, IN_PAYLOAD))


@kernel
def _reliabilities(points: Array, variances: Array, bits_per_point: int, signs: Array) -> Array:
    """1/variance of each row, with a mean of 1.

    A row that scatters far more than its variance predicts, as under a tone, is trusted less.
    """
    scale, levels = geometry(bits_per_point)
    used = splat(0.0)
    for block in range(len(points)):
        used += load(signs, block, IN_PAYLOAD)
    symbols = total(used).real
    weights, surprised, least = np.empty(len(variances)), 0, 1.0
    rows = padded(len(variances))
    sums, totals = scratch_grid(1, rows), scratch_array(rows, np.complex64)
    for row in range(len(variances)):
        scatter = splat(0.0)
        for block in range(len(points)):
            point = load(points, block, row)
            error = point - _nearest(point, bits_per_point, scale, levels)
            scatter += power(error) * real(load(signs, block, IN_PAYLOAD))
        store(sums, 0, row, scatter)
    row_totals(sums, len(variances), totals)
    for row in range(len(variances)):
        weights[row] = totals[row].real / symbols / 2
        surprised += weights[row] > _MAX_SURPRISE * variances[row]
    if 2 * surprised > len(variances):
        # Otherwise a row that happens to lie on its points would outweigh all the others.
        logs = 0.0
        for row in range(len(variances)):
            logs += math.log(1 + weights[row] / variances[row])
        least = math.exp(logs / len(variances))
    weight_sum = 0.0
    for row in range(len(variances)):
        weights[row] = 1 / max(least * variances[row], weights[row])
    for weight in weights:
        weight_sum += weight
    for row in range(len(weights)):
        weights[row] *= len(weights) / weight_sum
    return weights


@kernel
def soft_bits(points: Array, variances: Array, positions: Array, signs: Array, soft: Array) -> None:
    """Max-log soft bits, deinterleaved, with 0 where the code was punctured. Positive means 1.

    `soft` is int16[blocks, 2·data bits in a symbol, 16], and starts as zeros.
    """
    weights = _reliabilities(points, variances, positions.shape[1], signs)
    weighted_soft_bits(points, weights, positions, soft)


@kernel
def weighted_soft_bits(points: Array, weights: Array, positions: Array, soft: Array) -> None:
    bits_per_point = positions.shape[1]
    per_axis = max(bits_per_point // 2, 1)
    scale, levels = geometry(bits_per_point)
    for block in range(len(points)):
        for row in range(len(positions)):
            distance, boundary = load(points, block, row) * scale, float(levels)
            for bit in range(per_axis):
                value = parts_limit(distance * (SOFT_UNIT * weights[row]), MAX_SOFT * (1 + 1j))
                store_real_int16(soft, block, positions[row, bit], value)
                if bits_per_point > 1:
                    store_imag_int16(soft, block, positions[row, per_axis + bit], value)
                distance = complex(boundary, boundary) - parts_abs(distance)
                boundary /= 2


@kernel
def all_soft_bits(points: Array, variances: Array, tables: Tables) -> Array:
    """`soft_bits` of several bursts."""
    soft = np.zeros((len(points), points.shape[1], 2 * tables.data_bits, LANES), np.int16)
    for n in range(len(points)):
        soft_bits(points[n], variances[n], tables.positions, tables.signs, soft[n])
    return soft


@kernel
def compare(points: Array, sent: Array, tables: Tables) -> tuple[Array, Array]:
    """For each burst the summed squared error, and the bits that hard decisions get wrong."""
    squared_errors, wrong = np.empty(len(points)), np.empty(len(points), np.int64)
    for n in range(len(points)):
        squared_errors[n], wrong[n] = _compare(
            points[n], sent[n], tables.positions.shape[1], tables.signs
        )
    return squared_errors, wrong


@kernel
def _compare(points: Array, sent: Array, bits_per_point: int, signs: Array) -> tuple[float, int]:
    scale, levels = geometry(bits_per_point)
    squared_error = wrong = splat(0.0)
    for block in range(len(points)):
        used = load(signs, block, IN_PAYLOAD)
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
