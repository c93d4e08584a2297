"""The receiver of a SoapySDR device."""

import logging
import time
from typing import Any, Literal

import numpy as np

from testbed.config import Settings
from testbed.radios.hardware import HardwareSource
from testbed.radios.protocol import Block, Gap
from testbed.radios.soapy.port import SoapyPort
from testbed.radios.soapy.stream import CALL_TIMEOUT_US, RETRY_PAUSE_S
from testbed.radios.soapy.timing import Stamps
from testbed.radios.streams import Backlog, block_samples, uses_snapshots

log = logging.getLogger(__name__)

_RESTART_AFTER_S = 0.25
_BUFFERS_AWAITED = 2
_IN_FLIGHT_US = 10_000
_READ_OUT_S = 0.2


class SoapySource(HardwareSource):
    _port: SoapyPort
    _backlog: Backlog | None = None
    """None while the stream is stopped."""
    _failure: int | None = None
    """What ended the last block early. It concerns the next block."""
    _after_jump: Block | None = None
    """What was read into a block before its time stamp showed that it belongs to the next."""
    _unconfirmed: Block | None = None
    """Held back until the next time stamp shows that nothing is missing within it."""
    _quiet_s = 0.0
    _restarted_at_s = 0.0
    _has_delivered = False

    def _mode(self) -> Literal["streaming", "snapshot"]:
        snapshots = uses_snapshots(self._radio, self._port.habits.is_pluto)
        return "snapshot" if snapshots else "streaming"

    def _start(self, settings: Settings) -> None:
        self._block_samples = block_samples(settings, self.state.mode == "snapshot")
        self._stamps = Stamps(self.state.sample_rate_hz)
        self._open_stream()
        # Nothing arrives until a whole buffer is full: 0.52 s on an RTL-SDR at 250 kS/s.
        buffer_samples = self._port.device.sdr.getStreamMTU(self._port.stream.handle)
        self._filling_s = _BUFFERS_AWAITED * buffer_samples / self.state.sample_rate_hz

    def _open_stream(self) -> None:
        # A Pluto's samples are sure to join up only within one of its buffers.
        is_pluto = self._port.habits.is_pluto
        self._port.stream.open({"bufflen": str(self._block_samples)} if is_pluto else None)

    def adjust(self, settings: Settings) -> None:
        super().adjust(settings)
        if block_samples(settings, self.state.mode == "snapshot") != self._block_samples:
            with self._port.device.control():
                self._discard_queued()
                self._port.stream.close()
                self._start(settings)

    def _capture(self) -> Block | None:
        block = self._next_block()
        if block and self._port.habits.reads_span_losses and self.state.mode == "streaming":
            return self._confirmed_by(block)
        return block

    def _confirmed_by(self, block: Block) -> Block | None:
        """The block before this one, unless a gap follows it, which may then lie within it."""
        earlier, gap, self._gap = self._unconfirmed, block.gap or self._gap, None
        if earlier and gap:
            before = earlier.gap or Gap(gap.reason)
            missing = before.missing_samples + len(earlier.samples) + gap.missing_samples
            earlier, gap = None, Gap(before.reason, missing)
        self._unconfirmed = Block(block.samples, gap)
        return earlier

    def _next_block(self) -> Block | None:
        device, began = self._port.device, time.monotonic()
        if self._after_jump is not None:
            block, self._after_jump = self._after_jump, None
            return block
        if self._failure is not None:
            self._recover(self._failure)
        # SoapyPlutoSDR never reports an overflow, and has no time stamps.
        if device.habits.is_pluto and self._backlog and self._backlog.has_overflowed():
            self._interrupt("overflow")
        if self._backlog is None:
            with device.control():
                self._port.start_stream()
            self._backlog = Backlog(self.state.sample_rate_hz, self._block_samples)
        filled = self._read_block()
        if filled is None:
            self._quiet_s += time.monotonic() - began
            return None
        self._quiet_s, self._restarted_at_s, self._has_delivered = 0.0, 0.0, True
        self._backlog.block_taken()
        if self.state.mode == "snapshot":
            self._discard_queued()
        return filled

    def _read_block(self) -> Block | None:
        sdr, stream = self._port.device.sdr, self._port.stream.handle
        samples = np.empty(self._block_samples, np.complex64)
        filled, gap, self._failure = 0, None, None
        while filled < len(samples):
            rest = samples[filled:]
            result = sdr.readStream(stream, [rest], len(rest), 0, CALL_TIMEOUT_US)
            if result.ret <= 0:
                self._failure = result.ret
                break
            jump = self._jump(result)
            if filled and jump:
                self._after_jump = Block(rest[: result.ret], Gap("overflow", max(jump, 0)))
                break
            if jump:
                gap = Gap(self._gap.reason if self._gap else "overflow", max(jump, 0))
            filled += result.ret
        return Block(samples[:filled], gap) if filled else None

    def _jump(self, result: Any) -> int:
        if self._port.habits.has_false_stamps:
            return 0
        stamps, is_stamped = self._stamps, result.flags & self._port.device.api.SOAPY_SDR_HAS_TIME
        was_trusted = stamps.are_trusted
        jump = stamps.jump(result.timeNs if is_stamped else None, result.ret)
        if was_trusted and not stamps.are_trusted:
            log.warning(
                "The time stamps of %s keep going back, so they are ignored. A loss of samples "
                "that its driver does not report goes uncounted.",
                self._radio.uri,
            )
        return jump

    def _recover(self, code: int) -> None:
        device, api = self._port.device, self._port.device.api
        if self._quiet_s > self._radio.stall_timeout_s + self._filling_s:
            raise device.lose(f"no samples for {self._radio.stall_timeout_s:g} s")
        if code in (api.SOAPY_SDR_OVERFLOW, api.SOAPY_SDR_CORRUPTION):
            self._gap = self._gap or Gap("overflow")
            return
        time.sleep(RETRY_PAUSE_S)
        timed_out = code in (0, api.SOAPY_SDR_TIMEOUT)
        # After an overflow a B210 may time out until its stream is started again.
        if timed_out and self._quiet_s - self._restarted_at_s < _RESTART_AFTER_S + self._filling_s:
            return
        self._restarted_at_s = self._quiet_s
        self._discard_queued()
        if self._has_delivered:
            self._gap = self._gap or Gap("overflow")

    def _discard_queued(self) -> None:
        self._after_jump = None
        if self._backlog is None:
            return
        self._backlog, port = None, self._port
        self._stamps.restarted()
        with port.device.control():
            if port.habits.reading_restarts:
                port.stream.close()
                self._open_stream()
            else:
                port.device.sdr.deactivateStream(port.stream.handle)
                if not port.habits.is_pluto:
                    self._read_out()

    def _read_out(self) -> None:
        """A USRP's packets from before the stop are still on their way."""
        device, stream = self._port.device, self._port.stream.handle
        stale = np.empty(self._block_samples, np.complex64)
        deadline = time.monotonic() + _READ_OUT_S
        while time.monotonic() < deadline:
            result = device.sdr.readStream(stream, [stale], len(stale), 0, _IN_FLIGHT_US)
            if result.ret <= 0 and result.ret != device.api.SOAPY_SDR_OVERFLOW:
                return

    def _stop(self) -> None:
        self._port.stream.close()
