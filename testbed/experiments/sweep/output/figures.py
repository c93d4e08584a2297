"""A sweep's figures. Colour is the waveform; error bars are 95 % confidence intervals."""

import logging
import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from testbed.arrays import Array
from testbed.colours import EstimatorStyle, estimator_style
from testbed.errors import UserError
from testbed.experiments import style
from testbed.experiments.files import figure_files
from testbed.experiments.style import SERIES_STYLES, line_style, literal
from testbed.experiments.sweep.output import papr, spectrum
from testbed.experiments.sweep.output.charts import CHART_NAMES, CHARTS, MASK, PAPR, SPECTRUM, Chart
from testbed.experiments.sweep.output.curves import Layout
from testbed.experiments.sweep.output.efficiency import points_with_efficiency
from testbed.experiments.sweep.output.naming import REFERENCE_KEY, Names
from testbed.experiments.sweep.plan import Json
from testbed.experiments.words import axis_words, estimator_words, value_words
from testbed.waveform.roles import BURST_KEYS, REFERENCE, ROLES, SUBJECT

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


class _Curve(NamedTuple):
    role: str
    title: str
    colour: str
    points: list[Json]


def _pick(point: Json, waveform: str, measure: str, part: str | None = None) -> Any:
    value = point.get(waveform, {}).get(measure)
    return value if part is None else (value or {}).get(part)


def _parts(points: Sequence[Json], measure: str) -> list[Any]:
    """The estimators of a measure, or [None] if it has one value."""
    values = [_pick(point, waveform, measure) for point in points for waveform in BURST_KEYS]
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
        self._names = Names(summary)
        self._waveforms: dict[str, tuple[str, str]] = {}
        """The role and the colour of each that is drawn, by title."""
        values = [
            _pick(point, waveform, chart.measure, part)
            for point in (summary["points"] if self.layout.key else ())
            for waveform in BURST_KEYS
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
            words = list(map(value_words, layout.values))
            if layout.key == REFERENCE_KEY:
                words = self._names.references()
            names = [literal(textwrap.fill(x, letters)) for x in words]
            axes[0].set_xticks(range(len(names)), names)
            axes[0].set_xlim(-0.5, len(names) - 0.5)
        if self.logarithmic:
            style.use_log_scale(axes[0])
        # Colours and line styles are explained apart, which keeps the legend short.
        colours = {
            title: line_style(role, colour=colour, **_SWATCH)
            if self._legend
            else self._look(role, SERIES_STYLES[0], colour=colour)
            for title, (role, colour) in self._waveforms.items()
        }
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

    def _curves(self, points: list[Json], roles: Sequence[str]) -> Iterator[_Curve]:
        for role in roles:
            for own in self.layout.curves(points, role):
                values = own[0]["values"]
                yield _Curve(
                    role, self._names.of(values, role), self._names.colour(values, role), own
                )

    def _draw(
        self, axis: Axes, points: list[Json], part: Any, label: str, look: EstimatorStyle
    ) -> None:
        for role, title, colour, own in self._curves(points, BURST_KEYS):
            x, y, low, high = self._curve(own, role, self.chart.measure, part)
            if np.isnan(y).all():
                continue
            is_repeat = part is None and label and self._is_same_in_every_series(role, title)
            if is_repeat and title in self._waveforms:
                continue
            self._waveforms[title] = role, colour
            if label and not is_repeat:
                self._legend[label] = self._look(None, look)
            every = len(x) // 20 if len(x) > _MAX_MARKED_POINTS else 1
            line = self._look(role, look, colour=colour, markevery=every)
            references = self._names.references()
            if title in references and len(references) > 1 and not self.layout.is_numeric:
                # Side by side, as they often have the same result.
                place = 0 if self.layout.key == REFERENCE_KEY else references.index(title)
                x = x + 0.35 * (place + 1) / len(references)
            elif part and title in references[:-1]:
                # References track the phase alike, so a later one would hide this one.
                line |= {"linewidth": 2.0, "markersize": 5.0}
            axis.plot(x, y, **line)
            axis.vlines(x, low, high, colour, linewidth=0.6, alpha=0.7)
            # Points without errors keep their place on the axis.
            axis.update_datalim([(place, np.nanmax(y)) for place in x[np.isfinite(x)]])

    def _is_same_in_every_series(self, role: str, title: str) -> bool:
        """As the reference is when only the word differs."""
        curves = (x for series in self.layout.series for x in self._curves(series.points, [role]))
        drawn = (
            self._curve(x.points, role, self.chart.measure, None)
            for x in curves
            if x.title == title
        )
        return len({curve.tobytes() for curve in drawn}) == 1

    def _draw_bounds(self, axis: Axes, points: list[Json], measure: str) -> None:
        for role, _, colour, own in self._curves(points, ROLES):
            for name, (label, look) in _BOUNDS.items():
                x, y, *_ = self._curve(own, role, measure, name)
                if np.isnan(y).all() or (role, name) == (REFERENCE, "known"):  # as for its pilots
                    continue
                line = self._look(role, look, colour=colour, **_BOUND_LINE)
                axis.plot(x, y, markevery=max(len(x) // 20, 1), **line)
                self._legend[label] = self._look(None, look, **_BOUND_LINE)


def save_figures(summary: Json, folder: Path) -> list[SavedFigure]:
    """Figures of an earlier drawing that this one does not make are removed."""
    source = _SOURCES[summary["source"]]
    if summary["recording"] and summary["recording"]["simulated"]:
        source = "simulated recording"
    saved, names = [], Names(summary)
    subject, references = names.head(SUBJECT), names.references()
    summary = summary | {"points": points_with_efficiency(summary)}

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
                if len(references) > 1 and drawing.layout.key != REFERENCE_KEY:
                    beside = f" {subject} is drawn as measured beside {references[0]}."
                    chart = replace(chart, caption=chart.caption + beside)
                save(drawing.figure(), chart, remark)
        if count := len(summary.get("papr", ())):
            drawn = len(papr.drawn_curves(summary))
            save(papr.papr_figure(summary), PAPR, f": {drawn} of {count} curves" * (drawn < count))
        try:
            if summary["source"] != "recording":
                save(spectrum.spectrum_figure(summary), SPECTRUM)
            if summary["source"] == "simulation":
                save(spectrum.mask_figure(summary), MASK)
            stale = set(CHART_NAMES)
        except UserError as error:
            log.warning("The spectra cannot be drawn again: %s", error)
            stale = {chart.name for chart in (*CHARTS, PAPR)}
    for name in figure_files(stale - {figure.png.stem for figure in saved}):
        (folder / name).unlink(missing_ok=True)
    return saved
