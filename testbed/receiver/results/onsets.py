"""The period at which disturbances begin, as on a host that spoils the edges of its buffers."""

import math
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array

_KEPT, _LEAST_ONSETS = 128, 8
# An onset is good to about 50 samples, and so the distance between two to twice that.
_TOLERANCE_SAMPLES = 100
_SHORTEST_PERIOD_SAMPLES = 5 * _TOLERANCE_SAMPLES
# Each onset is compared with this many before it, as other disturbances may lie between.
_NEIGHBOURS = 4
_TRIED_DISTANCES, _TRIED_DIVISORS = 64, np.arange(1, 13)
_PERIODIC_SHARE, _FALSE_ALARMS = 0.7, 1e-3
# Twice the true period fits about half as many distances as the true one does.
_SHARE_OF_FITS = 0.8


class Onset(NamedTuple):
    stretch: int
    """Positions can be compared only within one unbroken stretch of samples."""
    burst_start: int
    burst_samples: int
    at: int
    """Samples from the burst's start."""


class Onsets:
    """Keeps the latest. A search is slow, so it sees new ones only when a tenth more have come."""

    def __init__(self) -> None:
        self._latest: deque[Onset] = deque(maxlen=_KEPT)
        self._searched: tuple[Onset, ...] = ()
        self._stretch = self._count = self._due = 0

    def add(self, burst_start: int, burst_samples: int, at: int) -> None:
        self._latest.append(Onset(self._stretch, int(burst_start), int(burst_samples), int(at)))
        self._count += 1
        if self._count >= self._due:
            self._searched, self._due = tuple(self._latest), self._count + self._count // 10

    def gap(self) -> None:
        self._stretch += 1

    def merge(self, other: "Onsets") -> None:
        first = self._stretch + 1
        self._latest.extend(x._replace(stretch=first + x.stretch) for x in other._latest)
        self._stretch, self._count = first + other._stretch, self._count + other._count
        self._searched = tuple(self._latest)

    def period_samples(self) -> int | None:
        return _period_samples(self._searched) if len(self._searched) >= _LEAST_ONSETS else None


class _Distances:
    """From each onset back to its neighbours. Methods give a row for each period."""

    def __init__(self, onsets: tuple[Onset, ...]) -> None:
        stretch, start, length, at = np.array(onsets, np.int64).T
        position = start + at
        later = np.repeat(np.arange(len(onsets)), _NEIGHBOURS)
        earlier = later - np.tile(np.arange(1, _NEIGHBOURS + 1), len(onsets))
        usable = (earlier >= 0) & (stretch[later] == stretch[earlier]) & (length[later] > 0)
        usable &= position[later] - position[earlier] >= _SHORTEST_PERIOD_SAMPLES
        later, earlier = later[usable], earlier[usable]
        self.samples = (position[later] - position[earlier]).astype(float)
        self._least, self._range = self.samples - at[later], length[later]
        _, self._firsts, self._counts = np.unique(later, return_index=True, return_counts=True)

    def fits(self, periods: Array) -> Array:
        """Whether each distance is a whole number of periods."""
        turns = np.rint(self.samples / periods[:, None])
        return (turns > 0) & (abs(self.samples - turns * periods[:, None]) <= _TOLERANCE_SAMPLES)

    def chances(self, periods: Array) -> Array:
        """Of a fit, had the later onset been anywhere in its burst.

        Bursts recur with the frame, so onsets that are only somewhere in them do so too. Taking
        the bursts' places as given keeps that from being called a period.
        """

        def fitting_samples_below(distance: Array) -> Array:
            turns, rest = np.divmod(distance + _TOLERANCE_SAMPLES, periods[:, None])
            return turns * 2 * _TOLERANCE_SAMPLES + np.minimum(rest, 2 * _TOLERANCE_SAMPLES)

        most = self._least + self._range
        return (fitting_samples_below(most) - fitting_samples_below(self._least)) / self._range

    def evidence(self, periods: Array) -> Array:
        """The log-likelihood ratio of mostly periodic onsets against random ones."""
        least_chance = np.minimum(_TOLERANCE_SAMPLES / self._range, 1)
        ratios = self.fits(periods) / np.maximum(self.chances(periods), least_chance)
        by_onset = np.add.reduceat(ratios, self._firsts, axis=1) / self._counts
        return np.log(1 - _PERIODIC_SHARE + _PERIODIC_SHARE * by_onset).sum(axis=1)

    def refined(self, period: float) -> float:
        """By least squares over the distances that fit."""
        for _ in range(3):
            if len(samples := self.samples[self.fits(np.array([period]))[0]]):
                turns = np.rint(samples / period)
                period = float(turns @ samples / (turns @ turns))
        return period


@lru_cache(maxsize=16)
def _period_samples(onsets: tuple[Onset, ...]) -> int | None:
    distances = _Distances(onsets)
    if not len(distances.samples):
        return None
    tried = (distances.samples[-_TRIED_DISTANCES:, None] / _TRIED_DIVISORS).ravel()
    tried = tried[tried >= _SHORTEST_PERIOD_SAMPLES]
    period = distances.refined(tried[distances.evidence(tried).argmax()])
    # By chance a likelihood ratio exceeds x at most once in x times, for each distinct period.
    distinct_periods = 10 * distances.samples.max() / _TOLERANCE_SAMPLES
    if distances.evidence(np.array([period]))[0] < math.log(distinct_periods / _FALSE_ALARMS):
        return None
    # A divisor of the true period fits as well as it does, so take the longest that still fits.
    multiples = period * np.arange(1, 65)
    beyond_chance = (distances.fits(multiples) - distances.chances(multiples)).sum(axis=1)
    longest = multiples[beyond_chance >= _SHARE_OF_FITS * beyond_chance.max()].max(initial=period)
    return round(distances.refined(longest))
