"""95 % confidence intervals. The burst is the unit, since its errors share one channel."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, stdtrit

from testbed.arrays import Array
from testbed.receiver.results.means import Mean

_TAIL = 0.025
_NORMAL_QUANTILE = 1.959964


class Estimate(NamedTuple):
    value: float | None = None
    ci95: tuple[float, float] | None = None


def mean_of(samples: ArrayLike) -> Mean:
    mean, values = Mean(), np.asarray(samples, float)
    if len(values):
        # Measuring from the first value keeps the mean of a constant exact.
        mean.count, mean.value = len(values), float(values[0] + np.mean(values - values[0]))
        mean.squares = float(np.square(values - mean.value).sum())
    return mean


def mean_estimate(mean: Mean) -> Estimate:
    """Student's interval."""
    if (half := mean.half_width) is None:
        return Estimate(mean.value if mean.count else None)
    return Estimate(mean.value, (mean.value - half, mean.value + half))


def positive_estimate(mean: Mean) -> Estimate:
    """Student's interval on a logarithmic scale, which suits skewed errors and stays above 0."""
    if (half := mean.half_width) is None or mean.value <= 0:
        return mean_estimate(mean)
    factor = math.exp(half / mean.value)
    return Estimate(mean.value, (mean.value / factor, mean.value * factor))


def root_estimate(squares: Mean) -> Estimate:
    value, ci95 = positive_estimate(squares)
    if value is None:
        return Estimate()
    return Estimate(math.sqrt(value), ci95 and (math.sqrt(ci95[0]), math.sqrt(ci95[1])))


def decibel_estimate(powers: Mean) -> Estimate:
    value, ci95 = positive_estimate(powers)
    if not value:
        return Estimate()
    return Estimate(decibels(value), ci95 and (decibels(ci95[0]), decibels(ci95[1])))


def decibels(power: float) -> float:
    return 10 * math.log10(power)


def proportion_estimate(proportion: float, trials: float) -> Estimate:
    return Estimate(proportion, _clopper_pearson(proportion, trials))


def _clopper_pearson(proportion: float, trials: float) -> tuple[float, float]:
    hits, misses = proportion * trials, (1 - proportion) * trials
    low = float(betaincinv(hits, misses + 1, _TAIL)) if hits else 0.0
    high = float(betaincinv(hits + 1, misses, 1 - _TAIL)) if misses else 1.0
    return low, high


class ErrorRate:
    """Bit errors, which come in bursts.

    The interval is Korn and Graubard's: Clopper and Pearson's for as many independent bits as
    would give the variance seen between bursts. Only bursts with errors show how bad a burst can
    be, so their number gives the upper limit its degrees of freedom. Without errors there is no
    variance to see, and each burst counts as one trial.
    """

    def __init__(self) -> None:
        self.bursts = self.errors = self.bits = self._bad_bursts = 0
        self._errors_squared = self._products = self._bits_squared = 0

    def add(self, errors: Array, bits: Array) -> None:
        """One whole number of each per burst."""
        self.bursts += int(np.count_nonzero(bits))
        self._bad_bursts += int(np.count_nonzero(errors))
        self.errors += int(errors.sum())
        self.bits += int(bits.sum())
        self._errors_squared += int(errors @ errors)
        self._products += int(errors @ bits)
        self._bits_squared += int(bits @ bits)

    def merge(self, other: "ErrorRate") -> None:
        for name, total in vars(other).items():
            setattr(self, name, getattr(self, name) + total)

    def estimate(self) -> Estimate:
        if not self.bits:
            return Estimate()
        rate, freedom = self.errors / self.bits, self.bursts - 1
        low, _ = _clopper_pearson(rate, self._independent_bits(freedom))
        _, high = _clopper_pearson(rate, self._independent_bits(min(self._bad_bursts, freedom)))
        return Estimate(rate, (low, high))

    def _independent_bits(self, freedom: int) -> float:
        errors, bits, bursts = self.errors, self.bits, self.bursts
        if bursts < 2 or errors in (0, bits):
            return bursts
        # Σ(e - p·b)² with p = errors / bits, times bits² so that it stays a whole number.
        scatter = self._errors_squared * bits**2 - 2 * self._products * errors * bits
        scatter += self._bits_squared * errors**2
        effective = float(bits)
        if scatter:
            effective = min(bits, errors * (bits - errors) * bits**2 / scatter * (1 - 1 / bursts))
        return max(effective * (_NORMAL_QUANTILE / float(stdtrit(freedom, 1 - _TAIL))) ** 2, bursts)
