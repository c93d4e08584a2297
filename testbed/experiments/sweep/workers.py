"""Measuring points in parallel. A point is one task, so any worker gives the same result."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from pathlib import Path

from threadpoolctl import threadpool_limits

from testbed import __version__
from testbed.errors import UserError
from testbed.experiments.sweep.plan import Json, Point, file_digest
from testbed.experiments.sweep.recorded import analyse_point
from testbed.experiments.sweep.simulation import simulate_point
from testbed.receiver import warm_up

log = logging.getLogger(__name__)

Results = Generator[tuple[Point, Json], None, None]

CONNECT_TIMEOUT_S = 10
RESUME_HINT = "Finished points are saved: run the same command again to resume."


def measure_point(point: Point) -> Json:
    _check_same_inputs(point)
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
    warm_up()  # here, so that the workers find the kernels compiled
    workers = min(workers or usable_cores(), len(points))
    if workers == 1:
        yield from ((point, measure_point(point)) for point in points)
        return
    # A fork has the kernels loaded already, which saves seconds.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (lifeline, held_end))
    try:
        # Workers inherit the mask, so Ctrl-C at a terminal reaches this process alone.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            futures = {pool.submit(measure_point, point): point for point in points}
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for future in as_completed(futures):
            yield futures[future], future.result()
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
    logging.getLogger().handlers = []  # the parent's may write through its progress bar
    sys.stderr = sys.__stderr__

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
        if not client.nthreads():
            log.warning("The scheduler has no workers yet: start some with `dask worker`.")
        futures = {client.submit(measure_point, point, pure=False): point for point in points}
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield futures[future], future.result()
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            reason = str(error).partition("\n")[0].rstrip(".")
            raise UserError(f"The cluster failed: {reason}. {RESUME_HINT}") from None
