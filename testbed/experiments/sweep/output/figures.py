"""A sweep's figures. Colour is the waveform; error bars are 95 % confidence intervals."""

import json
import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from testbed.colours import COLOURS
from testbed.experiments.style import (
    NAMES,
    literal,
    new_figure,
    save_figure,
    use_log_scale,
    variant,
)
from testbed.experiments.sweep.output.charts import CHARTS, SPECTRUM, SPECTRUM_CAPTION, Chart
from testbed.experiments.sweep.output.spectrum import spectrum_figure
from testbed.experiments.sweep.output.table import value_text
from testbed.experiments.sweep.plan import Json, Plan

MAX_PANELS = 12
_MAX_OVERLAID = 4
_MAX_MARKED_POINTS = 60
_LABELS = {
    "receiver.residual_cfo": "residual CFO ε (subcarrier spacings)",
    "channel.snr_db": "SNR (dB)",
    "channel.cfo_hz": "CFO (Hz)",
    "channel.delay_spread_ns": "delay spread (ns)",
    "radio.tx_gain_db": "TX gain (dB)",
    "radio.rx_gain_db": "RX gain (dB)",
}
_BOUND_LABELS = {"pilots": "pilots", "known": "all known parts", "data": "data known"}
_BOUND_MARKERS = {"pilots": "1", "known": "+", "data": "x"}
_SNR_KEYS = ("snr_db", "tx_gain_db")


class SavedFigure(NamedTuple):
    png: Path
    caption: str


class _Layout:
    """One varied key along x, and a series for each combination of the others."""

    def __init__(self, plan: Plan, results: Sequence[Json], prefer_snr: bool) -> None:
        def rank(key: str) -> tuple[bool, bool, bool]:
            values = plan.axes[key]
            return len(values) > 1, prefer_snr and key.endswith(_SNR_KEYS), _are_numbers(values)

        self.key = max(plan.axes, key=rank, default="")
        self.values = plan.axes.get(self.key, [None])
        self.is_numeric = _are_numbers(self.values)
        others = [key for key, values in plan.axes.items() if key != self.key and len(values) > 1]
        series: dict[str, tuple[str, list[Json]]] = {}
        for result in results:
            values = [result["values"][key] for key in others]
            label = ", ".join(map(_series_label, others, values))
            series.setdefault(json.dumps(values), (label, []))[1].append(result)
        self.series = list(series.values())

    def position(self, result: Json) -> float:
        value = result["values"].get(self.key)
        return value if self.is_numeric else self.values.index(value)

    def label_axis(self, axis: Axes) -> None:
        axis.set_xlabel(_LABELS.get(self.key, self.key))
        if not self.is_numeric:
            names = [_short_text(value) if self.key else "" for value in self.values]
            axis.set_xticks(range(len(names)), names, fontsize="small" if len(names) > 4 else None)
            axis.set_xlim(-0.5, len(names) - 0.5)


