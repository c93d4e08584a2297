"""Commands from windows and scripts, and the changes that they make."""

import logging
import math
import re
import time
from collections import deque
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, ValidationError, validate_call

from testbed.config import Settings, with_changes
from testbed.errors import SettingError, UserError
from testbed.live.changes import RECEIVER_KEYS, RX_RADIO_KEYS, value_of, vetted
from testbed.live.receive.dial_sweep import DialSweep, SweepRequest
from testbed.live.receive.levels import GainSearch
from testbed.live.receive.measurement import Measurement
from testbed.live.receive.reader import Reader
from testbed.live.receive.remote import RemoteTransmitter
from testbed.live.wire.server import Server

log = logging.getLogger(__name__)

_MOST_WAITING = 256
_RECORDING_NAME = re.compile(r"\w[\w .+-]{0,99}")
_checked = validate_call(config=ConfigDict(strict=True, defer_build=True))


class Control:
    """Commands are carried out in order. One for the transmitter holds up those behind it."""

    def __init__(self, server: Server, reader: Reader, measurement: Measurement) -> None:
        self._server, self._reader, self._measurement = server, reader, measurement
        self._initial = measurement.settings
        self.transmitter = RemoteTransmitter(server, measurement)
        self.sweep: DialSweep | None = None
        self.gain_search: GainSearch | None = None
        self.refusal, self.refused_at = "", -math.inf
        self.on_reset: Callable[[], None] = lambda: None
        self._waiting: deque[tuple[bytes, dict[str, Any]]] = deque()
        self._current: tuple[bytes, dict[str, Any]] | None = None
        self._fitted_to = self._initial.waveform
        self._undo: dict[str, Any] = {}

    def poll(self) -> None:
        for route, message in self._server.commands():
            if message["command"] == "transmitter":
                self.transmitter.hear(route, message.get("report"))
            elif len(self._waiting) < _MOST_WAITING:
                self._waiting.append((route, message))
            else:
                self._reply((route, message), "The receiver has too many commands waiting.")
        if self._current is not None and (error := self.transmitter.outcome()) is not None:
            if error and self._undo:
                self._attempt(lambda: self._change_here(self._undo))
            self._reply(self._current, error)
            self._current = None
        self._fit_snapshots()
        if self._waiting and self._current is None:
            self._obey(self._waiting.popleft())

    def _fit_snapshots(self) -> None:
        """Their length follows that of a frame."""
        settings = self._measurement.settings
        if self._reader.state.mode == "snapshot" and settings.waveform != self._fitted_to:
            self._fitted_to = settings.waveform
            self._attempt(lambda: self._reader.adjust(settings))

    def refuse_all(self, reason: str) -> None:
        waiting = [*filter(None, [self._current]), *self._waiting, *self._server.commands()]
        self._current = None
        self._waiting.clear()
        for route, message in waiting:
            if message["command"] != "transmitter":
                self._server.send(route, {"id": message.get("id", 0), "ok": False, "error": reason})

    def _obey(self, request: tuple[bytes, dict[str, Any]]) -> None:
        arguments = dict(request[1])
        name, _ = arguments.pop("command"), arguments.pop("id", None)
        commands: dict[str, Callable[..., Any]] = {
            "change": self._change,
            "reset": self._reset,
            "record": self._record,
            "stop_recording": self._stop_recording,
            "gain_search": self.search_gain,
            "sweep": self._start_sweep,
            "stop_sweep": self._stop_sweep,
        }
        if name not in commands:
            self._server.dropped_messages += 1
            self._reply(request, f"There is no such command. Use {', '.join(commands)}.")
            return
        result: dict[str, Any] = {}
        error = self._attempt(lambda: result.update(_checked(commands[name])(**arguments) or {}))
        if not error and self.transmitter.asked:
            self._current = request
        else:
            self._reply(request, error, result)

    def _attempt(self, action: Callable[[], None]) -> str:
        try:
            action()
        except ValidationError as invalid:
            first = invalid.errors()[0]
            return f"{'.'.join(map(str, first['loc']))}: {first['msg']}."[:500]
        except (UserError, OSError) as error:
            return str(error)[:2000]
        return ""

    def _reply(
        self,
        request: tuple[bytes, dict[str, Any]],
        error: str,
        result: dict[str, Any] | None = None,
    ) -> None:
        route, message = request
        if message["command"] == "change":
            self.refusal, self.refused_at = error, time.monotonic()
        result = (result or {}) | {"epoch": self._measurement.epochs.number}
        reply = {"id": message.get("id", 0), "ok": not error, "error": error, "result": result}
        self._server.send(route, reply)

    def _change(self, changes: dict[str, Any]) -> None:
        settings = self._measurement.settings
        allowed = vetted(changes, settings, self._initial)
        if "radio.frequency" in changes and not self.transmitter.attached:
            del allowed["tx.frequency"]
        wanted = with_changes(settings, allowed)
        self._check(wanted, list(allowed))
        local = {key: value for key, value in allowed.items() if key in RECEIVER_KEYS}
        remote = {key: value for key, value in allowed.items() if key not in local}
        if allowed:
            self._stop_sweep()
        if set(allowed) - {"receiver.residual_cfo"}:
            self.sweep = None  # its points are of another link now
        if "rx.rx_gain_db" in local:
            self.gain_search = None
        self._undo = {key: value_of(self._measurement.settings, key) for key in local}
        if local:
            self._change_here(local)
        if remote:
            self.transmitter.ask(remote)

    def _check(self, wanted: Settings, keys: list[str]) -> None:
        simulated = self._reader.state.simulated
        if not simulated and any(key.startswith("channel.") for key in keys):
            raise SettingError("[channel] describes the simulated link, and this is a radio.")
        if not set(keys) <= set(RECEIVER_KEYS) and not self.transmitter.attached:
            raise UserError(
                "That is a setting of the transmitter, and none is attached. Start it with "
                f"`uwofdm tx --connect {self._server.address}`."
            )
        if any(key.startswith("waveform.") for key in keys):
            wanted.waveform.frame_format()

    def _change_here(self, changes: dict[str, Any]) -> None:
        measurement = self._measurement
        settings = with_changes(measurement.settings, changes)
        measurement.catch_up()
        if set(changes) & set(RX_RADIO_KEYS):
            self._reader.adjust(settings)
            measurement.radios["rx"] = self._reader.state
            measurement.meter.restart()
            measurement.epochs.skip_before(measurement.receiver.position)
        measurement.change(settings)
        measurement.epochs.start()

    def _reset(self) -> None:
        self._measurement.epochs.start()
        self.on_reset()

    def _record(self, name: str | None = None, bursts_only: bool = False) -> dict[str, Any]:
        if name is not None and not _RECORDING_NAME.fullmatch(name):
            raise UserError("Name the recording with letters, digits, spaces and . + - only.")
        measurement = self._measurement
        folder = Path(self._initial.live.captures).expanduser()
        folder.mkdir(parents=True, exist_ok=True)
        return measurement.outputs.start_recording(
            folder.absolute() / (name or f"{datetime.now():%Y%m%d-%H%M%S-%f}"[:-3]),
            measurement.settings,
            measurement.radios,
            bursts_only=bursts_only,
            start=measurement.receiver.position,
        )

    def _stop_recording(self) -> dict[str, Any]:
        return self._measurement.outputs.stop_recording([])

    def search_gain(self) -> None:
        self._stop_sweep()
        self.gain_search, self.sweep = GainSearch(), None
        self._measurement.meter.restart()

    def _start_sweep(self, **arguments: Any) -> None:
        request = SweepRequest(**arguments)
        if self.gain_search is not None:
            raise UserError("Wait for the gain search to end.")
        self._stop_sweep()
        self.sweep = DialSweep(request, self._measurement.settings)
        self._change_here({"receiver.residual_cfo": self.sweep.value})

    def _stop_sweep(self) -> None:
        if self.sweep is not None and self.sweep.status.running:
            self.sweep.status.running = False
            self._change_here({"receiver.residual_cfo": self.sweep.dial})

    def advance(self) -> None:
        """Take the next step of a sweep or a gain search, if it is due."""
        if self.sweep and not self.sweep.is_of(self._measurement.settings):
            self._stop_sweep()  # another transmitter has taken over
            self.sweep = None
        sweep, meter = self.sweep, self._measurement.meter
        if sweep and sweep.status.running and sweep.take(self._measurement.epochs.summary):
            dial = sweep.value if sweep.status.running else sweep.dial
            self._change_here({"receiver.residual_cfo": dial})
        if self.gain_search and meter.peak_dbfs is not None and self._current is None:
            radio = self._reader.state
            gain_db = self.gain_search.next_gain_db(meter.peak_dbfs, meter.clipping, radio)
            if gain_db is None:
                self.gain_search = None
            elif error := self._attempt(lambda: self._change_here({"rx.rx_gain_db": gain_db})):
                log.warning("The gain search has stopped. %s", error)
                self.gain_search = None
