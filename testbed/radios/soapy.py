"""The SoapySDR back end: USRPs, and every other radio that has a SoapySDR module."""

import logging
import time
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from testbed.arrays import Array
from testbed.config import Settings
from testbed.radios.hardware import HardwareSink, HardwareSource, check_shared_rate, hertz
from testbed.radios.protocol import Block, Gap
from testbed.radios.soapy_device import same_device
from testbed.radios.soapy_port import SoapyPort
from testbed.radios.streams import (
    PLUTO_STREAMING_LIMIT_HZ,
    Backlog,
    Pacer,
    block_samples,
    joined,
    uses_snapshots,
)

log = logging.getLogger(__name__)

_CALL_TIMEOUT_US = 100_000
_RETRY_PAUSE_S = 0.002  # not every driver waits for its timeout
_FULL_SCALE = 32767 / 32768
_TAIL_SAMPLES = 64  # zeros that push the last symbol through the radio's filters
_BURST_SPACING_NS = 50_000
_FIRST_LEAD_NS = 10_000_000
_MAX_LEAD_NS = 80_000_000
_MAX_STATUS_EVENTS = 32
_RESTART_AFTER_S = 0.25
_IN_FLIGHT_US = 10_000
_READ_OUT_S = 0.2


def open_sink(settings: Settings) -> "SoapySink":
    if is_exclusive(settings):
        check_shared_rate(settings)
    return SoapySink(SoapyPort(settings.radio_for("tx"), "tx"), settings)


def open_source(settings: Settings) -> "SoapySource":
    if is_exclusive(settings):
        check_shared_rate(settings)
    return SoapySource(SoapyPort(settings.radio_for("rx"), "rx"), settings)


def is_exclusive(settings: Settings) -> bool:
    tx, rx = settings.radio_for("tx"), settings.radio_for("rx")
    return tx.backend == rx.backend and same_device(tx.uri, rx.uri)


def silence(settings: Settings) -> None:
    port = SoapyPort(settings.radio_for("tx"), "tx")
    try:
        with port.device.control():
            port.check_channel()
            port.mute()
            port.open_stream()  # closing it is what powers down a Pluto's LO
            port.close_stream()
    finally:
        port.release()


class SoapySink(HardwareSink):
    """Each `send` is one burst: timed where the device has a clock, and always ended."""

    _port: SoapyPort
    _underflows = 0
    _next_start_ns = 0
    _lead_ns = _FIRST_LEAD_NS

    def _mode(self) -> Literal["streaming"]:
        return "streaming"

    def _start(self, settings: Settings) -> None:
        super()._start(settings)
        device, rate_hz = self._port.device, self.state.sample_rate_hz
        if device.is_pluto and rate_hz > PLUTO_STREAMING_LIMIT_HZ:
            log.warning(
                "SoapySDR has no cyclic buffer, and above %s a Pluto's USB link breaks bursts. "
                "Lower sample_rate, or use its ip: or usb: URI in place of %s.",
                hertz(PLUTO_STREAMING_LIMIT_HZ),
                device.uri,
            )
        self._pacer = Pacer(rate_hz)
        self._set_timed(self._radio.timed_bursts and device.sdr.hasHardwareTime())
        self._port.open_stream()
        self._port.activate()

    def _set_timed(self, timed: bool) -> None:
        self._timed = timed
        extra = self.state.extra | {"bursts": "timed" if timed else "untimed"}
        self.state = replace(self.state, extra=extra)

    @property
    def underflows(self) -> int:
        """Bursts that came too late for their start time count too."""
        return self._underflows

    def _transmit(self, frames: list[Array]) -> None:
        samples = joined(frames, sum(map(len, frames)) + _TAIL_SAMPLES, _FULL_SCALE)
        self._pacer.wait()
        self._write(samples, self._start_time_ns(len(samples)) if self._timed else None)
        self._pacer.queued(len(samples))
        self._read_status()

    def _start_time_ns(self, samples: int) -> int:
        with self._port.device.control():
            now_ns: int = self._port.device.sdr.getHardwareTime()
        start_ns = max(self._next_start_ns, now_ns + self._lead_ns)
        duration_ns = round(samples * 1e9 / self.state.sample_rate_hz)
        self._next_start_ns = start_ns + duration_ns + _BURST_SPACING_NS
        return start_ns

    def _write(self, samples: Array, start_ns: int | None) -> None:
        device, api = self._port.device, self._port.device.api
        patience_s = self._radio.stall_timeout_s + len(samples) / self.state.sample_rate_hz
        deadline = time.monotonic() + patience_s
        while True:
            flags = api.SOAPY_SDR_END_BURST | (0 if start_ns is None else api.SOAPY_SDR_HAS_TIME)
            code = device.sdr.writeStream(
                self._port.stream, [samples], len(samples), flags, start_ns or 0, _CALL_TIMEOUT_US
            ).ret
            if code >= len(samples):
                return
            if code > 0:
                samples, start_ns = samples[code:], None  # only a burst's first write has a time
            elif code == api.SOAPY_SDR_NOT_SUPPORTED and start_ns is not None:
                self._set_timed(False)
                start_ns = None
            elif code == api.SOAPY_SDR_TIME_ERROR:
                self._count(code)
                start_ns = None
            elif code in (0, api.SOAPY_SDR_TIMEOUT, api.SOAPY_SDR_UNDERFLOW):
                self._count(code)
                time.sleep(_RETRY_PAUSE_S)
            else:
                raise device.lose(f"writing failed: {api.errToStr(code)}")
            if device.lost or time.monotonic() > deadline:
                raise device.lose(f"it took no burst for {self._radio.stall_timeout_s:g} s")

    def _read_status(self) -> None:
        device, api = self._port.device, self._port.device.api
        for _ in range(_MAX_STATUS_EVENTS):
            code = device.sdr.readStreamStatus(self._port.stream, 0).ret
            if code in (api.SOAPY_SDR_TIMEOUT, api.SOAPY_SDR_NOT_SUPPORTED):
                return
            self._count(code)

    def _count(self, code: int) -> None:
        api = self._port.device.api
        if code == api.SOAPY_SDR_TIME_ERROR:
            self._lead_ns = min(2 * self._lead_ns, _MAX_LEAD_NS)
        broken = (api.SOAPY_SDR_UNDERFLOW, api.SOAPY_SDR_TIME_ERROR, api.SOAPY_SDR_CORRUPTION)
        self._underflows += code in broken

    def _silence(self) -> bool:
        try:
            if self._on_air and not self._port.device.lost:
                self._pacer.drain()
                time.sleep(self._lead_ns / 1e9 if self._timed else 0)
        finally:
            muted = self._port.device.try_anyway(self._port.mute)
            self._port.close_stream()
        return muted


