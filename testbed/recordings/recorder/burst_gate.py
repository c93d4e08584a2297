"""Which samples a recording keeps: all of them, or those near a burst."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from testbed.arrays import Array
from testbed.receiver.results.record import BurstRecord
from testbed.recordings.growing_metadata import Json

# More than the receiver looks at on either side, so that it finds the same results again.
SAMPLES_BEFORE, SAMPLES_AFTER = 256, 512


@dataclass(frozen=True)
class Piece:
    """Samples from this stream index on, or else a change of settings there."""

    index: int
    samples: Array | None = None
    change: Json | None = None


class BurstGate:
    """Holds samples back until it is known whether a burst needs them."""

    def __init__(self, start: int) -> None:
        self._held: deque[Piece] = deque()
        # The first samples are always kept, as the sigmf package cannot open an empty dataset.
        self._wanted = deque([(start, start + SAMPLES_AFTER)])

    def hold(self, piece: Piece) -> None:
        self._held.append(piece)

    def want(self, records: Iterable[BurstRecord]) -> None:
        for record in records:
            first = record.start - SAMPLES_BEFORE
            end = record.start + record.sample_count + SAMPLES_AFTER
            while self._wanted and first <= self._wanted[-1][1]:
                earlier_first, earlier_end = self._wanted.pop()
                first, end = min(first, earlier_first), max(end, earlier_end)
            self._wanted.append((first, end))

    def release(self, pending_from: float) -> Iterator[Piece]:
        """What is to be kept, given that no burst still to come starts before this index."""
        while self._held:
            piece = self._held[0]
            if piece.samples is None:
                yield self._held.popleft()
                continue
            count = int(min(len(piece.samples), pending_from - SAMPLES_BEFORE - piece.index))
            if count <= 0:
                return
            self._held.popleft()
            if count < len(piece.samples):
                self._held.appendleft(Piece(piece.index + count, piece.samples[count:]))
            yield from self._wanted_parts(piece.index, piece.samples[:count])

    def has_released(self, end: int) -> bool:
        """Whether no sample before this index is still held."""
        return not self._held or end <= self._held[0].index

    def _wanted_parts(self, index: int, samples: Array) -> Iterator[Piece]:
        stop = index + len(samples)
        while self._wanted and self._wanted[0][0] < stop:
            first, end = max(self._wanted[0][0], index), self._wanted[0][1]
            if first < end:
                yield Piece(first, samples[first - index : end - index].copy())
            if end > stop:
                return
            self._wanted.popleft()
