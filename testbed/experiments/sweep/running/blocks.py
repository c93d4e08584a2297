"""Handing out blocks of frames, and putting them together again.

A block depends on its point and its number alone. Blocks are merged in order, and a point ends
after the first with which it has its errors. So no result depends on who measured what, or when.
"""

import time
from collections import deque
from collections.abc import Callable, Collection, Generator, Sequence
from typing import Any, Protocol

from testbed.experiments.sweep.plan import Json, Point
from testbed.experiments.sweep.running.store import Store
from testbed.experiments.sweep.statistics.tally import Tally

Results = Generator[tuple[Point, Json], None, None]
OnProgress = Callable[[float], None]
"""Gets how many points' worth of blocks the unfinished points have measured."""

SAVE_INTERVAL_S = 1.0
# Blocks that end early wait in memory for a slow one, up to this many times the pool's capacity.
_MAX_AHEAD = 4


class Pool(Protocol):
    def capacity(self) -> int:
        """How many blocks keep every worker busy."""

    def submit(self, point: Point, block: int) -> Any:
        """A future of the block's tally."""

    def wait(self, futures: Collection[Any]) -> Collection[Any]:
        """Those that have ended. There may be none yet."""


class _Progress:
    """A point under way."""

    def __init__(self, point: Point, store: Store) -> None:
        self.point, self._store = point, store
        self.tally: Tally | None
        self.merged, self.tally = store.load_progress(point) or (0, None)
        self.submitted = self.merged
        self._early: dict[int, Tally] = {}
        self._saved_at = time.monotonic()

    @property
    def ahead(self) -> int:
        return self.submitted - self.merged

    @property
    def is_complete(self) -> bool:
        has_errors = self.tally is not None and self.tally.has_errors(self.point.errors)
        return has_errors or self.merged == self.point.blocks

    def take(self, block: int, tally: Tally) -> None:
        self._early[block] = tally
        while self.merged in self._early and not self.is_complete:
            tally = self._early.pop(self.merged)
            if self.tally is None:
                self.tally = tally
            else:
                self.tally.merge(tally)
            self.merged += 1
        is_due = time.monotonic() - self._saved_at >= SAVE_INTERVAL_S
        if is_due and self.tally is not None and not self.is_complete:
            self._store.save_progress(self.point, self.merged, self.tally)
            self._saved_at = time.monotonic()


def measure_in_blocks(
    points: Sequence[Point], pool: Pool, store: Store, on_progress: OnProgress
) -> Results:
    waiting = deque(points)
    begun: list[_Progress] = []
    running: dict[Any, tuple[_Progress, int]] = {}

    def choose(most_ahead: int) -> _Progress | None:
        ready = [x for x in begun if x.submitted < x.point.blocks and x.ahead < most_ahead]
        best = min(ready, key=lambda x: x.ahead, default=None)
        # A block behind one that may end its point could be in vain, so a new point goes first.
        if waiting and (best is None or (best.point.errors and best.ahead)):
            begun.append(best := _Progress(waiting.popleft(), store))
        return best

    while waiting or begun:
        capacity = pool.capacity()
        while len(running) < capacity and (progress := choose(_MAX_AHEAD * capacity)):
            running[pool.submit(progress.point, progress.submitted)] = progress, progress.submitted
            progress.submitted += 1
        for future in pool.wait(running):
            progress, block = running.pop(future)
            if progress not in begun:
                continue
            progress.take(block, future.result())
            if progress.tally is not None and progress.is_complete:
                begun.remove(progress)
                yield progress.point, progress.tally.to_json()
            on_progress(sum(x.merged / x.point.blocks for x in begun))
