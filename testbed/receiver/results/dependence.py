"""How much wider than Student's an interval must be, where frames are not independent.

Frames with the same number carry the same payload, and neighbours may meet the same channel. So
values are also summed by frame number and by batch of time, and the scatter of those sums shows
what a mean is worth. docs/results.md has the method and its measured coverage.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Array

_FRAME_GROUPS = _MOST_BATCHES = 64
# A slow part has a corner, in half cycles per run, and a power below it, relative to the noise's.
_CORNERS, _POWERS = np.geomspace(0.5, 128, 9), np.geomspace(0.5, 2**23, 25)
# Independent frames give a slow part these odds in about one run of a hundred.
_LEAST_ODDS = 3.0
NORMAL_QUANTILE = 1.959964


def student_quantile(freedom: float) -> float:
    """For a 95 % interval."""
    from scipy.special import stdtrit  # slow to import, and not needed for the first burst

    return float(stdtrit(freedom, 0.975))


class GroupSums:
    """Sums of a table's columns by frame number modulo 64, and by batches that double in length.

    The first row of each array of sums has the counts.
    """

    def __init__(self, columns: int = 1) -> None:
        self.count = 0
        self.distinct = 0
        """How many frame numbers differ. Where they come out of order it may be too low."""
        self._by_frame = np.zeros((1 + columns, _FRAME_GROUPS))
        self._by_time = np.zeros((1 + columns, _MOST_BATCHES))
        self._batch_length = 1
        self._lowest, self._highest = math.inf, np.full(_FRAME_GROUPS, -1.0)

    def add(self, frames: ArrayLike, *columns: ArrayLike) -> None:
        """The next values in time. A frame number of None or NaN is like no other."""
        numbers = np.asarray(frames, float)
        if not len(numbers):
            return
        table = np.array([np.ones(len(numbers)), *columns], float)
        places, is_unnumbered = self.count + np.arange(len(numbers)), np.isnan(numbers)
        groups = np.where(is_unnumbered, places, numbers).astype(np.int64) % _FRAME_GROUPS
        self._by_frame += _summed(table, groups, _FRAME_GROUPS)
        self._extend(table, places, len(numbers))
        self.distinct += int(is_unnumbered.sum())
        if len(fresh := np.unique(numbers[numbers > self._highest[groups]])):
            self.distinct += len(fresh)
            self._lowest = min(self._lowest, float(fresh[0]))
            np.maximum.at(self._highest, fresh.astype(np.int64) % _FRAME_GROUPS, fresh)

    def merge(self, other: "GroupSums") -> None:
        """Take in the values that followed."""
        is_fresh = other._lowest > self._highest.max()
        both = self.distinct, other.distinct
        self.distinct = sum(both) if is_fresh else max(both)
        self._lowest = min(self._lowest, other._lowest)
        self._highest = np.maximum(self._highest, other._highest)
        self._by_frame += other._by_frame
        counts = other._by_time[0].astype(np.int64)
        middles = self.count + np.cumsum(counts) - counts // 2 - 1
        self._extend(other._by_time[:, counts > 0], middles[counts > 0], other.count)

    def _extend(self, table: Array, places: Array, count: int) -> None:
        self.count += count
        while self.count > _MOST_BATCHES * self._batch_length:
            self._by_time = _summed(self._by_time, np.arange(_MOST_BATCHES) // 2, _MOST_BATCHES)
            self._batch_length *= 2
        self._by_time += _summed(table, places // self._batch_length, _MOST_BATCHES)

    def slow_corners(self, squares: float, weights: ArrayLike = (1.0,)) -> Array | None:
        """How probable each corner of a slow part is. None unless neighbours are clearly alike.

        This is of a weighted sum of the columns, whose Σ(x − mean)² is `squares`.
        """
        if self.count < 2 or squares <= 0:
            return None
        return _SlowFits(*_deviations(self._by_time, weights), squares).corners()

    def widening(
        self, squares: float, weights: ArrayLike = (1.0,), corners: Array | None = None
    ) -> float:
        """The factor on Student's interval of the mean of such a sum.

        It is exactly 1 unless frame numbers recur or neighbours are alike, and infinite if all
        frames are the same one. A slow part can be too weak to see and still move the mean, so
        `corners` may come from a figure in which the same slow channel shows more clearly.
        """
        if self.count < 2 or squares <= 0:
            return 1.0
        fits = _SlowFits(*_deviations(self._by_time, weights), squares)
        if corners is None and fits.corners() is not None:
            corners = np.ones(len(_CORNERS))
        by_time = 1.0 if corners is None else fits.widening(corners)
        if self.distinct == self.count:
            return by_time
        by_frame = _cluster_widening(*_deviations(self._by_frame, weights), squares)
        # Both factors hold the variance of independent frames, which must count only once.
        return math.sqrt(by_time**2 + max(by_frame**2 - 1, 0))


def _summed(table: Array, groups: Array, size: int) -> Array:
    return np.array([np.bincount(groups, row, size) for row in table])


def _deviations(sums: Array, weights: ArrayLike) -> tuple[Array, Array]:
    """Of each group that is in use: its count, and its Σ(x − mean)."""
    used = sums[:, sums[0] > 0]
    counts, totals = used[0], np.asarray(weights) @ used[1:]
    return counts, totals - counts * (totals.sum() / counts.sum())


def _cluster_widening(counts: Array, deviations: Array, squares: float) -> float:
    """From Bell and McCaffrey's cluster-robust variance. Unequal groups have less freedom."""
    if len(counts) < 2:
        return math.inf
    count = counts.sum()
    variance = (deviations**2 / (1 - counts / count)).sum() / count**2
    freedom = max((counts**2).sum() ** 2 / (counts**4).sum() - 1, 1)
    ratio = variance / (squares / (count - 1) / count)
    return math.sqrt(ratio) * student_quantile(freedom) / student_quantile(count - 1)


