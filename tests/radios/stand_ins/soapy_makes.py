"""Pluto, LimeSDR, HackRF and RTL-SDR, each after the source of its SoapySDR module."""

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
        self.settings[TX] |= {"gain_range": (-12, 64), "antennas": ("NONE", "BAND1", "BAND2")}
        self.settings[TX] |= {"bandwidth_range": (5e6, 40e6, 50e6, 130e6), "second_gain": 0}
        self.settings[RX] |= {"gain_range": (-12, 61), "bandwidth_range": (1.4e6, 130e6)}
        self.settings[RX] |= {"antennas": ("NONE", "LNAH", "LNAL", "LNAW", "LB1", "LB2")}
        self.calibrated_at_db, self._uncalibrated = {}, set()
        self._clock_ns, self._is_late = 0, False

    def set(self, name, way, value):
        if name == "bandwidth" and float(value) > 130e6:
            raise Refused("setBandwidth() failed")
        super().set(name, way, value)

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


class HackRf(Radio):
    """SoapyHackRF: HackRF_Settings.cpp and HackRF_Streaming.cpp. It reads back what it was told."""

    driver, full_power_db, converter_bits, sensitivity_db = "hackrf", 61.0, 8, 14.0
    largest_write = largest_read = 131_072

    def __init__(self, air, serial):
        super().__init__(air, serial)
        filters_mhz = (1.75, 2.5, 3.5, 5, 5.5, 6, 7, 8, 9, 10, 12, 14, 15, 20, 24, 28)
        for settings in self.settings:
            settings |= {"model": "Emulated HackRF One", "full_duplex": 0, "bandwidth": 0}
            settings |= {"frequency_range": (0, 7.25e9), "antennas": ("TX/RX",), "antenna": "TX/RX"}
            settings["rate_range"] = tuple(np.repeat(np.arange(1, 21) * 1e6, 2))
            settings["bandwidth_range"] = tuple(np.repeat(filters_mhz, 2) * 1e6)
        self.settings[TX]["gain_range"], self.settings[RX]["gain_range"] = (0, 61), (0, 116)

    def activate(self, way):
        if way == TX:  # hackrf_tx_callback starts at once, and finds nothing to send
            self.radiate("carrier")
            self.underflow()
        if not self.receiving:
            super().activate(way)

    def write(self, samples, complete, flags, time_ns):
        """writeStream ignores END_BURST, and releases only buffers that are full."""
        held = np.concatenate([*self._held, samples])
        self._held = [held[len(held) // self.largest_write * self.largest_write :]]
        if len(held) >= self.largest_write:
            self.push(held[: self.largest_write])

    def read(self, count, timeout_s):
        """acquireReadBuffer starts a stopped stream. Only closeStream drops the remainder."""
        if not self.receiving:
            self.activate(RX)
        return super().read(count, timeout_s)


class RtlSdr(Radio):
    """SoapyRTLSDR with an R820T tuner: Settings.cpp and Streaming.cpp."""

    driver, converter_bits, sensitivity_db = "rtlsdr", 8, 10.0

    def __init__(self, air, serial):
        super().__init__(air, serial)
        for settings in self.settings:
            settings |= {"model": "Emulated R820T", "info": "index=0", "full_duplex": 0}
            settings |= {"frequency_range": (24e6, 1.764e9), "gain_range": (0, 49.6)}
            settings |= {"rate_range": (225_001, 300_000, 900_001, 3_200_000)}
            settings |= {"bandwidth_range": (0, 8e6), "bandwidth": 0}
            settings |= {"antennas": ("RX",), "antenna": "RX"}
        self.settings[TX]["channels"] = 0

    def set(self, name, way, value):
        if name == "rate" and not (225e3 < float(value) <= 300e3 or 900e3 < float(value) <= 3.2e6):
            raise Refused("setSampleRate failed: RTL-SDR does not support this sample rate")
        super().set(name, RX, value)  # it ignores the direction

    def open_stream(self, way, arguments):
        if way == TX:
            raise Refused("RTL-SDR is RX only, use SOAPY_SDR_RX")
        super().open_stream(way, arguments)

    def deactivate(self):
        super().deactivate()
        self._stale.clear()
