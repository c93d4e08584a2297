"""The epochs of a live run, as its recording marks them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from testbed.receiver.results.record import BurstRecord
from testbed.receiver.results.summary import Summary

MAX_PERIODS = 1000
# Other receiver settings may time a burst a little differently. Two are never this close.
_TIMING_SAMPLES = 64


class EpochMark(NamedTuple):
    """The bursts from this stream index on counted in this epoch, or in none."""

    start: int
    epoch: int | None


class EpochFinder:
    """Ask about bursts in their order."""

    def __init__(self, first_epoch: int | None, marks: Iterable[EpochMark]) -> None:
        self._epoch, self._marks = first_epoch, iter(marks)
        self._next = next(self._marks, None)

    def __call__(self, start: int) -> int | None:
        while self._next and self._next.start - _TIMING_SAMPLES <= start:
            self._epoch, self._next = self._next.epoch, next(self._marks, None)
        return self._epoch


class Periods:
    """A summary for each of the latest epochs."""

    def __init__(self) -> None:
        self._summaries: dict[int, Summary] = {}
        self._counting: Summary | None = None
        self._has_left_out = False

    def _of(self, epoch: int) -> Summary:
        if epoch not in self._summaries:
            if len(self._summaries) == MAX_PERIODS:
                del self._summaries[min(self._summaries)]
            self._summaries[epoch] = Summary()
        return self._summaries[epoch]

    def add_samples(self, epoch: int, count: int) -> None:
        if count:
            self._of(epoch).samples += count

    def add(self, epoch: int | None, records: list[BurstRecord]) -> None:
        if epoch is None:
            self._has_left_out = True
            self.gap()  # Their frames were not lost.
        else:
            self._counting = self._of(epoch)
            self._counting.add(records)

    def gap(self) -> None:
        if self._counting:
            self._counting.gap()

    def to_json(self) -> list[dict[str, Any]]:
        """Empty if one period would only repeat the summary of the whole."""
        if len(self._summaries) < 2 and not self._has_left_out:
            return []
        return [x.to_json() | {"epoch": epoch} for epoch, x in sorted(self._summaries.items())]
