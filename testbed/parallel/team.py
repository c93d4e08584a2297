"""Workers receive the segments of a recording ahead, and the true receiver mends the seams.

A worker starts each segment cold, and notes after each block what its receiver carries. The true
receiver enters the segment too, and goes on until it carries the same. From there on the two would
give the same records, so it takes the worker's, and resumes where the worker ended.
"""

import mmap
import os
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from testbed.arrays import Array
from testbed.parallel.packing import pack, unpack
from testbed.parallel.workers import DEPTH, Worker
from testbed.radios.protocol import Block
from testbed.receiver.carry import Carry, OwnBurst
from testbed.receiver.options import ReceiverOptions
from testbed.receiver.results.record import BurstRecord
from testbed.receiver.results.sheets import finished_records
from testbed.receiver.stream import Receiver

# A segment's first block is cut to this, as it is received twice. It spans a usual frame.
SEAM_SAMPLES = 2**14
# Of a block. Where the receivers differ after the seam, the next block is received twice too.
_MAX_SAMPLES = 2**18
_MAX_BLOCKS = 1024
# Several times what the shortest bursts need. Only what is written takes up memory.
_ANSWER_BYTES_PER_SAMPLE = 16

AnyBlock = TypeVar("AnyBlock", bound=Block)


class Received(NamedTuple):
    """Stands in for the receiver on a block that a worker has done: a gap, or samples."""

    records: list[BurstRecord]
    position: int
    pending_from: int

    def gap(self, missing_samples: int) -> list[BurstRecord]:
        return self.records

    def feed(self, samples: Array) -> list[BurstRecord]:
        return self.records


Steps = Iterator[tuple[AnyBlock, Receiver | Received]]
"""Each block, and what to give it to before asking for the next."""


class _Job(NamedTuple):
    slot: int
    options: ReceiverOptions
    position: int
    last_own: OwnBurst | None
    """A guess, which holds through silence and other people's packets."""
    blocks: list[tuple[bool, int]]
    """Whether each is a gap, and the position after it."""


class _Note(NamedTuple):
    """Of a worker, after a block."""

    bursts: list[tuple]
    truncated: int
    pending_from: int
    carry: Carry


@dataclass
class _Segment(Generic[AnyBlock]):
    number: int
    position: int = 0
    filled: int = 0
    blocks: list[AnyBlock] = field(default_factory=list)
    ends: list[int] = field(default_factory=list)
    worker: Worker | None = None


