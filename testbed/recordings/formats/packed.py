"""Samples that lie side by side in a file: in one stretch, or in segments with headers between."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, NamedTuple

from testbed.arrays import Array
from testbed.config.values import format_hertz
from testbed.datafiles.members import Member
from testbed.radios.protocol import Gap
from testbed.recordings.formats.dataset import Dataset, Run, choose_channel, single_run
from testbed.recordings.formats.sample_types import SampleType
from testbed.recordings.options import ReadOptions

_MAX_LISTED_RATES = 8


def cut_off_note(spare_bytes: int) -> list[str]:
    return [f"The last sample is cut off; {spare_bytes} byte(s) are ignored."] * bool(spare_bytes)


def cut_short_note(present: int, stated: int) -> list[str]:
    note = f"The file is cut short: it has {present:,} of the {stated:,} samples that it states."
    return [note] * (present < stated)


def same_rate(one_hz: float, other_hz: float) -> bool:
    """A radio's read-back differs from the rate asked for in its last digits."""
    return math.isclose(one_hz, other_hz, rel_tol=1e-6)


class Segment(NamedTuple):
    first_byte: int
    samples: int
    rate_hz: float
    frequency_hz: float | None = None
    gap: Gap | None = None


@dataclass(frozen=True)
class Packed:
    """One channel of a file in which each instant has a sample of every channel."""

    data: Member
    kind: SampleType
    channels: int
    channel: int

    @classmethod
    def of(cls, data: Member, kind: SampleType, channels: int, options: ReadOptions) -> "Packed":
        return cls(data, kind, channels, choose_channel(data.name, channels, options))

    @property
    def stride(self) -> int:
        return self.kind.size * self.channels

    def _read(self, file: IO[bytes], first_byte: int, count: int, skip: int) -> Iterator[Array]:
        offset = first_byte + skip * self.stride
        return self.kind.read(file, offset, count - skip, self.channels, self.channel)

    def _dataset(self, title: str, runs: Callable[[], Iterator[Run]], count: int) -> Dataset:
        dataset = Dataset(f"{title} {self.kind}".strip(), runs, count)
        dataset.full_scale = "assumed" if self.kind.kind == "f" else "known"
        return dataset

    def stretch(
        self,
        title: str,
        first_byte: int,
        stated_bytes: int | None = None,
        convert: Callable[[Array], Array] = lambda samples: samples,
    ) -> Dataset:
        """As many bytes as are stated, or else to the end."""
        size = max(self.data.size - first_byte, 0)
        stated_bytes = size if stated_bytes is None else stated_bytes
        count, spare_bytes = divmod(min(size, stated_bytes), self.stride)

        def read(skip: int) -> Iterator[Array]:
            with self.data.open() as file:
                yield from map(convert, self._read(file, first_byte, count, skip))

        dataset = self._dataset(title, single_run(count, read), count)
        missing = cut_short_note(count, stated_bytes // self.stride)
        dataset.notes = missing or cut_off_note(spare_bytes)
        return dataset

    def segments(
        self, title: str, segments: Callable[[], Iterator[Segment]], wanted_hz: float | None
    ) -> Dataset:
        """Of segments at several rates, those at the wanted one are read, or else at the first."""
        totals = _totals_by_rate(segments(), wanted_hz)
        chosen = next((x for x in totals if same_rate(x.rate_hz, wanted_hz or 0)), None)
        chosen = chosen or next(iter(totals), Segment(0, 0, 0))
        rate_hz = chosen.rate_hz

        def runs() -> Iterator[Run]:
            index, skipped = 0, False
            with self.data.open() as file:
                for segment in segments():
                    if is_read := same_rate(segment.rate_hz, rate_hz):
                        read = partial(self._read, file, segment.first_byte, segment.samples)
                        gap = Gap("retune") if skipped else segment.gap
                        yield Run(index, segment.samples, read, gap)
                    index, skipped = index + segment.samples, not is_read

        dataset = self._dataset(title, runs if totals else single_run(0, _nothing), chosen.samples)
        dataset.sample_rate_hz, dataset.frequency_hz = rate_hz, chosen.frequency_hz
        if len(totals) > 1:
            listing = ", ".join(f"{x.samples:,} at {format_hertz(x.rate_hz)}S/s" for x in totals)
            dataset.notes.append(
                f"The sample rate changes within the file ({listing}). Only the samples at "
                f"{format_hertz(rate_hz)}S/s are read: choose others with --sample-rate."
            )
        return dataset


def _nothing(skip: int) -> Iterator[Array]:
    return iter(())


def _totals_by_rate(segments: Iterator[Segment], wanted_hz: float | None) -> list[Segment]:
    """For each rate its first segment, with the count of them all."""
    totals: list[Segment] = []
    for segment in segments:
        for place, total in enumerate(totals):
            if same_rate(total.rate_hz, segment.rate_hz):
                totals[place] = total._replace(samples=total.samples + segment.samples)
                break
        else:
            if len(totals) < _MAX_LISTED_RATES or same_rate(segment.rate_hz, wanted_hz or 0):
                totals.append(segment)
    return totals
