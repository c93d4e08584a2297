"""An emulated ADALM-Pluto behind the network protocol of iiod, for the real libiio.

It follows iiod/ops.c of libiio 0.24.
"""

import errno
import time
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from tests.radios.stand_ins import ad9361
from tests.radios.stand_ins.ad9361 import ADC, DAC, LEAST_DB, PHY, RATE, RX_LO, TX_LO
from tests.radios.stand_ins.air import SampleClock
from tests.radios.stand_ins.context_xml import context_xml
from tests.radios.stand_ins.server import Server

_USB_LIMIT_HZ = 5e6
_MAX_BUFFER_SAMPLES = 2**22
_SETTLING_SAMPLES = 128


@dataclass
class Buffer:
    connections: set
    samples: int
    cyclic: bool
    filter: object
    queued: deque = field(default_factory=deque)
    clock: SampleClock = field(default_factory=SampleClock)


class Pluto(ad9361.Transceiver, Server):
    def __init__(self, air, bare=False):
        ad9361.Transceiver.__init__(self, bare)
        self.air, self.buffers = air, {}
        self.kernel_buffers, self.pushes = 4, 0
        self.last_push, self.loudest_db = None, -np.inf
        self.stalled = self.absent = self.busy = False
        self.opening_s, self._overflow_due = 0.0, False
        Server.__init__(self)
        self.uri, self.serial = f"ip:127.0.0.1:{self.port}", f"1044{self.port}"

    @property
    def silent(self):
        least = self.highest_gain_db == LEAST_DB
        return least and DAC not in self.buffers and (self.bare or not self.is_on(TX_LO))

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
            if connection in buffer.connections:
                buffer.connections.discard(connection)
                if not buffer.connections:
                    self._destroy(device)

    def _destroy(self, device):
        if device == DAC:  # cf_axi_dds_buffer_stream.c, dds_buffer_state_set
            self.select_data(ad9361.FROM_TONES)
        if self.buffers.pop(device).cyclic:
            self.air.repeat(self, None)

    def _on_version(self, connection):
        connection.reply("0.24.standin")

    def _on_timeout(self, connection, milliseconds):
        connection.reply(0)

    def _on_zprint(self, connection):
        connection.reply(-errno.EINVAL)

    def _on_print(self, connection):
        time.sleep(self.opening_s)
        identity = {
            "hw_model": "Emulated PlutoSDR",
            "hw_serial": self.serial,
            "fw_version": self.firmware,
        }
        devices = {
            PHY: ("ad9361-phy", self.attributes),
            ADC: ("cf-ad9361-lpc", self.cores[ADC]),
            DAC: ("cf-ad9361-dds-core-lpc", self.cores[DAC]),
        }
        xml = context_xml({} if self.bare else identity, devices).encode()
        connection.reply(len(xml), xml + b"\n")

    def _on_set(self, connection, device, _name, count):
        if device == ADC and not self.bare:  # set_buffers_count: it outlives the connection
            self.kernel_buffers = int(count)
        connection.reply(-errno.EINVAL if self.bare else 0)

    def _on_read(self, connection, device, *path):
        value = self.load(device, " ".join(path))
        connection.reply(len(value) + 1, value.encode() + b"\0\n")

    def _on_write(self, connection, device, *path):
        size = int(path[-1])
        value = connection.read(size).decode().rstrip("\0")
        connection.reply(self.store(device, " ".join(path[:-1]), value) or size)

    def _on_open(self, connection, device, samples, _mask, cyclic=None):
        """As open_dev_helper: clients share a buffer unless one of them wants it cyclic."""
        shared = self.buffers.get(device)
        if self.busy or (shared and (cyclic or shared.cyclic)):
            connection.reply(-errno.EBUSY)
        elif int(samples) > _MAX_BUFFER_SAMPLES:
            connection.reply(-errno.ENOMEM)
        elif shared:
            shared.connections.add(connection)
            connection.reply(0)
        else:
            shape = self.filter(branch=int(device == ADC))
            self.buffers[device] = Buffer({connection}, int(samples), bool(cyclic), shape)
            self.status[device] |= 4 if device == ADC else 1  # the converter was running idle
            if device == ADC:
                self.air.start_listening()
                self._convert(self.buffers[ADC], _SETTLING_SAMPLES)
            else:
                self.select_data(ad9361.FROM_BUFFER)
            connection.reply(0)

    def _on_close(self, connection, device):
        self.ended(connection)
        connection.reply(0)

    def _on_writebuf(self, connection, device, size):
        buffer = self.buffers[device]
        connection.reply(0)
        self.last_push = np.frombuffer(connection.read(int(size)), "<i2")
        samples = ((self.last_push >> 4).astype(np.float32) / 2048).view(np.complex64)
        self.radiate("samples")
        self.pushes += 1
        self.loudest_db = max(self.loudest_db, self.tx_level_db)
        if buffer.filter and buffer.cyclic:
            buffer.filter(samples[-_SETTLING_SAMPLES:])
        elif buffer.filter:  # the air may run dry after any buffer, and the filter then empties
            samples = np.pad(samples, (0, len(buffer.filter.taps)))
        samples = buffer.filter(samples) if buffer.filter else samples * 2  # pyadi-iio issue 591
        if buffer.cyclic:
            self.air.repeat(self, samples)
        else:
            self.air.send(self, samples, self.number(RATE))
            buffer.clock.wait(len(samples), self.number(RATE))
        connection.reply(size)

    def _convert(self, buffer, count):
        gain_db = self.rx_gain_db if self.is_on(RX_LO) else -np.inf
        counts = self.air.receive(count, self.number(RATE), self.rx_hz, gain_db, buffer.filter)
        return counts.astype("<i2").tobytes()

    def _on_readbuf(self, connection, device, size):
        """Hands out the oldest of the kernel's buffers, which were filled some time ago."""
        buffer, rate_hz = self.buffers[device], self.number(RATE)
        while len(buffer.queued) < self.kernel_buffers:
            if self._overflow_due or rate_hz > _USB_LIMIT_HZ:
                self._overflow_due = False
                self.status[ADC] |= 4
                self.air.skip(12_345)
                self._convert(buffer, _SETTLING_SAMPLES)
            buffer.queued.append(self._convert(buffer, buffer.samples))
        buffer.clock.wait(buffer.samples, min(rate_hz, _USB_LIMIT_HZ))
        connection.reply(f"{size}\n00000003", buffer.queued.popleft())


class OldPluto(Pluto):
    firmware = "v0.29"


class FmComms(Pluto):
    """A board with two transmitters, whose device tree gives the test tones a level."""

    tone_scale, has_second_transmitter = 0.25, True
