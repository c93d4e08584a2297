"""A Pluto and a LimeSDR, each after the source of its SoapySDR module."""

import os
import time

import numpy as np

from tests.radios.stand_ins.soapy import HAS_TIME, RX, TX, UNSUPPORTED, Radio, Refused


class SoapyPluto(Radio):
    """SoapyPlutoSDR: PlutoSDR_Settings.cpp and PlutoSDR_Streaming.cpp. It hides every refusal."""

    driver, full_power_db = "plutosdr", 89.0

    def __init__(self, air, serial):
        super().__init__(air, serial)
        self.hw_serial = f"{serial}-{os.getpid()}"  # claims reach across the host
        for settings in self.settings:
            settings |= {"model": "Emulated ADALM-PLUTO", "info": f"hw_serial={self.hw_serial}"}
            settings |= {"frequency_range": (70e6, 6e9), "rate_range": (65e3, 61.44e6)}
            settings |= {"bandwidth_range": (200e3, 10e6), "bandwidth": 18e6}
        self.settings[TX] |= {"gain": 79, "gain_range": (0, 89), "antennas": ("A",), "antenna": "A"}
        self.settings[RX] |= {"gain_range": (0, 73), "agc": "1"}
        self.settings[RX] |= {"antennas": ("A_BALANCED",), "antenna": "A_BALANCED"}
        self.buffer_samples, self._left_in_buffer, self.tx_lo_is_on = 65_536, 0, True

    def set(self, name, way, value):
        if name == "frequency":
            value = float(value) + float(self.settings[way]["offset"])
            if not 325e6 <= value <= 3.8e9:
                return
        if name == "gain" and self.settings[way].get("agc") == "1":
            return
        if name in ("rate", "bandwidth"):  # both calibrate the transmitter, as in ad9361.py
            if not self.tx_lo_is_on or (name == "rate" and float(value) > 61.44e6):
                return
            self.radiate("calibration")
        if name == "rate":
            self.settings[1 - way][name] = value
        if name == "bandwidth":
            value = min(float(value), 20e6)
        super().set(name, way, int(float(value)) if name == "gain" else value)

    def open_stream(self, way, arguments):
        super().open_stream(way, arguments)
        if way == TX:
            self.tx_lo_is_on, self.largest_write = True, int(arguments.get("bufflen", 4096))
        else:
            self.buffer_samples = self._left_in_buffer = int(arguments.get("bufflen", 65_536))

    def close_stream(self, way):
        self.tx_lo_is_on &= way != TX
        super().close_stream(way)

    def deactivate(self):
        super().deactivate()
        self._stale.clear()
        self._left_in_buffer = self.buffer_samples

    def status(self):
        return UNSUPPORTED, None

    def write(self, samples, complete, flags, time_ns):
        wrapped = (samples.view(np.float32) * 32767.999).astype(np.int32).astype(np.int16)
        samples = ((wrapped >> 4).astype(np.float32) / 2048).view(np.complex64)
        if self.largest_write <= 4096 and float(self.settings[TX]["rate"]) >= 3e6:
            samples = np.pad(samples, (0, 500))  # its issue 73: the DAC runs dry between buffers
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


class Lime(Radio):
    """SoapyLMS7 in LimeSuite: Settings.cpp and Streaming.cpp. Its setFrequency ignores OFFSET."""

    driver, least_db, full_power_db, sensitivity_db = "lime", -12.0, 64.0, 14.0
    stamps_samples, reports_overflow, largest_read = True, False, 20_400
    clock_pace = 1.0

    def __init__(self, air, serial):
        super().__init__(air, serial)
        for settings in self.settings:
            settings |= {"model": "Emulated LimeSDR-USB", "info": f"boardSerialNumber=0x{serial}"}
            settings |= {"frequency_range": (0, 3.8e9), "rate_range": (1e5, 65e6), "rate": 0}
            settings |= {"bandwidth": -1, "antenna": "NONE", "channels": 2, "master_clock": 320e6}
            settings |= {"tuners": ("RF", "BB"), "clock_source": "internal"}
        self.settings[TX] |= {"gain_range": (-12, 64), "antennas": ("NONE", "BAND1", "BAND2")}
        self.settings[TX] |= {"bandwidth_range": (5e6, 40e6, 50e6, 130e6), "second_gain": 0}
        self.settings[RX] |= {"gain_range": (-12, 61), "bandwidth_range": (1.4e6, 130e6)}
        self.settings[RX] |= {"antennas": ("NONE", "LNAH", "LNAL", "LNAW", "LB1", "LB2")}
        self.calibrated_at_db, self._uncalibrated = {}, set()
        self._clock_ns, self._is_late = 0, False

    def set(self, name, way, value):
        if name == "bandwidth" and float(value) > 130e6:
            raise Refused("setBandwidth() failed")
        if name == "rate" and self.receiving:  # setSampleRate stops and starts every stream
            self._skip()
        super().set(name, way, value)

    def read(self, count, timeout_s):
        """pop_samples in protocols/fifo.h joins packets across a loss, with the first's time."""
        if not (self.read_codes and self.reads_before_loss <= 0):
            return super().read(count, timeout_s)
        codes, self.read_codes = self.read_codes, type(self.read_codes)()
        count = min(count, self.largest_read)
        before, time_ns = super().read(count // 2, timeout_s)
        self.read_codes = codes
        after, _ = super().read(count - len(before), timeout_s)
        return np.concatenate([before, after]), time_ns

    def open_stream(self, way, arguments):
        super().open_stream(way, arguments)
        self._uncalibrated.add(way)

    def activate(self, way):
        """activateStream calibrates every channel that is due, at the gain in force."""
        while self._uncalibrated:
            due = self._uncalibrated.pop()
            self.calibrated_at_db[due] = float(self.settings[due]["gain"])
            if due == TX:
                self.radiate("calibration")
        super().activate(way)

    def time_ns(self):
        """GetHardwareTimestamp gives that of the last packet received (Streamer.cpp)."""
        if not float(self.settings[RX]["rate"]):
            raise Refused("SoapyLMS7::getHardwareTime() sample rate unset")
        if self.receiving:
            self._clock_ns = round(time.monotonic_ns() * self.clock_pace)
        return self._clock_ns

    def write(self, samples, complete, flags, time_ns):
        """The FPGA drops a late burst, and says so only in the packets that it receives."""
        if not self._held:
            self._is_late = bool(flags & HAS_TIME) and not self.receiving
        super().write(samples, complete, flags, time_ns)

    def push(self, samples):
        if not self._is_late:
            super().push(samples)
