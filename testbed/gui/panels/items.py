"""The things that a panel draws. Each is made once and given new data from then on."""

import math
from itertools import product
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QPainter, QPainterPath, QPen, QTransform
from PyQt5.QtWidgets import QGraphicsItem
from pyqtgraph.functions import arrayToQPolygonF
from pyqtgraph.graphicsItems.ScatterPlotItem import Symbols

from testbed.arrays import Array
from testbed.gui import theme
from testbed.gui.panels.ranges import round_up
from testbed.gui.theme import Look

_LARGE_EM, _MOST_SMOOTHED = 15, 350
_FAR = 1e5  # Qt takes very long to dash a line that ends far outside the plot


def _near(pixels: Array) -> Array:
    return np.minimum(np.maximum(pixels, -_FAR), _FAR)


class Trace(pg.GraphicsObject):
    """Data and their look. Unlike pyqtgraph's curves it never works out its own bounds."""

    def __init__(self, look: Look) -> None:
        super().__init__()
        self.look = look
        self.xs = self.ys = np.zeros(0)
        self.half_widths: Array | None = None
        self._bounds = QRectF()

    def set_data(self, xs: Array, ys: Array, half_widths: Array | None = None) -> None:
        self.xs, self.ys = np.asarray(xs, float), np.asarray(ys, float)
        if self.xs.shape != self.ys.shape or self.xs.ndim != 1:
            self.xs = self.ys = np.zeros(0)
            raise ValueError("a trace needs one x for each y")
        self.half_widths = half_widths
        self.update()

    def extremes(self) -> Array:
        """Values among which are the lowest and the highest that it draws."""
        if self.half_widths is None:
            return self.ys
        return np.concatenate([self.ys, np.minimum(self.ys + self.half_widths, 1.5 * self.ys)])

    def viewRangeChanged(self, *_: Any) -> None:
        self.prepareGeometryChange()
        self._bounds = self.getViewBox().viewRect()

    def boundingRect(self) -> QRectF:
        return self._bounds

    def paint(self, painter: QPainter, *_: Any) -> None:
        if not len(self.xs):
            return
        to_pixels = painter.transform()
        xs = _near(self.xs * to_pixels.m11() + to_pixels.dx())
        ys = _near(self.ys * to_pixels.m22() + to_pixels.dy())
        painter.resetTransform()
        self.draw(painter, xs, ys, abs(to_pixels.m22()))

    def draw(self, painter: QPainter, xs: Array, ys: Array, pixels_per_unit: float) -> None:
        raise NotImplementedError


