"""Generalised mutual information: the rate that any good code could carry with these soft bits.

For m bits a point it is m·(1 − min over s of the mean of log₂(1 + exp(−s·x))), where x is a bit's
log-likelihood ratio, signed so that it is positive when it points to what was sent.
"""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES
from testbed.kernels.trellis import MAX_SOFT
from testbed.receiver.data.demap import weighted_soft_bits
from testbed.waveform.tables import IN_PAYLOAD, Tables

# A ratio above this has less than 1e-5 bits of doubt left.
_CERTAIN = 12.0
_MAX_STEPS, _SETTLED = 30, 0.05


@kernel
def gmi_bits(soft: Array, sent: Array, bit_errors: Array, tables: Tables) -> Array:
    """For each burst. With no wrong bit the best scale is infinite, and nothing is lost."""
    result = np.empty(len(soft))
    for n in range(len(soft)):
        loss = _least_loss(_histogram(soft[n], sent[n], tables)) if bit_errors[n] else 0.0
        result[n] = tables.positions.shape[1] * (1 - loss)
    return result


@kernel
def _histogram(soft: Array, sent: Array, tables: Tables) -> Array:
    """Of the signed ratios. They are small integers, so the search for the scale needs no more."""
    true = np.zeros(soft.shape, np.int16)
    weighted_soft_bits(sent, np.ones(sent.shape[1]), tables.positions, true)
    for lane in range(LANES):
        if not tables.signs[-1, IN_PAYLOAD, lane]:
            for row in range(soft.shape[1]):
                true[-1, row, lane] = 0
    ratios, bits, places = soft.ravel(), true.ravel(), np.empty(soft.size, np.uint16)
    for k in range(len(places)):
        ratio = min(max(ratios[k], -MAX_SOFT), MAX_SOFT)
        place = MAX_SOFT + (ratio if bits[k] > 0 else -ratio)
        places[k] = place if bits[k] != 0 else 2 * MAX_SOFT + 1  # the last is for unsent bits
    counts = np.zeros(2 * MAX_SOFT + 2, np.int32)
    for k in range(len(places)):
        counts[places[k]] += 1
    return counts


@kernel
def _least_loss(counts: Array) -> float:
    """`counts[MAX_SOFT + x]` is how many signed ratios equal x."""
    count = summed = squares = wrong = 0
    for x in range(-MAX_SOFT, MAX_SOFT + 1):
        bits = counts[MAX_SOFT + x]
        count, summed, squares = count + bits, summed + bits * x, squares + bits * x * x
        wrong += bits * max(-x, 0)
    if summed <= 0:
        return 1.0

    # The loss is convex in the scale. Newton's steps start where Gaussian ratios would have it.
    scale = 2 * summed / max(squares - summed * summed / count, 1e-3 * squares)
    for _ in range(_MAX_STEPS):
        slope, curvature, odds, factor = -float(wrong), 1e-30, 1.0, math.exp(-scale)
        for x in range(1, int(min(MAX_SOFT, _CERTAIN / scale)) + 1):
            odds *= factor
            doubt = odds / (1 + odds)
            term = (counts[MAX_SOFT + x] + counts[MAX_SOFT - x]) * x * doubt
            slope, curvature = slope + term, curvature + term * x * (1 - doubt)
        step = slope / (scale * curvature)
        scale *= 1 + max(-0.5, min(step, 1.0))
        if abs(step) < _SETTLED:
            break

    loss, odds, factor = scale * wrong + counts[MAX_SOFT] * math.log(2), 1.0, math.exp(-scale)
    for x in range(1, int(min(MAX_SOFT, _CERTAIN / scale)) + 1):
        odds *= factor
        loss += (counts[MAX_SOFT + x] + counts[MAX_SOFT - x]) * math.log(1 + odds)
    return min(loss / (count * math.log(2)), 1.0)
