"""A sweep's figures. Colour is the waveform; error bars are 95 % confidence intervals."""

import logging
import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from testbed.arrays import Array
from testbed.colours import COLOURS, EstimatorStyle, estimator_style
from testbed.errors import UserError
from testbed.experiments import style
from testbed.experiments.files import figure_files
from testbed.experiments.style import NAMES, SERIES_STYLES, line_style, literal
from testbed.experiments.sweep.output import spectrum
from testbed.experiments.sweep.output.charts import CHART_NAMES, CHARTS, MASK, SPECTRUM, Chart
from testbed.experiments.sweep.output.curves import Layout
from testbed.experiments.sweep.plan import Json
from testbed.experiments.words import axis_words, estimator_words, value_words

log = logging.getLogger(__name__)

MAX_PANELS = 12
_MAX_MARKED_POINTS = 40
_BOUNDS = {
    "pilots": ("bound, pilots", EstimatorStyle((), "1")),
    "known": ("bound, all known parts", EstimatorStyle((), "+")),
    "data": ("bound, data known", EstimatorStyle((), "x")),
}
_BOUND_LINE: dict[str, Any] = {"linewidth": 0.5, "alpha": 0.6, "markersize": 4.5}
_SWATCH: dict[str, Any] = {"marker": None, "linewidth": 4, "solid_capstyle": "butt"}
_SOURCES = {"simulation": "simulated", "radio": "on radios", "recording": "recorded"}


class SavedFigure(NamedTuple):
    png: Path
    title: str
    caption: str
    width_inches: float


def _pick(point: Json, waveform: str, measure: str, part: str | None = None) -> Any:
    value = point.get(waveform, {}).get(measure)
    return value if part is None else (value or {}).get(part)


def _parts(points: Sequence[Json], measure: str) -> list[Any]:
    """The estimators of a measure, or [None] if it has one value."""
    values = [_pick(point, waveform, measure) for point in points for waveform in COLOURS]
    return list(dict.fromkeys(key for v in values if isinstance(v, dict) for key in v)) or [None]


