"""Emulated radios behind module.cpp, with the habits of SoapyUHD and SoapyPlutoSDR."""

import threading
import time
from collections import deque

import numpy as np

from tests.radios.stand_ins.air import SampleClock
from tests.radios.stand_ins.server import Server

TX, RX = 0, 1
END_BURST, HAS_TIME = 2, 4
TIMEOUT, STREAM_ERROR, OVERFLOW, UNSUPPORTED, TIME_ERROR, UNDERFLOW = -1, -2, -4, -5, -6, -7
OVERFLOW_SAMPLES = 12_345


class Refused(Exception):
    """Thrown by the module as a C++ exception."""


class Radio:
    """The plainest radio: the `bare` driver."""

    driver, full_power_db = "bare", 45.0
    largest_write, largest_read = 20_000, 100_000

    def __init__(self, air, serial):
        self.air, self.serial = air, serial
        self.uri = f"driver={self.driver},serial={serial}"
        both = {"gain": 10, "rate": 1e6, "frequency": 1e9, "offset": 0, "channels": 1}
        self.settings = [both | {"full_duplex": 1} for _ in (TX, RX)]
        self.owner, self.streams = None, {}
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
        return float(self.settings[TX]["gain"]) - self.full_power_db

    @property
    def silent(self):
        return float(self.settings[TX]["gain"]) == 0 and TX not in self.streams

    def overflow(self):
        self.read_codes.append(OVERFLOW)

    def underflow(self):
        self.events.append(UNDERFLOW)

    def unplug(self):
        self.absent = True
        for connection in filter(None, [self.owner, *self.streams.values()]):
            connection.cut()

    def plug_in(self):
        self.absent = False

    def set(self, name, way, value):
        self.settings[way][name] = value

    def activate(self):
        self.activations += 1
        self.receiving = True
        self._rx_time_ns = max(self._rx_time_ns, time.monotonic_ns())
        self.air.start_listening()

    def deactivate(self):
        self.receiving = False

    def status(self):
        return self.events.popleft() if self.events else TIMEOUT

    def write(self, samples, complete, flags, time_ns):
        if self._held and flags & HAS_TIME:
            self.misuse.append("a time in the middle of a burst")
        elif flags & HAS_TIME:
            self.start_times_ns.append(time_ns)
        self.partial_writes += not complete
        self._held.append(samples)
        if complete and flags & END_BURST:  # without it, nothing ever reaches the air
            self.last_push, self._held = np.concatenate(self._held), []
            self.pushes += 1
            self.loudest_db = max(self.loudest_db, self.tx_level_db)
            self.air.send(self, self.last_push, float(self.settings[TX]["rate"]))

    def read(self, count, timeout_s):
        """A code or the samples, and their time stamp."""
        if self.read_codes:
            self._skip()
            return self.read_codes.popleft(), None
        if self.receiving and not self.stalled:
            rate_hz = float(self.settings[RX]["rate"])
            count = min(count, self.largest_read)
            while len(self._stale) < 2:  # samples are on their way before they are asked for
                counts = self.air.receive(count, rate_hz, self.rx_hz, self.rx_gain_db)
                self._stale.append(((counts / 2048).view(np.complex64), self._rx_time_ns))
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

    def _skip(self):
        queued = sum(len(samples) for samples, _ in self._stale)
        self._stale.clear()
        self.air.skip(OVERFLOW_SAMPLES)
        self._rx_time_ns += round(OVERFLOW_SAMPLES * 1e9 / float(self.settings[RX]["rate"]))
        self.samples_skipped = queued + OVERFLOW_SAMPLES


class Usrp(Radio):
    """A B210. With `master_clock_hz`, a model that can only divide that clock."""

    driver, full_power_db = "uhd", 89.75

    def __init__(self, air, serial):
        super().__init__(air, serial)
        self.master_clock_hz, self.hangs_after_overflow = None, False
        for settings in self.settings:
            settings |= {"model": "Emulated B210", "bandwidth": 56e6, "antenna": "TX/RX"}
            settings |= {"frequency_range": (70e6, 6e9), "rate_range": (31.25e3, 61.44e6)}
            settings |= {"bandwidth_range": (200e3, 56e6), "channels": 2}
        self.settings[TX] |= {"gain_range": (0, 89.75), "antennas": ("TX/RX",)}
        self.settings[TX] |= {"clock_source": "internal", "ref_locked": "true"}
        self.settings[RX] |= {"gain_range": (0, 76), "antennas": ("TX/RX", "RX2")}

    def set(self, name, way, value):
        if name == "rate" and self.master_clock_hz:
            value = self.master_clock_hz / round(self.master_clock_hz / float(value))
        if name == "clock_source" and value == "gpsdo":
            raise Refused("ValueError: no GPSDO is fitted")
        super().set(name, way, value)

    def _skip(self):
        super()._skip()
        self.receiving = not self.hangs_after_overflow


