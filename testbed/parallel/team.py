"""Workers receive the segments of a stream ahead, and the true receiver mends the seams.

A worker starts cold a little before its segment, and from there on notes after each block what its
receiver carries. Usually the true receiver carries the same as the segment begins. If not, it
enters the segment too, until it does. From then on the two would give the same records, so it takes
the worker's, and resumes where the worker ended.
"""

import mmap
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise, takewhile
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from testbed.arrays import Array
from testbed.parallel.packing import unpack
from testbed.parallel.scouting import Job, Note, scout
from testbed.parallel.workers import DEPTH, Worker
from testbed.radios.protocol import Block
from testbed.receiver.results.record import BurstRecord
from testbed.receiver.results.sheets import finished_records
from testbed.receiver.schedule import BATCH_SAMPLES
from testbed.receiver.stream import Receiver

# A worker's lead-in, and a segment's first block. It spans a usual frame.
SEAM_SAMPLES = 2**14
_MAX_BLOCKS = 1024
# One is being filled, and two that this process has done may wait for a worker's earlier ones.
_OWN_SLOTS = 3
_SAMPLE = np.dtype(np.complex64)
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


@dataclass
class _Segment(Generic[AnyBlock]):
    number: int
    position: int = 0
    lead_in: int = 0
    """How many of the samples before `position` are in its slot too."""
    filled: int = 0
    blocks: list[AnyBlock] = field(default_factory=list)
    ends: list[int] = field(default_factory=list)
    worker: Worker | None = None
    """While its answer is awaited."""
    notes: list[Note] | None = None
    """Without any, the segment is left to the true receiver."""


class Team(Generic[AnyBlock]):
    """`count` processes, this one included. The others end with `stack`.

    The receiver's options may change only while the team is idle. Between two runs of steps, the
    receiver is where the last step has left the stream.
    """

    def __init__(
        self, receiver: Receiver, count: int, shared_samples: int, stack: ExitStack
    ) -> None:
        self.lasting_samples = 0
        """A step's samples are valid only until the next step, but for this many latest ones."""
        self.needs_receiver: Callable[[int], bool] = lambda samples_left: False
        """Whether the true receiver must go on into a segment, even if it agrees."""
        slots = DEPTH * (count - 1) + _OWN_SLOTS
        self.segment_samples = shared_samples // slots
        """It may be lowered while the team is idle."""
        shared = mmap.mmap(-1, slots * (SEAM_SAMPLES + self.segment_samples) * _SAMPLE.itemsize)
        self._slots = np.frombuffer(shared, _SAMPLE).reshape(slots, -1)
        self._receiver, self._scout = receiver, Receiver()
        answer_bytes = 2**20 + _ANSWER_BYTES_PER_SAMPLE * self.segment_samples
        self._workers: list[Worker] = []
        with suppress(OSError):  # if no processes are to be had, all is done in this one
            self._workers = [Worker(self._run, answer_bytes, stack) for _ in range(count - 1)]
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
                self._begin(segment)
            if block.gap:
                self._position = max(self._position, position_after_gap)
            slot, start = self._slot(segment)[SEAM_SAMPLES:][: self.segment_samples], segment.filled
            room = slot[start : SEAM_SAMPLES if start < SEAM_SAMPLES else start + BATCH_SAMPLES]
            piece = block.samples[: len(room)]
            room = room[: len(piece)]
            room[:] = piece
            segment.filled += len(piece)
            self._position += len(piece)
            segment.blocks.append(replace(block, samples=room))
            segment.ends.append(self._position)
            if segment.filled == len(slot) or len(segment.blocks) == _MAX_BLOCKS:
                self._hand_out()
                if len(self._under_way) == len(self._slots):
                    yield from self._take_oldest()
            if len(piece) == len(block.samples):
                return
            block = type(block)(block.samples[len(piece) :])

    def finished(self) -> Steps[AnyBlock]:
        """Those that need no waiting for."""
        self._collect()
        while self._under_way and not self._under_way[0].worker:
            yield from self._take_oldest()

    def drain(self) -> Steps[AnyBlock]:
        if self._filling.blocks:
            self._hand_out(is_last=True)
        while self._under_way:
            yield from self._take_oldest()

    def _slot(self, segment: _Segment) -> Array:
        return self._slots[segment.number % len(self._slots)]

    def _lead_in(self) -> Array:
        """The end of the last segment under way, as far back as it has no gap."""
        if not self._under_way:
            return np.zeros(0, _SAMPLE)
        last = self._under_way[-1]
        after_gap = takewhile(lambda block: not block.gap, reversed(last.blocks))
        count = min(sum(len(block.samples) for block in after_gap), SEAM_SAMPLES)
        end = SEAM_SAMPLES + last.filled
        return self._slot(last)[end - count : end]

    def _begin(self, segment: _Segment) -> None:
        lead_in = self._lead_in()
        segment.position, segment.lead_in = self._position, len(lead_in)
        self._slot(segment)[SEAM_SAMPLES - len(lead_in) : SEAM_SAMPLES] = lead_in

    def _collect(self) -> None:
        """The answers that are there. A worker gives them in the order of its segments."""
        thinking = set()
        for segment in self._under_way:
            if segment.worker and (segment.worker in thinking or segment.worker.is_thinking()):
                thinking.add(segment.worker)
            elif segment.worker:
                segment.notes, segment.worker = segment.worker.answer(), None

    def _hand_out(self, is_last: bool = False) -> None:
        """This process takes what the workers have no room for, so it never waits for a core."""
        segment, receiver = self._filling, self._receiver
        self._collect()
        free = [x for x in self._workers if x.is_alive and x.open_questions < DEPTH]
        # New settings may have brought in a user's code, which only the true receiver runs.
        if receiver.workers > 1 and (self._under_way or (free and not is_last)):
            blocks = list(zip([bool(x.gap) for x in segment.blocks], segment.ends, strict=True))
            place = segment.number % len(self._slots), segment.position, segment.lead_in
            job = Job(*place, receiver.options, receiver.carry().last_own, blocks)
            if free and not is_last:
                segment.worker = min(free, key=lambda worker: worker.open_questions)
                segment.worker.ask(job)
            else:
                segment.notes = self._run(job)
        self._under_way.append(segment)
        self._filling = _Segment(segment.number + 1)

    def _run(self, job: Job) -> list[Note]:
        return scout(self._scout, job, self._slots[job.slot, SEAM_SAMPLES - job.lead_in :])

    def _take_oldest(self) -> Steps[AnyBlock]:
        segment, receiver = self._under_way.popleft(), self._receiver
        notes = segment.worker.answer() if segment.worker else segment.notes
        blocks, samples_after = segment.blocks, 0
        for n in reversed(range(len(blocks))):
            if samples_after < self.lasting_samples:
                blocks[n] = replace(blocks[n], samples=blocks[n].samples.copy())
            samples_after += len(blocks[n].samples)
        if not notes:
            yield from ((block, receiver) for block in blocks)
            return
        agrees, samples_left = False, segment.filled
        for block, (before, note) in zip(blocks, pairwise(notes), strict=True):
            agrees = agrees or (
                receiver.carry() == before.carry and not self.needs_receiver(samples_left)
            )
            samples_left -= len(block.samples)
            if agrees:
                receiver.truncated += note.truncated
                records = receiver.neighbours.judge(finished_records(unpack(note.bursts)))
                yield block, Received(records, note.carry.position, note.pending_from)
            else:
                yield block, receiver
        if agrees:
            receiver.resume(notes[-1].carry, self._slot(segment)[: SEAM_SAMPLES + segment.filled])
