"""A thread that drains the receiving radio, whatever the receiver is doing."""

import threading
import time
from collections import Counter, deque
from concurrent.futures import Future
from concurrent.futures import TimeoutError as FutureTimeout  # the built-in only from Python 3.11
from typing import Literal

import numpy as np

from testbed.config import Settings
from testbed.live.driver import isolated_backend
from testbed.live.processes import Stop
from testbed.live.reconnect import Reconnector
from testbed.radios.protocol import Block, Gap, RadioError, RadioLost, RadioState, Source

_BACKLOG_S, _BACKLOG_SAMPLES = 0.5, 2**23
_WAITING_BLOCKS = 3
_ADJUST_TIMEOUT_S = 10.0


class Reader:
    """When a real-time source gets too far ahead, all that is queued is shed.

    A lossless or snapshot source is made to wait instead.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._stop = Stop()
        self.reconnector = Reconnector(settings.live.reconnect_attempts, self._stop)
        self.counts: Counter[str] = Counter()
        """Gaps by reason, `shed_buffers` and `missing_samples`."""
        self.delivered_samples = 0
        self.delivering_s = 0.0
        """The time in which those came, without the pauses of retuning and reconnecting."""
        self._delivered_at: float | None = None
        self.waited_s = 0.0
        """How long `get` has waited for the radio in all."""
        self._source = self._open()
        self._blocks: deque[Block] = deque()
        self._queued_samples = 0
        self._owed: Gap | None = None
        self._adjustment: tuple[Settings, Future[None]] | None = None
        self._failure: BaseException | None = None
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def _open(self) -> Source:
        return isolated_backend(self._settings, "rx", self._stop).open_source(self._settings)

    @property
    def state(self) -> RadioState:
        return self._source.state

    @property
    def can_wait(self) -> bool:
        return self.state.mode == "snapshot" or self.state.extra.get("pacing") == "lossless"

    @property
    def backlog_samples(self) -> int:
        """Those that wait, and would be shed if they became too many."""
        return 0 if self.can_wait else self._queued_samples

    @property
    def backlog_share(self) -> float:
        """Above 1, all that waits is shed."""
        return self.backlog_samples / self._most_backlog_samples

    @property
    def _most_backlog_samples(self) -> float:
        return min(_BACKLOG_S * self.state.sample_rate_hz, _BACKLOG_SAMPLES)

    def start(self) -> None:
        self._thread.start()

    def get(self, timeout_s: float, joined_samples: int = 2**20) -> Block | None:
        """Blocks that wait are joined, as a receiver is faster on many bursts at once.

        An empty block says that a simulated transmitter has left.
        """
        with self._changed:
            began = time.monotonic()
            has_block = self._changed.wait_for(lambda: self._blocks, timeout_s)
            self.waited_s += time.monotonic() - began
            if not has_block:
                if self._failure is not None:
                    raise self._failure
                return None
            first = self._blocks.popleft()
            parts, count = [first.samples], len(first.samples)
            while count and self._blocks and self._blocks[0].gap is None:
                more = len(self._blocks[0].samples)
                if not more or count + more > joined_samples:
                    break
                parts.append(self._blocks.popleft().samples)
                count += more
            self._queued_samples -= count
            self._changed.notify_all()
        return Block(np.concatenate(parts), first.gap) if len(parts) > 1 else first

    def adjust(self, settings: Settings) -> None:
        """Every block from now on was received with these settings."""
        if self.reconnector.lost:
            raise RadioLost(f"{self.state.uri} is being reconnected. Try again when it is back.")
        done: Future[None] = Future()
        with self._changed:
            self._adjustment = (settings, done)
            self._changed.notify_all()
        try:
            done.result(_ADJUST_TIMEOUT_S)
        except FutureTimeout:
            if done.cancel():
                raise RadioLost(f"{self.state.uri} does not answer.") from None
            done.result()

    def close(self) -> None:
        self._stop.set("closed")
        with self._changed:
            self._changed.notify_all()
        if self._thread.ident is None:
            self._source.close()
        else:
            self._thread.join(2.0)  # a stalled radio is released when the process ends

    def _run(self) -> None:
        try:
            while not self._stop:
                try:
                    self._step()
                except RadioLost as error:
                    self._refuse_adjustment(error)
                    source = self.reconnector.reopen(self._source, error, self._open)
                    self._source = source or self._source
                    self._owe(Gap("reconnect"))
        except BaseException as error:
            self._failure = error
        finally:
            self._source.close()

    def _refuse_adjustment(self, error: RadioLost) -> None:
        with self._changed:
            adjustment, self._adjustment = self._adjustment, None
        if adjustment is not None and adjustment[1].set_running_or_notify_cancel():
            adjustment[1].set_exception(error)

    def _step(self) -> None:
        can_wait = self.can_wait
        most_blocks = 1 if self.state.mode == "snapshot" else _WAITING_BLOCKS
        with self._changed:
            while can_wait and len(self._blocks) >= most_blocks:
                if self._stop or self._adjustment:
                    break
                self._changed.wait()
            adjustment, self._adjustment = self._adjustment, None
        if adjustment is not None:
            self._adjust(*adjustment)
        elif not self._stop and (block := self._source.receive()) is not None:
            self._put(block, can_wait)

    def _adjust(self, settings: Settings, done: "Future[None]") -> None:
        if not done.set_running_or_notify_cancel():
            return
        try:
            self._source.adjust(settings)
        except BaseException as error:
            done.set_exception(error)
            if isinstance(error, RadioLost) or not isinstance(error, RadioError):
                raise
        else:
            self._settings = settings
            self._discard("retune")
            done.set_result(None)

    def _put(self, block: Block, can_wait: bool) -> None:
        if block.gap is not None:
            self._owe(block.gap)
        if not (len(block.samples) or self.state.simulated):
            return
        with self._changed:
            if not can_wait and self._queued_samples > self._most_backlog_samples:
                self.counts["shed_buffers"] += len(self._blocks)
                self._discard("shed")
            if len(block.samples):
                block, self._owed = Block(block.samples, self._owed), None
            self._blocks.append(block)
            self._queued_samples += len(block.samples)
            self.delivered_samples += len(block.samples)
            now = time.monotonic()
            self.delivering_s += now - (self._delivered_at or now)
            self._delivered_at = now
            self._changed.notify_all()

    def _discard(self, reason: Literal["shed", "retune"]) -> None:
        with self._changed:
            earlier = sum(block.gap.missing_samples for block in self._blocks if block.gap)
            gap = Gap("retune" if reason == "retune" else "overflow", self._queued_samples)
            self._owe(gap, reason)
            assert self._owed is not None
            self._owed = Gap(self._owed.reason, self._owed.missing_samples + earlier)
            self._blocks.clear()
            self._queued_samples = 0

    def _owe(self, gap: Gap, reason: str | None = None) -> None:
        """Gaps that meet become one. The next block carries it."""
        owed = self._owed
        if gap.reason in ("retune", "reconnect"):
            self._delivered_at = None
        if reason is not None or owed is None or owed.reason != gap.reason:
            self.counts[reason or gap.reason] += 1
        self.counts["missing_samples"] += gap.missing_samples
        self._owed = Gap(owed.reason, owed.missing_samples + gap.missing_samples) if owed else gap
