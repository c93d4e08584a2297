"""The simulated curves of CPE error against residual CFO, for the settings in force."""

import time
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.config import settings_from_json
from testbed.errors import UserError
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.sources.worker import Worker
from testbed.receiver.options import BUILT_IN_ESTIMATORS

_SYMBOLS_SIMULATED, _FEWEST_FRAMES, _MOST_FRAMES = 20_000, 50, 400
_POINTS, _ROUGH_DIVISOR = 11, 8
_SNR_TOLERANCE_DB = 1.5
_SETTLING_S = 0.3


@dataclass(frozen=True)
class Request:
    sections: dict[str, Any]
    span: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Curves:
    epsilons: Array
    errors_rad: dict[str, dict[str, Array]]
    """By waveform, then by estimator."""
    caption: str
    is_final: bool = True
    """A rough set comes first, from fewer frames."""


class Simulation:
    """`curves` is None whenever the last ones are of other settings."""

    def __init__(self) -> None:
        self.curves: Curves | None = None
        self._worker: Worker | None = None
        self._wanted: Request | None = None
        self._is_sent = False
        self._wanted_since = 0.0
        self._snr_db: float | None = None

    @property
    def is_busy(self) -> bool:
        return self._wanted is not None and not (self.curves and self.curves.is_final)

    def follow(self, snapshot: Snapshot, span: tuple[float, float]) -> None:
        sections = self._sections(snapshot)
        wanted = None if sections is None else Request(sections, span)
        if wanted != self._wanted:
            self._wanted, self._wanted_since, self.curves = wanted, time.monotonic(), None
            self._is_sent = False
        has_settled = self._worker is None or time.monotonic() > self._wanted_since + _SETTLING_S
        if wanted is not None and has_settled and not self._is_sent:
            self._worker = self._worker or Worker(_serve)
            self._worker.send(wanted)
            self._is_sent = True
        if self._worker is not None:
            self._collect(self._worker)

    def _collect(self, worker: Worker) -> None:
        for request, curves in worker.messages():
            if request == self._wanted:
                self.curves = curves
        if worker.has_died:
            self.close()
            if self.is_busy:
                self.curves = _failure("its process has died.")

    def _sections(self, snapshot: Snapshot) -> dict[str, Any] | None:
        """Only what shapes the curves, and no estimator's code: telemetry may not load any."""
        settings = snapshot.settings
        built_in = [name for name in snapshot.estimators if name in BUILT_IN_ESTIMATORS]
        if not built_in or snapshot.waveforms == ("wifi",):
            return None
        receiver = {
            "estimators": built_in,
            "window_advance": settings["receiver"]["window_advance"],
            "corrections": settings["receiver"].get("corrections", "none"),
            "workers": 1,
        }
        sections = {
            "waveform": settings["waveform"] | {"gap_samples": 320},
            "receiver": receiver,
            "radio": {"sample_rate": snapshot.sample_rate_hz},
            "channel": settings["channel"],
        }
        if snapshot.source == "simulated":
            rx = snapshot.radios["rx"]
            tx = snapshot.radios.get("tx")
            offset_hz = settings["channel"]["cfo_hz"] + (tx or rx).frequency_hz - rx.frequency_hz
            gains = {"tx_gain_db": tx and tx.gain_db, "rx_gain_db": rx.gain_db}
            sections["radio"] |= {key: value or 0 for key, value in gains.items()}
            return sections | {"channel": settings["channel"] | {"cfo_hz": round(offset_hz, 2)}}
        measured_db = snapshot.summary.get("cp", {}).get("snr_db")
        if measured_db is not None and (
            self._snr_db is None or abs(measured_db - self._snr_db) > _SNR_TOLERANCE_DB
        ):
            self._snr_db = min(round(measured_db), 100)
        if self._snr_db is None:
            return None
        return sections | {"channel": settings["channel"] | {"snr_db": self._snr_db}}

    def close(self) -> None:
        if self._worker is not None:
            self._worker.close()
            self._worker = None


def _failure(reason: str) -> Curves:
    return Curves(np.zeros(0), {}, f"No simulation: {reason}")


def _serve(connection: Connection) -> None:
    while True:
        request = connection.recv()
        try:
            for is_final in (False, True):
                if not connection.poll():  # else it is out of date already
                    connection.send((request, _simulate(request, is_final)))
        except UserError as error:
            connection.send((request, _failure(str(error))))


def _simulate(request: Request, is_final: bool) -> Curves:
    from testbed.experiments.curves import simulated_cpe_curves  # brings in numba

    settings = settings_from_json(request.sections)
    channel = settings.channel
    frames = min(max(_SYMBOLS_SIMULATED // settings.waveform.symbols, _FEWEST_FRAMES), _MOST_FRAMES)
    frames = frames if is_final else frames // _ROUGH_DIVISOR
    epsilons = np.linspace(*request.span, _POINTS)
    gain_db = settings.radio_for("tx").tx_gain_db or 0
    noise = "no noise" if channel.snr_db is None else f"{channel.snr_db + gain_db:g} dB"
    paths = f"{channel.delay_spread_ns:g} ns" if channel.delay_spread_ns else "flat"
    caption = f"Lines: simulated, {noise}, {paths}, {frames} frames"
    return Curves(epsilons, simulated_cpe_curves(settings, epsilons, frames), caption, is_final)
