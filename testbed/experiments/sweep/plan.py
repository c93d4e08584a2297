"""What a sweep is to measure. Making the plan validates every point."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from testbed import __version__
from testbed.config import Settings, settings_from_json, settings_to_json, with_changes
from testbed.errors import SettingError
from testbed.experiments.sweep.grid import Axis, parse_axes
from testbed.radios.loopback_link import radio_state
from testbed.radios.protocol import Direction
from testbed.receiver.data.detectors import find_detector
from testbed.receiver.phase.estimators import find_estimator
from testbed.receiver.user_code import files_of_users_code, forget_users_code, is_file
from testbed.recordings import ReadOptions, Recording, Samples
from testbed.recordings.imitation import imitated

SWEEP_VERSION = 1
MAX_FRAMES = 10**9
BLOCK_FRAMES = 500
LEAD_IN_FRAMES = 4
"""Not counted. One header among them lets the receiver know bursts whose own header is lost."""

Source = Literal["simulation", "radio", "recording"]
Json = dict[str, Any]

_ENDS: tuple[Direction, ...] = ("tx", "rx")
_GAINS = ("tx_gain_db", "rx_gain_db")
_NOT_SIMULATED = ("channel.drop_probability", "channel.lossless", "channel.imitates")
_HASHED_BYTES = 2**22
# A saved sweep is known by its plan, so these later settings show there only when changed.
_LATER_SETTINGS = {
    "waveform": ("reference", "order"),
    "receiver": ("keep_disturbed", "track_channel"),
    "channel": (
        *("collision_share", "collision_dbc", "collision_length_us", "hopper_share", "hopper_dbc"),
        *("slip_probability", "slip_samples", "tx_iq_skew_samples", "rx_iq_skew_samples"),
    ),
}


@dataclass(frozen=True)
class RecordingSource:
    path: str
    options: ReadOptions
    simulated: bool = False

    @classmethod
    def of(cls, recording: Recording) -> "RecordingSource":
        return cls(str(recording.path.resolve()), recording.options, recording.simulated)

    def files(self) -> list[str]:
        path = Path(self.path)
        pair = (path.with_suffix(suffix) for suffix in (".sigmf-meta", ".sigmf-data"))
        return [self.path, *(str(part) for part in pair if part.is_file())]

    def to_json(self) -> Json:
        # A saved sweep is known by this, so options from later releases show only where given.
        later = ("skip_bytes", "channels")
        options = [(k, x) for k, x in vars(self.options).items() if k not in later or x is not None]
        return {"path": self.path, "simulated": self.simulated} | {
            name: f"{x}samples" if isinstance(x, Samples) else x for name, x in options
        }


@dataclass(frozen=True)
class Point:
    """All that a worker needs, also on another host."""

    index: int
    values: Json
    """The varied settings, by `section.key`."""
    base: Json
    frames: int | None
    recording: RecordingSource | None
    files: dict[str, str]
    """The digest of each file that the result depends on."""
    release: str = __version__
    errors: int | None = None
    """The frame errors of each waveform with which the point ends before its last frame."""

    @property
    def blocks(self) -> int:
        """A recording is read in one go."""
        return 1 if self.recording else math.ceil((self.frames or 0) / BLOCK_FRAMES)

    def settings(self) -> Settings:
        """Each receiver has one thread, as the processes fill the cores."""
        return with_changes(settings_from_json(self.base), self.values | {"receiver.workers": 1})


@dataclass(frozen=True)
class Plan:
    source: Source
    points: tuple[Point, ...]

    @cached_property
    def axes(self) -> dict[str, list[Any]]:
        """The values of each varied key, as the settings have understood them."""
        return {
            key: list({json.dumps(p.values[key]): p.values[key] for p in self.points}.values())
            for key in self.points[0].values
        }

    def to_json(self) -> Json:
        """Everything that decides the results."""
        first = self.points[0]
        return {
            "version": SWEEP_VERSION,
            "release": first.release,
            "source": self.source,
            "frames": first.frames,
            "vary": self.axes,
            "settings": self._deciding_settings(),
            "recording": first.recording and first.recording.to_json(),
            "files": first.files,
            "errors": first.errors,
            "block_frames": BLOCK_FRAMES,
            "lead_in_frames": LEAD_IN_FRAMES,
        }

    def _deciding_settings(self) -> Json:
        sections = {name: x for name, x in self.points[0].base.items() if name != "live"}
        is_moving = sections["channel"]["doppler_hz"] or "channel.doppler_hz" in self.axes
        if self.source != "simulation" or is_moving:
            return sections  # Here the later settings' defaults measure otherwise than before.
        defaults = settings_to_json(Settings())
        for name, later in _LATER_SETTINGS.items():
            unchanged = [key for key in later if sections[name][key] == defaults[name][key]]
            sections[name] = {key: x for key, x in sections[name].items() if key not in unchanged}
        return sections

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint_of(self.to_json())


def fingerprint_of(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def plan_sweep(
    settings: Settings,
    vary: Sequence[str],
    frames: int | None = 200,
    recording: RecordingSource | None = None,
    errors: int | None = None,
) -> Plan:
    """`vary` holds `KEY=VALUES` texts; the last one changes fastest.

    On a recording, `frames` may be None for all of it. With `errors`, a point ends once both
    waveforms have that many frame errors, and `frames` is the most that it may take.
    """
    if errors is not None and errors < 1:
        raise SettingError("--errors must be 1 or more.")
    if not (recording and frames is None) and not 1 <= (frames or 0) <= MAX_FRAMES:
        raise SettingError(f"--frames must be from 1 to {MAX_FRAMES:,}.")
    source = "recording" if recording else _source_of(settings)
    axes = [_where_in_force(axis, settings) for axis in parse_axes(vary)]
    keys = [axis.key for axis in axes]
    if "channel.like" in keys:
        raise SettingError("Make a sweep for each recording, with --set channel.like=RECORDING.")
    settings = settings if recording else imitated(settings)
    grid: dict[str, Json] = {}
    files: set[str] = set()
    forget_users_code()
    for typed in itertools.product(*(axis.values for axis in axes)):
        changed = _checked(settings, dict(zip(keys, typed, strict=True)))
        if not recording and _source_of(changed) != source:
            raise SettingError("A sweep is either simulated or on radios: make two sweeps.")
        for end in _ENDS if source == "simulation" else ():
            radio_state(changed, end, lossless=True)  # checks the gain
        sections = settings_to_json(changed)
        values = {key: sections[key.partition(".")[0]][key.partition(".")[2]] for key in keys}
        grid.setdefault(json.dumps(values), values)
        files.update(_files_named(sections))
    for key in keys:
        _check_has_effect(key, source)
    files |= files_of_users_code()
    if recording:
        files.update(recording.files())
    base = settings_to_json(_checked(settings, {}, load_code=False))
    digests = {name: file_digest(name) for name in sorted(files)}
    points = (
        Point(index, values, base, frames, recording, digests, errors=errors)
        for index, values in enumerate(grid.values())
    )
    return Plan(source, tuple(points))


def _source_of(settings: Settings) -> Source:
    simulated = [settings.radio_for(end).backend == "loopback" for end in _ENDS]
    if any(simulated) and not all(simulated):
        raise SettingError(
            "Only one end is the loopback radio: give both ends a radio, or neither."
        )
    return "simulation" if all(simulated) else "radio"


def _where_in_force(axis: Axis, settings: Settings) -> Axis:
    """Varying a key of [radio] would do nothing where [tx] or [rx] overrides it."""
    section, _, key = axis.key.partition(".")
    ends = [end for end in ("tx", "rx") if key in getattr(settings, end).model_fields_set]
    if section != "radio" or not ends:
        return axis
    if key.startswith(("tx_", "rx_")):
        return Axis(f"{key[:2]}.{key}", axis.values)
    raise SettingError(
        f"[{ends[0]}] overrides {axis.key}: remove it there, or vary {ends[0]}.{key}."
    )


def _checked(settings: Settings, changes: Json, load_code: bool = True) -> Settings:
    """With the changes, and with files of code named so that any worker finds them."""
    try:
        changed = with_changes(settings, changes)
        receiver = changed.receiver
        given = [*receiver.estimators, receiver.data_estimator, receiver.detector]
        *estimators, detector = names = list(map(_absolute, given))
        if load_code:
            find_detector(detector)
            for name in estimators:
                find_estimator(name)
    except SettingError as error:
        where = ", ".join(f"{key}={value}" for key, value in changes.items())
        raise SettingError(f"At {where}: {error}" if where else str(error)) from error
    if names == given:
        return changed
    stages = {"estimators": estimators[:-1], "data_estimator": estimators[-1], "detector": detector}
    return with_changes(changed, {f"receiver.{key}": value for key, value in stages.items()})


def _absolute(stage: str) -> str:
    source, _, function = stage.rpartition(":")
    return f"{Path(source).resolve()}:{function}" if is_file(source) else stage


def _files_named(sections: Json) -> Iterator[str]:
    """Checked settings name a file by its absolute path."""
    for section in ("waveform", "receiver"):
        for value in sections[section].values():
            for choice in value if isinstance(value, list) else [value]:
                if isinstance(choice, str) and (path := Path(choice)).is_absolute():
                    yield from [choice] if path.is_file() else []


def _check_has_effect(key: str, source: Source) -> None:
    section, _, name = key.partition(".")
    if key == "receiver.workers":
        raise SettingError(f"{key} changes no result: use --workers for a sweep's processes.")
    if source == "recording" and section != "receiver":
        raise SettingError(
            f"A recording fixes {key}: only [receiver] settings can be varied on it."
        )
    if source == "radio" and section in ("channel", "live"):
        raise SettingError(f"{key} has no effect on radios: to change the SNR, vary tx_gain.")
    on_radio = section in ("radio", "tx", "rx") and name not in (*_GAINS, "sample_rate")
    if source == "simulation" and (on_radio or section == "live" or key in _NOT_SIMULATED):
        raise SettingError(f"{key} has no effect in simulation: choose radios with --config.")


def file_digest(name: str) -> str:
    """Of a large file only the length and both ends are hashed, so that resuming stays quick."""
    path = Path(name)
    size = path.stat().st_size
    digest = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        digest.update(file.read(_HASHED_BYTES))
        file.seek(max(file.tell(), size - _HASHED_BYTES))
        digest.update(file.read(_HASHED_BYTES))
    return digest.hexdigest()[:16]
