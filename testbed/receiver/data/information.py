"""Generalised mutual information: the rate that any good code could carry with these soft bits.

For m bits a point it is m·(1 − min over s of the mean of log₂(1 + exp(−s·x))), where x is a bit's
log-likelihood ratio, signed so that it is positive when it points to what was sent.
"""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import empty_grid
from testbed.kernels.jit import inlined, kernel
from testbed.kernels.lanes import (
    Lanes,
    largest_real,
    parts_abs,
    parts_limit,
    parts_max,
    parts_negative,
    parts_product,
    splat,
    total,
)
from testbed.kernels.memory import load, store
from testbed.kernels.reals import load_int16, parts_quotient
from testbed.receiver.data.demap import all_soft_bits
from testbed.receiver.data.detection import Detection, soft_bits_of
from testbed.waveform.scheme import Scheme

_BOTH = 1 + 1j
# A ratio above this has less than 1e-7 bits of doubt left.
_CERTAIN = 17.0
# It stands where the code has no bit, or the burst no symbol.
_ABSENT = 1e9
_MAX_STEPS, _SETTLED = 30, 0.02


def gmi_bits(
    found: Detection, tracked: dict[int, Array], sent: Array, bit_errors: Array, scheme: Scheme
) -> Array:
    """For each burst. With no wrong bit the best scale is infinite, and nothing is lost."""
    result = np.empty(len(sent))
    result.fill(scheme.bits_per_point)
    if len(rows := bit_errors.nonzero()[0]):
        soft = soft_bits_of(found, scheme, rows)
        true = all_soft_bits(sent[rows], np.ones((len(rows), scheme.points)), scheme.tables)
        true[:, -1, :, (scheme.symbols - 1) % true.shape[3] + 1 :] = 0
        for n, own, sent_bits in zip(rows.tolist(), soft, true, strict=True):
            result[n] *= 1 - information_loss(tracked.get(n, own), sent_bits)
    return result


@kernel
def information_loss(soft: Array, true: Array) -> float:
    """In bits per coded bit. `true` has the soft bits of what was sent, and 0 where nothing was."""
    rows = soft.shape[1] // 2
    ratios, least = empty_grid(1, len(soft) * rows), np.empty(len(soft) * rows, np.float32)
    bits = summed = squares = splat(0.0)
    for block in range(len(soft)):
        for row in range(rows):
            sent = _two_rows(true, block, row)
            signs = parts_negative(0.0 - sent) - parts_negative(sent)
            ratio = parts_product(_two_rows(soft, block, row), signs)
            bits, summed = bits + parts_abs(signs), summed + ratio
            squares += parts_product(ratio, ratio)
            ratio += (_BOTH - parts_abs(signs)) * _ABSENT
            store(ratios, 0, block * rows + row, ratio)
            least[block * rows + row] = -largest_real(parts_max(0.0 - ratio, ratio * 1j))
    count, mean, power = _sum(bits), _sum(summed), _sum(squares)
    if not mean > 0:
        return 1.0

    # The loss is convex in the scale. Newton's steps start where Gaussian ratios would have it.
    scale = 2 * mean / max(power - mean * mean / count, 1e-3 * power)
    for _ in range(_MAX_STEPS):
        slope = curvature = splat(0.0)
        for row in range(len(least)):
            if scale * least[row] < _CERTAIN:
                ratio = load(ratios, 0, row)
                odds, is_wrong = _lesser_odds(ratio * scale), parts_negative(ratio)
                lesser = parts_quotient(odds, odds + _BOTH)
                wrong = lesser + parts_product(is_wrong, _BOTH - lesser * 2.0)
                slope += parts_product(ratio, wrong)
                weighted = parts_product(ratio, lesser)
                curvature += parts_product(weighted, ratio - weighted)
        step = _sum(slope) / (scale * _sum(curvature) + 1e-30)
        scale *= 1 + max(-0.5, min(step, 1.0))
        if abs(step) < _SETTLED:
            break

    loss = splat(0.0)
    for row in range(len(least)):
        if scale * least[row] < _CERTAIN:
            ratio = load(ratios, 0, row) * scale
            odds = _lesser_odds(ratio)
            # ln(1 + t) = 2·atanh(t / (2 + t)), whose series converges fast.
            term = parts_quotient(odds, odds + 2 * _BOTH)
            square = parts_product(term, term)
            series = parts_product(square, square * (2 / 7) + _BOTH * (2 / 5)) + _BOTH * (2 / 3)
            loss += parts_product(term, parts_product(square, series) + 2 * _BOTH)
            loss += parts_max(0.0 - ratio, splat(0.0))
    return min(_sum(loss) / (count * math.log(2)), 1.0)


@inlined
def _two_rows(soft: Array, block: int, row: int) -> Lanes:
    return load_int16(soft, block, 2 * row) + load_int16(soft, block, 2 * row + 1) * 1j


@inlined
def _sum(values: Lanes) -> float:
    both = total(values)
    return float(both.real) + both.imag


@inlined
def _lesser_odds(ratios: Lanes) -> Lanes:
    """exp(−|x|) as the 64th power of a Padé approximant, and exactly 0 where x is certain."""
    sizes = parts_abs(ratios)
    small = parts_limit(sizes, _CERTAIN * _BOTH) * (1 / 128)
    odds = parts_quotient(_BOTH - small, _BOTH + small)
    for _ in range(6):
        odds = parts_product(odds, odds)
    return parts_product(odds, parts_negative(sizes - _CERTAIN * _BOTH))
