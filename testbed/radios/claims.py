"""Which directions of a shareable radio this host's processes are using.

A Pluto on the network lets anyone change its settings, and does not tell who is streaming.
A claim is a name in Linux's abstract socket namespace, so it ends with its process.
"""

import fcntl
import hashlib
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from testbed.radios.checks import hertz
from testbed.radios.protocol import Direction, RadioError

_SUPPORTED = sys.platform == "linux"


def busy(uri: str) -> RadioError:
    return RadioError(
        f"The Pluto at {uri} is busy. Close the other program that uses it. "
        "Two processes can share a Pluto only through an ip: URI, one direction each."
    )


def clock_in_use(uri: str, rate_hz: float) -> RadioError:
    return RadioError(
        f"{uri} has one clock, and its other direction is running at {hertz(rate_hz)}: "
        "give both ends the same sample_rate."
    )


@contextmanager
def one_process_at_a_time() -> Iterator[None]:
    """Both directions have one clock, and setting it up takes several steps."""
    with Path(__file__).open("rb") as anchor:  # any file that both processes see will do
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(anchor, fcntl.LOCK_EX)
        yield


class Claim:
    def __init__(self, uri: str, serial: str | None, direction: Direction) -> None:
        """By serial number where there is one, as a radio has several URIs."""
        self._prefix = f"\0uwofdm-{hashlib.sha256((serial or uri).encode()).hexdigest()[:32]}"
        self._direction, self._other = direction, "rx" if direction == "tx" else "tx"
        self._sockets: list[socket.socket] = []
        try:
            self._hold(direction)
        except OSError:
            self.release()
            raise busy(uri) from None

    def mark_running(self, rate_hz: float) -> None:
        self._hold(f"{self._direction}-running")
        self._hold(f"{self._direction}-{rate_hz:.0f}")

    def other_direction_is_running(self) -> bool:
        return self._is_held(f"{self._other}-running")

    def other_direction_needs_another_rate(self, rate_hz: float) -> bool:
        """An end that runs at this rate does not mind it: some boards share a serial number."""
        at_this_rate = self._is_held(f"{self._other}-{rate_hz:.0f}")
        return self.other_direction_is_running() and not at_this_rate

    def release(self) -> None:
        while self._sockets:
            self._sockets.pop().close()

    def _hold(self, name: str) -> None:
        if _SUPPORTED:
            self._sockets.append(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
            self._sockets[-1].bind(f"{self._prefix}-{name}")

    def _is_held(self, name: str) -> bool:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as probe:
            return _SUPPORTED and probe.connect_ex(f"{self._prefix}-{name}") == 0
