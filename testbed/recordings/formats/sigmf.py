"""The samples of a SigMF recording, capture by capture."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timezone
from functools import partial
from itertools import chain, islice, pairwise
from typing import IO, get_args

from testbed.arrays import Array
from testbed.datafiles.members import Member
from testbed.datafiles.text import excerpt
from testbed.errors import SettingError, UserError
from testbed.radios.protocol import Gap, GapReason
from testbed.recordings.epochs import EpochMark
from testbed.recordings.formats.dataset import Dataset, Run, choose_channel, number
from testbed.recordings.formats.packed import cut_off_note
from testbed.recordings.formats.sample_types import SampleType
from testbed.recordings.formats.sigmf_files import Metadata
from testbed.recordings.growing_metadata import RECORDING_VERSION, STATUS_KEY, Json
from testbed.recordings.options import MAX_CHANNELS, ReadOptions
from testbed.recordings.stored_settings import StoredSettings

_CLOCK_JITTER_S = 1e-3


@dataclass(frozen=True)
class _Capture:
    fields: Json
    first: int
    """Its place among the samples of the file."""
    count: int
    byte_offset: int
    spare_bytes: int


class _SigmfReader:
    def __init__(
        self, metadata: Metadata, data: Member, kind: SampleType | None, options: ReadOptions
    ) -> None:
        self._metadata, self._data = metadata, data
        fields = metadata.fields
        if self._whole(fields, "uwofdm:version") > RECORDING_VERSION:
            raise UserError(f"{metadata.name} was written by a later release: upgrade to read it.")
        self._channels = self._whole(fields, "core:num_channels", 1)
        if not 1 <= self._channels <= MAX_CHANNELS:
            raise UserError(f"{metadata.name}: core:num_channels must be 1 to {MAX_CHANNELS}.")
        datatype = str(fields.get("core:datatype"))
        # This is what a converted stereo WAV looks like.
        self.is_paired = datatype.startswith("r") and self._channels % 2 == 0
        if self.is_paired:
            datatype, self._channels = "c" + datatype[1:], self._channels // 2
        self.kind = kind or self._sample_type(datatype)
        self._channel = choose_channel(metadata.name, self._channels, options)
        self._stride = self.kind.size * self._channels
        self.rate_hz = number(fields.get("core:sample_rate"))
        self.is_live = fields.get("uwofdm:origin") == "live"

    def _sample_type(self, name: str) -> SampleType:
        if kind := SampleType.named(name):
            return kind
        stated = f"core:datatype {excerpt(self._metadata.fields.get('core:datatype'))}"
        problem = "is not known. Give the type of the samples with --format, such as --format cs16"
        if name.startswith("r") and (pair := SampleType.named("c" + name[1:])):
            problem = f"is real, in {self._channels} channel(s), and I and Q need two"
            problem += f". If they take turns in that one, give --format {pair}" * (
                self._channels == 1
            )
        raise UserError(f"{self._metadata.name}: {stated} {problem}.")

    def _whole(self, fields: Json, key: str, default: int = 0) -> int:
        value = fields.get(key)
        if value is None:
            return default
        whole = value if type(value) is int else number(value)
        if whole is None or whole % 1 or not 0 <= whole < 2**63:
            raise UserError(
                f"{self._metadata.name}: {key} is {excerpt(value)}, but must be a whole number "
                "of 0 or more."
            )
        return int(whole)

    def captures(self) -> Iterator[_Capture]:
        entries = self._metadata.captures()
        opening = next(entries, {})
        offset = self._whole(self._metadata.fields, "core:offset")
        # Indices should include core:offset, but many writers count from 0 all the same.
        origin = offset if self._whole(opening, "core:sample_start", offset) >= offset else 0
        end_byte = self._data.size - self._whole(self._metadata.fields, "core:trailing_bytes")

        def place(entry: Json) -> int:
            return self._whole(entry, "core:sample_start", origin) - origin

        header_bytes = 0
        undescribed: list[Json] = [{}] if place(opening) else []
        for entry, following in pairwise(chain(undescribed, [opening], entries, [None])):
            assert entry is not None
            header_bytes += self._whole(entry, "core:header_bytes")
            first = place(entry)
            byte_offset = header_bytes + first * self._stride
            count, spare_bytes = divmod(max(end_byte - byte_offset, 0), self._stride)
            if following is not None and (size := place(following) - first) <= count:
                count, spare_bytes = size, 0
            if count < 0:
                raise UserError(f"{self._metadata.name}: sort the captures by core:sample_start.")
            yield _Capture(entry, first, count, byte_offset, spare_bytes)

    def runs(self) -> Iterator[Run]:
        stored, previous = StoredSettings(), None
        stored.update(self._metadata.fields.get("uwofdm:settings", {}))
        with self._data.open() as file:
            for capture in self.captures():
                if previous and capture.byte_offset > self._data.size:
                    return
                fields, index = capture.fields, capture.first
                if self.is_live:
                    index = self._whole(fields, "core:global_index", index)
                changes = fields.get("uwofdm:settings")
                yield Run(
                    index,
                    capture.count,
                    partial(self._read, file, capture),
                    self._gap(previous, capture) if previous else None,
                    fields.get("uwofdm:gap") == "idle",
                    stored.update(changes) if changes else None,
                    self.epoch(fields),
                )
                previous = capture

    def epoch(self, fields: Json, key: str = "uwofdm:epoch") -> int | None:
        return None if fields.get(key) is None else self._whole(fields, key)

    def epoch_marks(self, capture: Json) -> list[EpochMark]:
        marks = capture.get("uwofdm:burst_epochs", [])
        if not isinstance(marks, list) or not all(isinstance(mark, dict) for mark in marks):
            raise UserError(f"{self._metadata.name}: uwofdm:burst_epochs must list objects.")
        return [EpochMark(self._whole(mark, "start"), self.epoch(mark, "epoch")) for mark in marks]

    def first_epoch_marks(self, count: int) -> Iterator[EpochMark]:
        """The count saves reading the captures after the last."""
        return islice(chain.from_iterable(map(self.epoch_marks, self._metadata.captures())), count)

    def _read(self, file: IO[bytes], capture: _Capture, skip: int) -> Iterator[Array]:
        offset = capture.byte_offset + skip * self._stride
        return self.kind.read(file, offset, capture.count - skip, self._channels, self._channel)

    def _gap(self, before: _Capture, after: _Capture) -> Gap | None:
        old, new = before.fields, after.fields
        is_counted = "core:global_index" in old and "core:global_index" in new
        if is_counted or (before.first == 0 and "core:global_index" in new and old):
            steps = self._whole(new, "core:global_index") - self._whole(old, "core:global_index")
            missing = steps - (after.first - before.first)
        else:
            missing = self._missing_by_clock(before, after)
        if reason := new.get("uwofdm:gap"):
            return Gap(reason if reason in get_args(GapReason) else "overflow", max(missing, 0))
        tuned = [number(fields.get("core:frequency")) for fields in (old, new)]
        if not self.is_live and None not in tuned and tuned[0] != tuned[1]:
            return Gap("retune", max(missing, 0))
        return Gap("overflow", max(missing, 0)) if missing else None

    def _missing_by_clock(self, before: _Capture, after: _Capture) -> int:
        stamps = [str(capture.fields.get("core:datetime")) for capture in (before, after)]
        try:
            old, new = map(_parse_datetime, stamps)
        except ValueError:
            return 0
        if not self.rate_hz or old == new:
            return 0
        late_s = (new - old).total_seconds() - before.count / self.rate_hz
        return round(late_s * self.rate_hz) if abs(late_s) > _CLOCK_JITTER_S else 0


def _parse_datetime(stamp: str) -> datetime:
    """Python 3.10 takes no Z, and only fractions of three or six digits. No zone means UTC."""
    stamp = re.sub(r"[.,](\d+)", lambda match: f".{match[1]:0<6.6}", stamp.strip(), count=1)
    time = datetime.fromisoformat(re.sub(r"[Zz]$", "", stamp))
    return time if time.tzinfo else time.replace(tzinfo=timezone.utc)


def _loss_notes(status: Json, lost_samples: int) -> Iterator[str]:
    if status.get("state") == "open":
        yield (
            "The recording was never closed: its writer was killed or is still running. "
            "Whatever had not reached the disk is lost."
        )
    elif status.get("error"):
        yield f"The recording stopped early ({excerpt(status['error'], 130)}); the rest is lost."
    if lost_samples:
        yield f"{lost_samples:,} samples were lost because the disk did not take them."


def open_sigmf(
    metadata: Metadata, data: Member, kind: SampleType | None, options: ReadOptions
) -> Dataset:
    """`kind` overrides the datatype in the metadata."""
    reader, fields = _SigmfReader(metadata, data, kind, options), metadata.fields
    dataset = Dataset(f"SigMF {reader.kind}", reader.runs, 0, is_raw=True, is_live=reader.is_live)
    dataset.sample_rate_hz = reader.rate_hz
    dataset.format += ", from real channels" * reader.is_paired
    samples = spare_bytes = marks = 0
    for capture in reader.captures():
        samples, spare_bytes = samples + capture.count, spare_bytes or capture.spare_bytes
        marks += len(reader.epoch_marks(capture.fields))
        dataset.frequency_hz = dataset.frequency_hz or number(capture.fields.get("core:frequency"))
    dataset.samples, dataset.notes = samples, cut_off_note(spare_bytes)
    dataset.first_epoch = reader.epoch(fields)
    dataset.epoch_marks = partial(reader.first_epoch_marks, marks)
    dataset.predates_epochs = reader.is_live and "uwofdm:epoch" not in fields
    if reader.kind.kind != "f" or "uwofdm:origin" in fields:
        dataset.full_scale = "known"
    if isinstance(status := fields.get(STATUS_KEY), dict):
        dataset.lost_samples = int(number(status.get("lost_samples")) or 0)
        dataset.notes += _loss_notes(status, dataset.lost_samples)
    elif capture.first > samples:
        dataset.notes.append("The data ends before the last capture begins: some of it is lost.")
    dataset.simulated = fields.get("uwofdm:simulated") is True
    if "uwofdm:settings" in fields:
        try:
            dataset.settings = StoredSettings().update(fields["uwofdm:settings"])
        except SettingError as error:
            raise UserError(f"{metadata.name}, uwofdm:settings: {error}") from error
    return dataset