class SoapySource(HardwareSource):
    _port: SoapyPort
    _backlog: Backlog | None = None
    """None while the stream is stopped."""
    _next_time_ns: int | None = None
    _failure: int | None = None
    """What ended the last block early. It concerns the next block."""
    _quiet_s = 0.0
    _restarted_at_s = 0.0
    _has_delivered = False

    def _mode(self) -> Literal["streaming", "snapshot"]:
        snapshots = uses_snapshots(self._radio, self._port.device.is_pluto)
        return "snapshot" if snapshots else "streaming"

    def _start(self, settings: Settings) -> None:
        self._block_samples = block_samples(settings, self.state.mode == "snapshot")
        # A Pluto's samples are sure to join up only within one of its buffers.
        is_pluto = self._port.device.is_pluto
        self._port.open_stream({"bufflen": str(self._block_samples)} if is_pluto else None)

    def adjust(self, settings: Settings) -> None:
        super().adjust(settings)
        if block_samples(settings, self.state.mode == "snapshot") != self._block_samples:
            with self._port.device.control():
                self._discard_queued()
                self._port.close_stream()
                self._start(settings)

    def _capture(self) -> Block | None:
        device, began = self._port.device, time.monotonic()
        if self._failure is not None:
            self._recover(self._failure)
        # SoapyPlutoSDR never reports an overflow.
        if device.is_pluto and self._backlog and self._backlog.has_overflowed():
            self._interrupt("overflow")
        if self._backlog is None:
            with device.control():
                self._port.activate()
            self._backlog = Backlog(self.state.sample_rate_hz, self._block_samples)
        block = self._read_block()
        if block is None:
            self._quiet_s += time.monotonic() - began
            return None
        self._quiet_s, self._restarted_at_s, self._has_delivered = 0.0, 0.0, True
        self._backlog.block_taken()
        if self.state.mode == "snapshot":
            self._discard_queued()
        return block

    def _read_block(self) -> Block | None:
        sdr, stream = self._port.device.sdr, self._port.stream
        samples = np.empty(self._block_samples, np.complex64)
        filled, gap, self._failure = 0, None, None
        while filled < len(samples):
            rest = samples[filled:]
            result = sdr.readStream(stream, [rest], len(rest), 0, _CALL_TIMEOUT_US)
            if result.ret <= 0:
                self._failure = result.ret
                break
            missing = self._follow_clock(result)
            if filled == 0 and self._gap is not None:
                gap = replace(self._gap, missing_samples=missing)
            filled += result.ret
        return Block(samples[:filled], gap) if filled else None

    def _recover(self, code: int) -> None:
        device, api = self._port.device, self._port.device.api
        if self._quiet_s > self._radio.stall_timeout_s:
            raise device.lose(f"no samples for {self._radio.stall_timeout_s:g} s")
        if code in (api.SOAPY_SDR_OVERFLOW, api.SOAPY_SDR_CORRUPTION):
            self._gap = self._gap or Gap("overflow")
            return
        time.sleep(_RETRY_PAUSE_S)
        timed_out = code in (0, api.SOAPY_SDR_TIMEOUT)
        # After an overflow a B210 may time out until its stream is started again.
        if timed_out and self._quiet_s - self._restarted_at_s < _RESTART_AFTER_S:
            return
        self._restarted_at_s = self._quiet_s
        self._discard_queued()
        if self._has_delivered:
            self._gap = self._gap or Gap("overflow")

    def _follow_clock(self, result: Any) -> int:
        """The samples between the last read and this one, where the radio stamps them."""
        expected_ns, self._next_time_ns = self._next_time_ns, None
        if not result.flags & self._port.device.api.SOAPY_SDR_HAS_TIME:
            return 0
        rate_hz = self.state.sample_rate_hz
        self._next_time_ns = result.timeNs + round(result.ret * 1e9 / rate_hz)
        if expected_ns is None:
            return 0
        return max(round(float(result.timeNs - expected_ns) * rate_hz / 1e9), 0)

    def _discard_queued(self) -> None:
        if self._backlog is not None:
            self._backlog = None
            with self._port.device.control():
                self._port.device.sdr.deactivateStream(self._port.stream)
                self._read_out()

    def _read_out(self) -> None:
        """A USRP's packets from before the stop are still on their way."""
        device = self._port.device
        if device.is_pluto:
            return
        stale = np.empty(self._block_samples, np.complex64)
        deadline = time.monotonic() + _READ_OUT_S
        while time.monotonic() < deadline:
            result = device.sdr.readStream(self._port.stream, [stale], len(stale), 0, _IN_FLIGHT_US)
            if result.ret <= 0 and result.ret != device.api.SOAPY_SDR_OVERFLOW:
                return

    def _stop(self) -> None:
        self._port.close_stream()
