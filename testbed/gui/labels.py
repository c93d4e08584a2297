"""Labels that never cut their text, and never widen the window."""

from typing import Any

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QLabel, QSizePolicy

from testbed.gui import theme
from testbed.gui.content.plots import wrapped


class _Label(QLabel):
    def __init__(self, scale: float = 1, bold: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setFont(theme.font(scale, bold))
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)
        theme.set_colour(self, theme.INK)
        self.full_text = ""

    def show_text(self, text: str) -> None:
        if text != self.full_text:
            self.full_text = text
            self._fit()

    def resizeEvent(self, event: Any) -> None:
        if event.size().width() != event.oldSize().width():
            self._fit()

    def _fit(self) -> None:
        raise NotImplementedError


class WrappingLabel(_Label):
    """It takes as many lines as it needs, also for a long path."""

    def _fit(self) -> None:
        width = max(self.width(), 10 * theme.em())
        self.setText(
            "\n".join(wrapped(self.full_text, width, self.fontMetrics().horizontalAdvance))
        )


class ShrinkingLabel(_Label):
    """It keeps to one line, with a shorter wording if there is one, and then with smaller type."""

    def __init__(self, scale: float = 1, bold: bool = False) -> None:
        super().__init__(scale, bold)
        self._scale, self._bold, self._shorter = scale, bold, ""

    def show_text(self, text: str, shorter: str = "") -> None:
        self._shorter = shorter
        super().show_text(text)

    def _fit(self) -> None:
        font = theme.font(self._scale, self._bold)
        self.setFont(font)
        self.setText(self.full_text)
        if self._shorter and self._is_cut():
            self.setText(self._shorter)
        while self._is_cut() and font.pixelSize() > 0.8 * theme.em():
            font.setPixelSize(font.pixelSize() - 1)
            self.setFont(font)

    def _is_cut(self) -> bool:
        return self.fontMetrics().size(0, self.text()).width() > self.width()
