"""Workers receive the segments of a recording ahead, and the true receiver mends the seams.

A worker starts each segment cold, and notes after each block what its receiver carries. The true
receiver enters the segment too, and goes on until it carries the same. From there on the two would
give the same records, so it takes the worker's, and resumes where the worker ended.
"""

import mmap
import os
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.errors import UserError
from testbed.receiver.carry import Carry, OwnBurst
from testbed.receiver.options import ReceiverOptions
from testbed.receiver.results.record import BurstRecord
from testbed.receiver.stream import Receiver
from testbed.recordings.parallel.packing import pack, unpack
from testbed.recordings.parallel.workers import DEPTH, Worker, can_fork
from testbed.recordings.recording import FileBlock, Recording

# Of all segments under way, with two workers. A shorter recording is not worth the processes.
SHARED_SAMPLES = 12 * 2**20
# A segment's first block is cut to this, as it is received twice. It spans a usual frame.
SEAM_SAMPLES = 2**14
_MAX_BLOCKS = 1024
# Several times what the shortest bursts need. Only what is written takes up memory.
_ANSWER_BYTES_PER_SAMPLE = 16
# More would pass 400 MB, and mostly wait for the one process that reads and counts.
_MAX_PROCESSES = 6


class Received(NamedTuple):
    """Stands in for the receiver on a block that a worker has done: a gap, or samples."""

    records: list[BurstRecord]
    position: int

    def gap(self, missing_samples: int) -> list[BurstRecord]:
        return self.records

    def feed(self, samples: Array) -> list[BurstRecord]:
        return self.records


Steps = Iterator[tuple[FileBlock, Receiver | Received]]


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

    records: bytes
    truncated: int
    carry: Carry


@dataclass
class _Segment:
    number: int
    position: int
    filled: int = 0
    blocks: list[FileBlock] = field(default_factory=list)
    ends: list[int] = field(default_factory=list)
    worker: Worker | None = None


def suits_processes(recording: Recording, receiver: Receiver) -> bool:
    """The arrays for plots and data sets would take longer to hand over than to make."""
    is_long = (recording.estimated_samples or SHARED_SAMPLES) >= SHARED_SAMPLES
    has_arrays = receiver.keep_arrays or receiver.keep_detail
    return receiver.workers > 1 and is_long and not has_arrays and can_fork()


def receive_ahead(recording: Recording, receiver: Receiver) -> Steps:
    """Each block, and what to give it to before asking for the next."""
    with ExitStack() as stack:
        team, blocks = _Team(receiver, stack), recording.blocks()
        while True:
            try:
                block = next(blocks, None)
            except UserError:
                yield from team.drain()  # what was read before a fault still counts
                raise
            if block is None:
                break
            yield from team.add(block, round(block.index * recording.ratio))
        yield from team.drain()


class _Team:
    def __init__(self, receiver: Receiver, stack: ExitStack) -> None:
        self._receiver, self._parent = receiver, os.getpid()
        count = min(receiver.workers, _MAX_PROCESSES)
        # Long segments are faster, but more processes leave less memory for them.
        size = SHARED_SAMPLES * 4 // (2 + count) // (DEPTH * count)
        shared = mmap.mmap(-1, DEPTH * count * size * np.dtype(np.complex64).itemsize)
        self._slots = np.frombuffer(shared, np.complex64).reshape(-1, size)
        answer_bytes = 2**20 + _ANSWER_BYTES_PER_SAMPLE * size
        self._workers: list[Worker] = []
        with suppress(OSError):  # if no processes are to be had, all is done in this one
            self._workers = [Worker(self._receive, answer_bytes, stack) for _ in range(count)]
        self._under_way: deque[_Segment] = deque()
        self._position = receiver.position
        self._filling = _Segment(0, self._position)

    def add(self, block: FileBlock, position_after_gap: int) -> Steps:
        """Gaps and settings come in blocks without samples."""
        is_first = self._filling.number == 0
        if is_first or block.gap:
            self._position = max(self._position, position_after_gap)
        if is_first or block.settings:  # the options for what follows are not known before
            yield from self.drain()
            yield block, self._receiver
            return
        while True:
            segment = self._filling
            slot, start = self._slot(segment), segment.filled
            room = slot[start : SEAM_SAMPLES if start < SEAM_SAMPLES else None]
            piece = room[: len(block.samples)]
            piece[:] = block.samples[: len(piece)]
            segment.filled += len(piece)
            self._position += len(piece)
            segment.blocks.append(replace(block, samples=piece))
            segment.ends.append(self._position)
            if segment.filled == len(slot) or len(segment.blocks) == _MAX_BLOCKS:
                self._hand_out()
                if len(self._under_way) == len(self._slots):
                    yield from self._take(self._under_way.popleft())
            if len(piece) == len(block.samples):
                return
            block = FileBlock(block.samples[len(piece) :])

    def drain(self) -> Steps:
        self._hand_out()
        while self._under_way:
            yield from self._take(self._under_way.popleft())

    def _slot(self, segment: _Segment) -> Array:
        return self._slots[segment.number % len(self._slots)]

    def _hand_out(self) -> None:
        segment, receiver = self._filling, self._receiver
        slot = segment.number % len(self._slots)
        # New settings may have brought in a user's code, which only the true receiver runs.
        if self._workers and segment.blocks and receiver.workers > 1:
            blocks = list(zip([bool(x.gap) for x in segment.blocks], segment.ends, strict=True))
            options, last_own = replace(receiver.options, workers=1), receiver.carry().last_own
            segment.worker = self._workers[slot % len(self._workers)]
            segment.worker.ask(_Job(slot, options, segment.position, last_own, blocks))
        self._under_way.append(segment)
        self._filling = _Segment(segment.number + 1, self._position)

    def _receive(self, job: _Job) -> list[_Note]:
        """In a worker, with its copy of the receiver."""
        receiver, samples = self._receiver, self._slots[job.slot]
        receiver.options = job.options
        receiver.start_at(job.position, job.last_own)
        notes = []
        for is_gap, end in job.blocks:
            if os.getppid() != self._parent:
                raise SystemExit
            count, truncated = end - receiver.position, receiver.truncated
            found = receiver.gap(count) if is_gap else receiver.feed(samples[:count])
            samples = samples if is_gap else samples[count:]
            notes.append(_Note(pack(found), receiver.truncated - truncated, receiver.carry()))
        return notes

    def _take(self, segment: _Segment) -> Steps:
        receiver, notes = self._receiver, segment.worker and segment.worker.answer()
        if not notes:
            yield from ((block, receiver) for block in segment.blocks)
            return
        agrees = False
        for block, note in zip(segment.blocks, notes, strict=True):
            if agrees:
                receiver.truncated += note.truncated
                yield block, Received(unpack(note.records), note.carry.position)
            else:
                yield block, receiver
                agrees = receiver.carry() == note.carry
        if agrees:
            receiver.resume(notes[-1].carry, self._slot(segment)[: segment.filled])
