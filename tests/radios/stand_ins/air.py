"""The cable between emulated radios: loss, a carrier offset and noise."""

import threading
import time
from collections import deque
from functools import lru_cache
from typing import NamedTuple

import numpy as np

CFO_HZ = 23_400.0
NOISE_DBFS = -62.0
_TABLE_SAMPLES = 2**20
_QUEUE_S = 0.5


@lru_cache(maxsize=1)
def _noise():
    parts = np.random.default_rng(1).standard_normal(2 * _TABLE_SAMPLES, np.float32)
    return (parts * 10 ** (NOISE_DBFS / 20) * 0.5**0.5).view(np.complex64)


@lru_cache(maxsize=8)
def _tone(turns_per_sample, length):
    return np.exp(2j * np.pi * turns_per_sample * np.arange(length)).astype(np.complex64)


class Air:
    """Streamed bursts wait in a queue for the receiver, so a busy machine does not cut them.

    A transmitter has `tx_hz` and `tx_level_db`, which is relative to its full power.
    """

    def __init__(self):
        self.cfo_hz, self.loss_db = CFO_HZ, 8.0
        self._lock = threading.Lock()
        self._bursts = deque()
        self._cycle = self._cycling = None
        self._position = 0
        self._random = np.random.default_rng(2)

    def send(self, transmitter, samples, rate_hz):
        with self._lock:
            self._bursts.append((samples, transmitter.tx_hz, transmitter.tx_level_db))
            while sum(len(burst[0]) for burst in self._bursts) > _QUEUE_S * rate_hz + len(samples):
                del self._bursts[1]  # the first may be half received

    def repeat(self, transmitter, samples):
        with self._lock:
            self._cycling, self._cycle = transmitter, samples

    def skip(self, count):
        with self._lock:
            self._take(count)

    def start_listening(self):
        """What was sent before is gone, and a cyclic buffer is met at any point."""
        with self._lock:
            self._bursts.clear()
            self._position += int(self._random.integers(1_000_000))

    def receive(self, count, rate_hz, rx_hz, gain_db, shape=None):
        """What a 12-bit converter makes of the next samples, after the filter `shape`."""
        start = int(self._random.integers(_TABLE_SAMPLES))
        samples = _cyclic_slice(_noise(), start, count)
        with self._lock:
            position, pieces = self._position, self._take(count)
        filled = 0
        for piece, tx_hz, level_db in pieces:
            turns = (self.cfo_hz + tx_hz - rx_hz) / rate_hz
            if abs(turns) < 0.5:
                gain = 10 ** ((level_db + gain_db - self.loss_db) / 20)
                phasor = np.complex64(gain * np.exp(2j * np.pi * turns * (position + filled)))
                tone = _tone(turns, count)[: len(piece)]
                samples[filled : filled + len(piece)] += piece * tone * phasor
            filled += len(piece)
        parts = (shape(samples) if shape else samples).view(np.float32)
        parts *= 2048
        return np.clip(np.rint(parts, out=parts), -2048, 2047, out=parts)

    def _take(self, count):
        position, self._position = self._position, self._position + count
        if self._cycle is not None:
            samples = _cyclic_slice(self._cycle, position, count)
            return [(samples, self._cycling.tx_hz, self._cycling.tx_level_db)]
        pieces = []
        while count and self._bursts:
            samples, *tuning = self._bursts.popleft()
            if len(samples) > count:
                self._bursts.appendleft((samples[count:], *tuning))
            pieces.append((samples[:count], *tuning))
            count -= len(pieces[-1][0])
        return pieces


def _cyclic_slice(table, start, count):
    start %= len(table)
    whole, rest = divmod(max(start + count - len(table), 0), len(table))
    return np.concatenate([table[start : start + count], *[table] * whole, table[:rest]])


class Event(NamedTuple):
    kind: str
    """A `gain` that was written, or what left: `calibration`, `carrier`, `tones`, `samples`."""
    gain_db: float
    frequency_hz: float
    printed: str


class Journal(list):
    """All that a transmitter did above its least gain, in the order of the writes.

    `printed` is asked before a write is answered, so it shows what was on the terminal by then.
    """

    def __init__(self, least_db):
        super().__init__()
        self.least_db, self.printed = least_db, str

    def note(self, kind, gain_db, frequency_hz):
        event = kind, gain_db, frequency_hz
        if gain_db > self.least_db and not (self and self[-1][:3] == event):
            self.append(Event(*event, self.printed()))


class SampleClock:
    """Holds a stream to its sample rate, without hurrying after a delay."""

    def __init__(self):
        self._due = 0.0

    def wait(self, count, rate_hz):
        now = time.monotonic()
        self._due = max(self._due, now - 0.02) + count / rate_hz
        time.sleep(max(self._due - now, 0))
