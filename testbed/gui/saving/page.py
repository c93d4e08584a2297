"""Text and plots on a matplotlib figure. Lengths are inches, from its top left corner."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

from testbed.gui.content.plots import Look, PlacedKey, Plot, Series, place_keys
from testbed.gui.theme import INK, QUIET, RULE

EM = 8 / 72
LINE = 1.45 * EM
_POINTS_A_PIXEL, _DOT_POINTS, _WIDEST_LINE = 0.75, 1.5, 6
_LEFT, _RIGHT, _BOTTOM, _TICK_DISTANCE = 0.62, 0.22, 0.52, 0.42


@dataclass(frozen=True)
class Box:
    left: float
    top: float
    width: float
    height: float


def _printable(text: str) -> str:
    """A file's name may hold bytes that are no text."""
    return "".join(x if x.isprintable() else "?" for x in text)


def text_width(text: str) -> float:
    font = FontProperties(family="DejaVu Sans", size=72 * EM)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return text_to_path.get_text_width_height_descent(_printable(text), font, False)[0] / 72


class Page:
    def __init__(self, width: float, height: float) -> None:
        self.figure = Figure((width, height))
        self._width, self._height = width, height

    def _at(self, left: float, top: float) -> tuple[float, float]:
        return left / self._width, 1 - top / self._height

    def write(
        self, left: float, top: float, text: str, colour: str = INK, scale: float = 1, **style: Any
    ) -> None:
        x, baseline = self._at(left, top + scale * EM)
        self.figure.text(x, baseline, _printable(text), color=colour, size=72 * EM * scale, **style)

    def draw_row(self, plots: list[Plot], boxes: list[Box]) -> None:
        """Their axes line up, under the longest legend."""
        legends = [
            list(place_keys(plot.keys, box.width - _RIGHT, EM, text_width))
            for plot, box in zip(plots, boxes, strict=True)
        ]
        heading = LINE * (2.5 + max((key.line for keys in legends for key in keys), default=0))
        for plot, box, keys in zip(plots, boxes, legends, strict=True):
            self.write(box.left, box.top, plot.title, scale=1.1, weight="bold")
            for key in keys:
                self._draw_key(key, box.left, box.top + LINE * (1.15 + key.line))
            width, height = box.width - _LEFT - _RIGHT, box.height - heading - _BOTTOM
            self._draw_plot(plot, Box(box.left + _LEFT, box.top + heading, width, height))

    def _draw_key(self, key: PlacedKey, left: float, top: float) -> None:
        self.write(left + key.text_left, top, key.text, QUIET)
        if (look := key.look) is None:
            return
        first, y = self._at(left + key.left, top + 0.65 * EM)
        last, _ = self._at(left + key.text_left - 0.3 * EM, top)
        if look.is_on_line or not look.symbol:
            line = replace(look, width=1) if look.symbol else look
            self.figure.add_artist(Line2D([first, last], [y, y], **_line_style(line)))
        if look.symbol:
            self.figure.add_artist(Line2D([(first + last) / 2], [y], **_marker_style(look)))

    def _draw_plot(self, plot: Plot, box: Box) -> None:
        corner = self._at(box.left, box.top + box.height)
        axes = self.figure.add_axes((*corner, box.width / self._width, box.height / self._height))
        if (raster := plot.raster) is not None:
            axes.imshow(
                raster.values,
                extent=(*raster.x_span, *raster.y_span),
                clim=raster.levels,
                origin="lower",
                aspect="auto",
                interpolation="none",
                zorder=1,  # above the grid
            )
        for order, series in enumerate(plot.series.values()):
            _draw_series(axes, series, 2 + order / 1000)
        axes.set(xlim=plot.x_span, ylim=plot.y_span, xlabel=plot.x_label, ylabel=plot.y_label)
        if plot.is_square:
            axes.set_aspect("equal")
        for axis, length in ((axes.xaxis, box.width), (axes.yaxis, 1.3 * box.height)):
            bins = min(max(round(length / _TICK_DISTANCE), 4), 10)
            axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(useOffset=False, style="plain")
        axes.grid(color=RULE, linewidth=0.5)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)


def _line_style(look: Look) -> dict[str, Any]:
    return {
        "color": look.colour,
        "alpha": look.opacity,
        "linewidth": min(look.width, _WIDEST_LINE) * _POINTS_A_PIXEL,
        "linestyle": (0, look.dashes) if look.dashes else "-",
        "solid_capstyle": "butt",
    }


def _marker_style(look: Look) -> dict[str, Any]:
    return {
        "color": look.colour,
        "linestyle": "",
        "marker": look.symbol,
        "markersize": look.width * _POINTS_A_PIXEL * (0.8 if look.symbol in "sD" else 1),
        "markeredgewidth": _POINTS_A_PIXEL,
        "markerfacecolor": look.colour
        if look.is_filled
        else "white"
        if look.is_on_line
        else "none",
    }


def _draw_series(axes: Axes, series: Series, zorder: float) -> None:
    xs, ys, look = series.xs, series.ys, series.look
    dots: dict[str, Any] = {"color": look.colour, "alpha": look.opacity, "zorder": zorder}
    dots |= {"linestyle": "", "marker": look.symbol or "o", "markeredgewidth": 0}
    if series.kind == "line":
        axes.plot(xs, ys, zorder=zorder, **_line_style(look))
        is_missing = np.pad(np.isnan(ys), 1, constant_values=True)
        if (is_alone := is_missing[:-2] & is_missing[2:] & ~is_missing[1:-1]).any():
            axes.plot(xs[is_alone], ys[is_alone], markersize=_DOT_POINTS, **dots)
    elif series.kind == "cloud":
        axes.plot(xs, ys, markersize=max(_DOT_POINTS, look.width * _POINTS_A_PIXEL), **dots)
    elif series.kind == "markers":
        if series.half_widths is not None:
            bars: dict[str, Any] = {"elinewidth": _POINTS_A_PIXEL, "capsize": 2, "zorder": zorder}
            axes.errorbar(xs, ys, series.half_widths, fmt="none", color=look.colour, **bars)
        axes.plot(xs, ys, zorder=zorder, **_marker_style(look))
    else:
        for left, right in xs.reshape(-1, 2):
            width = _POINTS_A_PIXEL if left == right else 0
            axes.axvspan(left, right, color=look.colour, alpha=look.opacity, linewidth=width)
