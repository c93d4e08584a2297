"""What a user can say about how to read a file."""

import math
import re
from dataclasses import dataclass, fields

from testbed.config.values import NUMBER, format_hertz
from testbed.datafiles.text import excerpt
from testbed.errors import SettingError

MAX_CHANNELS = 1024
_SECONDS = {"": 1, "s": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "min": 60, "h": 3600}


class Samples(int):
    """A `start` or `duration` in samples of the file instead of seconds."""


def parse_time(text: str) -> float:
    """`1.5`, `20 ms` or `40000 samples`."""
    match = re.fullmatch(rf"({NUMBER})\s*(\w*)", text.strip().lower())
    number = float(match[1].replace("_", "")) if match else math.nan
    if match and match[2] in ("sample", "samples", "sa") and number.is_integer():
        return Samples(number)
    if match and match[2] in _SECONDS:
        return number * _SECONDS[match[2]]
    raise SettingError(f"{excerpt(text)} is not a time: write 1.5 (seconds), 20ms or 4000samples.")


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line option of the same name. None leaves it to the file."""

    sample_rate_hz: float | None = None
    format: str | None = None
    variable: str | None = None
    """An array, a column, or a recording in an archive; `A,B` for separate I and Q."""
    channel: int | None = None
    signal_rate_hz: float | None = None
    """The rate at which the signal was sent, to which the file is resampled."""
    shift_hz: float = 0.0
    """How far the signal lies above the centre of the recording."""
    swap_iq: bool = False
    start: float | None = None
    """Seconds from the beginning, or `Samples` counted like the `start` of a burst."""
    duration: float | None = None
    skip_bytes: int | None = None
    """The length of a header. With it the file is read as raw samples, whatever it holds."""
    channels: int | None = None
    """How many channels take turns in a raw file."""

    def __post_init__(self) -> None:
        rates = {"--sample-rate": self.sample_rate_hz, "--signal-rate": self.signal_rate_hz}
        for option, rate in rates.items():
            if rate is not None and not 1 <= rate <= 1e12:
                raise SettingError(f"{option} cannot be {rate:g}: give 1 to 1e12 Hz, such as 20M.")
        if self.start is not None and not 0 <= self.start < 2**63:
            raise SettingError(f"--start cannot be {self.start:g}: give a time of 0 or more.")
        if self.duration is not None and not 0 < self.duration < 2**63:
            raise SettingError(f"--duration cannot be {self.duration:g}: give a time above 0.")
        if self.skip_bytes is not None and self.skip_bytes < 0:
            raise SettingError(f"--skip-bytes cannot be {self.skip_bytes}: give 0 or more.")
        if self.channels is not None and not 1 <= self.channels <= MAX_CHANNELS:
            raise SettingError(f"--channels cannot be {self.channels}: give 1 to {MAX_CHANNELS}.")

    def arguments(self) -> list[str]:
        """The words that say the same on a command line."""
        words = []
        for entry in fields(self):
            value = getattr(self, entry.name)
            if value != entry.default:
                words += as_arguments(entry.name, value)
        return words


def as_arguments(name: str, value: object) -> list[str]:
    """For one field of ReadOptions."""
    option = "--" + name.removesuffix("_hz").replace("_", "-")
    if isinstance(value, bool):
        return [option]
    if name.endswith("_hz") and isinstance(value, int | float):
        return [option, format_hertz(value)]
    return [option, f"{value:d}samples" if isinstance(value, Samples) else str(value)]
