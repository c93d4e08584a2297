"""An emulated ADALM-Pluto behind the network protocol of iiod, for the real libiio."""

import errno
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from tests.radios.stand_ins.air import SampleClock
from tests.radios.stand_ins.server import Server

PHY, ADC, DAC = "iio:device0", "iio:device1", "iio:device2"
RX, TX = "INPUT voltage0", "OUTPUT voltage0"
RX_LO, TX_LO = "OUTPUT altvoltage0", "OUTPUT altvoltage1"
RATE = f"{RX} sampling_frequency"
_USB_LIMIT_HZ = 5e6
_MAX_BUFFER_SAMPLES = 2**22

_REQUIRED = {
    "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
    "tx_path_rates": "BBPLL:1 DAC:122880000 T2:1 T1:1 TF:1 TXSAMP:15360000",
    RATE: "30720000",
    f"{RX} gain_control_mode": "slow_attack",
    f"{RX} hardwaregain": "71",
    f"{RX} rf_bandwidth": "18000000",
    f"{TX} hardwaregain": "-10",
    f"{TX} rf_bandwidth": "18000000",
    f"{RX_LO} frequency": "2400000000",
    f"{TX_LO} frequency": "2450000000",
    "INPUT out voltage_filter_fir_en": "0",
}
_OPTIONAL = {"xo_correction": "40000000", f"{RX_LO} powerdown": "0", f"{TX_LO} powerdown": "0"}
_LIMITS = {
    f"{RX} hardwaregain": (-3, 71),
    f"{TX} hardwaregain": (-89.75, 0),
    f"{RX} rf_bandwidth": (200_000, 56_000_000),
    f"{TX} rf_bandwidth": (200_000, 40_000_000),
    f"{RX_LO} frequency": (325_000_000, 3_800_000_000),
    f"{TX_LO} frequency": (325_000_000, 3_800_000_000),
    "xo_correction": (39_992_000, 40_008_000),
}


@dataclass
class Buffer:
    connection: object
    samples: int
    cyclic: bool
    queued: deque = field(default_factory=deque)
    clock: SampleClock = field(default_factory=SampleClock)


