"""What every emulated radio behind module.cpp does. The makes are in usrp.py and soapy_makes.py."""

import time
from collections import deque

import numpy as np

from tests.radios.stand_ins.air import Journal, SampleClock

TX, RX = 0, 1
END_BURST, HAS_TIME = 2, 4
TIMEOUT, STREAM_ERROR, OVERFLOW, UNSUPPORTED, TIME_ERROR, UNDERFLOW = -1, -2, -4, -5, -6, -7
OVERFLOW_SAMPLES = 12_345


class Refused(Exception):
    """Thrown by the module as a C++ exception."""


class Radio:
    """The plainest radio: the `bare` driver."""

    driver, least_db, full_power_db = "bare", 0.0, 45.0
    stamps_samples, reports_overflow = False, True
    sensitivity_db = 0.0
    largest_write, largest_read = 20_000, 100_000

    def __init__(self, air, serial):
        self.air, self.serial = air, serial
        self.uri = f"driver={self.driver},serial={serial}"
        self.identity, self.journal = {"serial": serial}, Journal(self.least_db)
        both = {"gain": 10, "rate": 1e6, "frequency": 1e9, "offset": 0, "channels": 1}
        both |= {"full_duplex": 1, "master_clock": 0, "info": f"serial={serial}", "tuners": ("RF",)}
        self.settings = [dict(both) for _ in (TX, RX)]
        self.owner, self.streams, self.arguments, self.stream_arguments = None, {}, {}, {}
        self.opening_s, self.reads_before_loss = 0.0, 0
        self.openings = self.activations = self.pushes = self.partial_writes = 0
        self.stalled = self.absent = self.receiving = False
        self.loudest_db, self.last_push = -np.inf, None
        self.start_times_ns, self.misuse = [], []
        self.read_codes, self.events = deque(), deque()
        self._held, self._stale, self._clock = [], deque(), SampleClock()
        self._rx_time_ns = 0

    @property
    def tx_hz(self):
        return float(self.settings[TX]["frequency"])

    @property
    def rx_hz(self):
        return float(self.settings[RX]["frequency"])

    @property
    def rx_gain_db(self):
        return float(self.settings[RX]["gain"])

    @property
    def tx_level_db(self):
        return self.tx_gain_db - self.full_power_db

    @property
    def tx_gain_db(self):
        return float(self.settings[TX]["gain"])

    @property
    def silent(self):
        gains = (self.settings[TX].get(name, self.least_db) for name in ("gain", "second_gain"))
        return max(map(float, gains)) == self.least_db and TX not in self.streams

    def overflow(self):
        self.read_codes.append(OVERFLOW)

    def underflow(self):
        self.events.append((UNDERFLOW, None))

    def unplug(self):
        self.absent = True
        for connection in filter(None, [self.owner, *self.streams.values()]):
            connection.cut()

    def plug_in(self):
        self.absent = False

    def set(self, name, way, value):
        self.settings[way][name] = value
        if way == TX and name.endswith("gain"):
            self.journal.note("gain", float(value), self.tx_hz)

    def get(self, name, way):
        return self.settings[way]["frequency" if name == "lo" else name]

    def radiate(self, kind):
        self.journal.note(kind, self.tx_gain_db, self.tx_hz)

    def open(self, arguments):
        time.sleep(self.opening_s)
        self.openings, self.arguments = self.openings + 1, arguments

    def open_stream(self, way, arguments):
        self.stream_arguments[way] = arguments

    def close_stream(self, way):
        del self.streams[way]
        (self._held if way == TX else self._stale).clear()

    def time_ns(self):
        return time.monotonic_ns()

    def activate(self, way):
        if way == TX:
            return
        self.activations += 1
        self.receiving = True
        self._rx_time_ns = max(self._rx_time_ns, time.monotonic_ns())
        self.air.start_listening()

    def deactivate(self):
        self.receiving = False

    def status(self):
        return self.events.popleft() if self.events else (TIMEOUT, None)

    def write(self, samples, complete, flags, time_ns):
        if self._held and flags & HAS_TIME:
            self.misuse.append("a time in the middle of a burst")
        elif flags & HAS_TIME:
            self.start_times_ns.append(time_ns)
        self.partial_writes += not complete
        self._held.append(samples)
        if complete and flags & END_BURST:  # without it, nothing ever reaches the air
            burst, self._held = np.concatenate(self._held), []
            self.push(burst)

    def push(self, samples):
        self.radiate("samples")
        self.last_push, self.loudest_db = samples, max(self.loudest_db, self.tx_level_db)
        self.pushes += 1
        self.air.send(self, samples, float(self.settings[TX]["rate"]))

    def read(self, count, timeout_s):
        """A code or the samples, and their time stamp."""
        self.reads_before_loss -= bool(self.read_codes)
        if self.read_codes and self.reads_before_loss < 0:
            self._skip()
            code = self.read_codes.popleft()
            if code != OVERFLOW or self.reports_overflow:
                return code, None
        if self.receiving and not self.stalled:
            rate_hz = float(self.settings[RX]["rate"])
            count = min(count, self.largest_read)
            while len(self._stale) < 2:  # samples are on their way before they are asked for
                self._stale.append((self._convert(count, rate_hz), self._rx_time_ns))
                self._rx_time_ns += round(count * 1e9 / rate_hz)
            self._clock.wait(count, rate_hz)
        elif not self._stale:
            time.sleep(timeout_s)
            return TIMEOUT, None
        samples, time_ns = self._stale.popleft()
        if len(samples) > count:
            later_ns = time_ns + round(count * 1e9 / float(self.settings[RX]["rate"]))
            self._stale.appendleft((samples[count:], later_ns))
        return samples[:count], time_ns

    def _convert(self, count, rate_hz):
        counts = self.air.receive(count, rate_hz, self.rx_hz, self.rx_gain_db + self.sensitivity_db)
        return (counts / 2048).view(np.complex64)

    def _skip(self):
        queued = sum(len(samples) for samples, _ in self._stale)
        self._stale.clear()
        self.air.skip(OVERFLOW_SAMPLES)
        self._rx_time_ns += round(OVERFLOW_SAMPLES * 1e9 / float(self.settings[RX]["rate"]))
        self.samples_skipped = queued + OVERFLOW_SAMPLES
