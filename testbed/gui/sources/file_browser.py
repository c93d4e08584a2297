"""One recording, burst by burst. It runs in the file source's worker process."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from testbed.config import Settings, settings_to_json, with_changes
from testbed.config.choosing import Adjust
from testbed.datafiles.limits import reading
from testbed.errors import UserError
from testbed.gui.content.snapshot import FilePosition, Snapshot
from testbed.gui.content.trends import Trends, left_out_bursts
from testbed.gui.content.wording import burst_description, tuning
from testbed.gui.sources.file_excerpts import Excerpts
from testbed.gui.sources.file_index import FileIndex, Page, is_counted
from testbed.gui.sources.on_air import numerology_of
from testbed.live.receive.dial_sweep import SweepRequest
from testbed.live.telemetry import SweepPoint, SweepStatus
from testbed.receiver.results.record import BurstRecord
from testbed.receiver.results.summary import Summary
from testbed.recordings import Analysis, ReadOptions, Recording
from testbed.recordings.diagnosis import diagnose, needs_diagnosis
from testbed.recordings.formats import find_recording, open_dataset
from testbed.waveform.numerology import PAPER
from testbed.waveform.roles import BURST_KEYS, OTHERS, REFERENCE

_MOST_SHOWN_SAMPLES = 2**18


class FileBrowser:
    def __init__(self, path: Path, options: ReadOptions, adjust: Adjust) -> None:
        with reading(path):
            self._path = find_recording(path)
            dataset = open_dataset(self._path, options)
            self._recording = Recording(self._path, dataset, options)
            self._first_sample = next(dataset.runs()).index
        self._excerpts = Excerpts(self._path, dataset, self._recording)
        self._adjust, self._changes = adjust, dict[str, Any]()
        self._index = FileIndex()
        self._burst, self._epoch = 0, 0
        self._sweep: SweepStatus | None = None
        self._sweep_period = 0
        self._sweeping: Iterator[None] | None = None
        self._diagnosis: list[str] = []
        self._restart()

    def _restart(self) -> None:
        self._analysis = Analysis(self._recording, self._adjusted)
        self._scanning: Iterator[None] | None = self._scan()
        self._page: Page | None = None
        self._records: list[BurstRecord] = []
        self._epoch += 1

    def _adjusted(self, recorded: Settings) -> Settings:
        return with_changes(self._adjust(recorded), self._changes)

    def _scan(self) -> Iterator[None]:
        try:
            yield from self._index.scan(self._analysis)
        except UserError as error:
            if not self._index.bursts:
                raise
            self._diagnosis = [f"Only the first part could be read. {error}"]
        if needs_diagnosis(summary := self._analysis.to_json()) and not self._diagnosis:
            self._diagnosis = diagnose(self._recording, summary, self._adjusted)
            if any("uwofdm analyze" in sentence for sentence in self._diagnosis):
                self._diagnosis.append("(or give the same here, under “Read as…”)")

    @property
    def is_busy(self) -> bool:
        return self._sweeping is not None or self._scanning is not None

    def work(self) -> None:
        """A moment's worth of the sweep, or else of the scan."""
        if self._sweeping is not None:
            self._sweeping = _advanced(self._sweeping)
        elif self._scanning is not None:
            self._scanning = _advanced(self._scanning)

    def seek(self, burst: int) -> None:
        self._burst = min(max(burst, 0), max(self._index.bursts - 1, 0))

    def change(self, changes: dict[str, Any]) -> None:
        with_changes(self._analysis.settings, changes)  # raises if they are refused
        self._changes |= changes
        self.stop_sweep()
        if set(changes) != {"receiver.residual_cfo"}:
            self._sweep = None
        self._restart()

    def sweep(self, **arguments: Any) -> None:
        if self._index.bursts:
            request = SweepRequest(**arguments)
            self._sweep = SweepStatus(running=True, points=[], **request.model_dump())
            self._sweep_period = self._index.page_of(self._burst).period
            self._sweeping = self._run_sweep(self._sweep)

    def stop_sweep(self) -> None:
        self._sweeping = None
        if self._sweep is not None:
            self._sweep.running = False

    def _run_sweep(self, sweep: SweepStatus) -> Iterator[None]:
        """Every point is of the same frames: the first ones of the period."""
        while self._scanning is not None and not self._has_scanned(sweep.frames):
            self._scanning = _advanced(self._scanning)
            yield
        page = self._index.page_of(self._sweep_period)
        end = (self._index.results_of(self._sweep_period) or {"end": page.start})["end"]
        for value in sweep.values:
            summary = Summary()
            for records in self._excerpts.bursts_from(page, end, self._at_offset(value)):
                summary.add([x for x in records if is_counted(x, self._recording)])
                if _frames(summary.to_json()) >= sweep.frames:
                    break
                yield
            sweep.points.append(_sweep_point(value, summary.to_json()))
        sweep.running = False

    def _at_offset(self, residual_cfo: float) -> Adjust:
        return lambda x: with_changes(self._adjusted(x), {"receiver.residual_cfo": residual_cfo})

    def _has_scanned(self, frames: int) -> bool:
        results = self._index.results_of(self._sweep_period)
        return results is not None and _frames(results["summary"]) >= frames

    def _turn_to(self, page: Page, order: str) -> None:
        if page != self._page:
            batches = self._excerpts.bursts_from(page, page.end, self._adjusted, keep_detail=True)
            self._page, self._records = page, [record for batch in batches for record in batch]
            self._trends = Trends()
            keep_disturbed = self._analysis.settings.receiver.keep_disturbed
            left_out = left_out_bursts(self._records, keep_disturbed, order)
            for record in self._records:
                self._trends.add_points(record, self._time_s(record), record not in left_out)
                if record not in left_out:
                    self._trends.add_to_averages(record)

    def _time_s(self, record: BurstRecord) -> float:
        return (record.start - self._first_sample) / self._recording.file_rate_hz

    def snapshot(self) -> Snapshot:
        snapshot = self._without_bursts()
        if not self._index.bursts:
            return snapshot
        page = self._index.page_of(self._burst)
        results = self._index.results_of(page.period) or {}
        snapshot = replace(
            snapshot,
            state="browsing",
            advice="",
            session=f"period {page.period}",
            summary=results.get("summary", {}),
            settings=results.get("settings") or snapshot.settings,
            sweep=self._sweep if page.period == self._sweep_period else None,
        )
        self._turn_to(page, snapshot.order)
        if page.period or self._has_later_period(page):
            note = f"statistics from burst {page.period + 1:,} to the next change of settings"
            snapshot = replace(snapshot, origin=f"{snapshot.origin}; {note}")
        return self._with_burst(snapshot, self._burst - page.first_burst)

    def _has_later_period(self, page: Page) -> bool:
        return self._index.page_of(self._index.bursts).period != page.period

    def _without_bursts(self) -> Snapshot:
        recording, analysis, is_done = self._recording, self._analysis, self._scanning is None
        total, read = recording.estimated_samples, analysis.summary.samples
        share = f"{min(100 * read // total, 99)} %" if total else f"{read:,} samples"
        name = self._path.name + " (simulated)" * recording.simulated
        notes = [*recording.notes, *analysis.burst_notes]
        has_bursts = self._index.bursts > 0
        return Snapshot(
            source="file",
            origin=f"{name}, {tuning(recording.frequency_hz, recording.sample_rate_hz)}",
            state="no signal" if is_done else "starting",
            advice=" ".join(["No burst was found.", *self._diagnosis]) if is_done else "Searching.",
            warnings=tuple(notes + self._diagnosis * has_bursts),
            epoch=self._epoch,
            settings=settings_to_json(analysis.settings),
            sample_rate_hz=recording.sample_rate_hz,
            frequency_hz=recording.frequency_hz,
            counters={"file_gaps": analysis.gaps},
            controllable=True,
            position=FilePosition(self._burst, self._index.bursts, "", "" if is_done else share),
        )

    def _with_burst(self, snapshot: Snapshot, offset: int) -> Snapshot:
        """The burst, and beside it the other one of its frame."""
        if not self._records or snapshot.position is None:
            return snapshot
        offset = min(offset, len(self._records) - 1)
        burst = self._records[offset]
        frame = [
            record
            for record in self._records[max(offset - 1, 0) : offset + 2]
            if record is burst or (burst.frame is not None and record.frame == burst.frame)
        ]
        samples, marks = self._excerpts.samples_of(frame if _are_close(frame) else [burst])
        self._trends.now_s = self._time_s(burst)
        self._trends.spectra = {}
        announced = next((x.format for x in frame if x.format), None)
        numerology = announced.numerology if announced else None
        numerology = numerology or numerology_of(snapshot.settings["waveform"]) or PAPER
        self._trends.add_spectra(samples, marks, numerology)
        names = snapshot.names
        if announced:  # A frame that was on its way during a change may be of another reference.
            names[REFERENCE] = announced.waveform(REFERENCE).title
        description = burst_description(burst, self._time_s(burst), names)
        if not is_counted(burst, self._recording):
            description += ", not counted: the settings were changing"
        return replace(
            snapshot,
            records={record.waveform: record for record in (*frame, burst)},
            samples=samples,
            marks=marks,
            trends=self._trends,
            numerology=numerology,
            position=replace(snapshot.position, description=description),
        )


def _frames(summary: dict[str, Any]) -> int:
    return summary[REFERENCE]["bursts"] or summary[OTHERS]["bursts"]


def _sweep_point(residual_cfo: float, summary: dict[str, Any]) -> SweepPoint:
    def of_each(key: str) -> dict[str, Any]:
        return {name: summary[name][key] for name in BURST_KEYS}

    return SweepPoint(
        residual_cfo=residual_cfo,
        frames=_frames(summary),
        cpe_mae_rad=of_each("cpe_mae_rad"),
        cpe_mae_ci95_rad=of_each("cpe_mae_ci95_rad"),
        cpe_gain=summary["cpe_gain"],
    )


def _are_close(records: list[BurstRecord]) -> bool:
    return records[-1].start - records[0].start < _MOST_SHOWN_SAMPLES


def _advanced(steps: Iterator[None]) -> Iterator[None] | None:
    """None once there is no further step."""
    return steps if next(steps, True) is None else None
