"""Measuring points in parallel. A point is one task, so any worker gives the same result."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from threadpoolctl import threadpool_limits

from testbed import __version__
from testbed.errors import UserError
from testbed.experiments.sweep.plan import Json, Point, file_digest
from testbed.experiments.sweep.simulation import simulate_point
from testbed.experiments.sweep.sources.recorded import analyse_point
from testbed.receiver import warm_up

log = logging.getLogger(__name__)

Results = Generator[tuple[Point, Json], None, None]

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 300.0
_POLL_S = 1.0
RESUME_HINT = "Finished points are saved: run the same command again to resume."


def measure_point(point: Point) -> Json:
    _check_same_inputs(point)
    warm_up()  # the order in which kernels are loaded can change the last bit of a result
    with threadpool_limits(1):
        if point.recording is None:
            return simulate_point(point.settings(), point.frames or 0)
        return analyse_point(point.settings(), point.recording, point.frames)


def _check_same_inputs(point: Point) -> None:
    if point.release != __version__:
        raise UserError(f"A worker has release {__version__}: install {point.release} there too.")
    for name, digest in point.files.items():
        if not Path(name).is_file() or file_digest(name) != digest:
            raise UserError(
                f"{name} has changed since the sweep began, or a worker cannot see it: every "
                "worker needs the same file at the same path."
            )


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def measure_locally(points: Sequence[Point], workers: int | None = None) -> Results:
    warm_up()
    workers = min(workers or usable_cores(), len(points))
    if workers == 1:
        yield from ((point, measure_point(point)) for point in points)
        return
    with _in_processes(workers, [partial(measure_point, point) for point in points]) as futures:
        point_of = dict(zip(futures, points, strict=True))
        for future in as_completed(futures):
            yield point_of[future], future.result()


@contextmanager
def _in_processes(count: int, jobs: Sequence[Callable[[], Any]]) -> Iterator[list[Future[Any]]]:
    # A fork has the kernels loaded already, which saves seconds.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(count, context, _start_worker, (lifeline, held_end))
    try:
        # Workers inherit the mask, so Ctrl-C at a terminal reaches this process alone.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            futures = [pool.submit(job) for job in jobs]
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        yield futures
    except BrokenProcessPool:
        raise UserError(f"A worker process died. {RESUME_HINT}") from None
    finally:
        held_end.close()
        pool.shutdown()
        lifeline.close()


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


def measure_on_cluster(points: Sequence[Point], address: str) -> Results:
    """Dask gives the points of a worker that dies to the others."""
    try:
        import distributed
    except ImportError:
        raise UserError("--scheduler needs Dask: pip install 'dask[distributed]'.") from None

    try:
        # The client would take a malformed address, and then hang while closing.
        distributed.comm.get_address_host_port(address)
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UserError(
            f"No Dask scheduler answers at {address} ({error}): start one with `dask scheduler`, "
            "and give the address that it prints."
        ) from None
    with client:
        warm_up()  # or each worker on this host would compile
        futures = {client.submit(measure_point, point, pure=False): point for point in points}
        try:
            for future in _as_they_end(client, futures):
                yield futures[future], future.result()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            reason = str(error).partition("\n")[0].rstrip(".")
            raise UserError(f"The cluster failed: {reason}. {RESUME_HINT}") from None


def _as_they_end(client: Any, futures: Collection[Any]) -> Iterator[Any]:
    """Dask alone would wait for ever on a cluster that has no workers left."""
    ended: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    remaining, deadline = len(futures), None
    while remaining:
        try:
            future = ended.get(timeout=_POLL_S)
        except Empty:
            if client.status != "running":
                raise ConnectionError("the scheduler has gone") from None
            if client.nthreads():
                deadline = None
            elif deadline is None:
                log.warning("The scheduler has no workers: start some with `dask worker`.")
                deadline = time.monotonic() + WORKER_TIMEOUT_S
            elif time.monotonic() > deadline:
                raise TimeoutError(f"it had no worker for {WORKER_TIMEOUT_S:g} s") from None
        else:
            remaining -= 1
            yield future
