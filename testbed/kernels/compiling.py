"""The first start: compile what the cache lacks on all cores, and say how far that is.

A *task* is a module-level function without arguments that calls some kernels. Other processes run
the tasks and so fill the cache, from which this one then loads. That also keeps the compiler's
memory out of a long run.
"""

import gc
import logging
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from queue import SimpleQueue

from numba.core import event

from testbed.kernels.jit import cache_folder

log = logging.getLogger(__name__)

Task = Callable[[], object]
Progress = Callable[[int, int], object]
"""Called with the number of tasks done, and of all."""

# The tasks are too few for more.
_MAX_PROCESSES = 4
_WORKER = (
    "import sys; sys.path[:] = sys.argv[1:]; from testbed.kernels.compiling import serve; serve()"
)


def usable_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    return len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1


def prepare(tasks: Sequence[Task], progress: Progress | None = None) -> None:
    """Run the tasks. Those that share kernels should be neighbours, with the slowest first."""
    folder = cache_folder()
    # Even a miss takes numba most of a second, in which the others can already compile.
    is_empty = folder is not None and next(folder.rglob("*.nbi"), None) is None
    missing = [task for task in tasks if is_empty or not _runs_from_cache(task)]
    if not missing:
        return
    report = _Report(len(missing), progress)
    if folder is not None:
        _compile_elsewhere(missing, report)
    for task in missing:
        task()  # if a process failed, its task is compiled here
        report.done(task)


class _NotCached(BaseException):
    """No Exception, so that nothing on the way takes it for an error of its own."""


class _Refusal(event.Listener):
    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, started: event.Event) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCached

    def on_end(self, ended: event.Event) -> None:
        pass


def _runs_from_cache(task: Task) -> bool:
    with suppress(_NotCached), event.install_listener("numba:compile", _Refusal()):
        task()
        return True
    return False


class _Report:
    def __init__(self, count: int, progress: Progress | None) -> None:
        self._count, self._progress, self._done = count, progress, set[Task]()
        kept = "This is done once." if cache_folder() else "Set NUMBA_CACHE_DIR to keep them."
        log.info("Compiling the signal-processing kernels. %s", kept)
        if progress:
            progress(0, count)

    def done(self, task: Task) -> None:
        if task not in self._done:
            self._done.add(task)
            log.info("Compiled part %d of %d.", len(self._done), self._count)
            if self._progress:
                self._progress(len(self._done), self._count)


def _compile_elsewhere(tasks: list[Task], report: _Report) -> None:
    count = min(usable_cores(), len(tasks), _MAX_PROCESSES)
    shares = [
        deque(tasks[len(tasks) * n // count : len(tasks) * (n + 1) // count]) for n in range(count)
    ]
    finished: SimpleQueue[Task | None] = SimpleQueue()
    workers: list[subprocess.Popen] = []

    def feed(worker: subprocess.Popen, share: deque[Task]) -> None:
        assert worker.stdin and worker.stdout
        with suppress(OSError), worker.stdin:
            for task in _turns(share, shares):
                print(task.__module__, task.__name__, file=worker.stdin, flush=True)
                if not worker.stdout.readline():
                    break
                finished.put(task)
        finished.put(None)

    with ThreadPoolExecutor(count) as threads:
        try:
            with suppress(OSError):
                for share in shares:
                    workers.append(_start_worker())
                    threads.submit(feed, workers[-1], share)
            for _ in workers:
                for task in iter(finished.get, None):
                    _runs_from_cache(task)  # loads it while the others still compile
                    report.done(task)
        finally:
            for worker in workers:
                worker.kill()
    for worker in workers:
        with worker:  # waits for it and closes its pipes
            pass


def _turns(own: deque[Task], shares: list[deque[Task]]) -> Iterator[Task]:
    """A process keeps to neighbours, whose inner kernels it has already. Then it helps another."""
    while any(shares):
        with suppress(IndexError):  # another thread was quicker
            task = own.popleft() if own else max(shares, key=len).pop()
            yield task


def _start_worker() -> subprocess.Popen:
    """In a session of its own, out of Ctrl-C's reach. It ends when its input does."""
    return subprocess.Popen(
        [sys.executable, "-c", _WORKER, *sys.path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
        env=os.environ
        | {"OPENBLAS_NUM_THREADS": "1", "NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING": "1"},
    )


def serve() -> None:
    gc.disable()  # the compiler makes much garbage, and this process is short-lived
    for line in sys.stdin:
        module, name = line.split()
        getattr(import_module(module), name)()
        print(flush=True)
