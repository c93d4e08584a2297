"""What the reader of each format hands over."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from testbed.arrays import Array
from testbed.config import Settings
from testbed.errors import UserError
from testbed.radios.protocol import Gap
from testbed.recordings.epochs import EpochMark
from testbed.recordings.options import ReadOptions


@dataclass(frozen=True)
class Run:
    """Samples that follow each other."""

    index: int
    """Of the first, as the `start` of a burst counts."""
    count: int | None
    read: Callable[[int], Iterator[Array]]
    """Complex blocks, after skipping this many samples. Valid until the next run is taken."""
    gap: Gap | None = None
    is_idle_gap: bool = False
    """The gap was received, but held no burst and was not kept."""
    settings: Settings | None = None
    """New settings, which hold from here on."""
    epoch: int | None = None
    """A new epoch of the live run, in which the samples count from here on."""


@dataclass
class Dataset:
    format: str
    runs: Callable[[], Iterator[Run]]
    samples: int | None
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    estimated_samples: int | None = None
    is_raw: bool = False
    """Whether --format can make it read otherwise."""
    is_headerless: bool = False
    """Whether --skip-bytes and --channels can, too."""
    simulated: bool = False
    is_live: bool = False
    """Recorded by a live run, whose receiver settings it holds."""
    settings: Settings | None = None
    lost_samples: int = 0
    notes: list[str] = field(default_factory=list)
    """What the user should know about the state of the file."""
    first_epoch: int | None = None
    """Of the live run, if the recording marks its epochs."""
    epoch_marks: Callable[[], Iterable[EpochMark]] = tuple
    predates_epochs: bool = False
    """Of a live run that had epochs, but was recorded before they were marked."""
    full_scale: Literal["known", "assumed", "unknown"] = "assumed"
    """Whether an amplitude of 1 is full scale. For floats that is only a custom."""


def single_run(
    count: int | None, read: Callable[[int], Iterator[Array]]
) -> Callable[[], Iterator[Run]]:
    return lambda: iter([Run(0, count, read)])


def number(value: Any) -> float | None:
    """A finite one. Also from text, as some writers quote their numbers."""
    try:
        return float(value) if math.isfinite(float(value)) and type(value) is not bool else None
    except (TypeError, ValueError, OverflowError):
        return None


def choose_channel(path: Path | str, channels: int, options: ReadOptions) -> int:
    channel = options.channel
    if options.channels not in (None, channels):
        raise UserError(f"{path} states that it has {channels} channel(s): leave out --channels.")
    if channel is None and channels > 1:
        raise UserError(
            f"{path} has {channels} channels: choose one with --channel, from 0 to {channels - 1}."
        )
    if not 0 <= (channel or 0) < channels:
        choice = f"choose 0 to {channels - 1}" if channels > 1 else "leave it out"
        raise UserError(f"--channel {channel}: {path} has {channels} channel(s), so {choice}.")
    return channel or 0
