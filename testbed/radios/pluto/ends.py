"""A Pluto's sink and source."""

import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

import numpy as np

from testbed.arrays import Array
from testbed.config import Settings
from testbed.radios.claims import busy
from testbed.radios.hardware import HardwareSink, HardwareSource
from testbed.radios.pluto import muting
from testbed.radios.pluto.port import PlutoPort
from testbed.radios.protocol import Block, RadioError
from testbed.radios.streams import (
    KERNEL_BUFFERS,
    Backlog,
    Pacer,
    block_samples,
    joined,
    uses_snapshots,
)

_FULL_SCALE = 2048
_DAC_SHIFT = 16  # the DAC takes the top 12 bits of each int16
_BUFFER_ALIGNMENT = 16
_POLL_S = 0.25


@contextmanager
def _allocating(uri: str, samples: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno == errno.EBUSY:
            raise busy(uri) from None
        if error.errno in (errno.ENOMEM, errno.EINVAL):
            raise RadioError(
                f"The Pluto at {uri} refused a buffer of {samples} samples. "
                "Lower waveform.symbols or waveform.gap_samples."
            ) from None
        raise


class PlutoSink(HardwareSink):
    _port: PlutoPort
    _buffer_samples = 0
    _underflows = 0
    _polled_at = 0.0
    _pacer: Pacer | None = None

    def _mode(self) -> Literal["streaming", "cyclic"]:
        return "cyclic" if uses_snapshots(self._radio, is_pluto=True) else "streaming"

    def _start(self, settings: Settings) -> None:
        self._port.device.set_kernel_buffers("tx", KERNEL_BUFFERS)

    @property
    def underflows(self) -> int:
        """A cyclic buffer needs no calls, so asking this is also how its loss is noticed."""
        cycling = self._on_air and self.state.mode == "cyclic" and not self._closed
        if cycling and time.monotonic() - self._polled_at > _POLL_S:
            self._polled_at = time.monotonic()
            with self._port.device.control():
                self._port.read_gain()
        return self._underflows

    def _transmit(self, frames: list[Array]) -> None:
        """A buffer holds whole frames, so that an underflow only lengthens a gap."""
        length = -(-sum(map(len, frames)) // _BUFFER_ALIGNMENT) * _BUFFER_ALIGNMENT
        cyclic = self.state.mode == "cyclic"
        # The first push fixes a buffer's length, and a cyclic buffer takes only one.
        fresh = cyclic or length > self._buffer_samples
        if fresh:
            self._drain()
            self._port.device.destroy_buffer("tx")
            self._buffer_samples = length
            self._port.device.sdr.tx_cyclic_buffer = cyclic
            self._pacer = None if cyclic else Pacer(self.state.sample_rate_hz)
        samples = joined(frames, self._buffer_samples, (_FULL_SCALE - 1) / _FULL_SCALE)
        if self._pacer:
            self._pacer.wait()
        with _allocating(self._radio.uri, len(samples)):
            self._port.device.sdr.tx(np.round(samples * _FULL_SCALE) * _DAC_SHIFT)
        if self._pacer:
            self._pacer.queued(len(samples))
            # The DAC had no data before the first push, which is no fault.
            self._underflows += bool(self._port.take_flow_error()) and not fresh

    def _drain(self) -> None:
        if self._pacer and not self._port.device.lost:
            self._pacer.drain()

    def _silence(self) -> bool:
        device = self._port.device
        try:
            self._drain()
        finally:
            silenced = device.try_anyway(lambda: muting.switch_off(device))
            device.destroy_buffer("tx")
        return silenced


class PlutoSource(HardwareSource):
    _port: PlutoPort
    _backlog: Backlog | None = None
    """None while there is no buffer."""
    _has_one_buffer = False

    def _mode(self) -> Literal["streaming", "snapshot"]:
        return "snapshot" if uses_snapshots(self._radio, is_pluto=True) else "streaming"

    def _start(self, settings: Settings) -> None:
        snapshots = self.state.mode == "snapshot"
        self._block_samples = block_samples(settings, snapshots)
        # With one kernel buffer a snapshot is taken when it is asked for, not long before.
        accepted = self._port.device.set_kernel_buffers("rx", 1 if snapshots else KERNEL_BUFFERS)
        self._has_one_buffer = snapshots and accepted
        self._queues_snapshots = snapshots and not accepted
        self._has_overflow_flag = self._port.take_flow_error() is not None

    def adjust(self, settings: Settings) -> None:
        super().adjust(settings)
        wanted = block_samples(settings, self.state.mode == "snapshot")
        if wanted != self._block_samples:
            self._block_samples = wanted
            self._discard_queued()

    def _capture(self) -> Block | None:
        streaming = self.state.mode == "streaming"
        guessing = streaming and not self._has_overflow_flag
        if self._queues_snapshots:
            self._discard_queued()
        elif guessing and self._backlog and self._backlog.has_overflowed():
            self._interrupt("overflow")
        fresh = self._backlog is None
        self._backlog = self._backlog or Backlog(self.state.sample_rate_hz, self._block_samples)
        sdr = self._port.device.sdr
        sdr.rx_buffer_size = self._block_samples
        with _allocating(self._radio.uri, self._block_samples):
            counts = sdr.rx()
        self._backlog.block_taken()
        # Before the first read the ADC had nowhere to write, which is no fault. Later, the flag
        # does not say which of the queued buffers follows the break, so all of them go.
        if streaming and self._port.take_flow_error() and not fresh:
            self._interrupt("overflow")
            return None
        return Block(counts.astype(np.complex64) / _FULL_SCALE)

    def _discard_queued(self) -> None:
        self._backlog = None
        self._port.device.destroy_buffer("rx")

    def _stop(self) -> None:
        device = self._port.device
        self._discard_queued()
        if self._has_one_buffer and not device.lost:  # the next program would inherit the count
            device.try_anyway(lambda: device.set_kernel_buffers("rx", KERNEL_BUFFERS))
