"""The things that a panel draws. Each is made once and given new data from then on."""

import math
from itertools import product
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QRectF, Qt
from PyQt5.QtGui import QPainter, QPainterPath, QPen, QTransform
from pyqtgraph.functions import arrayToQPolygonF
from pyqtgraph.graphicsItems.ScatterPlotItem import Symbols

from testbed.arrays import Array
from testbed.gui import theme
from testbed.gui.content.plots import Kind, Look

_LARGE_EM, _MOST_SMOOTHED = 15, 350
_FAR = 1e5  # Qt takes very long to dash a line that ends far outside the plot
_SYMBOLS = {"^": "t1", "v": "t", ">": "t2", "<": "t3", "D": "d", "P": "+", "X": "x", "*": "star"}
"""Pyqtgraph's names for matplotlib's markers, where they differ."""
_SYMBOL_SCALES = {"s": 0.9, "D": 1.25, "*": 1.25}  # so that all look equally large


def _near(pixels: Array) -> Array:
    return np.minimum(np.maximum(pixels, -_FAR), _FAR)


class Trace(pg.GraphicsObject):
    """Data and their look. Unlike pyqtgraph's curves it never works out its own bounds."""

    kind: Kind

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

    kind = "line"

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

    kind = "cloud"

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

    kind = "markers"

    def draw(self, painter: QPainter, xs: Array, ys: Array, pixels_per_unit: float) -> None:
        painter.setRenderHint(QPainter.Antialiasing)
        half_widths = np.zeros(len(xs)) if self.half_widths is None else self.half_widths
        for x, y, reach in zip(xs, ys, half_widths * pixels_per_unit, strict=True):
            if math.isfinite(x + y):
                draw_marker(painter, self.look, x, y, reach)


class Spans(Trace):
    """Shades the whole height between each two x values."""

    kind = "spans"

    def draw(self, painter: QPainter, xs: Array, ys: Array, pixels_per_unit: float) -> None:
        for left, right in xs.reshape(-1, 2):
            area = QRectF(left, 0, max(right - left, 1), painter.window().height())
            painter.fillRect(area, theme.colour_of(self.look))


def draw_marker(painter: QPainter, look: Look, x: float, y: float, reach: float = 0) -> None:
    size, colour = look.width * theme.em() / 12, theme.colour_of(look)
    size *= _SYMBOL_SCALES.get(look.symbol, 1)
    painter.setPen(QPen(colour, 1))
    if reach > size / 2:
        bars = [(x, y - reach), (x, y + reach)]
        bars += [(x + side, y + end) for end in (-reach, reach) for side in (-3, 3)]
        painter.drawLines(arrayToQPolygonF(*np.array(bars).T))
    shape: QPainterPath = Symbols[_SYMBOLS.get(look.symbol, look.symbol)]
    # Hollow ones hide no other point. In a legend they hide their line.
    hollow = Qt.GlobalColor.white if look.is_on_line else Qt.GlobalColor.transparent
    painter.setBrush(colour if look.is_filled else hollow)
    painter.drawPath(QTransform(size, 0, 0, size, x, y).map(shape))
