"""Where samples and records go: a recording, a results file, a payload, standard output."""

import os
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from testbed.arrays import Array
from testbed.config import Settings
from testbed.errors import UserError
from testbed.live.plan import Plan
from testbed.live.receive.epochs import Epochs
from testbed.radios.protocol import Gap, RadioState
from testbed.receiver.results.record import BurstRecord
from testbed.recordings.export import Origin, ResultsWriter, json_lines
from testbed.recordings.recorder import Recorder
from testbed.transfer import PayloadWriter


class Outputs:
    def __init__(self, plan: Plan, epochs: Epochs) -> None:
        self._epochs = epochs
        self.pipe_closed = False
        self._jsonl = plan.jsonl
        self._recorder: Recorder | None = None
        self._last_recording: dict[str, Any] | None = None
        self.payload = PayloadWriter(plan.payload_out, plan.force) if plan.payload_out else None
        self._results = ResultsWriter(plan.export, plan.force) if plan.export else None
        self.needs_arrays = self._results is not None and self._results.needs_arrays

    def start_recording(
        self, path: Path, settings: Settings, radios: dict[str, RadioState], **options: Any
    ) -> dict[str, Any]:
        if self._recorder is not None:
            raise UserError("A recording is running. Stop it first.")
        self._recorder = Recorder(path, settings, radios, epoch=self._epochs.number, **options)
        return self._recorder.status()

    def stop_recording(self, records: list[BurstRecord]) -> dict[str, Any]:
        if self._recorder is None:
            raise UserError("No recording is running.")
        recorder, self._recorder = self._recorder, None
        self._last_recording = recorder.close(records) | {"active": False}
        return self._last_recording

    def recording_status(self) -> dict[str, Any] | None:
        if self._recorder is None:
            return self._last_recording
        return self._recorder.status() | {"active": True}

    def payload_status(self) -> dict[str, Any]:
        return {"payload": self.payload.report.to_json()} if self.payload else {}

    def samples(self, samples: Array, records: list[BurstRecord], pending_from: int) -> None:
        if self._recorder is not None:
            self._recorder.write(samples, records, pending_from, self._epochs.number)

    def gap(self, gap: Gap, records: list[BurstRecord]) -> None:
        if self._recorder is not None:
            self._recorder.gap(gap, records)

    def change(self, settings: Settings, radios: dict[str, RadioState]) -> None:
        if self._recorder is not None:
            self._recorder.change(settings, radios)
        if self._results is not None:
            radio = radios["rx"]
            self._results.origin = Origin(settings, radio.sample_rate_hz, radio.simulated)

    def records(self, records: list[BurstRecord]) -> None:
        if self._results is not None:
            self._results.write(records)
        if self.payload is not None:
            self.payload.write(records)
        if self._jsonl and not self.pipe_closed:
            data = memoryview(json_lines(records))
            try:
                while data:
                    data = data[os.write(sys.stdout.fileno(), data) :]
            except BrokenPipeError:
                self.pipe_closed = True

    def close(self, last_records: list[BurstRecord]) -> None:
        with ExitStack() as closing:
            for writer in (self._results, self.payload):
                if writer is not None:
                    closing.callback(writer.close)
            if self._recorder is not None:
                self.stop_recording(last_records)
