"""Send bursts down the chain in batches, on as many cores as are allowed.

Bursts are identified one after the other, and what each turns out to be decides how the next is
taken. But nearly all are what their front says, so they are measured ahead on that assumption. A
burst that is asked for in another way takes the same chain by itself.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numpy as np

from testbed.arrays import Array
from testbed.receiver.chain import Batch
from testbed.receiver.link.survey import burst_levels_db
from testbed.receiver.method import Method
from testbed.receiver.results.building import plain_record
from testbed.receiver.results.record import BurstRecord, Waveform
from testbed.receiver.sync.buffer import Stretch
from testbed.receiver.sync.front import FRONT, Front
from testbed.receiver.sync.identify import Claim, Outcome

Item = TypeVar("Item")
Result = TypeVar("Result")

# NumPy copies these at once, and records field by field.
_OPAQUE = np.dtype((np.void, FRONT.itemsize))
# So that a batch's grids stay in a core's own cache.
_BATCH_SAMPLES = 2**16
# Fewer are not worth waking a thread for.
_BURSTS_FOR_THREADS = 6


@cache
def _pool(workers: int, process_id: int) -> ThreadPoolExecutor:
    """One for each process, as threads do not outlive a fork."""
    return ThreadPoolExecutor(workers, "uwofdm-receiver")


def spread(function: Callable[[Item], Result], items: list[Item], workers: int) -> list[Result]:
    """The function of each item. This thread does the first."""
    futures = [_pool(workers, os.getpid()).submit(function, item) for item in items[1:]]
    return [*map(function, items[:1]), *(future.result() for future in futures)]


class _Job:
    def __init__(self, room: int) -> None:
        self.room = room
        self.rows: list[int] = []
        self.claims: list[Claim] = []
        self.future: Future[list[Outcome]] | None = None
        self.outcomes: list[Outcome] | None = None


class Schedule:
    """For the bursts in one stretch of samples. Close it before those change."""

    def __init__(
        self, stretch: Stretch, fronts: Array, method: Method, end: int, is_final: bool
    ) -> None:
        self.end, self.is_final = end, is_final
        self._stretch, self._fronts, self._method = stretch, fronts, method
        self._foreseen: dict[int, tuple[_Job, int]] = {}
        self._jobs: list[_Job] = []

    def foresee(self, claims: Iterable[tuple[Front, Claim]]) -> None:
        open_jobs: dict[tuple, _Job] = {}
        for front, claim in claims:
            if front.start + claim.scheme.burst_samples > self.end:
                continue
            kind = claim.scheme, claim.content, claim.is_guess, front.is_cleared
            job = open_jobs.get(kind)
            if job is None or len(job.rows) >= job.room:
                is_foreign = claim.content == "foreign"
                job = open_jobs[kind] = _Job(
                    1 if is_foreign else _BATCH_SAMPLES // claim.scheme.burst_samples
                )
                self._jobs.append(job)
            self._foreseen[front.row] = job, len(job.rows)
            job.rows.append(front.row)
            job.claims.append(claim)
        if self._method.workers > 1 and len(self._foreseen) >= _BURSTS_FOR_THREADS:
            pool = _pool(self._method.workers, os.getpid())
            for job in self._jobs:
                job.future = pool.submit(self._run, job.rows, job.claims)

    def _run(self, rows: list[int], claims: list[Claim]) -> list[Outcome]:
        return Batch(
            self._stretch, self._fronts.view(_OPAQUE)[rows].view(FRONT), claims, self._method
        ).measure()

    def measure(self, front: Front, claim: Claim) -> Outcome:
        job, place = self._foreseen.get(front.row, (None, 0))
        if job is None or (job.claims[place] is not claim and job.claims[place] != claim):
            return self._run([front.row], [claim])[0]
        del self._foreseen[front.row]
        if job.outcomes is None:
            job.outcomes = job.future.result() if job.future else self._run(job.rows, job.claims)
        return job.outcomes[place]

    def describe(
        self, front: Front, waveform: Waveform, sample_count: int, note: str | None = None
    ) -> BurstRecord:
        row, start = self._fronts[front.row : front.row + 1], self._stretch.base + front.start
        levels_db = burst_levels_db(self._stretch.samples, row, sample_count)[0].tolist()
        link = row["cfo_rad_per_sample"].item(), front.snr, levels_db
        record = plain_record(self._method, waveform, start, sample_count, *link)
        record.note = note
        return record

    def close(self) -> None:
        for job in self._jobs:
            if job.future is not None and not job.future.cancel():
                job.future.exception()  # waits for it
