"""The recording of a live run: what the receiver was fed, and what is needed to repeat it."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path

import numpy as np

from testbed.arrays import Array
from testbed.config import Settings
from testbed.radios.protocol import Gap, RadioState
from testbed.receiver.results.record import BurstRecord, jsonable
from testbed.recordings.epochs import EpochMark
from testbed.recordings.growing_metadata import Json
from testbed.recordings.recorder.burst_gate import BurstGate, Piece
from testbed.recordings.recorder.sigmf_writer import (
    SAMPLE_TYPE,
    SigmfWriter,
    timestamp,
)
from testbed.recordings.recorder.writer_thread import WriterThread
from testbed.recordings.stored_settings import settings_to_store

log = logging.getLogger(__name__)


class Recorder:
    """Call its methods from the thread that feeds the receiver. `radios` has `rx` and maybe `tx`.

    Only the constructor raises for a bad disk: later failures are logged and show in `status`.
    A caller that counts in epochs gives the current one, and sets that of each record beforehand.
    """

    def __init__(
        self,
        path: str | Path,
        settings: Settings,
        radios: Mapping[str, RadioState],
        *,
        bursts_only: bool = False,
        force: bool = False,
        start: int = 0,
        epoch: int | None = None,
    ) -> None:
        self._sections, self._radios = settings_to_store(settings), _radios_json(radios)
        radio, wanted = radios.get("rx"), settings.radio_for("rx")
        self._simulated = radio.simulated if radio else wanted.backend == "loopback"
        self._rate_hz = radio.sample_rate_hz if radio else wanted.sample_rate
        self._frequency_hz = radio.frequency_hz if radio else wanted.frequency
        source = "Simulated link, no radio" if self._simulated else "Received by a radio"
        fields = {
            "core:sample_rate": self._rate_hz,
            "core:hw": radio.hardware if radio else wanted.uri,
            "core:description": f"{source}: UW-OFDM and CP-OFDM bursts",
            "uwofdm:origin": "live",
            "uwofdm:simulated": self._simulated,
            "uwofdm:bursts_only": bursts_only,
            "uwofdm:epoch": epoch,
            "uwofdm:radios": self._radios,
            "uwofdm:settings": self._sections,
        }
        self._disk = WriterThread(SigmfWriter(path, fields, force))
        self._gate = BurstGate(start) if bursts_only else None
        self._position = start
        self._clock: tuple[int, float] | None = None
        """A stream index and the time at which it arrived."""
        self._latest_s = -math.inf
        """No later capture is dated before this, whatever the host's clock or a backlog does."""
        self._file_samples = 0
        self._next_index: int | None = None
        """The stream index that would follow on from the last sample in the file."""
        self._gap_reason: str | None = None
        self._runs: deque[list[int]] = deque()
        """First and end stream index, and place in the file, of recent unbroken runs."""
        self._unannotated: deque[BurstRecord] = deque()
        self._last_annotated = 0
        self._warned = False
        self._epoch = self._burst_epoch = epoch

    def write(
        self,
        samples: Array,
        records: Iterable[BurstRecord],
        pending_from: int,
        epoch: int | None = None,
    ) -> None:
        """After each `Receiver.feed`. Waits for the disk only if the source is simulated."""
        records = self._mark_epochs(records, epoch)
        if len(samples):
            if self._clock is None:
                arrived_s = time.time() - len(samples) / self._rate_hz
                self._clock = (self._position, max(arrived_s, self._latest_s))
            self._take(Piece(self._position, np.array(samples, SAMPLE_TYPE)))
            self._position += len(samples)
        self._settle(records, pending_from)

    def gap(self, gap: Gap, records: Iterable[BurstRecord]) -> None:
        """After each `Receiver.gap`."""
        self._settle(self._mark_epochs(records), math.inf)
        if self._clock is not None:
            self._date(self._position)
        self._position += gap.missing_samples
        self._gap_reason, self._clock = gap.reason, None

    def change(self, settings: Settings, radios: Mapping[str, RadioState]) -> None:
        """These hold from the next sample on."""
        if "rx" in radios and radios["rx"].sample_rate_hz != self._rate_hz:
            self._settle([], math.inf)
            self._disk.close("the sample rate changed, and a SigMF recording has only one")
            return
        sections, states = settings_to_store(settings), _radios_json(radios)
        changed = {name: x for name, x in sections.items() if x != self._sections.get(name)}
        change = {"uwofdm:settings": changed} if changed else {}
        if states != self._radios:
            change["uwofdm:radios"] = states
        self._sections, self._radios = sections, states
        if change:
            self._take(Piece(self._position, change=change))

    def status(self) -> Json:
        return {
            "path": str(self._disk.writer.path),
            "samples": self._disk.writer.samples,
            "lost_samples": self._disk.lost_samples,
            "error": self._disk.error,
        }

    def close(self, records: Iterable[BurstRecord] = ()) -> Json:
        """With the records of `Receiver.flush`. Returns the final status."""
        self._settle(self._mark_epochs(records), math.inf)
        self._disk.close()
        return self.status()

    def _mark_epochs(
        self, records: Iterable[BurstRecord], epoch: int | None = None
    ) -> list[BurstRecord]:
        """A burst's epoch is known only after its samples are stored, so its mark names it."""
        records, marks = list(records), []
        for record in records:
            if record.epoch != self._burst_epoch:
                self._burst_epoch = record.epoch
                marks.append(EpochMark(int(record.start), record.epoch)._asdict())
        change: Json = {"uwofdm:burst_epochs": marks} if marks else {}
        if epoch not in (None, self._epoch):
            change["uwofdm:epoch"] = self._epoch = epoch
        if change:
            self._take(Piece(self._position, change=change))
        return records

    def _take(self, piece: Piece) -> None:
        if self._gate:
            self._gate.hold(piece)
        else:
            self._store(piece)

    def _settle(self, records: Iterable[BurstRecord], pending_from: float) -> None:
        records = list(records)
        self._unannotated += records
        if self._gate:
            self._gate.want(records)
            for piece in self._gate.release(pending_from):
                self._store(piece)
        self._annotate(pending_from)

    def _store(self, piece: Piece) -> None:
        follows_on = piece.index == self._next_index and not self._gap_reason
        if piece.samples is None:
            change = piece.change or {}
            radio = change.get("uwofdm:radios", {}).get("rx", {})
            self._frequency_hz = radio.get("frequency_hz", self._frequency_hz)
            self._disk.put_metadata([self._capture(piece.index, follows_on) | change], [])
            count = 0
        else:
            capture = None if follows_on else self._capture(piece.index, follows_on)
            if not self._disk.put_samples(piece.samples, capture, wait=self._simulated):
                self._note_loss()
                return
            count = len(piece.samples)
        if not follows_on or not self._runs:
            self._runs.append([piece.index, piece.index, self._file_samples])
        self._runs[-1][1] += count
        self._file_samples += count
        self._next_index, self._gap_reason = piece.index + count, None

    def _note_loss(self) -> None:
        self._gap_reason = "disk"
        if not self._warned and not self._disk.error:
            self._warned = True
            log.warning(
                "The disk is too slow, so samples are missing from %s. They are counted and "
                "marked. Use a faster disk or a lower sample rate, or record bursts only.",
                self._disk.writer.path,
            )

    def _date(self, index: int) -> float:
        known_index, seconds = self._clock or (index, time.time())
        self._latest_s = max(self._latest_s, seconds + (index - known_index) / self._rate_hz)
        return self._latest_s

    def _capture(self, index: int, follows_on: bool) -> Json:
        capture = {
            "core:sample_start": self._file_samples,
            "core:global_index": index,
            "core:frequency": self._frequency_hz,
            "core:datetime": timestamp(self._date(index)),
        }
        if not follows_on and self._next_index is not None:
            capture["uwofdm:gap"] = self._gap_reason or "idle"
        return capture

    def _annotate(self, pending_from: float) -> None:
        """Mark each burst whose samples have gone to the file, or never will."""
        annotations = []
        while self._unannotated:
            record = self._unannotated[0]
            while len(self._runs) > 1 and self._runs[1][0] <= record.start:
                self._runs.popleft()
            end = record.start + record.sample_count
            if self._gate and not self._gate.has_released(end):
                break
            self._unannotated.popleft()
            first, run_end, place = self._runs[0] if self._runs else (0, 0, 0)
            if first <= record.start < run_end and (end <= run_end or run_end == self._position):
                # SigMF wants annotations in order.
                self._last_annotated = max(self._last_annotated, place + record.start - first)
                count = min(end, run_end) - record.start
                annotations.append(_annotation(record, self._last_annotated, count))
        while not self._unannotated and len(self._runs) > 1 and self._runs[1][0] <= pending_from:
            self._runs.popleft()
        if annotations:
            self._disk.put_metadata([], annotations)


def _annotation(record: BurstRecord, file_start: int, count: int) -> Json:
    return jsonable(
        {
            "core:sample_start": file_start,
            "core:sample_count": count,
            "core:label": record.waveform,
            "uwofdm:start": record.start,
            "uwofdm:frame": record.frame,
            "uwofdm:epoch": record.epoch,
            "uwofdm:crc_ok": record.crc_ok,
            "uwofdm:cfo_hz": round(record.cfo_hz, 1),
            "uwofdm:snr_db": round(record.snr_db, 1),
        }
    )


def _radios_json(radios: Mapping[str, RadioState]) -> Json:
    return {direction: jsonable(asdict(state)) for direction, state in radios.items()}
