"""What every hardware sink and source does: check each setting, apply it and read it back."""

import logging
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar, Literal

from testbed.arrays import Array
from testbed.config import Settings
from testbed.config.radio import RadioSettings
from testbed.radios.checks import (
    FREQUENCY_TOLERANCE_HZ,
    GAIN_TOLERANCE_DB,
    Span,
    check_range,
    decibels,
    hertz,
    refusal,
)
from testbed.radios.port import Port
from testbed.radios.protocol import (
    Block,
    Direction,
    Gap,
    GapReason,
    RadioError,
    RadioLost,
    RadioState,
)

log = logging.getLogger(__name__)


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
    "stream_args",
)


def warn_not_silenced(uri: str) -> None:
    log.warning(
        "The transmitter at %s could not be silenced. If it stays away, unplug it; "
        "once it is back, run `uwofdm off`.",
        uri,
    )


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
                    port.safe_gain_db,
                    port.usual_rates_hz(),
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
        if with_frequency:
            self._set_frequency(radio)
        span = self._port.gain_span()  # second, as it depends on the band
        chosen_db = self._wanted_gain_db(radio)
        wanted_db = self._default_gain_db(span) if chosen_db is None else chosen_db
        check_range(radio.uri, self._gain_key, wanted_db, [span] if span else [], decibels)
        gain_db = self._set_gain(wanted_db, is_chosen=chosen_db is not None)
        span = span or (min(gain_db, 0), max(gain_db, 0))
        self.state = replace(self.state, gain_db=gain_db, gain_range_db=span)

    def _set_frequency(self, radio: RadioSettings) -> None:
        check_range(radio.uri, "frequency", radio.frequency, self._port.frequency_spans())
        if self.direction == "tx":
            self._port.mute()
        frequency_hz, extra = self._port.set_frequency(radio)
        if abs(frequency_hz - radio.frequency) > FREQUENCY_TOLERANCE_HZ:
            hint = "Not every driver can do an lo_offset." if radio.lo_offset else ""
            raise refusal(radio.uri, "frequency", hertz(radio.frequency), hertz(frequency_hz), hint)
        self.state = replace(self.state, frequency_hz=frequency_hz, extra=self.state.extra | extra)

    @property
    def _gain_key(self) -> str:
        return f"{self.direction}_gain_db"

    def _set_gain(self, wanted_db: float, is_chosen: bool) -> float:
        gain_db = self._port.set_gain(wanted_db)
        missed = abs(gain_db - wanted_db) > GAIN_TOLERANCE_DB
        if missed and (is_chosen or (self.direction == "tx" and gain_db > wanted_db)):
            raise refusal(self._radio.uri, self._gain_key, decibels(wanted_db), decibels(gain_db))
        return gain_db

    def _wanted_gain_db(self, radio: RadioSettings) -> float | None:
        return radio.tx_gain_db if self.direction == "tx" else radio.rx_gain_db

    def _default_gain_db(self, span: Span | None) -> float:
        low, high = span or (0.0, 0.0)
        if self.direction == "rx":
            usual_db = self._port.usual_rx_gain_db
            return max(low, (low + high) // 2) if usual_db is None else usual_db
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
    """Stays at its least gain until the first `send`, and returns to it when closed.

    Its oscillator leaks through even without samples, so the gain is not tried beforehand:
    `state.gain_db` is the gain to come, and from the first `send` on the gain read back.
    """

    direction = "tx"
    _on_air = False

    def send(self, frames: list[Array]) -> None:
        if not frames:
            return
        if not self._on_air:
            with self._port.device.control():
                self._go_on_air()
        with self._port.device.streaming():
            self._transmit(frames)

    def _go_on_air(self) -> None:
        self._on_air = True
        try:
            self._tune(self._radio, with_frequency=False)
            self._begin()
        except RadioLost:
            raise
        except RadioError:
            self._port.mute()
            self._on_air = False
            raise

    def _set_gain(self, wanted_db: float, is_chosen: bool) -> float:
        if self._on_air:
            return super()._set_gain(wanted_db, is_chosen)
        return self._port.nearest_gain(wanted_db)

    def _start(self, settings: Settings) -> None:
        pass

    def _begin(self) -> None:
        """Once the gain is set, and before the first samples."""

    def _retuned(self) -> None:
        pass

    def _stop(self) -> None:
        if not self._silence() and self._on_air:
            warn_not_silenced(self._radio.uri)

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
