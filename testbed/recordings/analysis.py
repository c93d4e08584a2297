"""The receiver on a recording."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING, Any

from testbed.config import Settings
from testbed.datafiles.limits import reading
from testbed.receiver.options import ReceiverOptions
from testbed.receiver.results.record import BurstRecord
from testbed.receiver.results.summary import Summary
from testbed.recordings.epochs import EpochFinder, Periods
from testbed.recordings.export.origin import Origin
from testbed.recordings.read_ahead import read_ahead
from testbed.recordings.recording import FileBlock, Recording

if TYPE_CHECKING:
    from testbed.recordings.parallel import Steps

_MAX_NOTES = 3
# I and Q together reach 3 dB. Filters overshoot, so only twice that disproves a full scale of 1.
_IMPOSSIBLE_PEAK_DBFS = 6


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
        keep_arrays: bool = False,
    ) -> None:
        from testbed.receiver import Receiver  # brings in numba, which reading does not need
        from testbed.recordings.diagnosis.coverage import Coverage

        self.recording, self._adjust = recording, adjust
        self.summary = Summary()
        self.gaps = self.changes = 0
        """`changes` counts how often a new period has begun."""
        self.burst_notes: list[str] = []
        """The first few different reasons why bursts could not be measured."""
        self.settings = self._adjusted(recording.settings or Settings())
        """Those in force at the block last read."""
        self._receiver = Receiver(self._options())
        self._receiver.keep_detail, self._receiver.keep_arrays = keep_detail, keep_arrays
        self._periods = Periods()
        self._coverage, self._end = Coverage(recording), recording.window[0]
        self._has_marks = recording.first_epoch is not None
        self._epoch = recording.first_epoch or 0
        """In which the samples count. Without marks, each change of settings starts one."""
        self._burst_epoch: int | None = None
        with reading(recording.path):
            self._find_epoch = EpochFinder(recording.first_epoch, recording.epoch_marks())
        self._has_full_scale = recording.full_scale != "unknown"
        self._is_rescaled = self._period_has_samples = False
        self._anchor: tuple[int, int] | None = None
        """A position of the receiver, and the index in the file that it stands for."""

    @property
    def origin(self) -> Origin:
        source = self.recording
        return Origin(self.settings, source.sample_rate_hz, source.simulated, source.path.name)

    def _adjusted(self, recorded: Settings) -> Settings:
        return self._adjust(recorded) if self._adjust else recorded

    def _options(self) -> ReceiverOptions:
        return self.settings.receiver_options(self.recording.sample_rate_hz)

    def __iter__(self) -> Iterator[BurstRecord]:
        for records in self.batches():
            yield from records

    def batches(self) -> Iterator[list[BurstRecord]]:
        """The bursts of each block, a list for each epoch among them.

        A list may be empty, so the caller can always stop soon.
        """
        for block, receiver in self._steps():
            if block.gap or not self._anchor:
                # The receiver's search grid follows its position, so that must be the live one.
                position = round(block.index * self.recording.ratio)
                yield from self._count(receiver.gap(position - receiver.position))
                self._anchor = (receiver.position, block.index)
            self._follow(block)
            if len(block.samples):
                yield from self._count(receiver.feed(block.samples))
        yield from self._count(self._receiver.flush())

    def _steps(self) -> "Steps":
        from testbed.recordings.parallel import receive_ahead, suits_processes  # numba again

        recording, receiver = self.recording, self._receiver
        if suits_processes(recording, receiver):
            return receive_ahead(recording, receiver)
        blocks = read_ahead(recording.blocks()) if receiver.workers > 1 else recording.blocks()
        return ((block, receiver) for block in blocks)

    def _follow(self, block: FileBlock) -> None:
        if block.gap and not block.is_idle_gap:
            self.gaps += 1
            self.summary.gap()
            self._periods.gap()
        if block.settings:
            self._change(block.settings)
        if block.epoch is not None:
            self._epoch = block.epoch
        if block.file_samples:
            self._is_rescaled, self._period_has_samples = block.is_rescaled, True
        self.summary.samples += block.file_samples
        self._end = max(self._end, block.index) + block.file_samples
        self._periods.add_samples(self._epoch, block.file_samples)

    def _change(self, recorded: Settings) -> None:
        if self._period_has_samples and not self._has_marks:
            self.changes += 1
            self._epoch += 1
            self._period_has_samples = False
        self.settings = self._adjusted(recorded)
        # Bursts with the earlier word or matrix may still be on their way.
        old, new = self._receiver.options, self._options()
        self._receiver.options = replace(
            new,
            custom_word=new.custom_word or old.custom_word,
            custom_generator=new.custom_generator or old.custom_generator,
            custom_numerology=new.custom_numerology or old.custom_numerology,
            custom_pilots=new.custom_pilots or old.custom_pilots,
            custom_reference=new.custom_reference or old.custom_reference,
        )

    def _count(self, records: list[BurstRecord]) -> Iterator[list[BurstRecord]]:
        (position, index), ratio = self._anchor or (0, 0), self.recording.ratio
        is_resampled = ratio != 1
        for record in records:
            if is_resampled:
                record.start = index + round((record.start - position) / ratio)
                record.sample_count = round(record.sample_count / ratio)
            else:
                record.start += index - position
            if record.note and record.note not in self.burst_notes:
                self.burst_notes = [*self.burst_notes, record.note][:_MAX_NOTES]
        self._check_full_scale(records)
        self._coverage.add(records)
        if not records or not self.recording.is_live:
            self.summary.add(records)
            yield records
            return
        done = 0
        for epoch, group in groupby(records, self._epoch_of):
            if epoch not in (None, self._burst_epoch):
                self.changes += self._has_marks and self._burst_epoch is not None
                self._burst_epoch = epoch
                self._receiver.neighbours.restart(records[done:])  # as the live run did
            bursts = list(group)
            done += len(bursts)
            self.summary.add(bursts)
            self._periods.add(epoch, bursts)
            yield bursts

    def _epoch_of(self, record: BurstRecord) -> int | None:
        if self._has_marks:
            record.epoch = self._find_epoch(record.start)
            return record.epoch
        if self.recording.predates_epochs:
            record.epoch = self._epoch
        return self._epoch

    def _check_full_scale(self, records: list[BurstRecord]) -> None:
        """Burst by burst, as the batches differ with the number of workers."""
        is_assumed = self.recording.full_scale == "assumed"
        for record in records:
            peak_dbfs = (record.power_dbfs or 0) + (record.papr_db or 0)
            is_over = is_assumed and peak_dbfs > _IMPOSSIBLE_PEAK_DBFS
            if (is_over and record.header_ok) or (is_assumed and self._is_rescaled):
                self._has_full_scale = False
            if is_over or not self._has_full_scale:
                record.power_dbfs = None

    def to_json(self) -> dict[str, Any]:
        """The summary of the whole, with one for each epoch of a recorded run."""
        recording, summary = self.recording, self.summary.to_json()
        if not self._has_full_scale:
            for waveform in self.summary.waveforms:
                summary[waveform]["power_dbfs"] = None
        return summary | {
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
            "periods": self._periods.to_json(),
            "coverage": self._coverage.to_json(self._end),
        }


def receive(
    recording: Recording, settings: Settings | None = None, *, keep_arrays: bool = False
) -> Iterator[BurstRecord]:
    """The bursts of a recording, found with these settings, or else with its own.

    With `keep_arrays`, each burst whose payload is known has the `arrays` of a data set.
    """
    adjust = (lambda _: settings) if settings else None
    return iter(Analysis(recording, adjust, keep_arrays=keep_arrays))
