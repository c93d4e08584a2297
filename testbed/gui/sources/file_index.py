"""Where the bursts of a recording are, kept on disk so that a file may have any length."""

import json
import sqlite3
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from typing import Any

from testbed.config import settings_to_json
from testbed.gui.content.snapshot import order_of
from testbed.gui.sources.on_air import with_announced
from testbed.live.telemetry import announced_waveform
from testbed.receiver.results.pairing import is_same_frame
from testbed.receiver.results.record import BurstRecord, jsonable
from testbed.receiver.results.summary import Summary
from testbed.recordings import Analysis, Recording
from testbed.waveform.frame_format import FrameFormat

PAGE_BURSTS, _PAGE_SAMPLES = 200, 2**22


@dataclass
class Page:
    """Neighbouring bursts with the same settings, few enough to analyse again at once."""

    first_burst: int
    bursts: int
    start: int
    end: int
    period: int
    """The number of the first burst since the settings last changed."""
    header_at: int
    """Where the header is that tells how to read its first burst, or else `start`."""


class FileIndex:
    """A new `scan` keeps the places of the bursts, and takes the statistics afresh."""

    def __init__(self) -> None:
        self._tables = sqlite3.connect("")  # a temporary file
        self._tables.execute(
            "CREATE TABLE pages "
            "(first_burst INTEGER PRIMARY KEY, bursts, start, end, period, header_at)"
        )
        self._tables.execute("CREATE TABLE periods (period INTEGER PRIMARY KEY, results)")
        self.bursts = 0

    def page_of(self, burst: int) -> Page:
        query = "SELECT * FROM pages WHERE first_burst <= ? ORDER BY first_burst DESC LIMIT 1"
        return Page(*self._tables.execute(query, (burst,)).fetchone())

    def results_of(self, period: int) -> dict[str, Any] | None:
        """`summary`, `settings` and `end`, once the scan has come to this period."""
        row = self._tables.execute("SELECT results FROM periods WHERE period = ?", (period,))
        return next((json.loads(text) for (text,) in row), None)

    def scan(self, analysis: Analysis) -> Iterator[None]:
        """Yields after each block of the file, with the index up to date."""
        self._tables.execute("DELETE FROM periods")
        period, page, count, changes, gaps = _Period(0), None, 0, 0, 0
        previous: BurstRecord | None = None
        header_at = -_PAGE_SAMPLES
        for records in analysis.batches():
            if analysis.gaps != gaps:
                gaps = analysis.gaps
                period.summary.gap()
            for record in records:
                counts = is_counted(record, analysis.recording)
                if analysis.changes != changes or (counts and period.ends_before(record)):
                    self._store(page, period)
                    period, page, changes = _Period(count), None, analysis.changes
                if record.header_ok and record.format is not None:
                    header_at = record.start
                ends_frame = previous is not None and is_same_frame(previous, record, period.order)
                if page is None or _is_full(page, record, ends_frame):
                    self._store(page, period)
                    is_near = record.start - header_at < _PAGE_SAMPLES
                    lead_in = header_at if is_near else record.start
                    page = Page(count, 0, record.start, 0, period.first_burst, lead_in)
                if counts:
                    period.add(record, analysis)
                else:
                    period.summary.gap()  # its frame was not lost
                page.bursts += 1
                page.end = max(page.end, record.start + record.sample_count)
                count, previous = count + 1, record
            if records:
                self._store(page, period)
                self.bursts = max(self.bursts, count)
            yield

    def _store(self, page: Page | None, period: "_Period") -> None:
        if page is None:
            return
        self._tables.execute(
            "INSERT INTO pages VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (first_burst) DO UPDATE SET "
            "bursts = max(bursts, excluded.bursts), end = max(end, excluded.end)",
            astuple(page),
        )
        row = (period.first_burst, json.dumps(period.to_json()))
        self._tables.execute("REPLACE INTO periods VALUES (?, ?)", row)


def is_counted(record: BurstRecord, recording: Recording) -> bool:
    """A live run leaves out the bursts that were on their way during a change."""
    return record.epoch is not None or recording.first_epoch is None


def _is_full(page: Page, record: BurstRecord, ends_frame: bool) -> bool:
    """A frame's second burst may go a little over, to stay with the first."""
    span = record.start - page.start
    return page.bursts >= PAGE_BURSTS + ends_frame or span > _PAGE_SAMPLES * (1 + ends_frame)


class _Period:
    def __init__(self, first_burst: int) -> None:
        self.first_burst, self.summary, self.end = first_burst, Summary(), 0
        self._settings: dict[str, Any] = {}
        self._format: FrameFormat | None = None

    @property
    def order(self) -> str:
        return order_of(self._settings)

    def ends_before(self, record: BurstRecord) -> bool:
        is_stated = record.header_ok and record.format is not None
        return is_stated and self._format not in (None, record.format)

    def add(self, record: BurstRecord, analysis: Analysis) -> None:
        self.summary.add((record,))
        self.end = record.start + record.sample_count
        self._settings = self._settings or settings_to_json(analysis.settings)
        if self._format is None and record.header_ok and record.format is not None:
            self._format = record.format
            self._settings = with_announced(self._settings, announced_waveform(record.format))

    def to_json(self) -> dict[str, Any]:
        summary = jsonable(self.summary.to_json())
        return {"summary": summary, "settings": self._settings, "end": self.end}
