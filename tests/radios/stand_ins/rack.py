"""The server behind module.cpp: the radios that it can find, each for one process at a time."""

import threading

import numpy as np

from tests.radios.stand_ins.server import Server
from tests.radios.stand_ins.soapy import HAS_TIME, RX, TIMEOUT, TX, UNSUPPORTED, Refused


class Rack(Server):
    def __init__(self, air):
        self.air, self.radios, self.searches = air, {}, []
        self._lock = threading.Lock()
        super().__init__()

    def add(self, kind, serial, **options):
        radio = self.radios[str(len(self.radios))] = kind(self.air, serial, **options)
        return radio

    def handle(self, connection, line):
        command, *fields = line.split("\t")
        try:
            answer = getattr(self, f"_on_{command}")(connection, *fields)
        except Refused as error:
            answer = ["!", error]
        if answer is not None:
            connection.reply("\t".join(map(str, answer)))

    def ended(self, connection):
        for radio in list(self.radios.values()):
            if radio.owner is connection:
                radio.owner = None
            for way, stream in list(radio.streams.items()):
                if stream is connection:
                    radio.close_stream(way)

    def _free(self, text):
        wanted = _pairs(text)
        return {
            key: radio
            for key, radio in self.radios.items()
            if radio.driver == wanted["driver"]
            and all(wanted.get(name, value) == value for name, value in radio.identity.items())
            and not (radio.absent or radio.owner)
        }

    def _on_find(self, connection, text):
        self.searches.append(_pairs(text))
        return [
            ",".join(f"{name}={value}" for name, value in radio.identity.items())
            + f",label=Emulated [{radio.serial}]"
            for radio in self._free(text).values()
        ]

    def _on_open(self, connection, text):
        with self._lock:
            for key, radio in self._free(text).items():
                radio.open(_pairs(text))
                connection.radio, radio.owner = radio, connection
                return [key]
        raise Refused("LookupError: KeyError: No devices found")

    def _on_close(self, connection):
        self.ended(connection)
        return []

    _on_teardown = _on_close

    def _on_get(self, connection, name, way):
        value = connection.radio.get(name, int(way))
        return value if isinstance(value, tuple) else [value]

    def _on_set(self, connection, name, way, value):
        connection.radio.set(name, int(way), value)
        return []

    def _on_time(self, connection):
        return [connection.radio.time_ns()]

    def _on_setup(self, connection, way, key, sample_format, text):
        connection.radio, connection.way = self.radios[key], int(way)
        if sample_format != "CF32" or connection.radio.absent:
            raise Refused("no such stream")
        connection.radio.open_stream(connection.way, _pairs(text))
        connection.radio.streams[connection.way] = connection
        return []

    def _on_activate(self, connection):
        connection.radio.activate(connection.way)
        return [0]

    def _on_deactivate(self, connection):
        if connection.way == RX:
            connection.radio.deactivate()
        return [0]

    def _on_mtu(self, connection):
        return [connection.radio.largest_write]

    def _on_status(self, connection):
        code, time_ns = connection.radio.status() if connection.way == TX else (UNSUPPORTED, None)
        return [code, *_stamp(time_ns)]

    def _on_room(self, connection, count):
        radio = connection.radio
        return [TIMEOUT if radio.stalled else min(int(count), radio.largest_write)]

    def _on_write(self, connection, count, offered, flags, time_ns):
        samples = np.frombuffer(connection.read(8 * int(count)), np.complex64)
        connection.radio.write(samples, count == offered, int(flags), int(time_ns))
        return []

    def _on_read(self, connection, count, timeout_us):
        radio = connection.radio
        samples, time_ns = radio.read(int(count), int(timeout_us) / 1e6)
        if isinstance(samples, int):
            return [samples, 0, 0]
        flags, time_ns = _stamp(time_ns if radio.stamps_samples else None)
        connection.reply(f"{len(samples)}\t{flags}\t{time_ns}", samples.view(np.uint8))
        return None


def _stamp(time_ns):
    return (0, 0) if time_ns is None else (HAS_TIME, time_ns)


def _pairs(text):
    return dict(pair.split("=", 1) for pair in text.split(", ") if pair)
