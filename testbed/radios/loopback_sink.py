"""The transmitting end of the loopback radio. It runs the channel and keeps the time."""

import select
import socket
import threading
import time
from collections import deque
from contextlib import suppress

import numpy as np

from testbed.arrays import Array
from testbed.channel import Channel
from testbed.channel.streams import random_stream
from testbed.config import Settings
from testbed.radios.loopback_channel import simulated_channel
from testbed.radios.loopback_link import (
    HEADER,
    TUNING,
    Tuning,
    check_same_rate,
    radio_state,
    socket_address,
)

_BUFFER_S = 0.25
"""What the simulated device holds for a late reader or writer."""
_PATIENCE_S = 2.0


class _Connection:
    """Writes to the source from a thread, so that a late reader does not stop the clock."""

    def __init__(self, peer: socket.socket) -> None:
        self.peer = peer
        self.broken = False
        self._queue: deque[tuple[bytes, Array]] = deque()
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._write, daemon=True)
        self._thread.start()

    @property
    def queued_samples(self) -> int:
        with self._changed:
            return sum(len(samples) for _, samples in self._queue)

    def put(self, header: bytes, samples: Array) -> None:
        with self._changed:
            self._queue.append((header, samples))
            self._changed.notify_all()

    def wait_for_room(self, most_blocks: int, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: len(self._queue) <= most_blocks, timeout_s)

    def _write(self) -> None:
        with suppress(OSError):
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._queue or self.broken)
                    if self.broken:
                        break
                    header, samples = self._queue[0]
                self.peer.sendall(header)
                self.peer.sendall(samples.view(np.uint8).data)
                with self._changed:
                    self._queue.popleft()
                    self._changed.notify_all()
        self.broken = True

    def close(self) -> None:
        with self._changed:
            self.broken = True
            self._changed.notify_all()
        with suppress(OSError):
            self.peer.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self.peer.close()


class LoopbackSink:
    def __init__(self, settings: Settings) -> None:
        self.state = radio_state(settings, "tx", settings.channel.lossless)
        self.underflows = 0
        self._settings = settings
        self._connection: _Connection | None = None
        self._tuning: Tuning | None = None
        self._channel: Channel | None = None
        self._drops = random_stream(settings.channel.seed, "drops")
        self._dropped = 0
        self._clock: float | None = None

    def adjust(self, settings: Settings) -> None:
        self.state = radio_state(settings, "tx", settings.channel.lossless)
        self._settings = settings
        self._channel = None

    def ready(self, timeout_s: float) -> bool:
        """Whether a receiver is there and `send` will not have to wait for it."""
        connection = self._connect()
        if connection is None:
            time.sleep(timeout_s)
            return False
        self._read_tuning(connection, 0 if self._tuning else timeout_s)
        if self._tuning is None or connection.broken:
            return False
        return not self._lossless or connection.wait_for_room(1, timeout_s)

    def drained(self, timeout_s: float) -> bool:
        """Whether all that was sent has reached the receiver, or never will."""
        connection = self._connection
        return connection is None or connection.broken or connection.wait_for_room(0, timeout_s)

    def send(self, frames: list[Array]) -> None:
        """Without a receiver the frames go nowhere. Ask `ready` first to lose none."""
        deadline = time.monotonic() + _PATIENCE_S
        while not self.ready(0.02):
            if time.monotonic() > deadline:
                self._dropped += sum(map(len, frames)) if self._tuning else 0
                return
        assert self._connection is not None and self._tuning is not None
        samples = np.concatenate([self._link().apply(frame) for frame in frames])
        rate_hz = self.state.sample_rate_hz
        self._keep_time(len(samples) / rate_hz)
        late = not self._lossless and self._connection.queued_samples > _BUFFER_S * rate_hz
        if self._drops.random() < self._settings.channel.drop_probability or late:
            self._dropped += len(samples)
            return
        header = HEADER.pack(
            self._tuning.serial, rate_hz, self._lossless, self._dropped, len(samples)
        )
        self._connection.put(header, samples)
        self._dropped = 0

    def close(self) -> None:
        if self._connection is not None:
            self.drained(0.2)
            self._connection.close()
        self._connection = self._tuning = self._clock = None
        self._dropped = 0

    @property
    def _lossless(self) -> bool:
        return self._settings.channel.lossless and (self._tuning is None or self._tuning.lossless)

    def _link(self) -> Channel:
        if self._channel is None:
            assert self._tuning is not None
            tx, rx = self.state, self._tuning
            detuning_hz = tx.frequency_hz - rx.frequency_hz
            self._channel = simulated_channel(
                self._settings, tx.sample_rate_hz, detuning_hz, tx.gain_db, rx.gain_db
            )
        return self._channel

    def _keep_time(self, duration_s: float) -> None:
        """Wait until the last of these samples is due."""
        now = time.monotonic()
        if self._clock is None:
            self._clock = now
        elif now - self._clock > _BUFFER_S + duration_s:
            self.underflows += not self._lossless
            self._clock = now - duration_s
        self._clock += duration_s
        time.sleep(max(0, self._clock - now))

    def _connect(self) -> _Connection | None:
        if self._connection is not None and self._connection.broken:
            self.close()
        if self._connection is None:
            peer = socket.socket(socket.AF_UNIX)
            try:
                peer.connect(socket_address(self.state.uri))
            except OSError:
                peer.close()
                return None
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**21)
            self._connection = _Connection(peer)
        return self._connection

    def _read_tuning(self, connection: _Connection, timeout_s: float) -> None:
        while select.select([connection.peer], [], [], timeout_s)[0]:
            message, timeout_s = b"", 0
            with suppress(ConnectionError):
                message = connection.peer.recv(TUNING.size, socket.MSG_WAITALL)
            if len(message) < TUNING.size:
                connection.broken = True
                return
            first, self._tuning = self._tuning is None, Tuning(*TUNING.unpack(message))
            self._channel = None
            if first:  # an empty block lets the source check the rate too
                greeting = HEADER.pack(0, self.state.sample_rate_hz, self._lossless, 0, 0)
                connection.put(greeting, np.zeros(0, np.complex64))
                check_same_rate(self.state.sample_rate_hz, self._tuning.sample_rate_hz)
