"""What the live processes ask of a radio. Samples are complex64 with full scale 1 on I and Q."""

from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from testbed.arrays import Array
from testbed.config import Settings
from testbed.errors import UserError

Direction = Literal["tx", "rx"]
GapReason = Literal["overflow", "snapshot", "retune", "reconnect"]


class RadioError(UserError):
    """A radio is absent or busy, or refuses a setting. The message holds its URI."""


class RadioLost(RadioError):
    """An open radio stalled or vanished. Closing it and opening it again may help."""


@dataclass(frozen=True)
class RadioState:
    """The values in force, as read back from the device."""

    uri: str
    hardware: str
    """Make, model and serial number."""
    simulated: bool
    mode: Literal["streaming", "cyclic", "snapshot"]
    sample_rate_hz: float
    frequency_hz: float
    gain_db: float
    gain_range_db: tuple[float, float]
    extra: dict[str, str | float] = field(default_factory=dict)
    """Bandwidth, antenna, clock source and the like."""
    safe_gain_db: float | None = None
    """Where more gain can harm the radio, the most that is ever set unasked."""
    usual_rates_hz: tuple[float, ...] | None = None
    """Sample rates that it takes, for advice. None where it takes any."""

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "RadioState":
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in fields.items()
        }
        return cls(**values)


@dataclass(frozen=True)
class Gap:
    reason: GapReason
    missing_samples: int = 0
    """0 where the radio cannot tell."""


@dataclass(frozen=True)
class Block:
    samples: Array
    gap: Gap | None = None
    """Set when these samples do not follow on from the last block."""


class Radio(Protocol):
    @property
    def state(self) -> RadioState: ...

    def adjust(self, settings: Settings) -> None:
        """Apply what can change while running: frequency, gain, a simulated channel.

        A refused value raises RadioError and leaves the radio as it was.
        """

    def close(self) -> None:
        """Release the device; a sink is silenced first. Safe twice, and after RadioLost."""


class Sink(Radio, Protocol):
    """A transmitter. It is silent until the first `send`."""

    @property
    def underflows(self) -> int: ...

    def send(self, frames: list[Array]) -> None:
        """Streaming: send these frames once, blocking as the radio paces them.

        Cyclic: repeat them in place of the last ones, and return at once.
        """


class Source(Radio, Protocol):
    def receive(self) -> Block | None:
        """The next samples, or None if there were none for a moment."""


class Backend(Protocol):
    """A module of this package that drives one family of radios."""

    def open_sink(self, settings: Settings) -> Sink: ...

    def open_source(self, settings: Settings) -> Source: ...

    def is_exclusive(self, settings: Settings) -> bool:
        """Whether both ends name one device that only one process can open.

        That process calls `open_sink` and `open_source`, which then share the device, and uses
        each from a thread of its own.
        """

    def silence(self, settings: Settings) -> None:
        """Stop a transmitter that another process has left running."""
