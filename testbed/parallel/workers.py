"""Forked processes that answer questions in turn, and never outlive the one that asks."""

import gc
import logging
import mmap
import os
import pickle
import select
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import cycle
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, NoReturn

from testbed.parallel.interrupts import interrupts_blocked
from testbed.parallel.packing import Pickler, pickled

log = logging.getLogger(__name__)

DEPTH = 3
"""Questions that a worker may have open: enough to last while the asker works on one itself."""


def can_fork() -> bool:
    """Another thread might hold a lock. The receiver's own are idle between its calls."""
    threads = [x for x in threading.enumerate() if not x.name.startswith("uwofdm-receiver")]
    return sys.platform == "linux" and len(threads) == 1


class Worker:
    """Its process ends with `stack`. Answers wait in shared memory, as a pipe would fill up."""

    def __init__(self, answer: Callable[[Any], Any], answer_bytes: int, stack: ExitStack) -> None:
        self._rooms = cycle([mmap.mmap(-1, answer_bytes) for _ in range(DEPTH)])
        self._pipe, theirs = Pipe()
        stack.enter_context(self._pipe)
        self.is_alive, self.open_questions, self._poll = True, 0, select.poll()
        self._poll.register(self._pipe, select.POLLIN)
        # A collection would copy the shared objects, and in the child finalise the parent's.
        gc.freeze()
        stack.callback(gc.unfreeze)
        # Ctrl-C is held back until there is a child to end, and the child never gets it.
        with interrupts_blocked(), theirs:
            if not (pid := os.fork()):
                self._serve(answer, theirs)
            stack.callback(_end, pid)

    def _serve(self, answer: Callable[[Any], Any], pipe: Connection) -> NoReturn:
        try:
            self._pipe.close()
            for room in self._rooms:
                question = pipe.recv()
                room.seek(0)
                Pickler(room, pickle.HIGHEST_PROTOCOL).dump(answer(question))
                pipe.send_bytes(b"done")
        finally:
            os._exit(0)  # also on a fault, which the parent meets when it does the work itself

    def ask(self, question: object) -> None:
        self.open_questions += 1
        with suppress(OSError):
            self._pipe.send_bytes(pickled(question))

    def is_thinking(self) -> bool:
        """Whether `answer` would have to wait."""
        return not self._poll.poll(0)

    def answer(self) -> Any:
        """To the oldest open question, or None if the process is gone."""
        self.open_questions -= 1
        try:
            self._pipe.recv_bytes()
        except (EOFError, OSError):
            if self.is_alive:
                log.warning("A worker process ended early. Its share is done without it.")
            self.is_alive = False
            return None
        return pickle.loads(next(self._rooms))


def _end(pid: int) -> None:
    with suppress(ProcessLookupError, ChildProcessError):
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
