"""Labels that never cut their text, and never widen the window."""

import re
from collections.abc import Callable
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
    """It keeps to its lines, with a shorter wording if there is one, and then with smaller type."""

    def __init__(self, scale: float = 1, bold: bool = False) -> None:
        super().__init__(scale, bold)
        self._scale, self._bold, self._shorter, self._lines = scale, bold, "", 1

    def reserve_lines(self, lines: int) -> None:
        """Its height is then the same whatever it says."""
        self._lines = lines
        self.setFont(theme.font(self._scale, self._bold))
        self.setFixedHeight(self.fontMetrics().size(0, "\n".join("X" * lines)).height())
        self._fit()

    def show_text(self, text: str, shorter: str = "") -> None:
        self._shorter = shorter
        super().show_text(text)

    def _fit(self) -> None:
        font = theme.font(self._scale, self._bold)
        self.setFont(font)
        if self._fits(self.full_text):
            return
        while not self._fits(self._shorter or self.full_text):
            if font.pixelSize() <= 0.8 * theme.em():
                return
            font.setPixelSize(font.pixelSize() - 1)
            self.setFont(font)

    def _fits(self, text: str) -> bool:
        """Shows the text, and breaks it between clauses rather than words if it must."""
        width_of, width = self.fontMetrics().horizontalAdvance, self.width() - 1
        layouts = [text.splitlines()]
        if self._lines > 1:
            joined = text.replace(".\n", ". ").replace("\n", "; ")
            layouts.append(_by_clauses(joined, width, width_of))
            layouts.append(wrapped(joined, max(width, theme.em()), width_of))
        for lines in layouts:
            if len(lines) <= self._lines and all(width_of(line) <= width for line in lines):
                self.setText("\n".join(lines))
                return True
        self.setText(text)
        return False


def _by_clauses(text: str, width: int, width_of: Callable[[str], int]) -> list[str]:
    lines: list[str] = []
    for clause in re.split(r"(?<=[.;]) ", text):
        if lines and width_of(f"{lines[-1]} {clause}") <= width:
            lines[-1] += f" {clause}"
        else:
            lines.append(clause)
    return lines
