"""The axis of a plot."""

import math
from typing import Any

import pyqtgraph as pg
from PyQt5.QtCore import QRectF
from PyQt5.QtGui import QFontMetricsF
from PyQt5.QtWidgets import QGraphicsItem

from testbed.gui import theme
from testbed.gui.content.wording import SHORTER
from testbed.gui.panels.ranges import round_up


class Axis(pg.AxisItem):
    """One level of ticks, drawn once into a pixmap until its range changes."""

    def __init__(self, side: str, label: str) -> None:
        self.full_label = label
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
        if text != self.full_label:
            self.full_label = text
            self.resizeEvent()

    def resizeEvent(self, event: Any = None) -> None:
        """The label is centred, but stays inside the plot, in a shorter wording if it must."""
        plot, is_left = self.parentWidget(), self.orientation == "left"
        if plot is None:
            super().resizeEvent(event)
            return
        whole = self.mapRectFromParent(plot.rect())
        room, text = whole.height() if is_left else whole.width(), self.full_label
        if QFontMetricsF(self.label.font()).horizontalAdvance(text) + theme.em() > room:
            text = SHORTER.get(text, text)
        if text != self.labelText:
            self.setLabel(text)
        super().resizeEvent(event)
        length = self.label.boundingRect().width()
        if is_left:
            self.label.setY(max(self.label.y(), whole.top() + length))
        else:
            self.label.setX(min(self.label.x(), whole.right() - length))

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
