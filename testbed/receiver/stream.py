"""The receiver: samples in, in chunks of any size, and one record per burst out."""

import math
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.kernels.compiling import prepare
from testbed.receiver.carry import Carry, OwnBurst
from testbed.receiver.method import Method
from testbed.receiver.options import ReceiverOptions
from testbed.receiver.results.neighbours import Neighbours
from testbed.receiver.results.record import BurstRecord
from testbed.receiver.results.sheets import Burst, finished_records
from testbed.receiver.schedule import BATCH_SAMPLES, SAMPLES_FOR_THREADS, Schedule, spread
from testbed.receiver.sync.acquire import MAX_LEAD
from testbed.receiver.sync.buffer import PIECE, Buffer
from testbed.receiver.sync.detect import LOOK_AHEAD, MAX_CUT, PERIOD
from testbed.receiver.sync.front import Front, interpret, read_fronts
from testbed.receiver.sync.identify import Identifier, Incomplete
from testbed.receiver.sync.strong_tones import BLOCK
from testbed.receiver.warm import receiver_tasks
from testbed.waveform.preamble import CP_STRIDE, PREAMBLE_SAMPLES, STF_SAMPLES
from testbed.waveform.scheme import UW_FRONT_SAMPLES

# Kernels check no bounds: these margins, and the buffer's, are what keeps them inside it.
_DRIFT_MARGIN = 32
_CANDIDATE_SPAN = UW_FRONT_SAMPLES + MAX_LEAD
_SHORTEST_SAMPLES = PREAMBLE_SAMPLES + CP_STRIDE
# By how much the timing estimate may put the end of a whole burst past the last sample.
_TIMING_TOLERANCE = 4
# Far below what can be detected, so this is some transient and no preamble.
_MIN_SNR = 0.1
# Inside a burst, a preamble must stand above it. Payloads mimic a weaker one in 1 frame of 8000.
_MIN_CUT_IN_SNR = 2.0
# Before a window: what kernels read, the rest of its block, and where that block's tones are found.
_REACH = 2 * BLOCK


@cache
def _prepare_kernels(detector: str) -> None:
    prepare(receiver_tasks(detector))


