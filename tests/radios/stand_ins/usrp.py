"""USRPs behind SoapyUHD (SoapyUHDDevice.cpp). The other files named are in UHD's host/lib/usrp."""

import math
import time

from tests.radios.stand_ins.soapy import HAS_TIME, RX, TIME_ERROR, TX, Radio, Refused

_MOST_CLOCK_HZ, _PACKET_SAMPLES = 61.44e6, 2044


class Usrp(Radio):
    """A B210."""

    driver, full_power_db, stamps_samples = "uhd", 89.75, True
    model, kind = "B210", "b200"

    def __init__(self, air, serial):
        super().__init__(air, serial)
        self.identity["type"], self.hangs_after_overflow, self.hiccup_s = self.kind, False, 0.0
        self._events_in_flight = []
        for settings in self.settings:
            settings |= {"model": f"Emulated {self.model}", "info": f"mboard_serial={serial}"}
            settings |= {"frequency_range": (70e6, 6e9), "bandwidth": 56e6, "antenna": "TX/RX"}
            settings |= {"bandwidth_range": (200e3, 56e6), "channels": 2}
        self.settings[TX] |= {"gain_range": (0, 89.75), "antennas": ("TX/RX",), "second_gain": 10}
        self.settings[TX] |= {"clock_source": "internal", "ref_locked": "true"}
        self.settings[RX] |= {"gain_range": (0, 76), "antennas": ("TX/RX", "RX2")}

    def open(self, arguments):
        super().open(arguments)
        self.clock_hz, self._clock_is_automatic = 16e6, True  # common/ad936x_manager.cpp

    def get(self, name, way):
        if name == "rate_range":  # cores/rx_dsp_core_3000.cpp, get_host_rates
            return self.clock_hz / 512, self.clock_hz
        if name == "lo":
            return self.settings[way].get("lo", 0)
        return self.clock_hz if name == "master_clock" else super().get(name, way)

    def set(self, name, way, value):
        if name == "clock_source" and value == "gpsdo":
            raise Refused("ValueError: no GPSDO is fitted")
        if name == "master_clock":
            self._set_clock(float(value))
        elif name == "rate":
            self._follow_rate(float(value))
            value = self.clock_hz / max(round(self.clock_hz / float(value)), 1)
        elif name == "bandwidth":
            value = min(float(value), 56e6)
        elif name == "gain":
            value = round(float(value) * 4) / 4
        elif name == "frequency":  # cores/dsp_core_utils.cpp: the shift wraps at half the clock
            offset_hz = float(self.settings[way]["offset"])
            self.settings[way]["lo"] = float(value) + offset_hz
            value = self.settings[way]["lo"] - math.remainder(offset_hz, self.clock_hz)
        super().set(name, way, value)

    def _set_clock(self, clock_hz):
        """multi_usrp.cpp, set_master_clock_rate: it ends the automatic choice."""
        if clock_hz > _MOST_CLOCK_HZ:
            raise Refused("ValueError: the master clock rate exceeds the maximum")
        self.clock_hz, self._clock_is_automatic = clock_hz, False

    def _follow_rate(self, rate_hz):
        """b200/b200_io_impl.cpp, and get_auto_tick_rate in common/ad936x_manager.cpp."""
        if rate_hz > _MOST_CLOCK_HZ:
            raise Refused("ValueError: Requested sampling rate exceeds maximum tick rate.")
        if self._clock_is_automatic:
            multiple = 2 ** int(math.log2(_MOST_CLOCK_HZ / rate_hz))
            self.clock_hz = rate_hz * (1 if multiple == 2 else multiple)

    def write(self, samples, complete, flags, time_ns):
        """After a hiccup each packet of a late burst is reported, and the last reports trail."""
        if flags & HAS_TIME:
            self.events += self._events_in_flight
            self._events_in_flight = []
        if self.hiccup_s and flags & HAS_TIME:
            time.sleep(max(time_ns - self.time_ns(), 0) / 1e9 + self.hiccup_s)
            self.hiccup_s, late = 0.0, (TIME_ERROR, self.time_ns())
            self.events += [late] * (len(samples) // _PACKET_SAMPLES)
            self._events_in_flight = [late] * 2
        super().write(samples, complete, flags, time_ns)

    def _skip(self):
        super()._skip()
        self.receiving = not self.hangs_after_overflow


class N210(Usrp):
    """It can only divide its one clock (usrp2/usrp2_impl.cpp)."""

    model, kind = "N210", "usrp2"

    def open(self, arguments):
        super().open(arguments)
        self.clock_hz = 100e6

    def _set_clock(self, clock_hz):
        pass

    def _follow_rate(self, rate_hz):
        pass


class RemoteUsrp(Usrp):
    """Behind SoapyRemote, where a lost datagram shows only in the time stamps.

    acquireRecv in its common/SoapyStreamEndpoint.cpp does not check the sequence number.
    """

    driver, reports_overflow = "remote", False

    def __init__(self, air, serial, host="first"):
        super().__init__(air, serial)
        self.identity["remote"] = host
        self.uri = f"driver=remote,remote={host},serial={serial}"

    def open_stream(self, way, arguments):
        if not arguments.get("remote:mtu", "1500").isdigit():
            raise Refused("stod")
        super().open_stream(way, arguments)