def _are_numbers(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _short_text(value: Any) -> str:
    text = value_text(value)
    return literal((Path(text).name if text.startswith("/") else text)[:40])


def _series_label(key: str, value: Any) -> str:
    return f"{key.partition('.')[2]} = {_short_text(value)}"


def _pick(result: Json, waveform: str, measure: str, part: str | None) -> Any:
    value = result.get(waveform, {}).get(measure)
    return value if part is None else (value or {}).get(part)


def _parts(results: Sequence[Json], measure: str) -> list[Any]:
    """The estimators of a measure, or [None] if it has one value."""
    values = [_pick(result, waveform, measure, None) for result in results for waveform in COLOURS]
    return list(dict.fromkeys(key for v in values if isinstance(v, dict) for key in v)) or [None]


class _Drawing:
    def __init__(self, chart: Chart, plan: Plan, results: Sequence[Json]) -> None:
        self.chart = chart
        self.layout = _Layout(plan, results, prefer_snr=chart.against is not None)
        self.parts = _parts(results, chart.measure)
        values = [
            _pick(result, waveform, chart.measure, part)
            for result in results
            for waveform in COLOURS
            for part in self.parts
            if self._x(result, waveform) is not None
        ]
        values = [value for value in values if isinstance(value, int | float)]
        self.is_empty = not values
        positive = [value for value in values if value > 0]
        wide = self.parts != [None] and positive and max(positive) > 100 * min(positive)
        self.logarithmic = bool(positive) and bool(
            chart.logarithmic or (wide and self.layout.key.endswith(_SNR_KEYS))
        )

    def _x(self, result: Json, waveform: str) -> float | None:
        if self.chart.against:
            return _pick(result, waveform, self.chart.against[0], None)
        return self.layout.position(result)

    def figure(self, source: str) -> Figure:
        chart, series = self.chart, self.layout.series
        overlaid = self.parts == [None] and len(series) <= _MAX_OVERLAID
        panels = 1 if overlaid else min(len(series), MAX_PANELS)
        columns = 2 if panels == 4 else min(panels, 3)
        title = f"{chart.title} ({source})"
        if len(series) > MAX_PANELS:
            title += f": the first {MAX_PANELS} of {len(series)} series"
        figure, axes = new_figure(title, math.ceil(panels / columns), columns, sharey=True)
        for index, (label, results) in enumerate(series[:MAX_PANELS]):
            if overlaid:
                self._draw(axes[0], results, None, label, index)
                continue
            axes[index].set_title(textwrap.fill(label, 48), fontsize="medium")
            for number, part in enumerate(self.parts):
                self._draw(axes[index], results, part, literal(part or ""), number)
            if chart.bounds:
                self._draw_bounds(axes[index], results, chart.bounds)
        figure.subplots_adjust(wspace=0.08)
        for index, axis in enumerate(axes):
            self._label(axis, is_leftmost=index % columns == 0)
            axis.set_visible(index < panels)
        return figure

    def _label(self, axis: Axes, is_leftmost: bool) -> None:
        if self.chart.against:
            axis.set_xlabel(self.chart.against[1])
        else:
            self.layout.label_axis(axis)
        if is_leftmost:
            axis.set_ylabel(self.chart.label)
        if self.logarithmic:
            use_log_scale(axis)

    def _curve(self, results: list[Json], waveform: str, measure: str, part: Any) -> Any:
        """Rows of x, y, low and high, with NaN where there is nothing to draw."""
        rows = []
        for result in results:
            y = _pick(result, waveform, measure, part)
            if y is None or (self.logarithmic and y <= 0):
                y = low = high = math.nan
            else:
                low, high = _pick(result, waveform, measure + "_ci95", part) or (y, y)
            rows.append((self._x(result, waveform), y, low, high))
        curve = np.array(rows, float)
        return curve[np.argsort(curve[:, 0], kind="stable")].T

    def _draw(self, axis: Axes, results: list[Json], part: Any, label: str, index: int) -> None:
        for waveform in COLOURS:
            x, y, low, high = self._curve(results, waveform, self.chart.measure, part)
            if np.isnan(y).all():
                continue
            name = label
            if part is None and self._is_same_in_every_series(waveform):
                if index and axis.lines:
                    continue
                name = ""
            style = variant(waveform, index if name else 0)
            if not self.layout.is_numeric:
                style["linestyle"] = "none"
            elif len(x) > _MAX_MARKED_POINTS:
                style["markevery"] = len(x) // 20
            axis.plot(x, y, label=", ".join(filter(None, (NAMES[waveform], name))), **style)
            axis.vlines(x, low, high, COLOURS[waveform], linewidth=0.9, alpha=0.7)
            # Points without errors keep their place on the axis.
            axis.update_datalim([(place, np.nanmax(y)) for place in x[np.isfinite(x)]])

    def _is_same_in_every_series(self, waveform: str) -> bool:
        """As CP-OFDM is when only the word differs."""
        measure, series = self.chart.measure, self.layout.series
        return (
            len({self._curve(results, waveform, measure, None).tobytes() for _, results in series})
            == 1
        )

    def _draw_bounds(self, axis: Axes, results: list[Json], measure: str) -> None:
        for waveform in ("uw", "cp"):
            for name, label in _BOUND_LABELS.items():
                x, y, _, _ = self._curve(results, waveform, measure, name)
                if np.isnan(y).all() or (waveform, name) == ("cp", "known"):  # as for its pilots
                    continue
                axis.plot(
                    x,
                    y,
                    color=COLOURS[waveform],
                    linestyle=":" if self.layout.is_numeric else "none",
                    marker=_BOUND_MARKERS[name],
                    markevery=max(len(x) // 20, 1),
                    linewidth=1,
                    alpha=0.6,
                    label=f"{NAMES[waveform]} bound, {label}",
                )


def save_figures(plan: Plan, results: Sequence[Json], folder: Path) -> list[SavedFigure]:
    source = {"simulation": "simulated", "radio": "on radios", "recording": "recorded"}[plan.source]
    if (recording := plan.points[0].recording) and recording.simulated:
        source = "simulated recording"
    saved = []
    for chart in CHARTS:
        if not (drawing := _Drawing(chart, plan, results)).is_empty:
            save_figure(drawing.figure(source), folder, chart.name)
            saved.append(SavedFigure(folder / f"{chart.name}.png", chart.caption))
    if plan.source != "recording":
        save_figure(spectrum_figure(plan), folder, SPECTRUM)
        saved.append(SavedFigure(folder / f"{SPECTRUM}.png", SPECTRUM_CAPTION))
    return saved
