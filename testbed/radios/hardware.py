"""What every hardware sink and source does: check each setting, apply it and read it back."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar, Literal, Protocol

from testbed.arrays import Array
from testbed.config import Settings
from testbed.config.radio import RadioSettings
from testbed.radios.protocol import (
    Block,
    Direction,
    Gap,
    GapReason,
    RadioError,
    RadioLost,
    RadioState,
)
from testbed.radios.sharing import SharedDevice

log = logging.getLogger(__name__)

Span = tuple[float, float]
Extra = dict[str, str | float]

_FREQUENCY_TOLERANCE_HZ = 1e3
_RATE_TOLERANCE = 1e-5
_GAIN_TOLERANCE_DB = 3.0  # some tuners have steps of several decibels
_FIXED_WHILE_RUNNING = (
    "uri",
    "sample_rate",
    "bandwidth",
    "mode",
    "xo_correction",
    "channel",
    "tx_antenna",
    "rx_antenna",
    "clock_source",
    "timed_bursts",
)


class Port(Protocol):
    """One direction of a device. Setters return what they read back."""

    @property
    def device(self) -> SharedDevice: ...

    @property
    def hardware(self) -> str: ...

    @property
    def safe_backoff_db(self) -> float:
        """How far below full power a transmitter starts."""

    def prepare(self, radio: RadioSettings) -> tuple[float, Extra]:
        """Apply what stays fixed while running. Returns the sample rate and the rest."""

    def frequency_spans(self) -> Sequence[Span]:
        """Empty where the device does not tell."""

    def gain_span(self) -> Span | None: ...

    def set_frequency(self, radio: RadioSettings) -> float: ...

    def set_gain(self, gain_db: float) -> float: ...

    def mute(self) -> None:
        """Set the least gain."""

    def release(self) -> None: ...


def hertz(value: float) -> str:
    for unit, scale in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3)):
        if abs(value) >= scale:
            return f"{value / scale:.10g} {unit}"
    return f"{value:g} Hz"


def decibels(value: float) -> str:
    return f"{value:g} dB"


def check_range(
    uri: str, key: str, value: float, spans: Sequence[Span], show: Callable[[float], str] = hertz
) -> None:
    if spans and not any(low <= value <= high for low, high in spans):
        allowed = ", ".join(
            show(low) if low == high else f"{show(low)} to {show(high)}" for low, high in spans
        )
        raise RadioError(f"{key} = {show(value)} is out of range: {uri} takes {allowed}.")


def refusal(uri: str, key: str, asked: str, in_force: str, hint: str = "") -> RadioError:
    return RadioError(f"{uri} refused {key} = {asked}: it reads back {in_force}. {hint}".strip())


def same_rate(first_hz: float, second_hz: float) -> bool:
    return abs(first_hz - second_hz) <= _RATE_TOLERANCE * first_hz


def check_rate(radio: RadioSettings, rate_hz: float, hint: str = "") -> None:
    if not same_rate(radio.sample_rate, rate_hz):
        raise refusal(radio.uri, "sample_rate", hertz(radio.sample_rate), hertz(rate_hz), hint)


def check_shared_rate(settings: Settings) -> None:
    """For two ends on one device."""
    tx, rx = settings.radio_for("tx"), settings.radio_for("rx")
    if tx.sample_rate != rx.sample_rate:
        raise RadioError(f"{tx.uri} has one clock: give both ends the same sample_rate.")


class HardwareEnd(ABC):
    direction: ClassVar[Direction]

    def __init__(self, port: Port, settings: Settings) -> None:
        """Takes over the port's device, and releases it if a setting is refused."""
        self._port = port
        self._radio = settings.radio_for(self.direction)
        self._closed = False
        try:
            with port.device.control():
                rate_hz, extra = port.prepare(self._radio)
                self.state = RadioState(
                    self._radio.uri,
                    port.hardware,
                    False,
                    self._mode(),
                    rate_hz,
                    0,
                    0,
                    (0, 0),
                    extra,
                )
                self._tune(self._radio, with_frequency=True)
                self._start(settings)
        except BaseException:
            self.close()
            raise

    def adjust(self, settings: Settings) -> None:
        old, new = self._radio, settings.radio_for(self.direction)
        for key in _FIXED_WHILE_RUNNING:
            if getattr(old, key) != getattr(new, key):
                raise RadioError(f"{key} of {old.uri} cannot change while running: start again.")
        moved = (old.frequency, old.lo_offset) != (new.frequency, new.lo_offset)
        if not moved and self._wanted_gain_db(old) == self._wanted_gain_db(new):
            return
        with self._port.device.control():
            try:
                self._tune(new, moved)
            except RadioLost:
                raise
            except RadioError:
                self._tune(old, moved)
                raise
            finally:
                self._retuned()
        self._radio = new

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            try:
                self._stop()
            finally:
                self._port.release()

    def _tune(self, radio: RadioSettings, with_frequency: bool) -> None:
        frequency_hz = self._set_frequency(radio) if with_frequency else self.state.frequency_hz
        gain_db, span = self._set_gain(radio)  # second, as its range depends on the band
        offset: Extra = {"lo_offset_hz": radio.lo_offset} if radio.backend == "soapy" else {}
        self.state = replace(
            self.state,
            frequency_hz=frequency_hz,
            gain_db=gain_db,
            gain_range_db=span,
            extra=self.state.extra | offset,
        )

    def _set_frequency(self, radio: RadioSettings) -> float:
        check_range(radio.uri, "frequency", radio.frequency, self._port.frequency_spans())
        if self.direction == "tx":
            self._port.mute()
        frequency_hz: float = self._port.set_frequency(radio)
        if abs(frequency_hz - radio.frequency) > _FREQUENCY_TOLERANCE_HZ:
            hint = "Not every driver can do an lo_offset." if radio.lo_offset else ""
            raise refusal(radio.uri, "frequency", hertz(radio.frequency), hertz(frequency_hz), hint)
        return frequency_hz

    def _set_gain(self, radio: RadioSettings) -> tuple[float, Span]:
        key, span = f"{self.direction}_gain_db", self._port.gain_span()
        chosen_db = self._wanted_gain_db(radio)
        wanted_db = self._default_gain_db(span) if chosen_db is None else chosen_db
        check_range(radio.uri, key, wanted_db, [span] if span else [], decibels)
        gain_db = self._port.set_gain(wanted_db)
        missed = abs(gain_db - wanted_db) > _GAIN_TOLERANCE_DB
        if missed and (chosen_db is not None or (self.direction == "tx" and gain_db > wanted_db)):
            raise refusal(radio.uri, key, decibels(wanted_db), decibels(gain_db))
        return gain_db, span or (min(gain_db, 0), max(gain_db, 0))

    def _wanted_gain_db(self, radio: RadioSettings) -> float | None:
        return radio.tx_gain_db if self.direction == "tx" else radio.rx_gain_db

    def _default_gain_db(self, span: Span | None) -> float:
        low, high = span or (0.0, 0.0)
        if self.direction == "rx":
            return max(low, (low + high) // 2)
        return max(low, (high - self._port.safe_backoff_db) // 1)

    @abstractmethod
    def _mode(self) -> Literal["streaming", "cyclic", "snapshot"]: ...

    @abstractmethod
    def _start(self, settings: Settings) -> None: ...

    @abstractmethod
    def _retuned(self) -> None: ...

    @abstractmethod
    def _stop(self) -> None:
        """Also called after a failed start or a loss, and must not raise then."""


class HardwareSink(HardwareEnd):
    """Stays at its least gain until the first `send`, and returns to it when closed."""

    direction = "tx"
    _on_air = False

    def send(self, frames: list[Array]) -> None:
        if not frames:
            return
        if not self._on_air:
            with self._port.device.control():
                self._port.set_gain(self.state.gain_db)
            self._on_air = True
        with self._port.device.streaming():
            self._transmit(frames)

    def _start(self, settings: Settings) -> None:
        self._port.mute()

    def _retuned(self) -> None:
        if not self._on_air:
            self._port.mute()

    def _stop(self) -> None:
        if not self._silence() and self._on_air:
            log.warning(
                "The transmitter at %s could not be silenced. If it stays away, unplug it; "
                "once it is back, run `uwofdm off`.",
                self._radio.uri,
            )

    @abstractmethod
    def _transmit(self, frames: list[Array]) -> None: ...

    @abstractmethod
    def _silence(self) -> bool: ...


class HardwareSource(HardwareEnd):
    """Starts its stream afresh after every change, so that no stale buffer is delivered."""

    direction = "rx"
    _gap: Gap | None = None

    def receive(self) -> Block | None:
        with self._port.device.streaming():
            block = self._capture()
        if block is None:
            return None
        gap, self._gap = block.gap or self._gap, None
        if self.state.mode == "snapshot":
            self._gap = Gap("snapshot")
        return Block(block.samples, gap)

    def _interrupt(self, reason: GapReason) -> None:
        self._discard_queued()
        if self._gap is None or self._gap.reason == "snapshot":
            self._gap = Gap(reason)

    def _retuned(self) -> None:
        self._interrupt("retune")

    @abstractmethod
    def _capture(self) -> Block | None: ...

    @abstractmethod
    def _discard_queued(self) -> None:
        """Stop the stream. The next capture starts it again."""
