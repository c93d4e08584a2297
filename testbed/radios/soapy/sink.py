"""The transmitter of a SoapySDR device."""

import logging
import time
from dataclasses import replace
from typing import Literal

from testbed.arrays import Array
from testbed.config import Settings
from testbed.radios.checks import hertz
from testbed.radios.hardware import HardwareSink
from testbed.radios.soapy.port import SoapyPort
from testbed.radios.soapy.stream import CALL_TIMEOUT_US, RETRY_PAUSE_S
from testbed.radios.soapy.timing import CLOCK_CHECK_S, DeviceClock, Timetable
from testbed.radios.streams import PLUTO_STREAMING_LIMIT_HZ, Pacer, joined

log = logging.getLogger(__name__)

_FULL_SCALE = 32767 / 32768
_TAIL_SAMPLES = 64  # zeros that push the last symbol through the radio's filters
_MAX_STATUS_EVENTS = 1024  # UHD queues 1000


class SoapySink(HardwareSink):
    """Each `send` is one burst: always ended, and timed on a clock that is seen to run."""

    _port: SoapyPort
    _clock: DeviceClock | None = None
    _underflows = _bursts = _last_faulty = _last_late = 0
    _length_unit = 1

    def _mode(self) -> Literal["streaming"]:
        return "streaming"

    def _start(self, settings: Settings) -> None:
        device, rate_hz = self._port.device, self.state.sample_rate_hz
        if device.habits.is_pluto and rate_hz > PLUTO_STREAMING_LIMIT_HZ:
            log.warning(
                "SoapySDR has no cyclic buffer, and above %s a Pluto's USB link breaks bursts. "
                "Lower sample_rate, or use its ip: or usb: URI in place of %s.",
                hertz(PLUTO_STREAMING_LIMIT_HZ),
                device.uri,
            )
        self._pacer, self._timetable = Pacer(rate_hz), Timetable()
        can_time = self._radio.timed_bursts and device.sdr.hasHardwareTime()
        self._use_clock(self._running_clock() if can_time else None)

    def _running_clock(self) -> DeviceClock | None:
        device = self._port.device
        try:
            clock = DeviceClock(device.sdr.getHardwareTime)
        except device.driver_errors:  # a LimeSDR's, until a receive rate is set
            return None
        time.sleep(CLOCK_CHECK_S)
        return None if clock.now_ns() is None else clock

    def _use_clock(self, clock: DeviceClock | None) -> None:
        self._clock = clock
        extra = self.state.extra | {"bursts": "timed" if clock else "untimed"}
        self.state = replace(self.state, extra=extra)

    def _begin(self) -> None:
        """Only now: a LimeSDR calibrates here at the gain in force, and a HackRF's LO starts."""
        stream = self._port.stream
        stream.open()
        if self._port.habits.sends_whole_buffers:
            self._length_unit = self._port.device.sdr.getStreamMTU(stream.handle)
        self._port.start_stream()

    @property
    def underflows(self) -> int:
        """Bursts that ran dry or came too late, each counted once."""
        return self._underflows

    def _transmit(self, frames: list[Array]) -> None:
        length = sum(map(len, frames)) + _TAIL_SAMPLES
        samples = joined(frames, length + -length % self._length_unit, _FULL_SCALE)
        self._pacer.wait()
        self._bursts += 1
        self._write(samples, self._start_time_ns(len(samples)))
        self._pacer.queued(len(samples))
        self._read_status()

    def _start_time_ns(self, samples: int) -> int | None:
        if self._clock is None:
            return None
        with self._port.device.control():
            now_ns = self._clock.now_ns()
        if now_ns is None:
            log.info("The clock of %s has stopped or jumped: bursts go untimed.", self._radio.uri)
            self._use_clock(None)
            return None
        return self._timetable.book(now_ns, round(samples * 1e9 / self.state.sample_rate_hz))

    def _write(self, samples: Array, start_ns: int | None) -> None:
        device, api, stream = self._port.device, self._port.device.api, self._port.stream.handle
        patience_s = self._radio.stall_timeout_s + len(samples) / self.state.sample_rate_hz
        deadline = time.monotonic() + patience_s
        while True:
            flags = api.SOAPY_SDR_END_BURST | (0 if start_ns is None else api.SOAPY_SDR_HAS_TIME)
            code = device.sdr.writeStream(
                stream, [samples], len(samples), flags, start_ns or 0, CALL_TIMEOUT_US
            ).ret
            if code >= len(samples):
                return
            if code > 0:
                samples, start_ns = samples[code:], None  # only a burst's first write has a time
            elif code == api.SOAPY_SDR_NOT_SUPPORTED and start_ns is not None:
                self._use_clock(None)
                start_ns = None
            elif code == api.SOAPY_SDR_TIME_ERROR:
                self._count(code, self._bursts)
                start_ns = None
            elif code in (0, api.SOAPY_SDR_TIMEOUT, api.SOAPY_SDR_UNDERFLOW):
                self._count(code, self._bursts)
                time.sleep(RETRY_PAUSE_S)
            else:
                raise device.lose(f"writing failed: {api.errToStr(code)}")
            if device.lost or time.monotonic() > deadline:
                raise device.lose(f"it took no burst for {self._radio.stall_timeout_s:g} s")

    def _read_status(self) -> None:
        """UHD reports each late packet, and some only once the next burst has been written."""
        device, api = self._port.device, self._port.device.api
        for _ in range(_MAX_STATUS_EVENTS):
            event = device.sdr.readStreamStatus(self._port.stream.handle, 0)
            if event.ret in (api.SOAPY_SDR_TIMEOUT, api.SOAPY_SDR_NOT_SUPPORTED):
                return
            is_dated = self._clock is not None and event.flags & api.SOAPY_SDR_HAS_TIME
            later = self._timetable.bursts_due_after(event.timeNs) if is_dated else 0
            self._count(event.ret, max(self._bursts - later, 1))

    def _count(self, code: int, burst: int) -> None:
        api = self._port.device.api
        if code == api.SOAPY_SDR_TIME_ERROR and burst > self._last_late:
            self._last_late = burst
            self._timetable.note_late_burst()
        # An untimed stream is started with nothing to send, which is no fault.
        ran_dry = code == api.SOAPY_SDR_UNDERFLOW and (burst > 1 or self._clock is not None)
        is_fault = ran_dry or code in (api.SOAPY_SDR_TIME_ERROR, api.SOAPY_SDR_CORRUPTION)
        if is_fault and burst > self._last_faulty:
            self._last_faulty = burst
            self._underflows += 1

    def _silence(self) -> bool:
        try:
            if self._bursts and not self._port.device.lost:
                self._pacer.drain()
                time.sleep(self._timetable.lead_ns / 1e9 if self._clock else 0)
        finally:
            muted = self._port.device.try_anyway(self._port.mute)
            self._port.stream.close()
        return muted
