"""The bursts and samples of a short stretch of a recording."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from testbed.arrays import Array
from testbed.config.choosing import Adjust
from testbed.gui.sources.file_index import Page
from testbed.live.telemetry import Mark
from testbed.receiver.results.record import BurstRecord
from testbed.recordings import Analysis, Recording, Samples
from testbed.recordings.formats.dataset import Dataset

_LEAD_IN_SAMPLES, _MARGIN_SAMPLES, _TIMING_SAMPLES = 2**15, 640, 64


@dataclass(frozen=True)
class Excerpts:
    """Positions are in the file's own samples."""

    path: Path
    dataset: Dataset
    whole: Recording

    def bursts_from(
        self, page: Page, end: int, adjust: Adjust, keep_detail: bool = False
    ) -> Iterator[list[BurstRecord]]:
        """From the start of this page."""
        start = page.start
        excerpt = self._between(
            page.header_at - self._in_file(_LEAD_IN_SAMPLES), end + self._in_file(_MARGIN_SAMPLES)
        )
        slack = self._in_file(_TIMING_SAMPLES)
        for records in Analysis(excerpt, adjust, keep_detail=keep_detail).batches():
            yield [record for record in records if start - slack <= record.start < end - slack]

    def samples_of(self, records: list[BurstRecord]) -> tuple[Array, tuple[Mark, ...]]:
        margin, ratio = self._in_file(_MARGIN_SAMPLES // 2), self.whole.ratio
        end = records[-1].start + records[-1].sample_count + margin
        pieces, first = [], None
        for block in self._between(records[0].start - margin, end).blocks():
            if first is None:
                first = block.index
            elif block.gap:  # keep the time axis true
                missing = round((block.index - first) * ratio) - sum(map(len, pieces))
                pieces.append(np.zeros(max(missing, 0), np.complex64))
            pieces.append(np.array(block.samples))
        marks = tuple(
            Mark(x.waveform, round((x.start - (first or 0)) * ratio), round(x.sample_count * ratio))
            for x in records
        )
        return np.concatenate(pieces), marks

    def _between(self, start: int, end: int) -> Recording:
        start = max(start, 0)
        options = replace(self.whole.options, start=Samples(start), duration=Samples(end - start))
        return Recording(self.path, self.dataset, options)

    def _in_file(self, samples: int) -> int:
        return round(samples / self.whole.ratio)
