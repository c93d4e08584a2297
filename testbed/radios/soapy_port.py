"""The settings and the stream of one direction of a SoapySDR device.

A setter that a driver lacks succeeds silently, so everything is read back. The binding rejects
numpy scalars, so every argument is a built-in number.
"""

import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar

from testbed.config.radio import RadioSettings
from testbed.radios.hardware import Extra, Span, check_range, check_rate, hertz, refusal, same_rate
from testbed.radios.protocol import Direction, RadioError
from testbed.radios.sharing import one_line
from testbed.radios.soapy_device import SoapyDevice

log = logging.getLogger(__name__)

_USUAL_ANTENNAS = {"tx": "TX/RX", "rx": "RX2"}
_REFERENCE_LOCK_S = 2.0
_MASTER_CLOCK_HINT = (
    "Choose a rate that it can make; a USRP divides its master clock by a whole number."
)

Value = TypeVar("Value")


class NoSuchChannel(RadioError):
    """Also raised for the transmitter of a radio that only receives."""


def _spans(ranges: Any) -> list[Span]:
    spans = [(entry.minimum(), entry.maximum()) for entry in ranges]
    return [span for span in spans if span != (0, 0)]


class SoapyPort:
    def __init__(self, radio: RadioSettings, direction: Direction) -> None:
        self.device = SoapyDevice.acquire(radio)
        self.hardware = self.device.hardware
        self.safe_backoff_db = 30.0 if self.device.is_pluto else 45.0
        self.stream: Any = None
        self._direction = direction
        api = self.device.api
        self._way = api.SOAPY_SDR_TX if direction == "tx" else api.SOAPY_SDR_RX
        self._channel = radio.channel

    def release(self) -> None:
        self.device.release()

    def _call(self, method: str, *arguments: object) -> Any:
        return getattr(self.device.sdr, method)(self._way, self._channel, *arguments)

    def _set(self, key: str, write: Callable[[], object], read: Callable[[], Value]) -> Value:
        try:
            write()
        except self.device.driver_errors as error:
            read()  # raises too if the device is gone rather than unwilling
            raise RadioError(f"{self.device.uri} refused {key}: {one_line(error)}") from None
        return read()

    def _set_property(self, key: str, name: str, *arguments: object) -> Any:
        return self._set(
            key, lambda: self._call(f"set{name}", *arguments), lambda: self._call(f"get{name}")
        )

    def prepare(self, radio: RadioSettings) -> tuple[float, Extra]:
        self.check_channel()
        if self.device.users > 1 and not self._call("getFullDuplex"):
            raise RadioError(
                f"{radio.uri} cannot transmit and receive at once. Name another radio in tx.uri."
            )
        if radio.xo_correction is not None:
            log.warning("xo_correction needs an ip: or usb: URI; %s ignores it.", radio.uri)
        if self._direction == "tx":
            self.mute()
            if self.device.is_pluto:
                self.open_stream()  # powers up the LO, without which calibration fails
        elif self._call("hasGainMode") or self._call("getGainMode"):
            self._call("setGainMode", False)
        clock_source = self._set_clock_source(radio)
        rate_hz = self._set_rate(radio)
        extra: Extra = {
            "clock_source": clock_source,
            "antenna": self._set_antenna(radio),
            "bandwidth_hz": self._set_bandwidth(radio),
        }
        return rate_hz, {key: value for key, value in extra.items() if value}

    def check_channel(self) -> None:
        sdr = self.device.sdr
        counts = [sdr.getNumChannels(way) for way in (self._way, 1 - self._way)]
        if self._channel >= counts[0] and any(counts):
            raise NoSuchChannel(
                f"{self.device.uri} has no {self._direction} channel {self._channel}: "
                f"it has {counts[0]}, numbered from 0."
            )

    def _choose(
        self,
        key: str,
        wanted: str,
        names: list[str],
        write: Callable[[str], object],
        read: Callable[[], str],
    ) -> str:
        uri = self.device.uri
        name = next((name for name in names if name.lower() == wanted.lower()), wanted)
        if names and name not in names:
            raise RadioError(f"{uri} has no {key} '{wanted}'. Choose from: {', '.join(names)}.")
        in_force = read()
        if in_force != name:
            in_force = self._set(f"{key} = {name}", lambda: write(name), read)
        if not in_force:
            log.warning(
                "%s cannot confirm %s = %s: its driver has no such setting.", uri, key, name
            )
        elif in_force != name:
            raise refusal(uri, key, name, in_force)
        return in_force

    def _set_clock_source(self, radio: RadioSettings) -> str:
        sdr = self.device.sdr
        if radio.clock_source is None:
            return str(sdr.getClockSource())
        names = list(sdr.listClockSources())
        source = self._choose(
            "clock_source", radio.clock_source, names, sdr.setClockSource, sdr.getClockSource
        )
        if source != "internal" and "ref_locked" in sdr.listSensors():
            deadline = time.monotonic() + min(_REFERENCE_LOCK_S, radio.stall_timeout_s)
            while str(sdr.readSensor("ref_locked")).lower() != "true":
                if time.monotonic() > deadline:
                    raise RadioError(
                        f"{radio.uri} does not lock to its {source} reference. "
                        "Check the 10 MHz cable, or set clock_source to internal."
                    )
                time.sleep(0.05)
        return source

    def _set_antenna(self, radio: RadioSettings) -> str:
        key = f"{self._direction}_antenna"
        names = list(self._call("listAntennas"))
        usual = _USUAL_ANTENNAS[self._direction]
        wanted = getattr(radio, key) or (usual if usual in names else None)
        if wanted is None:
            return str(self._call("getAntenna"))
        return self._choose(
            key,
            wanted,
            names,
            lambda name: self._call("setAntenna", name),
            lambda: self._call("getAntenna"),
        )

    def _set_rate(self, radio: RadioSettings) -> float:
        # Drivers list only some of their rates, so only the extremes are checked beforehand.
        if spans := _spans(self._call("getSampleRateRange")):
            extremes = min(low for low, _ in spans), max(high for _, high in spans)
            check_range(radio.uri, "sample_rate", radio.sample_rate, [extremes])
        rate_hz = self._call("getSampleRate")
        # On a Pluto each assignment reloads the filter of both directions.
        if not (self.device.is_pluto and same_rate(radio.sample_rate, rate_hz)):
            key = f"sample_rate = {hertz(radio.sample_rate)}"
            rate_hz = self._set_property(key, "SampleRate", float(radio.sample_rate))
        check_rate(radio, rate_hz, _MASTER_CLOCK_HINT)
        return float(rate_hz)

    def _set_bandwidth(self, radio: RadioSettings) -> float:
        spans = _spans(self._call("getBandwidthRange"))
        if radio.bandwidth is not None:
            check_range(radio.uri, "bandwidth", radio.bandwidth, spans)
        rate_hz = radio.sample_rate
        wide_enough = [max(low, rate_hz) for low, high in spans if high >= rate_hz]
        widest = max((high for _, high in spans), default=rate_hz)
        wanted_hz = float(radio.bandwidth or min(wide_enough, default=widest))
        in_force = self._set_property(f"bandwidth = {hertz(wanted_hz)}", "Bandwidth", wanted_hz)
        if radio.bandwidth is not None and not in_force:
            log.warning("%s cannot confirm bandwidth: its driver has no such setting.", radio.uri)
        return float(in_force)

    def frequency_spans(self) -> list[Span]:
        return _spans(self._call("getFrequencyRange"))

    def gain_span(self) -> Span | None:
        return next(iter(_spans([self._call("getGainRange")])), None)

    def set_frequency(self, radio: RadioSettings) -> float:
        tuning = {"OFFSET": repr(float(radio.lo_offset))} if radio.lo_offset else {}
        key = f"frequency = {hertz(radio.frequency)}"
        return float(self._set_property(key, "Frequency", float(radio.frequency), tuning))

    def set_gain(self, gain_db: float) -> float:
        key = f"{self._direction}_gain_db = {gain_db:g}"
        return float(self._set_property(key, "Gain", float(gain_db)))

    def mute(self) -> None:
        self.set_gain((self.gain_span() or (0.0, 0.0))[0])

    def open_stream(self, arguments: dict[str, str] | None = None) -> None:
        if self.stream is None:
            self.stream = self.device.sdr.setupStream(
                self._way, self.device.api.SOAPY_SDR_CF32, [self._channel], arguments or {}
            )

    def activate(self) -> None:
        code = self.device.sdr.activateStream(self.stream)
        if code not in (0, self.device.api.SOAPY_SDR_NOT_SUPPORTED):
            raise self.device.lose(f"its stream did not start: {self.device.api.errToStr(code)}")

    def close_stream(self) -> None:
        stream, self.stream = self.stream, None
        if stream is not None:
            self.device.try_anyway(lambda: self.device.sdr.deactivateStream(stream))
            self.device.try_anyway(lambda: self.device.sdr.closeStream(stream))
