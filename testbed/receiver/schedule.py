"""Send bursts down the chain in batches, on as many cores as are allowed.

Bursts are identified one after the other, and what each turns out to be decides how the next is
taken. But nearly all are what their front says, so they are measured ahead on that assumption. A
burst that is asked for in another way takes the same chain by itself.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import NamedTuple, TypeVar

from testbed.arrays import Array
from testbed.receiver.chain import Batch
from testbed.receiver.link.survey import burst_levels_db
from testbed.receiver.method import Method
from testbed.receiver.results.building import plain_record
from testbed.receiver.results.record import Waveform
from testbed.receiver.results.sheets import Burst
from testbed.receiver.sync.buffer import Stretch
from testbed.receiver.sync.front import Front
from testbed.receiver.sync.identify import Claim

Item = TypeVar("Item")
Result = TypeVar("Result")

# A batch's grids should stay in a core's own cache, and yet be worth its steps through Python.
BATCH_SAMPLES = 2**17
SAMPLES_FOR_THREADS = 2**18
"""With fewer at hand, threads cost more than they save."""


@cache
def _pool(threads: int, process_id: int) -> ThreadPoolExecutor:
    """One for each process, as threads do not outlive a fork."""
    return ThreadPoolExecutor(threads, "uwofdm-receiver")


def spread(function: Callable[[Item], Result], items: list[Item], workers: int) -> list[Result]:
    """The function of each item, worked out by this thread and `workers` - 1 more."""
    if workers == 1 or len(items) < 2:
        return [function(item) for item in items]
    waiting, results = enumerate(items), {}

    def work() -> None:
        for index, item in waiting:
            results[index] = function(item)

    futures = [_pool(workers - 1, os.getpid()).submit(work) for _ in range(workers - 1)]
    try:
        work()
    finally:
        wait(futures)  # they read samples that may change once this returns
    for future in futures:
        future.result()
    return [results[index] for index in range(len(items))]


class _Job(NamedTuple):
    rows: list[int]
    claims: list[Claim]


class Schedule:
    """For the bursts in one stretch of samples."""

    def __init__(
        self, stretch: Stretch, fronts: Array, method: Method, end: int, is_final: bool
    ) -> None:
        self.end, self.is_final = end, is_final
        self._stretch, self._fronts, self._method = stretch, fronts, method
        self._measured: dict[int, tuple[Claim, Burst | None]] = {}

    def foresee(self, claims: Iterable[tuple[Front, Claim]], workers: int) -> None:
        jobs: list[_Job] = []
        open_jobs: dict[tuple, _Job] = {}
        for front, claim in claims:
            count = claim.scheme.burst_samples
            if front.start + count > self.end:
                continue
            kind = claim.scheme, claim.content, claim.is_guess, front.is_cleared
            job = open_jobs.get(kind)
            if job is None or claim.content == "foreign" or len(job.rows) * count > BATCH_SAMPLES:
                job = open_jobs[kind] = _Job([], [])
                jobs.append(job)
            job.rows.append(front.row)
            job.claims.append(claim)
        for job, outcomes in zip(jobs, spread(self._run, jobs, workers), strict=True):
            self._measured.update(
                zip(job.rows, zip(job.claims, outcomes, strict=True), strict=True)
            )

    def _run(self, job: _Job) -> list[Burst | None]:
        fronts = self._fronts.take(job.rows)
        return Batch(self._stretch, fronts, job.claims, self._method).measure()

    def measure(self, front: Front, claim: Claim) -> Burst | None:
        foreseen = self._measured.pop(front.row, None)
        if foreseen is not None and (foreseen[0] is claim or foreseen[0] == claim):
            return foreseen[1]
        return self._run(_Job([front.row], [claim]))[0]

    def describe(
        self, front: Front, waveform: Waveform, sample_count: int, note: str | None = None
    ) -> Burst:
        row = self._fronts[front.row : front.row + 1]
        levels_db = burst_levels_db(self._stretch.samples, row, sample_count)[0].tolist()
        link = row["cfo_rad_per_sample"].item(), front.snr, levels_db
        record = plain_record(self._method, waveform, sample_count, *link)
        record.note = note
        return Burst.of(record)
