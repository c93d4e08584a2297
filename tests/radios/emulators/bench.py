"""The tests' side of the emulated radios: a folder that bench.h reads and writes."""

import time
from itertools import count
from typing import NamedTuple

import numpy as np

from tests.radios.stand_ins.air import Air

_MOST_BURSTS = 32  # as in cable.h
# The name of each make's SoapySDR driver, its ids on USB, and the form of its serial numbers.
_MAKES = {
    "b210": ("uhd", "2500", "0020", "31A3B2{:X}"),
    "hackrf": ("hackrf", "1d50", "6089", "0000000000000000457863c82b6f000{:x}"),
    "rtlsdr": ("rtlsdr", "0bda", "2838", "0000000{:d}"),
}


class Entry(NamedTuple):
    event: str
    value: float
    frequency_hz: float
    printed_bytes: int


class EmulatedRadio:
    def __init__(self, journal, driver, serial):
        self._journal, self.serial, self.uri = journal, serial, f"driver={driver},serial={serial}"

    def entries(self, event):
        *lines, _ = (line.split() for line in self._journal.read_text().split("\n"))
        return [Entry(name, float(a), float(b), int(c)) for name, a, b, c in lines if name == event]

    def values(self, event):
        return [entry.value for entry in self.entries(event)]

    @property
    def pushes(self):
        return len(self.entries("samples"))

    @property
    def silent(self):
        return self.values("tx_gain")[-1] == 0


class Bench:
    """Conditions are `unplugged`, `forbidden`, `usb2` and `no-reference`.

    Faults happen once, to a B210: an `overflow`, or a `late` burst.
    """

    def __init__(self, folder):
        self.folder, self._numbers = folder, count(1)
        for name in ("cable", "sysfs/001"):
            (folder / name).mkdir(parents=True)

    def add(self, make):
        """Set `forbidden` and `usb2` first, as they also show in the imitation of sysfs."""
        driver, vendor, product, form = _MAKES[make]
        serial = form.format(number := next(self._numbers))
        with (self.folder / "radios").open("a") as radios:
            print(make, serial, file=radios)
        speed_mbps = 5000 if make == "b210" and not self.has("usb2") else 480
        facts = {"idVendor": vendor, "idProduct": product, "busnum": 1, "devnum": number}
        (entry := self.folder / f"sysfs/1-{number}").mkdir()
        for name, value in (facts | {"serial": serial, "speed": speed_mbps}).items():
            (entry / name).write_text(f"{value}\n")
        if not self.has("forbidden"):  # root may open any node that exists
            (self.folder / f"sysfs/001/{number:03d}").touch()
        (journal := self.folder / f"{serial}.journal").touch()
        return EmulatedRadio(journal, driver, serial)

    def set(self, name):
        (self.folder / name).touch()

    def clear(self, name):
        (self.folder / name).unlink()

    def has(self, name):
        return (self.folder / name).exists()


class Cable(Air):
    """Takes the bursts of a stand-in to an emulated radio, in the form of cable.h."""

    def __init__(self, bench):
        super().__init__()
        self._folder = bench.folder / "cable"

    def send(self, transmitter, samples, rate_hz):
        if len(list(self._folder.iterdir())) < _MOST_BURSTS:
            header = np.array([transmitter.tx_hz, transmitter.tx_level_db], np.float64)
            draft = self._folder / ".draft"
            draft.write_bytes(header.tobytes() + samples.astype(np.complex64).tobytes())
            draft.rename(self._folder / f"{time.monotonic_ns():020d}")
