"""Running means and their intervals."""

import math
from copy import deepcopy

import numpy as np

from testbed.arrays import Array
from testbed.receiver.results.dependence import GroupSums, student_quantile


class Mean:
    """Mean and variance by Welford's update."""

    __slots__ = ("count", "squares", "value")

    def __init__(self, count: int = 0, value: float = 0.0, squares: float = 0.0) -> None:
        self.count, self.value, self.squares = count, value, squares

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
    return student_quantile(count - 1) * math.sqrt(max(variance, 0) / count)


class Means:
    """Of the rows of a table, reduced many at a time, which costs far less than one by one.

    NaN is left out. A constant such as ε comes out exactly.
    """

    _PENDING = 256

    def __init__(self) -> None:
        self._values: list[float | None] = []
        """The rows end to end, which NumPy converts faster than a list of them."""
        self._count = 0
        self._columns: list[Mean] = []

    def add(self, row: tuple) -> None:
        self._values += row
        self._count += 1
        if self._count == self._PENDING:
            self._work_off()

    def _work_off(self) -> None:
        if self._count:
            self._columns, self._values, self._count = self._with(self._table()), [], 0

    def merge(self, other: "Means") -> None:
        self._columns = _merged(self._columns, other.columns())

    def columns(self) -> list[Mean]:
        return self._with(self._table()) if self._count else _merged(self._columns)

    def _table(self) -> Array:
        """A row for each column of the rows that wait."""
        return np.fromiter(self._values, float, len(self._values)).reshape(self._count, -1).T

    def _with(self, waiting: Array) -> list[Mean]:
        table = np.ascontiguousarray(self._prepared(waiting))
        is_there = ~np.isnan(table)
        counts, firsts = is_there.sum(axis=1), table[np.arange(len(table)), is_there.argmax(axis=1)]
        sums = (table - firsts[:, None]).sum(axis=1, where=is_there)
        values = np.where(counts, firsts + sums / np.maximum(counts, 1), 0.0)
        squares = ((table - values[:, None]) ** 2).sum(axis=1, where=is_there)
        fresh = map(Mean, counts.tolist(), values.tolist(), squares.tolist())
        return _merged(self._columns, list(fresh))

    def _prepared(self, columns: Array) -> Array:
        return columns


class FrameMeans(Means):
    """Of rows that end in their frame number, so that intervals allow for frames that are alike."""

    def __init__(self, columns: int) -> None:
        """The first `columns` can have such an interval."""
        super().__init__()
        self._grouped, self._sums = columns, GroupSums(columns)

    def _work_off(self) -> None:
        if self._count:
            table = self._table()
            self._add_sums(self._sums, table)
            self._columns, self._values, self._count = self._with(table), [], 0

    def _add_sums(self, sums: GroupSums, table: Array) -> None:
        is_there = ~np.isnan(table[: self._grouped]).any(axis=0)
        sums.add(table[-1, is_there], *table[: self._grouped, is_there])

    def merge(self, other: Means) -> None:
        assert isinstance(other, FrameMeans)
        self._work_off()
        super().merge(other)
        self._sums.merge(other.sums())

    def sums(self) -> GroupSums:
        sums = deepcopy(self._sums)
        if self._count:
            self._add_sums(sums, self._table())
        return sums

    def _prepared(self, columns: Array) -> Array:
        return columns[:-1]


def widened(half_width: float | None, factor: float) -> float | None:
    return None if half_width is None or math.isinf(factor) else half_width * factor


def _merged(*tables: list[Mean]) -> list[Mean]:
    means = [Mean() for _ in range(max(map(len, tables)))]
    for table in tables:
        for mean, part in zip(means, table, strict=False):
            mean.merge(part)
    return means
