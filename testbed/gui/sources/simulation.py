"""The simulated curves of CPE error against residual CFO, for the settings in force."""

import time
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.config import Settings, settings_from_json
from testbed.errors import UserError
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.sources.steady_link import SteadyLink
from testbed.gui.sources.worker import Worker
from testbed.receiver.options import BUILT_IN_ESTIMATORS
from testbed.recordings.imitation import MeasuredLink
from testbed.waveform.roles import OTHERS

_SYMBOLS_SIMULATED, _FEWEST_FRAMES, _MOST_FRAMES = 20_000, 50, 400
_POINTS, _ROUGH_DIVISOR = 11, 8
_SETTLING_S = 0.3


@dataclass(frozen=True)
class Request:
    sections: dict[str, Any]
    span: tuple[float, float]
    measured: MeasuredLink | None
    """In place of a [channel] section."""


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
        self._number = 0
        """Of that request. An answer to an earlier one is dropped."""
        self._answer: Curves | None = None
        self._is_sent = False
        self._wanted_since = 0.0
        self._link = SteadyLink()
        self._link_is_of: object = None

    @property
    def is_busy(self) -> bool:
        return self._wanted is not None and not (self._answer and self._answer.is_final)

    def follow(self, snapshot: Snapshot, span: tuple[float, float]) -> None:
        wanted, last = self._request(snapshot, span), self._wanted
        if wanted != last:
            if not (wanted and last and replace(wanted, measured=last.measured) == last):
                self.curves = None  # those of an earlier measurement may stay until replaced
            self._wanted, self._wanted_since = wanted, time.monotonic()
            self._number += 1
            self._is_sent, self._answer = False, None
        has_settled = self._worker is None or time.monotonic() > self._wanted_since + _SETTLING_S
        if wanted is not None and has_settled and not self._is_sent:
            self._worker = self._worker or Worker(_serve)
            self._worker.send((self._number, wanted))
            self._is_sent = True
        if self._worker is not None:
            self._collect(self._worker)

    def _collect(self, worker: Worker) -> None:
        for number, curves in worker.messages():
            if number == self._number:
                self.curves = self._answer = curves
        if worker.has_died:
            self.close()
            if self.is_busy:
                self.curves = self._answer = _failure("its process has died.")

    def _request(self, snapshot: Snapshot, span: tuple[float, float]) -> Request | None:
        if (sections := _sections(snapshot)) is None:
            return None
        if snapshot.source == "simulated":
            return Request(sections | _simulated_link(snapshot), span, None)
        if (set_up := (sections, snapshot.session, snapshot.radios)) != self._link_is_of:
            self._link, self._link_is_of = SteadyLink(), set_up
        # On a busy computer, a link that kept being renewed would never get its curves.
        measured = self._link.follow(snapshot, may_renew=self._answer is not None)
        return None if measured is None else Request(sections, span, measured)

    def close(self) -> None:
        if self._worker is not None:
            self._worker.close()
            self._worker = None


def _sections(snapshot: Snapshot) -> dict[str, Any] | None:
    """Only what shapes the curves, and no estimator's code: telemetry may not load any."""
    settings = snapshot.settings
    built_in = [name for name in snapshot.estimators if name in BUILT_IN_ESTIMATORS]
    if not built_in or snapshot.waveforms == (OTHERS,):
        return None
    return {
        "waveform": settings["waveform"] | {"gap_samples": 320},
        "receiver": {
            "estimators": built_in,
            "window_advance": settings["receiver"]["window_advance"],
            "corrections": settings["receiver"].get("corrections", "none"),
            "workers": 1,
        },
        "radio": {"sample_rate": snapshot.sample_rate_hz},
    }


def _simulated_link(snapshot: Snapshot) -> dict[str, Any]:
    channel, rx, tx = snapshot.settings["channel"], snapshot.radios["rx"], snapshot.radios.get("tx")
    offset_hz = channel["cfo_hz"] + (tx or rx).frequency_hz - rx.frequency_hz
    gains = {"tx_gain_db": (tx and tx.gain_db) or 0, "rx_gain_db": rx.gain_db or 0}
    return {
        "radio": {"sample_rate": snapshot.sample_rate_hz} | gains,
        "channel": channel | {"cfo_hz": round(offset_hz, 2)},
    }


def _failure(reason: str) -> Curves:
    return Curves(np.zeros(0), {}, f"No simulation: {reason}")


def _serve(connection: Connection) -> None:
    while True:
        number, request = connection.recv()
        try:
            for is_final in (False, True):
                if not connection.poll():  # else it is out of date already
                    connection.send((number, _simulate(request, is_final)))
        except UserError as error:
            connection.send((number, _failure(str(error))))


def _simulate(request: Request, is_final: bool) -> Curves:
    from testbed.experiments.curves import simulated_cpe_curves  # brings in numba

    settings = settings_from_json(request.sections)
    frames = min(max(_SYMBOLS_SIMULATED // settings.waveform.symbols, _FEWEST_FRAMES), _MOST_FRAMES)
    frames = frames if is_final else frames // _ROUGH_DIVISOR
    epsilons = np.linspace(*request.span, _POINTS)
    errors_rad = simulated_cpe_curves(settings, epsilons, frames, request.measured)
    caption = f"Lines: simulated{_link_text(settings, request.measured)}, {frames} frames"
    return Curves(epsilons, errors_rad, caption, is_final)


def _link_text(settings: Settings, measured: MeasuredLink | None) -> str:
    if measured is not None:
        return f" for the measured link, {measured.snr_db:.0f} dB"
    channel, gain_db = settings.channel, settings.radio_for("tx").tx_gain_db or 0
    noise = "no noise" if channel.snr_db is None else f"{channel.snr_db + gain_db:g} dB"
    paths = f"{channel.delay_spread_ns:g} ns" if channel.delay_spread_ns else "flat"
    if channel.responses and not channel.delay_spread_ns:
        paths = "measured responses"
    return f", {noise}, {paths}"