class Receiver:
    """Its records do not depend on how the stream is cut into chunks."""

    def __init__(self, options: ReceiverOptions | None = None) -> None:
        options = options or ReceiverOptions()
        _prepare_kernels(options.detector)
        self._method = Method(options)
        self._identifier = Identifier()
        self._identifier.load(self._method.loaded)
        self._buffer = Buffer()
        self._candidates: list[int] = []
        self.position = 0
        """The stream index of the next sample."""
        self.truncated = 0
        """Bursts dropped because a gap or the end of the input cut them."""
        self.neighbours = Neighbours()
        """It sees finished records only, so it is no part of `carry`."""
        self._restart()

    def _restart(self) -> None:
        self._buffer.restart(self.position)
        self._first = self.position
        # Windows sit on multiples of 16 of the stream index, wherever a chunk or a gap ends.
        # They begin before the stream does, as that may be inside an STF.
        self._scanned = self.position - self.position % PERIOD - MAX_CUT
        self._waiting_for = 0
        self._last_start = self._occupied_until = self.position - PREAMBLE_SAMPLES

    @property
    def options(self) -> ReceiverOptions:
        return self._method.options

    @options.setter
    def options(self, options: ReceiverOptions) -> None:
        kept = self.keep_detail, self.keep_arrays
        if options.corrections != self.options.corrections:
            self.neighbours.restart()
        self._method = Method(options)
        self._identifier.load(self._method.loaded)
        self.keep_detail, self.keep_arrays = kept

    @property
    def workers(self) -> int:
        """The threads in use. They share what one call brings, so long chunks suit them."""
        return self._method.workers

    @property
    def keep_arrays(self) -> bool:
        """Whether records get the arrays of a data set, which takes time."""
        return self._method.keep_arrays

    @keep_arrays.setter
    def keep_arrays(self, wanted: bool) -> None:
        self._method.keep_arrays = wanted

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
        return self.neighbours.judge(finished_records(self._bursts_in(samples)))

    def _bursts_in(self, samples: ArrayLike) -> list[Burst]:
        """`feed` without its last step, which `testbed.parallel` leaves to another process."""
        samples = np.asarray(samples)
        if samples.ndim != 1:
            raise SettingError(f"The samples have shape {samples.shape}: give one complex vector.")
        bursts: list[Burst] = []
        piece = PIECE if self._method.workers > 1 else BATCH_SAMPLES
        for first in range(0, len(samples), piece):
            self._buffer.append(samples[first : first + piece], keep_from=self._next_window)
            self.position = self._buffer.end
            if self._buffer.clear_tones("tones" in self.options.corrections, is_final=False):
                self._scan(self.position - LOOK_AHEAD)
                if self.position >= self._waiting_for:
                    self._work(bursts, is_final=False)
        return bursts

    def gap(self, missing_samples: int = 0) -> list[BurstRecord]:
        """The next sample does not follow the last. No burst is pieced together across the gap."""
        return self.neighbours.judge(finished_records(self._bursts_before_gap(missing_samples)))

    def _bursts_before_gap(self, missing_samples: int) -> list[Burst]:
        """`gap`, likewise."""
        bursts: list[Burst] = []
        self._buffer.clear_tones("tones" in self.options.corrections, is_final=True)
        self._scan(self.position - STF_SAMPLES)
        self._work(bursts, is_final=True)
        self.position += max(int(missing_samples), 0)
        self._restart()
        return bursts

    def flush(self) -> list[BurstRecord]:
        """The input has ended."""
        return self.gap()

    def carry(self) -> Carry:
        """All that the stream so far has left behind, but for its latest samples."""
        first, last = max(self._first, self._next_window - _REACH), self._identifier.last_own
        return Carry(
            self.position,
            first,
            self._scanned,
            tuple(self._candidates),
            max(self._waiting_for, self.position),
            max(self._last_start, first - PREAMBLE_SAMPLES),
            max(self._occupied_until, first - PREAMBLE_SAMPLES),
            OwnBurst.of(last) if last else None,
        )

    def start_at(self, position: int, last_own: OwnBurst | None = None) -> None:
        """Drop what is pending, and go on as after a gap that ends at this stream index."""
        self.position, self._candidates = position, []
        self._identifier.last_own = last_own.claim() if last_own else None
        self._restart()

    def resume(self, carry: Carry, latest: Array) -> None:
        """Take over from a receiver. `latest` ends with its samples from `carry.first` on."""
        self.start_at(carry.first, carry.last_own)
        self._buffer.append(latest[len(latest) - (carry.position - carry.first) :], carry.first)
        self._buffer.clear_tones("tones" in self.options.corrections, is_final=False)
        self.position, self._scanned = carry.position, carry.scanned
        self._candidates, self._waiting_for = list(carry.candidates), carry.waiting_for
        self._last_start, self._occupied_until = carry.last_start, carry.occupied_until

    def _scan(self, last_window: int) -> None:
        count = (last_window - self._scanned) // PERIOD + 1
        if count > 0:
            self._candidates += self._buffer.candidates(self._scanned, count)
            self._scanned += PERIOD * count

    def _work(self, bursts: list[Burst], is_final: bool) -> None:
        last_ready = self.position - (0 if is_final else _CANDIDATE_SPAN)
        ready = [candidate for candidate in self._candidates if candidate <= last_ready]
        if ready:
            self._read_all(np.array(ready) - self._buffer.base, bursts, is_final)
        if self._candidates:
            self._waiting_for = max(self._waiting_for, self._candidates[0] + _CANDIDATE_SPAN)

    def _read_all(self, ready: Array, bursts: list[Burst], is_final: bool) -> None:
        """Every preamble is read, also one inside another burst: a stronger packet may cut in."""
        method, stretch = self._method, self._buffer.stretch()
        workers = method.workers if ready[-1] - ready[0] >= SAMPLES_FOR_THREADS else 1
        read = partial(read_fronts, stretch.samples, stretch.cleared)
        if workers == 1:
            rows = read(ready)
        else:
            rows = np.concatenate(spread(read, np.array_split(ready, workers), workers))
        end = self.position - stretch.base + (_TIMING_TOLERANCE if is_final else -_DRIFT_MARGIN)
        schedule = Schedule(stretch, rows, method, end, is_final)
        fronts, done = interpret(rows), len(ready)
        if not method.has_users_code:
            likely = [x for x in fronts if x.header or x.snr > _MIN_CUT_IN_SNR]
            schedule.foresee(self._identifier.foresee(likely), workers)
        for front in fronts:
            start = stretch.base + front.start
            try:
                is_new = start >= self._last_start + STF_SAMPLES
                if is_new and self._read(front, start, schedule, bursts):
                    self._last_start = start
            except Incomplete as incomplete:
                if not is_final:
                    self._waiting_for = start + incomplete.sample_count + _DRIFT_MARGIN
                    done = front.row
                    break
                self.truncated += 1
        del self._candidates[:done]

    def _read(self, front: Front, start: int, schedule: Schedule, bursts: list[Burst]) -> bool:
        """Add the burst, if it is whole. False if this was no burst after all."""
        lacks_preamble = start < self._first - MAX_CUT - _TIMING_TOLERANCE
        if lacks_preamble or schedule.end - front.start < _SHORTEST_SAMPLES:
            self.truncated += 1
            return True
        is_inside = start < self._occupied_until
        if front.snr < (_MIN_CUT_IN_SNR if is_inside else _MIN_SNR):
            return False
        # What came before a gap says nothing of how soon this burst follows.
        distance = start - self._occupied_until if self._occupied_until > self._first else math.inf
        burst = self._identifier.identify(front, schedule, distance)
        if is_inside and burst.waveform == "unknown" and not burst.note:
            return False
        if burst.crc_ok or burst.frame is not None or front.snr > _MIN_CUT_IN_SNR:
            self._occupied_until = start + burst.sample_count - CP_STRIDE
        burst.start = max(start, self._first)
        bursts.append(burst)
        return True
