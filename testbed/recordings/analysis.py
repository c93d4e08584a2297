"""The receiver on a recording."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from testbed.config import Settings
from testbed.receiver.options import ReceiverOptions
from testbed.receiver.record import BurstRecord
from testbed.receiver.summary import Summary
from testbed.recordings.recording import Recording

MAX_PERIODS = 1000
_MAX_NOTES = 3


class Analysis:
    """Iterate once for the bursts; `summary` and the counts follow along.

    The settings are those in the recording, with each change, or else the defaults. `adjust` may
    alter or replace them. `start` and `sample_count` of a burst are in the file's own samples.
    """

    def __init__(
        self,
        recording: Recording,
        adjust: Callable[[Settings], Settings] | None = None,
        *,
        keep_detail: bool = False,
    ) -> None:
        from testbed.receiver import Receiver  # brings in numba, which reading does not need

        self.recording, self._adjust = recording, adjust
        self.summary = Summary()
        self.gaps = self.changes = 0
        self.burst_notes: list[str] = []
        """The first few different reasons why bursts could not be measured."""
        self.settings = self._adjusted(recording.settings or Settings())
        """Those in force at the block last read."""
        self._receiver = Receiver(self._options())
        self._receiver.keep_detail = keep_detail
        self._period = Summary()
        self._periods: list[dict[str, Any]] = []
        self._anchor: tuple[int, int] | None = None
        """A position of the receiver, and the index in the file that it stands for."""

    def _adjusted(self, recorded: Settings) -> Settings:
        return self._adjust(recorded) if self._adjust else recorded

    def _options(self) -> ReceiverOptions:
        return self.settings.receiver_options(self.recording.sample_rate_hz)

    def __iter__(self) -> Iterator[BurstRecord]:
        for records in self.batches():
            yield from records

    def batches(self) -> Iterator[list[BurstRecord]]:
        """The bursts of each block. A list may be empty, so the caller can always stop soon."""
        for block in self.recording.blocks():
            if block.gap or not self._anchor:
                # The receiver's search grid follows its position, so that must be the live one.
                position = round(block.index * self.recording.ratio)
                yield self._count(self._receiver.gap(position - self._receiver.position))
                self._anchor = (self._receiver.position, block.index)
            if block.gap and not block.is_idle_gap:
                self.gaps += 1
                self.summary.gap()
                self._period.gap()
            if block.settings:
                self._change(block.settings)
            self.summary.samples += block.file_samples
            self._period.samples += block.file_samples
            if len(block.samples):
                yield self._count(self._receiver.feed(block.samples))
        yield self._count(self._receiver.flush())

    def _change(self, recorded: Settings) -> None:
        if self._period.samples:
            self.changes += 1
            self._periods = [*self._periods[2 - MAX_PERIODS :], self._period.to_json()]
            self._period = Summary()
        self.settings = self._adjusted(recorded)
        # Bursts with the earlier word or matrix may still be on their way.
        old, new = self._receiver.options, self._options()
        self._receiver.options = replace(
            new,
            custom_word=new.custom_word or old.custom_word,
            custom_generator=new.custom_generator or old.custom_generator,
        )

    def _count(self, records: list[BurstRecord]) -> list[BurstRecord]:
        (position, index), ratio = self._anchor or (0, 0), self.recording.ratio
        for record in records:
            record.start = index + round((record.start - position) / ratio)
            record.sample_count = round(record.sample_count / ratio)
            if record.note and record.note not in self.burst_notes:
                self.burst_notes = [*self.burst_notes, record.note][:_MAX_NOTES]
        self.summary.add(records)
        if self.recording.is_live:
            self._period.add(records)
        return records

    def to_json(self) -> dict[str, Any]:
        """The summary of the whole, with one for each period of settings if these changed."""
        recording = self.recording
        return self.summary.to_json() | {
            "source": "file",
            "file": str(recording.path),
            "format": recording.format,
            "simulated": recording.simulated,
            "sample_rate_hz": recording.sample_rate_hz,
            "file_sample_rate_hz": recording.file_rate_hz,
            "frequency_hz": recording.frequency_hz,
            "gaps": self.gaps,
            "truncated": self._receiver.truncated,
            "lost_samples": recording.lost_samples,
            "notes": recording.notes,
            "periods": [*self._periods, self._period.to_json()] if self._periods else [],
        }


def receive(recording: Recording, settings: Settings | None = None) -> Iterator[BurstRecord]:
    """The bursts of a recording, found with these settings, or else with its own."""
    return iter(Analysis(recording, (lambda _: settings) if settings else None))
