"""What a receiver publishes."""

from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from testbed.config.numerology_file import inline_numerology
from testbed.radios.protocol import RadioState
from testbed.receiver.results.record import BurstDetail, BurstRecord, jsonable
from testbed.waveform.frame_format import FrameFormat
from testbed.waveform.numerology import NUMEROLOGIES
from testbed.waveform.roles import SUBJECT

State = Literal[
    "starting", "waiting", "no signal", "receiving", "radio lost", "bad setting", "finished"
]


@dataclass(frozen=True)
class Mark:
    """A burst in `Telemetry.samples`. It may begin before them."""

    waveform: str
    start: int
    sample_count: int


class Counters(BaseModel):
    """Since the start or the last `reset`."""

    gaps: dict[str, int] = {}
    """By reason: overflow, shed, snapshot, retune, reconnect."""
    missing_samples: int = 0
    overflows: int = 0
    underflows: int = 0
    shed_buffers: int = 0
    reconnects: int = 0
    clipped_samples: int = 0
    truncated: int = 0
    dropped_messages: int = 0


class SweepPoint(BaseModel):
    residual_cfo: float
    frames: int
    cpe_mae_rad: dict[str, dict[str, float | None]]
    """By `uw` or `cp`, then by estimator."""
    cpe_mae_ci95_rad: dict[str, dict[str, float | None]]
    cpe_gain: dict[str, Any]


class SweepStatus(BaseModel):
    running: bool
    values: list[float]
    frames: int
    points: list[SweepPoint]
    residual_cfo_before: float | Literal["natural"] | None = None
    """Where the dial stood, and returns to."""


class Status(BaseModel):
    """The part of telemetry that is plain JSON."""

    model_config = ConfigDict(frozen=True)

    session: str
    """Differs from one receiver process to the next."""
    epoch: int
    """Goes up whenever the statistics start afresh."""
    elapsed_s: float
    state: State
    advice: str
    warnings: list[str]
    finished: bool
    source: Literal["simulated", "radio"]
    settings: dict[str, Any]
    radios: dict[str, RadioState]
    """`rx`, and `tx` once a transmitter has reported."""
    transmitter_attached: bool
    summary: dict[str, Any]
    counters: Counters
    peak_dbfs: float | None
    gain_search: bool
    recorder: dict[str, Any] | None
    """path, samples, lost_samples, error and active, of the current or the last recording."""
    sweep: SweepStatus | None


class Telemetry(Status):
    model_config = ConfigDict(arbitrary_types_allowed=True)

    records: dict[str, Any]
    """The latest `BurstRecord` of this epoch under `uw`, `cp` and `wifi`, with its detail."""
    samples: np.ndarray
    """An unbroken stretch of the stream."""
    samples_start: int
    marks: list[Mark]
    announced: dict[str, Any] | None = None
    """The format of the `uw` record, under the names of the [waveform] settings."""

    @classmethod
    def from_message(cls, message: dict[str, Any]) -> "Telemetry":
        """Raises ValueError if it is something else."""
        try:
            records = {name: _record(entry) for name, entry in message["records"].items()}
            announced = message["records"].get(SUBJECT, {}).get("announced")
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError("the message holds no records") from error
        return cls.model_validate(message | {"records": records, "announced": announced})


def announced_waveform(frame_format: FrameFormat) -> dict[str, Any]:
    """A custom numerology is written out. A custom word or generator is left out."""
    values = frame_format.to_json()
    if values["numerology"] not in NUMEROLOGIES:
        values["numerology"] = inline_numerology(frame_format.numerology)
    return {key: x for key, x in values.items() if not str(x).startswith("custom:")}


def record_to_message(record: BurstRecord) -> dict[str, Any]:
    """`format` goes as plain values, under `announced`."""
    entry = _values(record) | {"format": None}
    entry["announced"] = record.format and announced_waveform(record.format)
    entry["detail"] = record.detail and _values(record.detail)
    return entry


def _values(instance: BurstRecord | BurstDetail) -> dict[str, Any]:
    sent = (field.name for field in fields(instance) if field.metadata.get("exported", True))
    values = {name: getattr(instance, name) for name in sent}
    return {
        name: value if isinstance(value, np.ndarray) or name == "cpe_rad" else jsonable(value)
        for name, value in values.items()
        if name != "format"
    }


def _record(entry: dict[str, Any]) -> BurstRecord:
    record = BurstRecord(**_known(BurstRecord, entry))
    record.detail = entry["detail"] and BurstDetail(**_known(BurstDetail, entry["detail"]))
    return record


def _known(kind: type[BurstRecord | BurstDetail], entry: dict[str, Any]) -> dict[str, Any]:
    """A later release may add fields."""
    return {field.name: entry[field.name] for field in fields(kind) if field.name in entry}
