"""The receiving end of the loopback radio. It listens, and tells the sink how it is tuned."""

import errno
import select
import socket
from contextlib import suppress
from pathlib import Path

import numpy as np

from testbed.config import Settings
from testbed.radios.loopback_link import (
    HEADER,
    MAX_BLOCK_SAMPLES,
    TUNING,
    check_same_rate,
    radio_state,
    socket_address,
)
from testbed.radios.protocol import Block, Gap, RadioError

_MOMENT_S = 0.05


class LoopbackSource:
    """An empty block says that the transmitter has left. Another may follow it."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._lossless = settings, settings.channel.lossless
        self.state = radio_state(settings, "rx", self._lossless)
        self._address = socket_address(self.state.uri)
        self._listener = _listen(self._address, self.state.uri)
        self._peer: socket.socket | None = None
        self._serial = 0
        self._gap: Gap | None = None

    def adjust(self, settings: Settings) -> None:
        old, self.state = self.state, radio_state(settings, "rx", self._lossless)
        self._settings = settings
        if self.state != old:
            self._serial += 1
            self._gap = self._gap or Gap("retune")
            self._send_tuning()

    def receive(self) -> Block | None:
        if not select.select([self._peer or self._listener], [], [], _MOMENT_S)[0]:
            return None
        if self._peer is None:
            self._peer = self._listener.accept()[0]
            self._send_tuning()
            return None
        try:
            return self._read_block(self._peer)
        except ConnectionError:
            self._peer.close()
            self._peer, self._gap = None, Gap("reconnect")
            return Block(np.zeros(0, np.complex64))

    def _read_block(self, peer: socket.socket) -> Block | None:
        header = bytearray(HEADER.size)
        _fill(peer, memoryview(header))
        serial, rate_hz, lossless, dropped, count = HEADER.unpack(header)
        check_same_rate(rate_hz, self.state.sample_rate_hz)
        if count > MAX_BLOCK_SAMPLES:
            raise ConnectionError
        samples = np.empty(count, np.complex64)
        _fill(peer, samples.view(np.uint8).data)
        if lossless != self._lossless:
            self._lossless = lossless
            self.state = radio_state(self._settings, "rx", lossless)
        stale = serial != self._serial
        if missing := dropped + stale * count:
            gap = self._gap or Gap("overflow")
            self._gap = Gap(gap.reason, gap.missing_samples + missing)
        if stale or not count:
            return None
        block, self._gap = Block(samples, self._gap), None
        return block

    def _send_tuning(self) -> None:
        state, lossless = self.state, self._settings.channel.lossless
        tuning = (self._serial, state.sample_rate_hz, state.frequency_hz, state.gain_db, lossless)
        if self._peer is not None:
            with suppress(ConnectionError):  # the next read finds that the sink has left
                self._peer.sendall(TUNING.pack(*tuning))

    def close(self) -> None:
        if self._listener.fileno() >= 0 and not self._address.startswith("\0"):
            Path(self._address).unlink(missing_ok=True)
        self._listener.close()
        if self._peer is not None:
            self._peer.close()


def _listen(address: str, uri: str) -> socket.socket:
    listener = socket.socket(socket.AF_UNIX)
    try:
        listener.bind(address)
    except OSError as error:
        listener.close()
        if error.errno != errno.EADDRINUSE:
            raise
        raise RadioError(
            f"{uri} is busy: another receiver has it. Stop that one, or give both ends of this "
            "link a name of their own, as in --set radio.uri=loopback:second."
        ) from None
    listener.listen()
    return listener


def _fill(peer: socket.socket, buffer: memoryview) -> None:
    while len(buffer):
        count = peer.recv_into(buffer, 0, socket.MSG_WAITALL)
        if not count:
            raise ConnectionError
        buffer = buffer[count:]
