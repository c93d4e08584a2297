"""CPE error against residual CFO: simulated curves, swept points and the present one."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from testbed.colours import estimator_style
from testbed.gui import theme
from testbed.gui.content.plots import Key, Look, Span
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.panels.panel import SLOW_S, Panel, estimator_look, waveform_keys
from testbed.gui.panels.ranges import SteadyRange, extent, round_up
from testbed.gui.sources.simulation import Curves, Simulation
from testbed.gui.theme import COLOURS
from testbed.receiver.options import MAX_RESIDUAL_CFO

_USUAL_REACH = 0.1
_MARKER_SIZES = {"swept": 7, "now": 13, "legend": 8}


def epsilon_span(snapshot: Snapshot) -> Span:
    """The paper's 0 to 0.1, widened to hold the dial and the sweep."""
    values = list(snapshot.sweep.values) if snapshot.sweep else []
    dial = snapshot.settings.get("receiver", {}).get("residual_cfo", 0)
    if dial == "natural":
        dial = round(snapshot.summary.get(snapshot.waveforms[0], {}).get("residual_cfo") or 0, 2)

    def reach(value: float) -> float:
        return min(round_up(max(value, _USUAL_REACH)), MAX_RESIDUAL_CFO)

    low, high = min([*values, dial]), max([*values, dial])
    return -reach(-low) if low < 0 else 0.0, reach(high)


class ErrorAgainstCfo(Panel):
    interval_s = SLOW_S

    def __init__(self, simulation: Simulation) -> None:
        super().__init__(
            "CPE error against residual CFO",
            "residual CFO ε (spacings)",
            "mean |error| (mrad)",
            "Lines are simulated with the settings in force: for a radio or a recording, on an "
            "imitation of the measured link. Points are measured, with their 95 % "
            "intervals: large ones are the statistics now, and small ones are of a sweep. Each "
            "estimator has its own marker, and filled ones are of the headline's estimator.",
        )
        self.y_range = SteadyRange(1, include=0)
        self._simulation = simulation

    def draw(self, snapshot: Snapshot) -> None:
        if self._simulation.curves is not None:
            self._plot_curves(self._simulation.curves, snapshot)
        points = [point.model_dump() for point in snapshot.sweep.points] if snapshot.sweep else []
        last = snapshot.estimator
        for estimator in sorted(snapshot.estimators, key=lambda name: name == last):
            for name in snapshot.waveforms:
                swept = [_of_waveform(point, name) for point in points]
                now = [snapshot.summary[name]] if name in snapshot.summary else []
                for kind, results in (("swept", swept), ("now", now)):
                    look = _marker(kind, COLOURS[name], estimator, snapshot)
                    self._plot_points(f"{name} {estimator} {kind}", results, estimator, look)
        self.legend.show_keys(self._keys(snapshot), waveform_keys(snapshot))
        self.fit(self._epsilons_shown(snapshot), self._span(snapshot))

    def _epsilons_shown(self, snapshot: Snapshot) -> Span:
        """A natural offset may lie beyond the dial, where the lines end."""
        low, high = epsilon_span(snapshot)
        now = snapshot.summary.get(snapshot.waveforms[0], {}).get("residual_cfo") or 0
        beyond = math.ceil(10 * abs(now) + 0.2) / 10 if abs(now) > MAX_RESIDUAL_CFO else 0
        return (min(low, -beyond), high) if now < 0 else (low, max(high, beyond))

    def _span(self, snapshot: Snapshot) -> Span | None:
        """A file's intervals are final, so all of each is shown. Live, the first are too wide."""
        if snapshot.source != "file" or self.y_range is None:
            return None
        traces = self.plotted.values()
        tops = [x.ys + x.half_widths for x in traces if x.half_widths is not None]
        return self.y_range.follow(extent([*tops, *(x.ys for x in traces)]))

    def _plot_curves(self, curves: Curves, snapshot: Snapshot) -> None:
        for name, errors in curves.errors_rad.items():
            for estimator, values in errors.items():
                look = estimator_look(name, estimator, snapshot, 1.3)
                self.plot(f"{name} {estimator} simulated", curves.epsilons, 1e3 * values, look)

    def _plot_points(self, name: str, results: list[dict], estimator: str, look: Look) -> None:
        rows = [
            (x["residual_cfo"], x["cpe_mae_rad"][estimator], x["cpe_mae_ci95_rad"].get(estimator))
            for x in results
            if estimator in x["cpe_mae_rad"]
        ]
        if rows:
            epsilons, errors, half_widths = np.array(rows, float).T
            self.plot(name, epsilons, 1e3 * errors, look, half_widths=1e3 * half_widths)

    def _keys(self, snapshot: Snapshot) -> list[Key]:
        curves = self._simulation.curves
        caption = "Simulating…" if self._simulation.is_busy else "No simulated curves"
        keys: list[Key] = [
            (name, replace(_marker("legend", theme.INK, name, snapshot), is_on_line=True))
            for name in snapshot.estimators
        ]
        is_swept = bool(snapshot.sweep and snapshot.sweep.points)
        points = "Points: measured" + " (large: now)" * is_swept
        return [*keys, (points, None), (curves.caption if curves else caption, None)]


def _marker(kind: str, colour: str, estimator: str, snapshot: Snapshot) -> Look:
    """A filled one fits inside a hollow one, as two of the reference's estimators coincide."""
    style = estimator_style(estimator, snapshot.estimators)
    is_filled = estimator == snapshot.estimator
    size = _MARKER_SIZES[kind] * (0.7 if is_filled else 1)
    return Look(colour, style.dashes, size, symbol=style.marker, is_filled=is_filled)


def _of_waveform(point: dict[str, Any], name: str) -> dict[str, Any]:
    errors = {key: point[key].get(name, {}) for key in ("cpe_mae_rad", "cpe_mae_ci95_rad")}
    return errors | {"residual_cfo": point["residual_cfo"]}
