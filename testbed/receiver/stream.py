"""The receiver: samples in, in chunks of any size, and one record per burst out."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.kernels.jit import kernel
from testbed.receiver.acquire import MAX_LEAD, acquire
from testbed.receiver.burst import Burst
from testbed.receiver.cruise import MIN_CUT_IN_SNR, cruise
from testbed.receiver.detect import LOOK_AHEAD, PERIOD, find_candidates
from testbed.receiver.front import FRONT_SAMPLES
from testbed.receiver.identify import Identifier, Incomplete
from testbed.receiver.method import Method
from testbed.receiver.options import ReceiverOptions
from testbed.receiver.record import BurstRecord
from testbed.waveform.preamble import CP_STRIDE, PREAMBLE_SAMPLES, STF_SAMPLES

# Kernels check no bounds: these margins are what keeps them inside the buffer.
_HISTORY = 256
_DRIFT_MARGIN = 32
_CANDIDATE_SPAN = FRONT_SAMPLES + MAX_LEAD
_PADDING = _CANDIDATE_SPAN + LOOK_AHEAD
_PIECE = 2**16
_CAPACITY = 2**18  # well over a piece and the longest 802.11a packet
# By how much the timing estimate may put the end of a whole burst past the last sample.
_TIMING_TOLERANCE = 4
# Far below what can be detected, so this is some transient and no preamble.
_MIN_SNR = 0.1
# Beyond this, sums of squares overflow single precision.
_MAX_AMPLITUDE = 1e15


class Receiver:
    """Its records do not depend on how the stream is cut into chunks."""

    def __init__(self, options: ReceiverOptions | None = None) -> None:
        self._method = Method(options or ReceiverOptions())
        self._identifier = Identifier()
        self._buffer = np.zeros(_CAPACITY + _PADDING, np.complex64)
        self._candidates: deque[int] = deque()
        self.position = 0
        """The stream index of the next sample."""
        self.truncated = 0
        """Bursts dropped because a gap or the end of the input cut them."""
        self._restart()

    def _restart(self) -> None:
        self._buffer[:_HISTORY] = 0
        self._first = self.position
        self._base = self.position - _HISTORY
        # Windows sit on multiples of 16 of the stream index, wherever a chunk or a gap ends.
        self._scanned = self.position + -self.position % PERIOD
        self._waiting_for = 0
        self._is_steady = False
        self._last_start = self._occupied_until = self.position - PREAMBLE_SAMPLES

    @property
    def options(self) -> ReceiverOptions:
        return self._method.options

    @options.setter
    def options(self, options: ReceiverOptions) -> None:
        keep_detail = self.keep_detail
        self._method = Method(options)
        self.keep_detail, self._is_steady = keep_detail, False

    @property
    def keep_detail(self) -> bool:
        """Whether records get the arrays for plots, which takes time."""
        return self._method.keep_detail

    @keep_detail.setter
    def keep_detail(self, wanted: bool) -> None:
        self._method.keep_detail = wanted

    @property
    def pending_from(self) -> int:
        """No record that is still to come starts before this stream index."""
        return max(self._next_window - MAX_LEAD, self._first)

    @property
    def _next_window(self) -> int:
        return self._candidates[0] if self._candidates else self._scanned

    def feed(self, samples: ArrayLike) -> list[BurstRecord]:
        """The bursts that these samples complete. NaN and infinity count as 0."""
        samples = np.asarray(samples)
        if samples.ndim != 1:
            raise SettingError(f"The samples have shape {samples.shape}: give one complex vector.")
        records: list[BurstRecord] = []
        for first in range(0, len(samples), _PIECE):
            self._append(samples[first : first + _PIECE])
            self._scan(self.position - LOOK_AHEAD)
            if self.position >= self._waiting_for:
                self._work(records, is_final=False)
        return records

    def gap(self, missing_samples: int = 0) -> list[BurstRecord]:
        """The next sample does not follow the last. No burst is pieced together across the gap."""
        end = self.position - self._base
        self._buffer[end : end + _PADDING] = 0
        records: list[BurstRecord] = []
        self._scan(self.position - STF_SAMPLES)
        self._work(records, is_final=True)
        self.position += max(int(missing_samples), 0)
        self._restart()
        return records

    def flush(self) -> list[BurstRecord]:
        """The input has ended."""
        return self.gap()

    def _append(self, piece: Array) -> None:
        end = self.position - self._base
        spent = self._next_window - _HISTORY - self._base
        # Moving what is left to the front, when that is cheap, keeps the buffer in the cache.
        if spent > max(end - spent, _HISTORY) or end + len(piece) > _CAPACITY:
            self._buffer[: end - spent] = self._buffer[spent:end]
            self._base += spent
            end -= spent
        if piece.dtype != np.complex64 or not piece.flags.carray:
            with np.errstate(over="ignore", invalid="ignore"):
                piece = np.array(piece, np.complex64)
        _copy_usable(piece.view(np.float32), self._buffer[end:].view(np.float32))
        self.position += len(piece)

    def _scan(self, last_window: int) -> None:
        count, base = (last_window - self._scanned) // PERIOD + 1, self._base
        if count > 0:
            found = find_candidates(self._buffer, self._scanned - base, count, self._first - base)
            self._candidates.extend([base + index for index in found.tolist()])
            self._scanned += PERIOD * count

    def _work(self, records: list[BurstRecord], is_final: bool) -> None:
        # Every preamble is read, also one inside another burst: a stronger packet may cut in.
        while self._candidates:
            if self._is_steady and len(self._candidates) > 2 and self._method.is_default:
                self._cruise(records)
            candidate = self._candidates[0]
            self._waiting_for = candidate + _CANDIDATE_SPAN
            if self.position < self._waiting_for and not is_final:
                return
            acquired = acquire(self._buffer, candidate - self._base)
            start = self._base + acquired[0]
            if acquired[0] >= 0 and start >= self._last_start + STF_SAMPLES:
                try:
                    if self._read(acquired, start, records, is_final):
                        self._last_start = start
                except Incomplete as incomplete:
                    if not is_final:
                        self._waiting_for = start + incomplete.sample_count + _DRIFT_MARGIN
                        return
                    self.truncated += 1
            self._candidates.popleft()

    def _cruise(self, records: list[BurstRecord]) -> None:
        """The last candidate is left: as a rule, its burst has not all arrived."""
        identifier, base, last_ready = self._identifier, self._base, self.position - _CANDIDATE_SPAN
        assert identifier.last is not None
        ready = np.array([c - base for c in self._candidates if c <= last_ready][:-1], np.int64)
        free_from = max(self._occupied_until, self._last_start + STF_SAMPLES, self._first)
        span = free_from - base, self.position - _DRIFT_MARGIN - base
        expected = identifier.last.following()
        used, found = cruise(self._buffer, base, ready, span, expected, self._method)
        for _ in range(used):
            self._candidates.popleft()
        if found:
            records += found
            self._last_start = found[-1].start
            self._occupied_until = found[-1].start + found[-1].sample_count - CP_STRIDE
            identifier.last = expected.following(len(found) - 1)

    def _read(
        self,
        acquired: tuple[int, float, complex, float],
        start: int,
        records: list[BurstRecord],
        is_final: bool,
    ) -> bool:
        """Add the burst's record, if it is whole. False if this was no burst after all."""
        available = self.position - start + (_TIMING_TOLERANCE if is_final else -_DRIFT_MARGIN)
        # Nothing reads the first period of the STF, so that may be missing.
        if start < self._first - PERIOD or available < PREAMBLE_SAMPLES + CP_STRIDE:
            self.truncated += 1
            return True
        burst = Burst(self._buffer, self._base, acquired, self._method)
        snr = burst.signal / burst.noise
        is_inside = start < self._occupied_until
        if snr < (MIN_CUT_IN_SNR if is_inside else _MIN_SNR):
            return False
        record = self._identifier.identify(burst, available, is_final)
        if record.waveform == "unknown" and is_inside and not record.note:
            return False
        if record.crc_ok or record.frame is not None or snr > MIN_CUT_IN_SNR:
            self._occupied_until = start + record.sample_count - CP_STRIDE
        self._is_steady = record.header_ok and self._identifier.is_last(record)
        record.start = max(record.start, self._first)
        records.append(record)
        return True


@kernel
def _copy_usable(values: Array, target: Array) -> None:
    for n in range(len(values)):
        target[n] = values[n] if abs(values[n]) < np.float32(_MAX_AMPLITUDE) else np.float32(0)