class Team(Generic[AnyBlock]):
    """Its processes end with `stack`. The receiver's options may change only while it is idle.

    Between two runs of steps, the receiver is where the last step has left the stream.
    """

    def __init__(
        self, receiver: Receiver, count: int, shared_samples: int, stack: ExitStack
    ) -> None:
        self.keeps_samples = False
        """If not, the samples of a step are valid only until the next block is added."""
        self.needs_receiver: Callable[[int], bool] = lambda samples_left: False
        """Whether the true receiver must go on into a segment, although a worker agrees."""
        self._receiver, self._parent = receiver, os.getpid()
        self.segment_samples = size = shared_samples // (DEPTH * count)
        """It may be lowered while the team is idle."""
        shared = mmap.mmap(-1, DEPTH * count * size * np.dtype(np.complex64).itemsize)
        self._slots = np.frombuffer(shared, np.complex64).reshape(-1, size)
        answer_bytes = 2**20 + _ANSWER_BYTES_PER_SAMPLE * size
        self._workers: list[Worker] = []
        with suppress(OSError):  # if no processes are to be had, all is done in this one
            self._workers = [Worker(self._receive, answer_bytes, stack) for _ in range(count)]
        self._under_way: deque[_Segment[AnyBlock]] = deque()
        self._position = receiver.position
        self._filling = _Segment[AnyBlock](0)

    @property
    def is_idle(self) -> bool:
        return not (self._under_way or self._filling.blocks)

    @property
    def segments_under_way(self) -> int:
        return len(self._under_way)

    @property
    def position(self) -> int:
        """Of the receiver, once it has had all that was added."""
        return self._receiver.position if self.is_idle else self._position

    def add(self, block: AnyBlock, position_after_gap: int = 0) -> Steps[AnyBlock]:
        """A gap comes in a block without samples."""
        self._position = self.position
        while True:
            segment = self._filling
            if not segment.blocks:
                segment.position = self._position
            if block.gap:
                self._position = max(self._position, position_after_gap)
            slot, start = self._slot(segment)[: self.segment_samples], segment.filled
            room = slot[start : SEAM_SAMPLES if start < SEAM_SAMPLES else start + _MAX_SAMPLES]
            piece = block.samples[: len(room)]
            room = room[: len(piece)]
            room[:] = piece
            segment.filled += len(piece)
            self._position += len(piece)
            segment.blocks.append(replace(block, samples=piece if self.keeps_samples else room))
            segment.ends.append(self._position)
            if segment.filled == len(slot) or len(segment.blocks) == _MAX_BLOCKS:
                self._hand_out()
                if len(self._under_way) == len(self._slots):
                    yield from self._take(self._under_way.popleft())
            if len(piece) == len(block.samples):
                return
            block = type(block)(block.samples[len(piece) :])

    def finished(self) -> Steps[AnyBlock]:
        """Those that need no waiting for."""
        while self._under_way and not ((x := self._under_way[0].worker) and x.is_thinking()):
            yield from self._take(self._under_way.popleft())

    def drain(self) -> Steps[AnyBlock]:
        """The segment that is not full is left to the true receiver, if no other is under way."""
        if self._filling.blocks:
            self._hand_out(to_worker=bool(self._under_way))
        while self._under_way:
            yield from self._take(self._under_way.popleft())

    def _slot(self, segment: _Segment) -> Array:
        return self._slots[segment.number % len(self._slots)]

    def _hand_out(self, to_worker: bool = True) -> None:
        segment, receiver = self._filling, self._receiver
        slot = segment.number % len(self._slots)
        # New settings may have brought in a user's code, which only the true receiver runs.
        if to_worker and self._workers and receiver.workers > 1:
            blocks = list(zip([bool(x.gap) for x in segment.blocks], segment.ends, strict=True))
            options, last_own = replace(receiver.options, workers=1), receiver.carry().last_own
            segment.worker = self._workers[slot % len(self._workers)]
            segment.worker.ask(_Job(slot, options, segment.position, last_own, blocks))
        self._under_way.append(segment)
        self._filling = _Segment(segment.number + 1)

    def _receive(self, job: _Job) -> list[_Note]:
        """In a worker, with its copy of the receiver."""
        receiver, samples = self._receiver, self._slots[job.slot]
        receiver.options, receiver.keep_detail = job.options, False
        receiver.start_at(job.position, job.last_own)
        notes = []
        for is_gap, end in job.blocks:
            if os.getppid() != self._parent:
                raise SystemExit
            count, before = end - receiver.position, receiver.truncated
            if is_gap:
                found = receiver.bursts_before_gap(count)
            else:
                found, samples = receiver.bursts_in(samples[:count]), samples[count:]
            truncated = receiver.truncated - before
            notes.append(_Note(pack(found), truncated, receiver.pending_from, receiver.carry()))
        return notes

    def _take(self, segment: _Segment[AnyBlock]) -> Steps[AnyBlock]:
        receiver, notes = self._receiver, segment.worker and segment.worker.answer()
        if not notes:
            yield from ((block, receiver) for block in segment.blocks)
            return
        agrees, samples_left = False, segment.filled
        for block, note in zip(segment.blocks, notes, strict=True):
            if agrees:
                receiver.truncated += note.truncated
                records = finished_records(unpack(note.bursts))
                yield block, Received(records, note.carry.position, note.pending_from)
            else:
                yield block, receiver
                samples_left -= len(block.samples)
                agrees = receiver.carry() == note.carry and not self.needs_receiver(samples_left)
        if agrees:
            receiver.resume(notes[-1].carry, self._slot(segment)[: segment.filled])
