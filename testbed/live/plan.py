"""What a live command is asked to do."""

from dataclasses import dataclass
from pathlib import Path

from testbed.config import Settings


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

    @property
    def limited(self) -> bool:
        return self.frames is not None or self.duration_s is not None

    @property
    def transmitter_counts(self) -> bool:
        """Whether `frames` are those sent. Otherwise they are those received."""
        simulated = self.settings.radio_for("rx").backend == "loopback"
        return self.transmit and (not self.receive or (simulated and not self.auto_gain))
