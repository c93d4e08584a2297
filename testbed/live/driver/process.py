"""A driver's process, as the process that uses the radio sees it."""

import logging
import math
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from multiprocessing.connection import wait
from multiprocessing.util import Finalize
from typing import Any

from testbed.config import Settings
from testbed.live.driver.line import Line, Message, read, write
from testbed.live.driver.output import DriverOutput
from testbed.live.driver.serving import serve
from testbed.live.processes import Child, Stop, ending
from testbed.radios.backends import needs_one_process
from testbed.radios.protocol import Direction, RadioLost

log = logging.getLogger(__name__)

_POLL_S = 0.05
_PATIENCE_AFTER_STOP_S = 2.0
_HANDOVER_S = 30.0
_DYING_S = 5.0  # a process that is stuck in the kernel does not end when it is killed

_starting = threading.Lock()
_shared: dict[tuple[int, str], "DriverProcess"] = {}
"""Those that serve both ends of one device, by their owner and the transmitter's URI."""


def driver_process(settings: Settings, direction: Direction, stop: Stop) -> "DriverProcess":
    """A new one, unless the other end has this device open. Release it afterwards."""
    uri = settings.radio_for(direction).uri
    key = (os.getpid(), settings.radio_for("tx").uri) if needs_one_process(settings) else None
    earlier = _shared.get(key) if key else None
    # After a loss the other end must let go too, before the device is opened afresh.
    if earlier and earlier.lost and not _wait_for(earlier.ended.wait, _HANDOVER_S, stop):
        raise RadioLost(f"The radio at {uri} is still being closed.")
    with _starting:
        process = _shared.get(key) if key else None
        if process is None or process.ended.is_set() or not process.users:
            process = DriverProcess(uri)
        if key:
            _shared[key] = process
        process.users += 1
        return process


class DriverProcess:
    def __init__(self, uri: str) -> None:
        self.lines: dict[Direction, Line] = {"tx": Line(), "rx": Line()}
        self.users = 0
        self.lost = False
        """Whether either end has lost the radio."""
        self.ended = threading.Event()
        self._uri, self._failure = uri, ""
        started: Future[Child] = Future()
        threading.Thread(target=self._attend, args=[started], daemon=True).start()
        self._child = started.result()
        # Or multiprocessing would wait for a driver that hangs when this process exits.
        self._kill = Finalize(None, self._child.process.kill, exitpriority=0)

    def _attend(self, started: "Future[Child]") -> None:
        """Starts the process and logs what it says. The kernel kills it if this thread ends."""
        try:
            output, its_output = os.pipe()
            child = Child("driver", partial(serve, self.lines, its_output, os.getpid()), [])
        except OSError as error:
            started.set_exception(error)
            return
        os.close(its_output)
        for line in self.lines.values():
            line.drivers_end.close()
        started.set_result(child)
        printed, has_ended = DriverOutput(self._uri), False
        while not has_ended:
            if output in wait([output] if child.connection.closed else [output, child.connection]):
                printed.add(text := os.read(output, 2**16))
                has_ended = not text
            for _, message in child.messages():
                log.warning("%s", message)
        child.process.join()
        os.close(output)
        child.connection.close()
        self._failure = self._failure or ending(child.process.exitcode or 0)
        self.ended.set()

    def ask(
        self, direction: Direction, call: str, arguments: list[Any], patience_s: float, stop: Stop
    ) -> Message:
        """Raises RadioLost only if the process has died, or has been killed for not answering."""
        connection, began = self.lines[direction].owners_end, time.monotonic()
        with suppress(EOFError, OSError):
            write(connection, {"call": call, "arguments": arguments})
            if not _wait_for(connection.poll, patience_s, stop):
                self._end(f"did not answer for {time.monotonic() - began:.0f} s")
            elif "failed" in (answer := read(connection)):
                self._end(f"raised {answer['failed']}")
            else:
                self.lost |= "lost" in answer
                return answer
        self.lost = True
        self.ended.wait(_DYING_S)
        raise RadioLost(f"The driver of {self._uri} {self._failure or 'has ended'}.")

    def release(self) -> None:
        """When the last user returns from this, the device is free."""
        with _starting:
            self.users -= 1
            if not self.users:
                self._end("was closed")
                self.ended.wait(_DYING_S)
                for line in self.lines.values():
                    line.close()

    def _end(self, reason: str) -> None:
        self._failure = self._failure or reason
        self._kill()


def _wait_for(is_ready: Callable[[float], bool], patience_s: float, stop: Stop) -> bool:
    """Polls are counted, not seconds, so that Ctrl-Z or a suspended host is no hang."""
    polls = math.ceil(patience_s / _POLL_S)
    while polls > 0:
        if is_ready(_POLL_S):
            return True
        polls = min(polls - 1, round(_PATIENCE_AFTER_STOP_S / _POLL_S)) if stop else polls - 1
    return False
