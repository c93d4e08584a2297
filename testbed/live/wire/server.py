"""The receiver's sockets. Nothing here ever waits for a peer."""

import logging
import random
import socket
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq

from testbed.config.live import DEFAULT_ADDRESS, Address, LiveSettings
from testbed.errors import UserError
from testbed.live.wire.keys import AuthorisedClients, keys_for, secure_server
from testbed.live.wire.messages import MAX_COMMAND_BYTES, MalformedMessage, decode, encode

log = logging.getLogger(__name__)

# Up to this size a message is read, so that it can be counted. Past it ZeroMQ hangs up.
_HANG_UP_BYTES = 2**24
_MESSAGES_PER_TURN = 32
_SPARE_PORTS = range(20_000, 32_000, 2)


class Server:
    def __init__(self, settings: LiveSettings) -> None:
        wanted = Address.parse(settings.address)
        keys = keys_for(wanted, settings.keys)
        self.dropped_messages = 0
        self._subscribed = False
        self._context = zmq.Context()
        self._authenticator: Any = None
        try:
            if keys is not None:
                self._authenticate(keys)
            self._telemetry = self._socket(zmq.XPUB, keys, backlog=2)
            self._control = self._socket(zmq.ROUTER, keys, backlog=256)
            self.address = self._bind(wanted)
        except BaseException:
            self.close()
            raise

    def _authenticate(self, keys: Path) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # imports asyncio

        clients = AuthorisedClients(keys)
        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(credentials_provider=clients)

    def _socket(self, kind: int, keys: Path | None, backlog: int) -> zmq.Socket:
        made = self._context.socket(kind)
        made.sndhwm, made.rcvhwm, made.maxmsgsize = backlog, 4, _HANG_UP_BYTES
        if keys is not None:
            secure_server(made, keys)
        return made

    def _bind(self, wanted: Address) -> Address:
        """The default address gives way to a free one, so that two runs can share a host."""
        ports = [wanted.port] if wanted.port else []
        if not wanted.port or str(wanted) == DEFAULT_ADDRESS:
            ports += random.sample(_SPARE_PORTS, 50)
        for port in ports:
            try:
                address = self._bind_pair(wanted.host, port)
            except (zmq.ZMQError, OSError) as error:
                reason = error.strerror
                continue
            if port != wanted.port:
                log.info("To watch this receiver: uwofdm gui --connect %s", address.reachable())
            return address
        raise UserError(f"Cannot listen on {wanted} and the next port: {reason}. Choose another.")

    def _bind_pair(self, host: str, port: int) -> Address:
        ipv6 = host.startswith("[")
        address = Address(host if ipv6 else socket.gethostbyname(host), port)
        self._telemetry.ipv6 = self._control.ipv6 = ipv6
        self._telemetry.bind(str(address))
        try:
            self._control.bind(address.control)
        except zmq.ZMQError:
            self._telemetry.unbind(self._telemetry.getsockopt_string(zmq.LAST_ENDPOINT))
            raise
        return address

    def has_subscribers(self) -> bool:
        for parts in _waiting(self._telemetry):
            if parts in ([b"\0"], [b"\1"]):  # the last one has left, or the first has come
                self._subscribed = parts == [b"\1"]
            elif not parts[0].startswith((b"\0", b"\1")):
                self.dropped_messages += 1
        return self._subscribed

    def publish(self, message: dict[str, Any]) -> None:
        self._telemetry.send(encode(message), zmq.NOBLOCK, copy=False)

    def commands(self) -> Iterator[tuple[bytes, dict[str, Any]]]:
        """Each with the route for its reply."""
        for route, *parts in _waiting(self._control):
            try:
                message = decode(parts[0], MAX_COMMAND_BYTES) if len(parts) == 1 else {}
            except MalformedMessage:
                message = {}
            if isinstance(message.get("command"), str) and type(message.get("id", 0)) is int:
                yield route, message
            else:
                self.dropped_messages += 1

    def send(self, route: bytes, message: dict[str, Any]) -> None:
        with suppress(zmq.Again):
            self._control.send_multipart([route, encode(message)], zmq.NOBLOCK)

    def close(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.destroy(linger=100)


def _waiting(source: zmq.Socket) -> Iterator[list[bytes]]:
    """A bounded number, so that a flood cannot hold the receiver up."""
    for _ in range(_MESSAGES_PER_TURN):
        try:
            yield source.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            return
