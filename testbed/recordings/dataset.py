"""What the reader of each format hands over."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from testbed.arrays import Array
from testbed.config import Settings
from testbed.errors import UserError
from testbed.radios.protocol import Gap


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
    simulated: bool = False
    is_live: bool = False
    """Recorded by a live run, whose receiver settings it holds."""
    settings: Settings | None = None
    lost_samples: int = 0
    notes: list[str] = field(default_factory=list)
    """What the user should know about the state of the file."""


def single_run(
    count: int | None, read: Callable[[int], Iterator[Array]]
) -> Callable[[], Iterator[Run]]:
    return lambda: iter([Run(0, count, read)])


def choose_channel(path: Path, channels: int, channel: int | None) -> int:
    if channel is None and channels > 1:
        raise UserError(
            f"{path} has {channels} channels: choose one with --channel, from 0 to {channels - 1}."
        )
    if not 0 <= (channel or 0) < channels:
        choice = f"choose 0 to {channels - 1}" if channels > 1 else "leave it out"
        raise UserError(f"--channel {channel}: {path} has {channels} channel(s), so {choice}.")
    return channel or 0
