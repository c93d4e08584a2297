"""95 % confidence intervals. The burst is the unit, since its errors share one channel.

Where bursts are alike, as with repeated payloads or a slow channel, `GroupSums` widens them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, stdtrit

from testbed.arrays import Array
from testbed.receiver.results.dependence import NORMAL_QUANTILE, GroupSums
from testbed.receiver.results.means import Mean, widened

_TAIL = 0.025
# Fewer bursts with errors cannot show whether errors go with a payload or with a fade.
_LEAST_BAD_BURSTS = 10
# An SNR that scatters by this share, about 1 dB, moves the error rates.
_FADING_SCATTER = 0.25
# A factor above this is an interval without end, and would overflow.
_MAX_EXPONENT = 100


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


class FrameMean(Mean):
    """A mean over bursts in their order, whose interval allows for those that are alike."""

    __slots__ = ("sums",)

    def __init__(self) -> None:
        super().__init__()
        self.sums = GroupSums()

    def extend(self, frames: ArrayLike, samples: ArrayLike) -> None:
        super().merge(mean_of(samples))
        self.sums.add(frames, samples)

    def merge(self, other: Mean) -> None:
        assert isinstance(other, FrameMean)
        super().merge(other)
        self.sums.merge(other.sums)

    @property
    def widening(self) -> float:
        return self.sums.widening(self.squares)

    @property
    def half_width(self) -> float | None:
        return widened(super().half_width, self.widening)


def mean_estimate(mean: Mean) -> Estimate:
    """Student's interval."""
    if (half := mean.half_width) is None:
        return Estimate(mean.value if mean.count else None)
    return Estimate(mean.value, (mean.value - half, mean.value + half))


def positive_estimate(mean: Mean) -> Estimate:
    """Student's interval on a logarithmic scale, which suits skewed errors and stays above 0."""
    if (half := mean.half_width) is None or mean.value <= 0:
        return mean_estimate(mean)
    factor = math.exp(min(half / mean.value, _MAX_EXPONENT))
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


class Likeness(NamedTuple):
    """What the SNR and the frame numbers say about how alike a point's bursts are."""

    widening: float = 1.0
    """Of an error rate, if all bursts that are alike had the same errors."""
    corners: Array | None = None
    """Those of slow fading."""

    @classmethod
    def of(cls, snr: FrameMean) -> "Likeness":
        if snr.count < 2:
            return cls()
        by_payload = math.sqrt(snr.count / snr.sums.distinct)
        if snr.variance <= (_FADING_SCATTER * snr.value) ** 2:
            return cls(by_payload)
        return cls(max(by_payload, snr.widening), snr.sums.slow_corners(snr.squares))


_INDEPENDENT = Likeness()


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
        self._sums = GroupSums(columns=2)

    def add(self, errors: Array, bits: Array, frames: ArrayLike | None = None) -> None:
        """One whole number of each per burst."""
        numbers = np.full(len(bits), np.nan) if frames is None else np.asarray(frames, float)
        self._sums.add(numbers[bits > 0], errors[bits > 0], bits[bits > 0])
        self.bursts += int(np.count_nonzero(bits))
        self._bad_bursts += int(np.count_nonzero(errors))
        self.errors += int(errors.sum())
        self.bits += int(bits.sum())
        self._errors_squared += int(errors @ errors)
        self._products += int(errors @ bits)
        self._bits_squared += int(bits @ bits)

    def merge(self, other: "ErrorRate") -> None:
        self._sums.merge(other._sums)
        for name, total in vars(other).items():
            if name != "_sums":
                setattr(self, name, getattr(self, name) + total)

    @property
    def squares(self) -> float:
        """Σ(e − p·b)² over the bursts, with p the rate. Whole numbers keep it from rounding."""
        errors, bits = self.errors, self.bits
        scatter = self._errors_squared * bits**2 - 2 * self._products * errors * bits
        return (scatter + self._bits_squared * errors**2) / max(bits, 1) ** 2

    def widening(self, likeness: Likeness) -> float:
        """At most that which leaves a single trial."""
        weights = (1, -self.errors / max(self.bits, 1))
        factor = self._sums.widening(self.squares, weights, likeness.corners)
        if min(self._bad_bursts, self.bits - self.errors) < _LEAST_BAD_BURSTS:
            factor = max(factor, likeness.widening)
        return min(factor, math.sqrt(max(self.bits, 1)))

    def estimate(self, likeness: Likeness = _INDEPENDENT) -> Estimate:
        if not self.bits:
            return Estimate()
        rate, freedom = self.errors / self.bits, self.bursts - 1
        shrinking = self.widening(likeness) ** 2
        for_low, for_high = (
            max(self._independent_bits(x) / shrinking, 1)
            for x in (freedom, min(self._bad_bursts, freedom))
        )
        low, high = _clopper_pearson(rate, for_low)[0], _clopper_pearson(rate, for_high)[1]
        return Estimate(rate, (low, high))

    def _independent_bits(self, freedom: int) -> float:
        errors, bits, bursts = self.errors, self.bits, self.bursts
        if bursts < 2 or errors in (0, bits):
            return bursts
        effective = float(bits)
        if squares := self.squares:
            effective = min(bits, errors * (bits - errors) / squares * (1 - 1 / bursts))
        return max(effective * (NORMAL_QUANTILE / float(stdtrit(freedom, 1 - _TAIL))) ** 2, bursts)
