"""Running means and their intervals."""

import math

import numpy as np

from testbed.arrays import Array


class Mean:
    """Mean and variance by Welford's update."""

    __slots__ = ("count", "squares", "value")

    def __init__(self) -> None:
        self.count, self.value, self.squares = 0, 0.0, 0.0

    def add(self, sample: float) -> None:
        self.count += 1
        step = sample - self.value
        self.value += step / self.count
        self.squares += step * (sample - self.value)

    def merge(self, other: "Mean") -> None:
        if count := self.count + other.count:
            step = other.value - self.value
            self.squares += other.squares + step**2 * self.count * other.count / count
            self.value, self.count = self.value + step * (other.count / count), count

    @property
    def variance(self) -> float:
        return self.squares / (self.count - 1)

    @property
    def half_width(self) -> float | None:
        """Of the 95 % confidence interval of the mean."""
        return interval_half_width(self.variance, self.count) if self.count > 1 else None


def interval_half_width(variance: float, count: int) -> float:
    from scipy.special import stdtrit  # slow to import, and not needed for the first burst

    return float(stdtrit(count - 1, 0.975)) * math.sqrt(max(variance, 0) / count)


class Means:
    """Of the rows of a table, reduced many at a time, which costs far less than one by one.

    NaN is left out. A constant such as ε comes out exactly.
    """

    _PENDING = 256

    def __init__(self) -> None:
        self._rows: list[tuple] = []
        self._columns: list[Mean] = []

    def add(self, row: tuple) -> None:
        self._rows.append(row)
        if len(self._rows) == self._PENDING:
            self._columns, self._rows = self.columns(), []

    def merge(self, other: "Means") -> None:
        self._columns = _merged(self._columns, other.columns())

    def columns(self) -> list[Mean]:
        fresh = []
        for values in self._prepared(np.array(self._rows, float).T) if self._rows else ():
            mean, values = Mean(), values[~np.isnan(values)]
            if len(values):
                mean.count, mean.value = len(values), float(values[0] + np.mean(values - values[0]))
                mean.squares = float(np.sum((values - mean.value) ** 2))
            fresh.append(mean)
        return _merged(self._columns, fresh)

    def _prepared(self, columns: Array) -> Array:
        return columns


def _merged(*tables: list[Mean]) -> list[Mean]:
    means = [Mean() for _ in range(max(map(len, tables)))]
    for table in tables:
        for mean, part in zip(means, table, strict=False):
            mean.merge(part)
    return means
