"""Watch and control a live receiver, from a window or a script."""

import math
import time
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import zmq

from testbed.config.live import DEFAULT_ADDRESS, Address
from testbed.errors import UserError
from testbed.live.telemetry import Telemetry
from testbed.live.wire.keys import keys_for, secure_client
from testbed.live.wire.messages import MAX_COMMAND_BYTES, MAX_TELEMETRY_BYTES, decode, encode

_SILENCE_S = 2.0
_REPLY_TIMEOUT_S = 20.0


def connect(context: zmq.Context, kind: int, address: Address, keys: Path | None) -> zmq.Socket:
    """A SUB socket for telemetry or a DEALER for control. Each reconnects by itself."""
    socket = context.socket(kind)
    socket.linger, socket.maxmsgsize = 0, 2 * MAX_TELEMETRY_BYTES
    socket.ipv6 = address.host.startswith("[")
    socket.reconnect_ivl = 50
    socket.tcp_keepalive = socket.tcp_keepalive_intvl = 1
    socket.tcp_keepalive_idle = 5  # finds a receiver whose host has restarted
    if keys is not None:
        secure_client(socket, keys)
    if not address.port:
        raise UserError(f"{address} names no port: give the address that the receiver printed.")
    try:
        if kind == zmq.SUB:
            socket.conflate = True
            socket.subscribe(b"")
            socket.connect(str(address.reachable()))
        else:
            socket.immediate = True  # no command waits in a queue for a later receiver
            socket.connect(address.reachable().control)
    except zmq.ZMQError as error:
        raise UserError(f"Cannot connect to {address}: {error.strerror}.") from None
    return socket


@dataclass(frozen=True)
class Reply:
    id: int
    command: str
    ok: bool
    error: str = ""
    result: dict[str, Any] = field(default_factory=dict)


class LiveClient:
    """Only `request` and a `poll` with a timeout ever wait. Use it from one thread."""

    def __init__(self, address: str = DEFAULT_ADDRESS, keys: str | Path | None = None) -> None:
        self.address = Address.parse(address)
        self.latest: Telemetry | None = None
        self.dropped_messages = 0
        folder = keys_for(self.address, keys)
        self._context = zmq.Context()
        try:
            self._telemetry = connect(self._context, zmq.SUB, self.address, folder)
            self._control = connect(self._context, zmq.DEALER, self.address, folder)
        except BaseException:
            self.close()
            raise
        self._heard_at = -math.inf
        self._next_id = 0
        self._unsent: deque[tuple[int, bytes]] = deque()
        self._unanswered: dict[int, tuple[str, float]] = {}
        self._replies: deque[Reply] = deque(maxlen=1000)

    @property
    def connected(self) -> bool:
        """Whether `poll` has had telemetry in the last two seconds."""
        return time.monotonic() - self._heard_at < _SILENCE_S

    def poll(self, timeout_s: float = 0.0) -> Telemetry | None:
        """The newest telemetry, or None if there is none since the last call."""
        self._exchange()
        self._telemetry.poll(round(timeout_s * 1000))
        for message in self._messages(self._telemetry):
            try:
                self.latest = Telemetry.from_message(message)
            except ValueError:
                self.dropped_messages += 1
            else:
                self._heard_at = time.monotonic()
                return self.latest
        return None

    def send(self, command: str, **arguments: Any) -> int:
        """Returns the id of the one reply that `replies` will give, if need be a failure."""
        self._next_id += 1
        data = encode({"command": command, "id": self._next_id} | arguments)
        if len(data) > MAX_COMMAND_BYTES:
            self._replies.append(Reply(self._next_id, command, False, "The command is too long."))
        else:
            self._unanswered[self._next_id] = (command, time.monotonic())
            self._unsent.append((self._next_id, data))
            self._exchange()
        return self._next_id

    def change(self, changes: Mapping[str, Any]) -> int:
        """Keys are `section.key`; values may be text as users type it."""
        return self.send("change", changes=dict(changes))

    def replies(self) -> list[Reply]:
        """Those that have come since the last call."""
        self._exchange()
        replies = list(self._replies)
        self._replies.clear()
        return replies

    def request(self, command: str, **arguments: Any) -> Reply:
        """Send, and wait for the reply."""
        number = self.send(command, **arguments)
        while number in self._unanswered:
            self._control.poll(20)
            self._exchange()
        reply = next(reply for reply in self._replies if reply.id == number)
        self._replies.remove(reply)
        return reply

    def close(self) -> None:
        self._context.destroy(linger=0)

    def __enter__(self) -> "LiveClient":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _exchange(self) -> None:
        for message in self._messages(self._control):
            number, result = message.get("id"), message.get("result", {})
            if type(number) is int and number in self._unanswered and isinstance(result, dict):
                self._answer(number, str(message.get("error", "")), result)
        now = time.monotonic()
        while self._unsent:
            number, data = self._unsent[0]
            if now - self._unanswered[number][1] > _SILENCE_S:
                self._answer(number, f"No receiver is listening at {self.address}.", {})
            else:
                try:
                    self._control.send(data, zmq.NOBLOCK)
                except zmq.Again:
                    break
            self._unsent.popleft()
        for number, (_, sent_at) in list(self._unanswered.items()):
            if now - sent_at > _REPLY_TIMEOUT_S:
                self._answer(number, "The receiver did not answer.", {})

    def _answer(self, number: int, error: str, result: dict[str, Any]) -> None:
        command, _ = self._unanswered.pop(number)
        self._replies.append(Reply(number, command, not error, error, result))

    def _messages(self, socket: zmq.Socket) -> Iterator[dict[str, Any]]:
        for _ in range(256):
            try:
                yield decode(socket.recv(zmq.NOBLOCK), MAX_TELEMETRY_BYTES)
            except zmq.Again:
                return
            except ValueError:
                self.dropped_messages += 1
