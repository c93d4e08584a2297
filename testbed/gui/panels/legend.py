"""A legend above its plot, where it covers no data."""

from dataclasses import replace
from typing import Any

from PyQt5.QtCore import QLineF, QPointF
from PyQt5.QtGui import QColor, QPainter
from PyQt5.QtWidgets import QSizePolicy, QWidget

from testbed.gui import theme
from testbed.gui.content.plots import Key, PlacedKey, place_keys
from testbed.gui.panels.items import draw_marker


class Legend(QWidget):
    """It grows when it needs another line, but shrinks only on a resize: the plot holds still."""

    def __init__(self) -> None:
        super().__init__()
        self.keys: list[Key] = []
        self.optional: list[Key] = []
        self.setFont(theme.font(0.92))
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)
        self._line_height = self.fontMetrics().height()
        self.setFixedHeight(self._line_height)

    def show_keys(self, keys: list[Key], if_room: list[Key] | None = None) -> None:
        if (keys, if_room or []) != (self.keys, self.optional):
            self.keys, self.optional = keys, if_room or []
            self.setFixedHeight(max(self._height_of(keys), self.height()))
            self.update()

    def _placed(self, keys: list[Key]) -> list[PlacedKey]:
        width = max(self.width(), 8 * theme.em())
        return list(place_keys(keys, width, theme.em(), self.fontMetrics().horizontalAdvance))

    def _height_of(self, keys: list[Key]) -> int:
        return self._line_height * (1 + max((key.line for key in self._placed(keys)), default=0))

    def resizeEvent(self, event: Any) -> None:
        if event.size().width() != event.oldSize().width():
            self.setFixedHeight(self._height_of(self.keys))

    def paintEvent(self, _: Any) -> None:
        keys = self.optional + self.keys
        keys = keys if self._height_of(keys) <= self.height() else self.keys
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.Antialiasing)
            for key in self._placed(keys):
                top = key.line * self._line_height
                _draw_sample(painter, key, top + self._line_height // 2 + 0.5)
                painter.setPen(QColor(theme.QUIET))
                painter.drawText(
                    QPointF(key.text_left, top + self.fontMetrics().ascent()), key.text
                )


def _draw_sample(painter: QPainter, key: PlacedKey, y: float) -> None:
    if (look := key.look) is None:
        return
    right = key.text_left - 0.3 * theme.em()
    if look.is_on_line or not look.symbol:
        painter.setPen(theme.pen_of(replace(look, width=1) if look.symbol else look))
        painter.drawLine(QLineF(key.left, y, right, y))
    if look.symbol:
        draw_marker(painter, look, (key.left + right) / 2, y)
