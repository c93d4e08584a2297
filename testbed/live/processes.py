"""A child process and its line to the supervisor. Either end notices when the other dies."""

import ctypes
import json
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from testbed.errors import UserError

PR_SET_PDEATHSIG, PR_SET_NAME = 1, 15
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
ENDING_SIGNALS = (signal.SIGINT, signal.SIGQUIT, signal.SIGTERM, signal.SIGHUP)
_ORPHAN_GRACE_S = 10.0


def prctl(option: int, value: int | bytes) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, value, 0, 0, 0)


def keep_freed_memory() -> None:
    """Or glibc hands each block of samples back, and the next is faulted in page by page."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, 2**25)
        mallopt(_M_TRIM_THRESHOLD, 2**27)


def process_context() -> Any:
    """A fork has the kernels that the supervisor has loaded, which saves a second."""
    return multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


def ignore(numbers: Iterable[int]) -> None:
    for number in numbers:
        signal.signal(number, signal.SIG_IGN)


def ending(code: int) -> str:
    """What an exit code says, to follow a process's name."""
    if code >= 0:
        return f"failed with exit code {code}"
    return f"died of signal {-code} ({signal.strsignal(-code)})"


class Stop:
    """A flag without a lock, which a signal handler can therefore set."""

    def __init__(self) -> None:
        self.reason = ""

    def set(self, reason: str) -> None:
        self.reason = self.reason or reason

    def __bool__(self) -> bool:
        return bool(self.reason)

    def wait(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not self and (left := deadline - time.monotonic()) > 0:
            time.sleep(min(left, 0.02))
        return bool(self)


class Parent(logging.Handler):
    """The supervisor as a child sees it. It also prints the child's log."""

    def __init__(self, connection: Connection) -> None:
        super().__init__()
        self.stop = Stop()
        self.wants_status = False
        self._connection = connection
        self._sending = threading.Lock()
        self._printed = threading.Event()
        threading.Thread(target=self._listen, daemon=True).start()

    def tell(self, kind: str, value: Any = None) -> None:
        with self._sending, suppress(OSError):
            self._connection.send_bytes(json.dumps([kind, value]).encode())

    def emit(self, record: logging.LogRecord) -> None:
        self.tell("log", self.format(record))

    def announce(self, text: str) -> None:
        """Returns once the text is on the terminal, or else with `stop` set."""
        self._printed.clear()
        self.tell("announce", text)
        while not (self._printed.wait(0.05) or self.stop):
            pass

    def _listen(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                order = self._connection.recv_bytes()
                if order == b"status":
                    self.wants_status = True
                elif order == b"printed":
                    self._printed.set()
                else:
                    self.stop.set("supervisor")
        self.stop.set("supervisor")
        time.sleep(_ORPHAN_GRACE_S)
        os._exit(1)


class Child:
    """A child as the supervisor sees it."""

    def __init__(self, name: str, job: Callable[[Parent], None], siblings: list["Child"]) -> None:
        self.name = name
        context = process_context()
        self.connection, theirs = context.Pipe()
        ours = [child.connection for child in (*siblings, self) if not child.connection.closed]
        self.process = context.Process(target=_live, args=(name, job, theirs, ours))
        self.process.start()
        theirs.close()

    def wait_for_its_children(self) -> None:
        """Once it has died. Its driver's process dies with it, and only then frees the radio."""
        wait([self.process.sentinel], _ORPHAN_GRACE_S)  # a pipe, which each fork holds open

    def order(self, order: bytes) -> None:
        with suppress(OSError):
            self.connection.send_bytes(order)

    def messages(self) -> Iterator[tuple[str, Any]]:
        try:
            while not self.connection.closed and self.connection.poll():
                kind, value = json.loads(self.connection.recv_bytes())
                yield kind, value
        except (EOFError, OSError):
            self.connection.close()


def _live(
    name: str, job: Callable[[Parent], None], connection: Connection, inherited: list[Connection]
) -> None:
    for supervisors_end in inherited:
        supervisors_end.close()  # or this process would never see its own line end
    prctl(PR_SET_NAME, f"uwofdm-{name[0]}x".encode())
    keep_freed_memory()  # before any thread has an arena of its own
    parent = Parent(connection)
    ignore((signal.SIGINT, signal.SIGQUIT))  # the terminal's keys are the supervisor's to act on
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: parent.stop.set("signal"))
    logging.getLogger().handlers = [parent]
    sys.setswitchinterval(0.001)  # a radio's thread must not wait long for the interpreter
    try:
        job(parent)
    except (UserError, OSError) as error:
        parent.tell("error", str(error))
        sys.exit(1)
    if parent.stop.reason == "signal":
        parent.tell("signalled")