class _Drawing:
    def __init__(self, chart: Chart, summary: Json) -> None:
        self.chart, self.layout = chart, Layout(summary, needs_snr=chart.against is not None)
        self.parts = _parts(summary["points"], chart.measure)
        self._targets = {
            x["target"]
            for x in summary["gains"]
            if x["measure"] == chart.measure and x["gain_db"] is not None
        }
        self._legend: dict[str, dict[str, Any]] = {}
        self._waveforms: dict[str, None] = {}
        values = [
            _pick(point, waveform, chart.measure, part)
            for point in (summary["points"] if self.layout.key else ())
            for waveform in COLOURS
            for part in self.parts
            if self._x(point, waveform) is not None
        ]
        values = [value for value in values if isinstance(value, int | float)]
        self.is_empty = not values
        positive = [value for value in values if value > 0]
        wide = self.parts != [None] and positive and max(positive) > 100 * min(positive)
        self.logarithmic = bool(positive and (chart.logarithmic or (wide and self.layout.is_snr)))

    def _x(self, point: Json, waveform: str) -> float | None:
        if self.chart.against:
            return _pick(point, waveform, self.chart.against[0])
        return self.layout.position(point)

    def figure(self) -> Figure:
        chart, series = self.chart, self.layout.series[:MAX_PANELS]
        overlaid = self.parts == [None] and len(series) <= len(SERIES_STYLES)
        figure, axes = style.new_figure(1 if overlaid else len(series), sharex=True, sharey=True)
        for index, (label, points) in enumerate(series):
            if overlaid:
                self._draw(axes[0], points, None, label, SERIES_STYLES[index])
                continue
            axes[index].set_title(literal(textwrap.fill(label, 34 if len(axes) > 2 else 48)))
            for number, part in enumerate(self.parts):
                look = estimator_style(part, self.parts) if part else SERIES_STYLES[0]
                if chart.measure == "residual_cfo_rmse":
                    look = SERIES_STYLES[number]
                self._draw(axes[index], points, part, estimator_words(part or ""), look)
            if chart.bounds:
                self._draw_bounds(axes[index], points, chart.bounds)
        self._label(axes)
        return figure

    def _label(self, axes: list[Axes]) -> None:
        chart, layout = self.chart, self.layout
        x_label = chart.against[1] if chart.against else axis_words(layout.key or "")
        style.label_axes(axes, x_label, chart.label)
        for axis in axes:
            axis.tick_params(labelbottom=True)
            for rate in self._targets if chart.against else ():
                axis.axhline(rate, color="0.4", linewidth=0.5)
        if not layout.is_numeric:
            letters = max((48 if len(axes) < 3 else 32) // len(layout.values), 6)
            names = [literal(textwrap.fill(value_words(x), letters)) for x in layout.values]
            axes[0].set_xticks(range(len(names)), names)
            axes[0].set_xlim(-0.5, len(names) - 0.5)
        if self.logarithmic:
            style.use_log_scale(axes[0])
        # Colours and line styles are explained apart, which keeps the legend short.
        colours = {NAMES[name]: self._look(name, SERIES_STYLES[0]) for name in self._waveforms}
        if self._legend:
            colours = {NAMES[x]: line_style(x, **_SWATCH) for x in self._waveforms}
        for label, look in (colours | self._legend).items():
            axes[0].plot([], [], label=literal(textwrap.fill(label, 56)).lstrip("_"), **look)

    def _look(self, waveform: str | None, look: EstimatorStyle, **changes: Any) -> dict[str, Any]:
        unjoined = {} if self.layout.is_numeric else {"linestyle": "none"}
        return line_style(waveform, look, **changes, **unjoined)

    def _curve(self, points: list[Json], waveform: str, measure: str, part: Any) -> Array:
        """Rows of x, y, low and high, with NaN where there is nothing to draw."""
        rows = []
        for point in points:
            y = _pick(point, waveform, measure, part)
            if y is None or (self.logarithmic and y <= 0):
                y = low = high = math.nan
            else:
                low, high = _pick(point, waveform, measure + "_ci95", part) or (y, y)
            rows.append((self._x(point, waveform), y, low, high))
        curve = np.array(rows, float)
        return curve[np.argsort(curve[:, 0], kind="stable")].T

    def _draw(
        self, axis: Axes, points: list[Json], part: Any, label: str, look: EstimatorStyle
    ) -> None:
        for waveform in COLOURS:
            x, y, low, high = self._curve(points, waveform, self.chart.measure, part)
            if np.isnan(y).all():
                continue
            is_repeat = part is None and label and self._is_same_in_every_series(waveform)
            if is_repeat and waveform in self._waveforms:
                continue
            self._waveforms[waveform] = None
            if label and not is_repeat:
                self._legend[label] = self._look(None, look)
            every = len(x) // 20 if len(x) > _MAX_MARKED_POINTS else 1
            axis.plot(x, y, **self._look(waveform, look, markevery=every))
            axis.vlines(x, low, high, COLOURS[waveform], linewidth=0.6, alpha=0.7)
            # Points without errors keep their place on the axis.
            axis.update_datalim([(place, np.nanmax(y)) for place in x[np.isfinite(x)]])

    def _is_same_in_every_series(self, waveform: str) -> bool:
        """As CP-OFDM is when only the word differs."""
        measure, series = self.chart.measure, self.layout.series
        return len({self._curve(x.points, waveform, measure, None).tobytes() for x in series}) == 1

    def _draw_bounds(self, axis: Axes, points: list[Json], measure: str) -> None:
        for waveform in ("uw", "cp"):
            for name, (label, look) in _BOUNDS.items():
                x, y, _, _ = self._curve(points, waveform, measure, name)
                if np.isnan(y).all() or (waveform, name) == ("cp", "known"):  # as for its pilots
                    continue
                every = max(len(x) // 20, 1)
                axis.plot(x, y, markevery=every, **self._look(waveform, look, **_BOUND_LINE))
                self._legend[label] = self._look(None, look, **_BOUND_LINE)


def save_figures(summary: Json, folder: Path) -> list[SavedFigure]:
    """Figures of an earlier drawing that this one does not make are removed."""
    source = _SOURCES[summary["source"]]
    if summary["recording"] and summary["recording"]["simulated"]:
        source = "simulated recording"
    saved = []

    def save(figure: Figure, chart: Chart, remark: str = "") -> None:
        title = f"{chart.title} ({source}){remark}"
        style.save_figure(figure, folder, chart.name, title)
        png = folder / f"{chart.name}.png"
        saved.append(SavedFigure(png, title, chart.caption, figure.get_figwidth()))

    with style.journal_look():
        for chart in CHARTS:
            if not (drawing := _Drawing(chart, summary)).is_empty:
                count = len(drawing.layout.series)
                remark = f": the first {MAX_PANELS} of {count} series" * (count > MAX_PANELS)
                save(drawing.figure(), chart, remark)
        try:
            if summary["source"] != "recording":
                save(spectrum.spectrum_figure(summary), SPECTRUM)
            if summary["source"] == "simulation":
                save(spectrum.mask_figure(summary), MASK)
            stale = set(CHART_NAMES)
        except UserError as error:
            log.warning("The spectra cannot be drawn again: %s", error)
            stale = {chart.name for chart in CHARTS}
    for name in figure_files(stale - {figure.png.stem for figure in saved}):
        (folder / name).unlink(missing_ok=True)
    return saved
