"""A process for slow work, so that neither its numba nor its GIL is the window's."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any

from testbed.parallel.interrupts import interrupts_blocked

Job = Callable[[Connection], None]

_NICENESS = 19  # it gives way to the radios and to drawing


class Worker:
    def __init__(self, job: Job) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would copy Qt's threads' locks
        self._connection, theirs = context.Pipe()
        self._process = context.Process(target=_run, args=(job, theirs), daemon=True)
        _start_deaf(self._process)
        theirs.close()
        self._inbox: deque[Any] = deque()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        with suppress(EOFError, OSError):
            while True:
                self._inbox.append(self._connection.recv())

    @property
    def has_died(self) -> bool:
        return not (self._reader.is_alive() or self._inbox)

    def send(self, message: Any) -> None:
        with suppress(OSError):  # `has_died` tells
            self._connection.send(message)

    def messages(self) -> list[Any]:
        return [self._inbox.popleft() for _ in range(len(self._inbox))]

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._reader.join()
        self._connection.close()


def _start_deaf(process: BaseProcess) -> None:
    """It inherits a blocked SIGINT, so Ctrl-C cannot break its imports. Ours is only delayed."""
    resource_tracker.ensure_running()  # starting that would lift the block
    with interrupts_blocked():
        process.start()


def _run(job: Job, connection: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.nice(max(_NICENESS - os.nice(0), 0))
    with suppress(AttributeError, OSError):  # Linux then counts its core as free for the others
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    threading.Thread(target=_end_with_window, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        job(connection)


def _end_with_window() -> None:
    if (window := multiprocessing.parent_process()) is not None:
        window.join()
        os._exit(0)