class Line(Trace):
    """NaN breaks it. A value with no neighbour becomes a dot."""

    def draw(self, painter: QPainter, xs: Array, ys: Array, pixels_per_unit: float) -> None:
        painter.setRenderHint(QPainter.Antialiasing, len(xs) <= _MOST_SMOOTHED)
        painter.setPen(theme.pen_of(self.look))
        if self.look.width > 2 and len(xs) > _MOST_SMOOTHED:  # such a band hides the detail anyway
            xs, ys = xs[:: len(xs) // 100], ys[:: len(xs) // 100]
        # On a large screen a second pass thickens the line, for far less than a wider pen costs.
        ratio = theme.pixel_ratio()
        is_thin = self.look.width == 1 and theme.em() * ratio >= _LARGE_EM
        shifts = (-0.4 / ratio, 0.4 / ratio) if is_thin else (0,)
        breaks = np.flatnonzero(np.isnan(xs + ys)).tolist()
        for before, end in zip([-1, *breaks], [*breaks, len(xs)], strict=True):
            if end - before > 2:
                line = arrayToQPolygonF(xs[before + 1 : end], ys[before + 1 : end])
                for shift in shifts:
                    painter.drawPolyline(line.translated(shift, shift))
            elif end - before == 2:
                dot = QRectF(xs[end - 1] - 1, ys[end - 1] - 1, 2, 2)
                painter.fillRect(dot, painter.pen().color())


class Cloud(Trace):
    """Thousands of dots."""

    def draw(self, painter: QPainter, xs: Array, ys: Array, pixels_per_unit: float) -> None:
        painter.setPen(QPen(theme.colour_of(self.look), 0))
        dots = arrayToQPolygonF(np.fmin(xs, _FAR), np.fmin(ys, _FAR))
        ratio = theme.pixel_ratio()
        size = min(round(theme.em() * ratio / 6), 4)
        shifts = [(step - size // 2) / ratio for step in range(size)]
        # Several passes with a pen of one pixel are much quicker than one with a wider pen.
        for right, down in product(shifts, shifts):
            painter.drawPoints(dots.translated(right, down))


class Markers(Trace):
    """A few symbols, with error bars if there are half-widths."""

    def draw(self, painter: QPainter, xs: Array, ys: Array, pixels_per_unit: float) -> None:
        painter.setRenderHint(QPainter.Antialiasing)
        half_widths = np.zeros(len(xs)) if self.half_widths is None else self.half_widths
        for x, y, reach in zip(xs, ys, half_widths * pixels_per_unit, strict=True):
            if math.isfinite(x + y):
                draw_marker(painter, self.look, x, y, reach)


class Spans(Trace):
    """Shades the whole height between each two x values."""

    def draw(self, painter: QPainter, xs: Array, ys: Array, pixels_per_unit: float) -> None:
        for left, right in xs.reshape(-1, 2):
            area = QRectF(left, 0, max(right - left, 1), painter.window().height())
            painter.fillRect(area, theme.colour_of(self.look))


def draw_marker(painter: QPainter, look: Look, x: float, y: float, reach: float = 0) -> None:
    size, colour = look.width * theme.em() / 12, theme.colour_of(look)
    painter.setPen(QPen(colour, 1))
    if reach > size / 2:
        bars = [(x, y - reach), (x, y + reach)]
        bars += [(x + side, y + end) for end in (-reach, reach) for side in (-3, 3)]
        painter.drawLines(arrayToQPolygonF(*np.array(bars).T))
    shape: QPainterPath = Symbols[look.symbol]
    painter.setBrush(colour if look.is_filled else Qt.GlobalColor.white)
    painter.drawPath(QTransform(size, 0, 0, size, x, y).map(shape))


class Axis(pg.AxisItem):
    """One level of ticks, drawn once into a pixmap until its range changes."""

    def __init__(self, side: str, label: str) -> None:
        super().__init__(side, maxTickLength=0)
        self.setStyle(tickFont=theme.font(0.92), tickTextOffset=4, hideOverlappingLabels=False)
        self.setPen(theme.FAINT)
        self.setTickPen(theme.RULE)
        self.setTextPen(theme.QUIET)
        self.enableAutoSIPrefix(False)
        self.label.setFont(theme.font(0.92))
        self.setLabel(label)
        self.setStyle(tickAlpha=150)
        self.setCacheMode(QGraphicsItem.CacheMode.DeviceCoordinateCache)
        self.setZValue(-1000)
        self.least_step = 0.0
        if side == "left":
            self.setWidth(4.3 * theme.em())
        else:
            self.setHeight(2.9 * theme.em())

    def relabel(self, text: str) -> None:
        if text != self.labelText:
            self.setLabel(text)
            self.resizeEvent()  # which centres it

    def boundingRect(self) -> QRectF:
        """The whole plot: that is quick to find, and has room for the labels at both ends."""
        plot = self.parentWidget()
        return self.rect() if plot is None else self.mapRectFromParent(plot.rect())

    def tickSpacing(self, low: float, high: float, pixels: float) -> list[tuple[float, float]]:
        if not (high != low and pixels > 0):
            return []
        digits = len(f"{max(abs(low), abs(high)):.0f}")
        room = theme.em() * (2.2 if self.orientation == "left" else max(3.6, digits + 1))
        room = min(max(room, pixels / 11), pixels / 3.5)
        return [(max(round_up(abs(high - low) * room / pixels), self.least_step), 0)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        decimals = max(0, -math.floor(math.log10(spacing) + 1e-9))
        return [f"{round(value, decimals) + 0:.{decimals}f}".replace("-", "−") for value in values]
