"""A legend above its plot, where it covers no data."""

from collections.abc import Iterator
from typing import Any

from PyQt5.QtCore import QLineF, QRectF, Qt
from PyQt5.QtGui import QColor, QPainter
from PyQt5.QtWidgets import QSizePolicy, QWidget

from testbed.gui import theme
from testbed.gui.panels.items import draw_marker
from testbed.gui.theme import Look

Key = tuple[str, Look | None]
"""A text and the sample before it."""


class Legend(QWidget):
    """It grows when it needs another line, but shrinks only on a resize: the plot holds still."""

    def __init__(self) -> None:
        super().__init__()
        self.keys: list[Key] = []
        self._optional: list[Key] = []
        self.setFont(theme.font(0.92))
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)
        self._line_height = self.fontMetrics().height()
        self.setFixedHeight(self._line_height)

    def show_keys(self, keys: list[Key], if_room: list[Key] | None = None) -> None:
        if (keys, if_room or []) != (self.keys, self._optional):
            self.keys, self._optional = keys, if_room or []
            self.setFixedHeight(max(self._height_of(keys), self.height()))
            self.update()

    def _places(self, keys: list[Key]) -> Iterator[tuple[QRectF, float, Key]]:
        """The box of each key, the width of its sample, and the key."""
        x, y, em = 0.0, 0, theme.em()
        for text, look in keys:
            sample = 0 if look is None else em * (1.1 if look.symbol else 1.9)
            width = sample + self.fontMetrics().horizontalAdvance(text) + 1
            if x and x + width > self.width():
                x, y = 0, y + self._line_height
            yield QRectF(x, y, min(width, self.width()), self._line_height), sample, (text, look)
            x += width + 0.8 * em

    def _height_of(self, keys: list[Key]) -> int:
        bottoms = (box.bottom() for box, _, _ in self._places(keys))
        return round(max(bottoms, default=self._line_height))

    def resizeEvent(self, event: Any) -> None:
        if event.size().width() != event.oldSize().width():
            self.setFixedHeight(self._height_of(self.keys))

    def paintEvent(self, _: Any) -> None:
        keys = self._optional + self.keys
        keys = keys if self._height_of(keys) <= self.height() else self.keys
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.Antialiasing)
            for box, sample, (text, look) in self._places(keys):
                x, y = box.left(), round(box.center().y()) + 0.5
                if look is not None and look.symbol:
                    draw_marker(painter, look, x + 0.42 * theme.em(), y)
                elif look is not None:
                    painter.setPen(theme.pen_of(look))
                    painter.drawLine(QLineF(x, y, x + sample - 0.3 * theme.em(), y))
                area = box.adjusted(sample, 0, 2, 0)
                fitting = self.fontMetrics().elidedText(
                    text, Qt.TextElideMode.ElideRight, int(area.width())
                )
                painter.setPen(QColor(theme.QUIET))
                painter.drawText(area, Qt.AlignmentFlag.AlignVCenter, fitting)
