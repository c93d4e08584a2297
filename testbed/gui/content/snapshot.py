"""What the window shows at one moment, whether it comes from a receiver or from a file."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from testbed.arrays import Array
from testbed.gui.content.trends import Trends
from testbed.live.client import Reply
from testbed.live.telemetry import Mark, SweepStatus
from testbed.radios.protocol import RadioState
from testbed.receiver.results.record import BurstRecord
from testbed.receiver.results.verdict import verdict
from testbed.receiver.results.wording import burst_names
from testbed.waveform.numerology import PAPER, Numerology
from testbed.waveform.roles import BURST_KEYS, ORDERS, OTHERS, REFERENCE, ROLES, SUBJECT


def estimator_name(setting: str) -> str:
    """Results name a user's `file.py:function` by its function."""
    return setting.rpartition(":")[2]


def order_of(settings: dict[str, Any]) -> str:
    """Of a frame's bursts. An earlier release has no such setting, and only the first order."""
    return settings.get("waveform", {}).get("order", ORDERS[0])


@dataclass(frozen=True)
class FilePosition:
    burst: int
    bursts: int
    """Found so far."""
    description: str
    progress: str
    """Empty once the whole file has been read."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    source: str = ""
    """`simulated`, `radio` or `file`; empty until that is known."""
    origin: str = ""
    state: str = "waiting"
    advice: str = ""
    warnings: tuple[str, ...] = ()
    session: str = ""
    epoch: int = 0
    settings: dict[str, Any] = field(default_factory=dict)
    radios: dict[str, RadioState] = field(default_factory=dict)
    sample_rate_hz: float = 20e6
    frequency_hz: float | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    counters: dict[str, Any] = field(default_factory=dict)
    peak_dbfs: float | None = None
    records: dict[str, BurstRecord] = field(default_factory=dict)
    samples: Array = field(default_factory=lambda: np.zeros(0, np.complex64))
    marks: tuple[Mark, ...] = ()
    trends: Trends = field(default_factory=Trends)
    sweep: SweepStatus | None = None
    recorder: dict[str, Any] | None = None
    controllable: bool = False
    transmitter_attached: bool = False
    gain_search: bool = False
    position: FilePosition | None = None
    residual_cfo_before_sweep: float | str | None = None
    """The user's, while `settings` hold one that a sweep has set."""
    numerology: Numerology = PAPER
    """Of the UW bursts."""

    @property
    def estimators(self) -> list[str]:
        return [estimator_name(x) for x in self.settings.get("receiver", {}).get("estimators", ())]

    @property
    def estimator(self) -> str:
        """The one that the headline judges: that of the data, if it is measured."""
        chosen = estimator_name(self.settings.get("receiver", {}).get("data_estimator", ""))
        measured = self.estimators
        return chosen if chosen in measured or not measured else measured[-1]

    @property
    def verdict(self) -> dict[str, Any]:
        return verdict(self.summary, self.estimator or None)

    @property
    def names(self) -> dict[str, str]:
        """What each kind of burst is called."""
        return burst_names(self.summary, self.settings)

    @property
    def short_names(self) -> dict[str, str]:
        return burst_names(self.summary, self.settings, "short_title")

    @property
    def order(self) -> str:
        return order_of(self.settings)

    @property
    def link(self) -> dict[str, Any]:
        """Empty from a receiver of release 0.1."""
        return self.summary.get("link") or {}

    @property
    def waveforms(self) -> tuple[str, ...]:
        """Other people's packets are drawn only where there are none of ours."""
        counts = {name: self.summary.get(name, {}).get("bursts") for name in BURST_KEYS}
        return (OTHERS,) if counts[OTHERS] and not (counts[SUBJECT] or counts[REFERENCE]) else ROLES

    @property
    def is_empty_file(self) -> bool:
        """Whether it is of a recording in which no burst has been found."""
        return self.source == "file" and not (self.position and self.position.bursts)

    @property
    def shown_records(self) -> dict[str, BurstRecord]:
        """In one order, whichever went first on air, so that the same trace stays on top."""
        names = (*BURST_KEYS, "unknown") if self.source == "file" else self.waveforms
        return {name: self.records[name] for name in names if name in self.records}


class Source(Protocol):
    """No method waits."""

    def poll(self) -> Snapshot | None:
        """What there is to show, if that has changed."""

    def send(self, command: str, **arguments: Any) -> int:
        """Returns the id of the reply."""

    def replies(self) -> list[Reply]: ...

    def close(self) -> None: ...