class Pluto(Server):
    """With `bare`, it has only what pyadi-iio cannot do without."""

    def __init__(self, air, bare=False):
        self.air, self.bare = air, bare
        self.attributes = dict(_REQUIRED)
        if not bare:
            self.attributes |= _OPTIONAL
            for name, (low, high) in _LIMITS.items():
                self.attributes[f"{name}_available"] = f"[{low} 1 {high}]"
        self.buffers, self.status = {}, {ADC: 0, DAC: 0}
        self.kernel_buffers, self.filter_loads, self.pushes = 4, 0, 0
        self.last_push, self.loudest_db = None, -np.inf
        self.stalled = self.absent = self.busy = False
        self._overflow_due = False
        super().__init__()
        self.uri = f"ip:127.0.0.1:{self.port}"

    def number(self, name):
        return float(self.attributes[name])

    @property
    def tx_hz(self):
        return self.number(f"{TX_LO} frequency")

    @property
    def rx_hz(self):
        return self.number(f"{RX_LO} frequency")

    @property
    def rx_gain_db(self):
        return self.number(f"{RX} hardwaregain")

    @property
    def tx_level_db(self):
        return self.number(f"{TX} hardwaregain") if self._is_on(TX_LO) else -np.inf

    @property
    def silent(self):
        least = self.number(f"{TX} hardwaregain") == -89.75
        return least and DAC not in self.buffers and (self.bare or not self._is_on(TX_LO))

    def _is_on(self, lo):
        return self.attributes.get(f"{lo} powerdown") != "1"

    def overflow(self):
        self._overflow_due = True

    def underflow(self):
        self.status[DAC] |= 1

    def unplug(self):
        self.absent = True
        self.cut_connections()

    def plug_in(self):
        self.absent = False

    def handle(self, connection, line):
        command, *arguments = line.split()
        if self.absent or command == "EXIT":
            connection.cut()
        elif not self.stalled:
            getattr(self, f"_on_{command.lower()}")(connection, *arguments)

    def ended(self, connection):
        for device, buffer in list(self.buffers.items()):
            if buffer.connection is connection:
                self._destroy(device)

    def _destroy(self, device):
        if self.buffers.pop(device).cyclic:
            self.air.repeat(self, None)

    def _on_version(self, connection):
        connection.reply("0.24.standin")

    def _on_timeout(self, connection, milliseconds):
        connection.reply(0)

    def _on_zprint(self, connection):
        connection.reply(-errno.EINVAL)

    def _on_print(self, connection):
        xml = _context_xml(self.attributes, self.bare).encode()
        connection.reply(len(xml), xml + b"\n")

    def _on_set(self, connection, device, _name, count):
        if device == ADC and not self.bare:
            self.kernel_buffers = int(count)
        connection.reply(-errno.EINVAL if self.bare else 0)

    def _on_read(self, connection, device, *path):
        name = " ".join(path)
        value = f"0x{self.status[device]:X}" if device != PHY else self.attributes[name]
        if name.endswith("hardwaregain"):
            value = f"{float(value):.6f} dB"
        connection.reply(len(value) + 1, value.encode() + b"\0\n")

    def _on_write(self, connection, device, *path):
        size = int(path[-1])
        value = connection.read(size).decode().rstrip("\0")
        if device == PHY:
            connection.reply(self._store(" ".join(path[:-1]), value) or size)
            return
        for mask in value.split()[1:]:
            self.status[device] &= ~int(mask, 0)
        connection.reply(size)

    def _store(self, name, value):
        """Returns an error code, or None."""
        if name in _LIMITS and not _LIMITS[name][0] <= float(value) <= _LIMITS[name][1]:
            return -errno.EINVAL
        if name.endswith(("frequency", "rf_bandwidth")) and not value.isdigit():
            return -errno.EINVAL
        if (name == RATE or name.endswith("rf_bandwidth")) and not self._is_on(TX_LO):
            return -errno.EFAULT  # the transmit calibration cannot run
        if name == f"{RX} hardwaregain" and self.attributes[f"{RX} gain_control_mode"] != "manual":
            return None
        if name.endswith(" frequency"):
            value = str(int(value) // 2 * 2)  # the synthesiser's step
        self.filter_loads += name == "filter_fir_config"
        self.attributes[name] = value
        return None

    def _on_open(self, connection, device, samples, _mask, cyclic=None):
        if device in self.buffers or self.busy:
            connection.reply(-errno.EBUSY)
        elif int(samples) > _MAX_BUFFER_SAMPLES:
            connection.reply(-errno.ENOMEM)
        else:
            self.buffers[device] = Buffer(connection, int(samples), bool(cyclic))
            self.status[device] |= 4 if device == ADC else 1  # the converter was running idle
            if device == ADC:
                self.air.start_listening()
            connection.reply(0)

    def _on_close(self, connection, device):
        self.ended(connection)
        connection.reply(0)

    def _on_writebuf(self, connection, device, size):
        buffer = self.buffers[device]
        connection.reply(0)
        self.last_push = np.frombuffer(connection.read(int(size)), "<i2")
        samples = ((self.last_push >> 4).astype(np.float32) / 2048).view(np.complex64)
        self.pushes += 1
        self.loudest_db = max(self.loudest_db, self.tx_level_db)
        if buffer.cyclic:
            self.air.repeat(self, samples)
        else:
            self.air.send(self, samples, self.number(RATE))
            buffer.clock.wait(len(samples), self.number(RATE))
        connection.reply(size)

    def _on_readbuf(self, connection, device, size):
        """Hands out the oldest of the kernel's buffers, which were filled some time ago."""
        buffer, rate_hz = self.buffers[device], self.number(RATE)
        while len(buffer.queued) < self.kernel_buffers:
            if self._overflow_due or rate_hz > _USB_LIMIT_HZ:
                self._overflow_due = False
                self.status[ADC] |= 4
                self.air.skip(12_345)
            gain_db = self.rx_gain_db if self._is_on(RX_LO) else -np.inf
            counts = self.air.receive(buffer.samples, rate_hz, self.rx_hz, gain_db)
            buffer.queued.append(counts.astype("<i2").tobytes())
        buffer.clock.wait(buffer.samples, min(rate_hz, _USB_LIMIT_HZ))
        connection.reply(f"{size}\n00000003", buffer.queued.popleft())


def _context_xml(attributes, bare):
    channels = {}
    for name in attributes:
        channel, _, attribute = name.rpartition(" ")
        channels[channel] = channels.get(channel, "") + f'<attribute name="{attribute}"/>'
    phy = channels.pop("") + "".join(_channel(*item) for item in channels.items())
    identity = (
        '<context-attribute name="hw_model" value="Emulated PlutoSDR"/>'
        '<context-attribute name="hw_serial" value="1044"/>'
        '<context-attribute name="fw_version" value="v0.38"/>'
    )
    return (
        f'<?xml version="1.0" encoding="utf-8"?>{_DOCUMENT_TYPE}'
        f'<context name="network" description="stand-in">{"" if bare else identity}'
        f'<device id="{PHY}" name="ad9361-phy">{phy}</device>'
        f"{_core(ADC, 'cf-ad9361-lpc', 'INPUT', 12, bare)}"
        f"{_core(DAC, 'cf-ad9361-dds-core-lpc', 'OUTPUT', 16, bare)}</context>"
    )


def _channel(name, content):
    way, identifier = name.split()
    return f'<channel id="{identifier}" type="{way.lower()}">{content}</channel>'


def _core(identifier, name, way, bits, bare):
    channels = "".join(
        _channel(
            f"{way} voltage{n}", f'<scan-element index="{n}" format="le:S{bits}/16&gt;&gt;0"/>'
        )
        for n in (0, 1)
    )
    registers = "" if bare else '<debug-attribute name="direct_reg_access"/>'
    return f'<device id="{identifier}" name="{name}">{channels}{registers}</device>'


def _declare(element, attributes, children=()):
    content = f"({'|'.join(children)})*" if children else "EMPTY"
    listed = " ".join(f"{name} CDATA #IMPLIED" for name in attributes.split())
    return f"<!ELEMENT {element} {content}><!ATTLIST {element} {listed}>"


# libiio validates the description against the declarations that come with it.
_DOCUMENT_TYPE = (
    "<!DOCTYPE context ["
    + _declare("context", "name description", ["device", "context-attribute"])
    + _declare("context-attribute", "name value")
    + _declare("device", "id name", ["channel", "attribute", "debug-attribute"])
    + _declare("channel", "id type", ["scan-element", "attribute"])
    + _declare("scan-element", "index format")
    + _declare("attribute", "name")
    + _declare("debug-attribute", "name")
    + "]>"
)
