"""Counting the bursts that were sent but never measured, where no simulator tells."""

import math

from testbed.experiments.sweep.statistics.tally import Tally, is_measured
from testbed.receiver import BurstRecord
from testbed.waveform import Frame
from testbed.waveform.roles import ROLES, roles_in_order

# A burst this near to the edge of the samples may have been cut, so it is not counted as missed.
_EDGE_SAMPLES = 64


def _place(record: BurstRecord, order: str) -> int:
    """In the order on air, bursts are numbered 0, 1 for frame 0, then 2, 3 and so on."""
    number = record.frame or 0
    return 2 * number + (record.waveform != roles_in_order(order, number)[0])


def _two_frames(layout: Frame, order: str) -> list[dict[str, range]]:
    """Where the bursts of an even frame and of the next one are. Every order repeats after two."""
    gap_samples, end = min(span.start for span in layout.bursts.values()), 0
    frames: list[dict[str, range]] = [{}, {}]
    for number, spans in enumerate(frames):
        for role in roles_in_order(order, number):
            start, sent = end + gap_samples, layout.bursts[role]
            end = start + sent.stop - sent.start
            spans[role] = range(start, end)
    return frames


class Census:
    """Counts a burst as missed when the frame numbers around it say so and no gap lies between.

    It passes the first `frames` bursts of each waveform on to the tally, or fewer if both have
    `errors` frame errors before that.
    """

    def __init__(self, tally: Tally, frames: int | None, errors: int | None = None) -> None:
        self._tally, self._frames, self._errors = tally, frames or math.inf, errors
        self._last: BurstRecord | None = None

    @property
    def is_complete(self) -> bool:
        return all(self._room(name) <= 0 for name in ROLES)

    def _room(self, waveform: str) -> float:
        if self._tally.has_errors(self._errors):
            return 0
        return self._frames - self._tally.waveforms[waveform].sent

    def _miss(self, waveform: str, count: float) -> None:
        self._tally.miss(waveform, int(min(count, self._room(waveform))))

    def add(self, record: BurstRecord) -> None:
        if is_measured(record):
            self._count_before(record)
            self._last = record
            if self._room(record.waveform) > 0:
                self._tally.add(record)
        elif not self.is_complete:
            self._tally.add(record)

    def _count_before(self, record: BurstRecord) -> None:
        if self._last is None:
            return
        order = record.format.order if record.format else self._tally.order
        skipped = range(_place(self._last, order) + 1, _place(record, order))
        shortest = min(record.sample_count, self._last.sample_count) / 2
        # A jump for which there was no time is a restarted transmitter.
        if len(skipped) * shortest <= record.start - self._last.start:
            for offset, place in enumerate(skipped[:4]):  # the roles repeat after two frames
                role = roles_in_order(order, place // 2)[place % 2]
                self._miss(role, len(skipped[offset::4]))

    def gap(self) -> None:
        self._tally.gap()
        self._last = None


class TimedCensus(Census):
    """For a transmitter known to be on: it also counts the bursts that fit into silent stretches.

    A cyclic transmitter keeps time exactly. A streaming one may pause when the host is busy, which
    an overflow suggests. The stretches next to such a gap count only if the link stays dead.
    """

    def __init__(
        self, tally: Tally, frames: int, layout: Frame, is_cyclic: bool, errors: int | None = None
    ) -> None:
        super().__init__(tally, frames, errors)
        self._spans, self._period = _two_frames(layout, tally.order), 2 * len(layout.samples)
        self._is_cyclic = is_cyclic
        self._counted_until = 0
        self._trusts_time = True
        self._doubtful = 0

    def begin(self, position: int, after: BurstRecord | None = None) -> None:
        """Count from this burst on, without it, or else from this stream index."""
        self._last = after
        self._counted_until = after.start + _EDGE_SAMPLES if after else position + _EDGE_SAMPLES

    def _slots(self, anchor: BurstRecord | None, end: int) -> dict[str, int]:
        """The whole bursts from `_counted_until` to `end`, in step with the anchor."""
        origin, period = 0, self._period
        if anchor is not None:
            origin = anchor.start - self._spans[(anchor.frame or 0) % 2][anchor.waveform].start
        counts: dict[str, int] = dict.fromkeys(ROLES, 0)
        for spans in self._spans:
            for role, span in spans.items():
                first = math.ceil((self._counted_until - origin - span.start) / period)
                counts[role] += max((end - origin - span.stop) // period - first + 1, 0)
        return counts

    def _count_by_time(self, anchor: BurstRecord | None, end: int) -> None:
        slots = self._slots(anchor, end)
        if self._trusts_time:
            for name, count in slots.items():
                self._miss(name, count)
        else:
            self._doubtful += min(slots.values())

    def _count_before(self, record: BurstRecord) -> None:
        if self._is_cyclic or self._last is None:
            self._count_by_time(record, record.start + _EDGE_SAMPLES)
        else:
            super()._count_before(record)
        self._counted_until, self._doubtful = record.start + _EDGE_SAMPLES, 0

    def interrupt(self, end: int, resumed_at: int, is_snapshot: bool) -> None:
        self._trusts_time = self._is_cyclic or is_snapshot
        self._count_by_time(self._last, end - _EDGE_SAMPLES)
        self._tally.gap()
        self.begin(resumed_at)

    def give_up_if_dead(self, position: int) -> None:
        """Once the silence would have held all bursts that are still due, they count as missed."""
        silent = self._doubtful + min(self._slots(self._last, position).values())
        enough = self._errors or math.inf
        if all(silent >= min(self._room(name), enough) for name in ROLES):
            for name in ROLES:
                self._miss(name, silent)