@lru_cache(_MOST_BATCHES)
def _slow_models(batches: int) -> tuple[Array, Array]:
    """The cosine transform without its mean, and each model's variances of all its coefficients."""
    orders = np.arange(batches)
    cosines = math.sqrt(2 / batches) * np.cos(np.pi / batches * np.outer(orders[1:], orders + 0.5))
    shapes = 1 / (1 + (orders / _CORNERS[:, None]) ** 2)
    return cosines, 1 + _POWERS[:, None, None] * shapes


class _SlowFits:
    """After Müller and Watson: the error of a mean is the cosine coefficient at frequency 0.

    The other coefficients of the batches are fitted as white noise plus a slow part. Each fit
    predicts that error's variance, and counts by its likelihood. A run that holds only a few
    independent stretches leaves the corner open, and its interval becomes wide.
    """

    def __init__(self, counts: Array, deviations: Array, squares: float) -> None:
        cosines, variances = _slow_models(len(counts))
        powers = (cosines @ (deviations / np.sqrt(counts))) ** 2 / squares
        within_batches, seen = max(1 - powers.sum(), 0), variances[..., 1:]
        noise = np.maximum(within_batches + (powers / seen).sum(axis=-1), 1e-12)
        self._log_odds = -(np.log(seen).sum(axis=-1) + (counts.sum() - 1) * np.log(noise)) / 2
        """Of each power and corner, against independent frames."""
        self._factors = np.sqrt(noise * variances[..., 0])

    def corners(self) -> Array | None:
        best = self._log_odds.max()
        shares = np.exp(self._log_odds - best)
        is_slow = best + math.log(shares.mean()) > math.log(_LEAST_ODDS)
        return shares.sum(axis=0) / shares.sum() if is_slow else None

    def widening(self, corners: Array) -> float:
        """The factor with which the fits together cover 95 %."""
        from scipy.special import ndtr

        log_odds = self._log_odds + np.log(np.maximum(corners, 1e-9))
        shares = np.exp(log_odds - log_odds.max())
        factors, shares = self._factors[shares > 1e-4], shares[shares > 1e-4]
        tried = np.geomspace(factors.min(), factors.max(), 32)
        covered = (2 * ndtr(NORMAL_QUANTILE * tried[:, None] / factors) - 1) @ shares
        return max(float(np.interp(0.95, covered / shares.sum(), tried)), 1.0)
