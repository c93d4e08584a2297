"""USRPs on the network, which have no emulator, behind SoapyUHD (SoapyUHDDevice.cpp).

The other files named are in UHD's host/lib/usrp.
"""

import math

from tests.radios.stand_ins.soapy import RX, TX, Radio, Refused


class Usrp(Radio):
    """An N210. It can only divide its one clock (usrp2/usrp2_impl.cpp)."""

    driver, full_power_db, stamps_samples = "uhd", 89.75, True
    clock_hz = 100e6

    def __init__(self, air, serial):
        super().__init__(air, serial)
        self.identity["type"], self.hangs_after_overflow = "usrp2", False
        for settings in self.settings:
            settings |= {"model": "Emulated N210", "info": f"mboard_serial={serial}"}
            settings |= {"frequency_range": (70e6, 6e9), "bandwidth": 56e6, "antenna": "TX/RX"}
            settings |= {"bandwidth_range": (200e3, 56e6), "channels": 2, "tuners": ("RF", "BB")}
        self.settings[TX] |= {"gain_range": (0, 89.75), "antennas": ("TX/RX",), "second_gain": 10}
        self.settings[TX] |= {"clock_source": "internal", "ref_locked": "true"}
        self.settings[RX] |= {"gain_range": (0, 76), "antennas": ("TX/RX", "RX2")}

    def get(self, name, way):
        if name == "rate_range":  # cores/rx_dsp_core_200.cpp, get_host_rates
            return self.clock_hz / 512, self.clock_hz / 4
        if name == "lo":
            return self.settings[way].get("lo", 0)
        return self.clock_hz if name == "master_clock" else super().get(name, way)

    def set(self, name, way, value):
        if name == "clock_source" and value == "gpsdo":
            raise Refused("ValueError: no GPSDO is fitted")
        if name == "rate":
            value = self.clock_hz / max(round(self.clock_hz / float(value)), 4)
        elif name == "bandwidth":
            value = min(float(value), 56e6)
        elif name == "gain":
            value = round(float(value) * 4) / 4
        elif name == "frequency":  # cores/dsp_core_utils.cpp: the shift wraps at half the clock
            offset_hz = float(self.settings[way]["offset"])
            self.settings[way]["lo"] = float(value) + offset_hz
            value = self.settings[way]["lo"] - math.remainder(offset_hz, self.clock_hz)
        super().set(name, way, value)

    def _skip(self):
        super()._skip()
        self.receiving = not self.hangs_after_overflow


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
