"""Which directions of a shareable radio this host's processes are using.

A Pluto on the network lets anyone change its settings, and does not tell who is streaming.
A claim is a name in Linux's abstract socket namespace, so it ends with its process.
"""

import errno
import hashlib
import socket
import sys

from testbed.radios.protocol import Direction

_SUPPORTED = sys.platform == "linux"


def _name(uri: str, direction: Direction) -> str:
    return f"\0uwofdm-{direction}-{hashlib.sha256(uri.encode()).hexdigest()[:32]}"


class Claim:
    def __init__(self, uri: str, direction: Direction) -> None:
        """Raises OSError if another holds it."""
        self._other_name = _name(uri, "rx" if direction == "tx" else "tx")
        self._socket = socket.socket(socket.AF_UNIX)
        if _SUPPORTED:
            try:
                self._socket.bind(_name(uri, direction))
            except OSError:
                self.release()
                raise

    def mark_running(self) -> None:
        if _SUPPORTED:
            self._socket.listen()

    def other_direction_is_running(self) -> bool:
        with socket.socket(socket.AF_UNIX) as probe:
            probe.setblocking(False)
            return _SUPPORTED and probe.connect_ex(self._other_name) in (0, errno.EAGAIN)

    def release(self) -> None:
        self._socket.close()
