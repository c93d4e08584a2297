"""What a hardware sink or source asks of its back end."""

from collections.abc import Sequence
from typing import Protocol

from testbed.config.radio import RadioSettings
from testbed.radios.checks import Span
from testbed.radios.sharing import SharedDevice

Extra = dict[str, str | float]


class Port(Protocol):
    """One direction of a device. Setters return what they read back."""

    @property
    def device(self) -> SharedDevice: ...

    @property
    def hardware(self) -> str: ...

    @property
    def safe_backoff_db(self) -> float:
        """How far below full power a transmitter starts."""

    @property
    def usual_rx_gain_db(self) -> float | None:
        """Where a receiver starts, if not in the middle of its range."""

    @property
    def safe_gain_db(self) -> float | None:
        """As in RadioState."""

    def usual_rates_hz(self) -> tuple[float, ...]:
        """As in RadioState."""

    def prepare(self, radio: RadioSettings) -> tuple[float, Extra]:
        """Apply what stays fixed while running. Returns the sample rate and the rest."""

    def frequency_spans(self) -> Sequence[Span]:
        """Empty where the device does not tell."""

    def gain_span(self) -> Span | None: ...

    def set_frequency(self, radio: RadioSettings) -> tuple[float, Extra]: ...

    def nearest_gain(self, gain_db: float) -> float:
        """What `set_gain` should read back, as far as that is known without trying."""

    def set_gain(self, gain_db: float) -> float: ...

    def mute(self) -> None:
        """Set the least gain."""

    def release(self) -> None: ...
