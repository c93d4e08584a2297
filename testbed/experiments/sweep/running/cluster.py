"""Workers on a Dask cluster, which gives the blocks of a worker that dies to the others."""

import logging
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any

from testbed.errors import UserError
from testbed.experiments.sweep.plan import Point
from testbed.experiments.sweep.running.blocks import Pool
from testbed.experiments.sweep.running.workers import (
    BLOCKS_PER_WORKER,
    RESUME_HINT,
    load_kernels,
    measure_block,
)

log = logging.getLogger(__name__)

CONNECT_TIMEOUT_S = 10
WORKER_TIMEOUT_S = 300.0
_POLL_S = 1.0


class _Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._ended: SimpleQueue[Any] = SimpleQueue()
        self._threads, self._asked_at = 0, -_POLL_S
        self._deadline: float | None = None

    def capacity(self) -> int:
        """Workers may come and go. Dask alone would wait for ever when none is left."""
        if (now := time.monotonic()) >= self._asked_at + _POLL_S:
            if self._client.status != "running":
                raise ConnectionError("the scheduler has gone")
            self._threads, self._asked_at = sum(self._client.nthreads().values()), now
            if self._threads:
                self._deadline = None
            elif self._deadline is None:
                log.warning("The scheduler has no workers: start some with `dask worker`.")
                self._deadline = now + WORKER_TIMEOUT_S
            elif now > self._deadline:
                raise TimeoutError(f"it had no worker for {WORKER_TIMEOUT_S:g} s")
        return BLOCKS_PER_WORKER * max(self._threads, 1)

    def submit(self, point: Point, block: int) -> Any:
        future = self._client.submit(measure_block, point, block, pure=False)
        future.add_done_callback(self._ended.put)
        return future

    def wait(self, futures: Collection[Any]) -> Collection[Any]:
        try:
            return [self._ended.get(timeout=_POLL_S)]
        except Empty:
            return []


@contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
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
        load_kernels()  # or each worker on this host would compile
        try:
            yield _Cluster(client)
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            reason = str(error).partition("\n")[0].rstrip(".")
            raise UserError(f"The cluster failed: {reason}. {RESUME_HINT}") from None
