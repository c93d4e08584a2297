"""Runs a radio's driver in a process of its own, so that its crash or hang is only a lost radio."""

import sys

from testbed.config import Settings
from testbed.live.driver.ends import IsolatedBackend
from testbed.live.processes import Stop
from testbed.radios.backends import backend_for
from testbed.radios.protocol import Backend, Direction


def isolated_backend(settings: Settings, direction: Direction, stop: Stop | None = None) -> Backend:
    """Like `backend_for`. Once `stop` is set, a driver that does not answer is soon given up."""
    if settings.radio_for(direction).backend == "loopback" or sys.platform != "linux":
        return backend_for(settings, direction)
    return IsolatedBackend(Stop() if stop is None else stop)
