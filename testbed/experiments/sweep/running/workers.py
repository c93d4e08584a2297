"""Measuring blocks in this process, or in processes on this host."""

import gc
import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Collection, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from testbed import __version__
from testbed.channel import link
from testbed.errors import UserError
from testbed.experiments.sweep.plan import Point, file_digest
from testbed.experiments.sweep.running.blocks import Pool
from testbed.experiments.sweep.simulation import simulate_block
from testbed.experiments.sweep.sources.recorded import analyse_point
from testbed.experiments.sweep.statistics.tally import Tally
from testbed.kernels.compiling import prepare
from testbed.parallel.interrupts import interrupts_blocked
from testbed.receiver.user_code import forget_users_code
from testbed.receiver.warm import receiver_tasks
from testbed.waveform.frame import warm_up_frames

BLOCKS_PER_WORKER = 2
"""One under way and one waiting, so that no worker waits for its next."""
RESUME_HINT = "What is measured is saved: run the same command again to resume."

_thread_pools = cache(ThreadpoolController)  # finding them takes milliseconds


@cache
def load_kernels() -> None:
    """Always in this order, since another can change the last bit of a result."""
    prepare([*receiver_tasks(), warm_up_frames, link.warm_up])


def measure_block(point: Point, block: int) -> Tally:
    _check_same_inputs(point)
    forget_users_code()  # Else a block would depend on which blocks this worker had before.
    load_kernels()
    with _thread_pools().limit(limits=1):
        if point.recording is None:
            return simulate_block(point.settings(), point.frames or 0, block)
        return analyse_point(point.settings(), point.recording, point.frames, point.errors)


def _check_same_inputs(point: Point) -> None:
    if point.release != __version__:
        raise UserError(f"A worker has release {__version__}: install {point.release} there too.")
    for name, digest in point.files.items():
        if not Path(name).is_file() or file_digest(name) != digest:
            raise UserError(
                f"{name} has changed since the sweep began, or a worker cannot see it: every "
                "worker needs the same file at the same path."
            )


class _ThisProcess:
    def capacity(self) -> int:
        return 1

    def submit(self, point: Point, block: int) -> Future[Tally]:
        future: Future[Tally] = Future()
        future.set_result(measure_block(point, block))
        return future

    def wait(self, futures: Collection[Future[Tally]]) -> Collection[Future[Tally]]:
        return list(futures)


class _Processes:
    """A pipe for each worker.

    The standard executor shares one, and waits for ever if a worker ends halfway through a result.
    """

    def __init__(self, connections: list[Connection]) -> None:
        self._idle, self._count = connections[:], len(connections)
        self._busy: dict[Any, Future[Tally]] = {}
        self._queue: deque[tuple[Future[Tally], Point, int]] = deque()

    def capacity(self) -> int:
        return BLOCKS_PER_WORKER * self._count

    def submit(self, point: Point, block: int) -> Future[Tally]:
        future: Future[Tally] = Future()
        self._queue.append((future, point, block))
        return future

    def wait(self, futures: Collection[Future[Tally]]) -> Collection[Future[Tally]]:
        try:
            self._hand_out()
            connection: Any = wait(list(self._busy))[0]
            future, outcome = self._busy.pop(connection), connection.recv()
            self._idle.append(connection)
            self._hand_out()
        except (EOFError, OSError):
            raise UserError(f"A worker process died. {RESUME_HINT}") from None
        if isinstance(outcome, Exception):
            future.set_exception(outcome)
        else:
            future.set_result(outcome)
        return [future]

    def _hand_out(self) -> None:
        while self._idle and self._queue:
            connection, (future, point, block) = self._idle.pop(), self._queue.popleft()
            connection.send((point, block))
            self._busy[connection] = future


@contextmanager
def local_pool(count: int) -> Iterator[Pool]:
    load_kernels()
    # Else each full collection walks all that the compiler left, and copies it in every fork.
    gc.freeze()
    try:
        with nullcontext(_ThisProcess()) if count == 1 else _processes(count) as pool:
            yield pool
    finally:
        gc.unfreeze()


@contextmanager
def _processes(count: int) -> Iterator[Pool]:
    # A fork has the kernels loaded already, which saves seconds.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    connections = []
    with ExitStack() as started, lifeline, held_end:
        # Workers inherit the mask, so Ctrl-C at a terminal reaches this process alone.
        with interrupts_blocked():
            for _ in range(count):
                ours, theirs = context.Pipe()
                connections.append(started.enter_context(ours))
                process = context.Process(target=_work, args=(theirs, lifeline, held_end))
                with theirs:
                    process.start()
                started.callback(process.join)
                started.callback(process.kill)
        yield _Processes(connections)


def _work(connection: Connection, lifeline: Connection, parents_end: Connection) -> None:
    _start_worker(lifeline, parents_end)
    with suppress(EOFError, ConnectionError):
        while True:
            point, block = connection.recv()
            try:
                connection.send(measure_block(point, block))
            except (UserError, OSError) as error:
                connection.send(error)


def _start_worker(lifeline: Connection, parents_end: Connection) -> None:
    """The worker ends at once when the parent closes the pipe, or dies."""
    parents_end.close()
    for number in (signal.SIGTERM, signal.SIGHUP):
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    sys.stderr = sys.__stderr__  # the parent's goes through its progress bar
    logging.getLogger().handlers = [logging.StreamHandler()]

    def end_with_parent() -> None:
        lifeline.poll(None)
        os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
