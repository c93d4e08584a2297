"""The last stretch of the stream, with its bursts marked, for a spectrum and an envelope."""

from collections import deque
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.live.telemetry import Mark
from testbed.receiver.results.record import BurstRecord

STRETCH_SAMPLES = 2**15
KEPT_SAMPLES, _STRETCHES_A_TURN = 6 * STRETCH_SAMPLES, 8


class Scope:
    """It keeps references only, and copies when asked."""

    def __init__(self) -> None:
        self._pieces: deque[tuple[int, Array]] = deque()
        self._marks: deque[tuple[str, int, int]] = deque(maxlen=512)
        """As Mark. Keeping the records would free them long after they left the cache."""
        self._taken = 0

    def add(self, start: int, samples: Array, records: list[BurstRecord]) -> None:
        self._pieces.append((start, samples))
        self._marks.extend([(x.waveform, x.start, x.sample_count) for x in records])
        while len(self._pieces) > 1 and start + len(samples) - self._pieces[1][0] >= KEPT_SAMPLES:
            self._pieces.popleft()

    def gap(self) -> None:
        self._pieces.clear()
        self._marks.clear()

    def _end(self, pending_from: int) -> int:
        """Where one burst fills a stretch, the last two take turns, so both waveforms are seen."""
        self._taken += 1
        if self._marks and self._taken // _STRETCHES_A_TURN % 2:
            last = Mark(*self._marks[-1])
            is_long = last.sample_count > STRETCH_SAMPLES // 2
            if is_long and pending_from - last.start - last.sample_count < STRETCH_SAMPLES:
                return last.start
        return pending_from

    def stretch(self, pending_from: int) -> dict[str, Any]:
        """It ends where bursts are still to be reported, so that none in it lacks its mark."""
        if not self._pieces:
            return {"samples": np.zeros(0, np.complex64), "samples_start": 0, "marks": []}
        first = max(self._pieces[0][0], self._end(pending_from) - STRETCH_SAMPLES)
        end = first + STRETCH_SAMPLES
        samples = np.concatenate(
            [piece[max(first - at, 0) : max(end - at, 0)] for at, piece in self._pieces]
        )
        marks = [
            vars(Mark(waveform, start - first, count))
            for waveform, start, count in self._marks
            if first - count < start < end
        ]
        return {"samples": samples, "samples_start": first, "marks": marks}
