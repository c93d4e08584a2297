"""The samples that the receiver still needs, and a copy of them without strong tones."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.dft import plan_dft
from testbed.kernels.jit import kernel
from testbed.receiver.sync.detect import find_candidates
from testbed.receiver.sync.strong_tones import BLOCK, OBSERVED, cancel_strong_tones
from testbed.waveform.preamble import DFT_SIZE

PIECE = 2**20
"""The most samples to append at once."""
# Kernels check no bounds, and may read this far before a candidate and past the last sample.
_HISTORY, _PADDING = 256, 2 * BLOCK
_CAPACITY = PIECE + 2**18  # well over a piece and the longest burst
# Beyond this, sums of squares overflow single precision.
_MAX_AMPLITUDE = 1e15
_NOTHING = np.empty(0, np.complex64)


class Stretch(NamedTuple):
    samples: Array
    cleared: Array
    """Without strong tones."""
    base: int
    """The stream index of element 0."""


class Buffer:
    """Positions are stream indices."""

    def __init__(self) -> None:
        self._samples = np.zeros(_CAPACITY + _PADDING, np.complex64)
        self._copy: Array | None = None
        self.restart(0)

    def restart(self, position: int) -> None:
        self._samples[:BLOCK] = 0
        self._cleared = self._samples
        """A copy only while there is a tone in the samples that are kept."""
        self.base = position - BLOCK
        self.end = self._first = self._cleared_until = self._tone_until = position

    def stretch(self) -> Stretch:
        return Stretch(self._samples, self._cleared, self.base)

    def append(self, piece: Array, keep_from: int) -> None:
        """NaN and infinity count as 0."""
        end = self.end - self.base
        spent = min(keep_from - _HISTORY, self._cleared_until - BLOCK - OBSERVED) - self.base
        # Moving what is left to the front, when that is cheap, keeps the buffer in the cache.
        if spent > end - spent or end + len(piece) > _CAPACITY:
            self._samples[: end - spent] = self._samples[spent:end]
            self.base += spent
            if self._tone_until <= self.base:
                self._cleared = self._samples
            elif self._cleared is not self._samples:
                self._cleared[: end - spent] = self._cleared[spent:end]
            end -= spent
        if piece.dtype != np.complex64 or not piece.flags.carray:
            with np.errstate(over="ignore", invalid="ignore"):
                piece = np.array(piece, np.complex64)
        _copy_usable(piece.view(np.float32), self._samples[end:].view(np.float32))
        self.end += len(piece)

    def clear_tones(self, is_wanted: bool, is_final: bool) -> bool:
        """Bring the copy up to date. False while there are too few samples to tell a tone."""
        end, first = self.end - self.base, self._first - self.base
        if is_final:
            self._samples[end : end + _PADDING] = 0
        elif self.end < self._first + OBSERVED:
            return False
        start = self._cleared_until - self.base
        if is_wanted:
            # Blocks sit on multiples of their length in the stream, wherever a chunk ends.
            span = start - self._cleared_until % BLOCK, end, first, plan_dft(DFT_SIZE)
            if self._cleared is self._samples and cancel_strong_tones(
                self._samples, _NOTHING, *span
            ):
                self._copy = np.zeros_like(self._samples) if self._copy is None else self._copy
                self._cleared = self._copy
                self._cleared[:end] = self._samples[:end]
            if self._cleared is not self._samples:
                last = cancel_strong_tones(self._samples, self._cleared, *span)
                self._tone_until = max(self._tone_until, self.base + last)
                self._cleared[: max(first, 0)] = 0
        elif self._cleared is not self._samples:
            self._cleared[start:end] = self._samples[start:end]
        if is_final:
            self._cleared[end : end + _PADDING] = 0
        self._cleared_until = self.end
        return True

    def candidates(self, first_window: int, count: int) -> list[int]:
        first, stream_start = first_window - self.base, self._first - self.base
        return (self.base + find_candidates(self._cleared, first, count, stream_start)).tolist()


@kernel
def _copy_usable(values: Array, target: Array) -> None:
    for n in range(len(values)):
        target[n] = values[n] if abs(values[n]) < np.float32(_MAX_AMPLITUDE) else np.float32(0)
