"""What a live command is asked to do."""

from dataclasses import dataclass
from pathlib import Path

from testbed.config import Settings
from testbed.transfer import PayloadFile


@dataclass(frozen=True)
class Plan:
    settings: Settings
    transmit: bool = True
    receive: bool = True
    frames: int | None = None
    duration_s: float | None = None
    auto_gain: bool = False
    jsonl: bool = False
    record: Path | None = None
    record_bursts: bool = False
    export: Path | None = None
    force: bool = False
    window: bool = False
    screenshot: Path | None = None
    payload: PayloadFile | None = None
    payload_out: Path | None = None

    @property
    def limited(self) -> bool:
        return self.frames is not None or self.duration_s is not None or self._ends_with_file

    @property
    def _ends_with_file(self) -> bool:
        has_file = self.payload is not None or self.payload_out is not None
        return has_file and self.frames is None and self.duration_s is None

    @property
    def sends_file_once(self) -> bool:
        """Counted in bytes, since a change of format changes how many frames they take."""
        return self._ends_with_file and self.transmitter_counts

    @property
    def awaits_file(self) -> bool:
        """Whether the run goes on until the received file is whole."""
        return self._ends_with_file and self.payload_out is not None and not self.transmitter_counts

    @property
    def frames_to_receive(self) -> int | None:
        if self.transmitter_counts or self.awaits_file:
            return None
        if self._ends_with_file and self.payload is not None:
            return self.payload.frames_needed(self.settings.waveform.frame_format())
        return self.frames

    @property
    def transmitter_counts(self) -> bool:
        """Whether `frames` are those sent. Otherwise they are those received."""
        simulated = self.settings.radio_for("rx").backend == "loopback"
        return self.transmit and (not self.receive or (simulated and not self.auto_gain))