class SoapyPluto(Radio):
    driver, full_power_db = "plutosdr", 89.0
    largest_write = 4096

    def __init__(self, air, serial):
        super().__init__(air, serial)
        for settings in self.settings:
            settings |= {"model": "Emulated ADALM-PLUTO", "bandwidth": 18e6}
            settings |= {"frequency_range": (70e6, 6e9), "rate_range": (65e3, 61.44e6)}
            settings |= {"bandwidth_range": (200e3, 10e6)}
        self.settings[TX] |= {"gain_range": (0, 89), "antennas": ("A",), "antenna": "A"}
        self.settings[RX] |= {"gain_range": (0, 73), "agc": "1"}
        self.settings[RX] |= {"antennas": ("A_BALANCED",), "antenna": "A_BALANCED"}
        self.buffer_samples, self._left_in_buffer = 65_536, 0

    def set(self, name, way, value):
        if name == "frequency":
            value = float(value) + float(self.settings[way]["offset"])
            if not 325e6 <= value <= 3.8e9:
                return
        if name == "gain" and self.settings[way].get("agc") == "1":
            return
        super().set(name, way, int(float(value)) if name == "gain" else value)

    def deactivate(self):
        super().deactivate()
        self._stale.clear()
        self._left_in_buffer = self.buffer_samples

    def status(self):
        return UNSUPPORTED

    def write(self, samples, complete, flags, time_ns):
        wrapped = (samples.view(np.float32) * 32767.999).astype(np.int32).astype(np.int16)
        samples = ((wrapped >> 4).astype(np.float32) / 2048).view(np.complex64)
        super().write(samples, complete, flags & ~HAS_TIME, 0)

    def read(self, count, timeout_s):
        """Above what USB carries its buffers do not join up, and it does not say so."""
        if self._left_in_buffer <= 0:
            self._left_in_buffer = self.buffer_samples
            if float(self.settings[RX]["rate"]) > 5e6:
                self._skip()
        samples, _ = super().read(min(count, self._left_in_buffer), timeout_s=0)
        self._left_in_buffer -= np.size(samples)
        return samples, None


class Rack(Server):
    """The radios that the module can find. Each belongs to one process at a time."""

    def __init__(self, air):
        self.air, self.radios, self.searches = air, {}, []
        self._lock = threading.Lock()
        super().__init__()

    def add(self, kind, serial):
        self.radios[serial] = kind(self.air, serial)
        return self.radios[serial]

    def handle(self, connection, line):
        command, *fields = line.split("\t")
        try:
            answer = getattr(self, f"_on_{command}")(connection, *fields)
        except Refused as error:
            answer = ["!", error]
        if answer is not None:
            connection.reply("\t".join(map(str, answer)))

    def ended(self, connection):
        for radio in self.radios.values():
            if radio.owner is connection:
                radio.owner = None
            for way, stream in list(radio.streams.items()):
                if stream is connection:
                    del radio.streams[way]
                    (radio._held if way == TX else radio._stale).clear()

    def _free(self, text):
        wanted = _pairs(text)
        return [
            radio
            for radio in self.radios.values()
            if radio.driver == wanted["driver"]
            and wanted.get("serial", radio.serial) == radio.serial
            and not (radio.absent or radio.owner)
        ]

    def _on_find(self, connection, text):
        self.searches.append(_pairs(text))
        return [
            f"serial={radio.serial},label=Emulated [{radio.serial}]" for radio in self._free(text)
        ]

    def _on_open(self, connection, text):
        with self._lock:
            for radio in self._free(text):
                connection.radio, radio.owner = radio, connection
                radio.openings += 1
                return [radio.serial]
        raise Refused("LookupError: KeyError: No devices found")

    def _on_close(self, connection):
        self.ended(connection)
        return []

    _on_teardown = _on_close

    def _on_get(self, connection, name, way):
        value = connection.radio.settings[int(way)][name]
        return value if isinstance(value, tuple) else [value]

    def _on_set(self, connection, name, way, value):
        connection.radio.set(name, int(way), value)
        return []

    def _on_time(self, connection):
        return [time.monotonic_ns()]

    def _on_setup(self, connection, way, serial, sample_format, text):
        connection.radio, connection.way = self.radios[serial], int(way)
        if sample_format != "CF32" or connection.radio.absent:
            raise Refused("no such stream")
        connection.radio.streams[connection.way] = connection
        if length := _pairs(text).get("bufflen"):
            connection.radio.buffer_samples = connection.radio._left_in_buffer = int(length)
        return []

    def _on_activate(self, connection):
        if connection.way == RX:
            connection.radio.activate()
        return [0]

    def _on_deactivate(self, connection):
        if connection.way == RX:
            connection.radio.deactivate()
        return [0]

    def _on_status(self, connection):
        return [connection.radio.status() if connection.way == TX else UNSUPPORTED]

    def _on_room(self, connection, count):
        radio = connection.radio
        return [TIMEOUT if radio.stalled else min(int(count), radio.largest_write)]

    def _on_write(self, connection, count, offered, flags, time_ns):
        samples = np.frombuffer(connection.read(8 * int(count)), np.complex64)
        connection.radio.write(samples, count == offered, int(flags), int(time_ns))
        return []

    def _on_read(self, connection, count, timeout_us):
        samples, time_ns = connection.radio.read(int(count), int(timeout_us) / 1e6)
        if isinstance(samples, int):
            return [samples, 0, 0]
        stamp = f"{HAS_TIME}\t{time_ns}" if isinstance(connection.radio, Usrp) else "0\t0"
        connection.reply(f"{len(samples)}\t{stamp}", samples.view(np.uint8))
        return None


def _pairs(text):
    return dict(pair.split("=", 1) for pair in text.split(", ") if pair)
