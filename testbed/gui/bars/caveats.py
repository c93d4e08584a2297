"""What could make the verdict wrong, with the remedies."""

import math
import time

from PyQt5.QtWidgets import QFrame, QHBoxLayout

from testbed.gui import theme
from testbed.gui.content import results
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.labels import WrappingLabel

_LINGER_S = 3.0


class Caveats(QFrame):
    """Its room stays a while after the last one, or plots would jump at each step of a sweep."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("caveats")
        self.text = WrappingLabel(bold=True)
        theme.set_colour(self.text, theme.ALARM)
        row = QHBoxLayout(self)
        row.setContentsMargins(theme.em(), 2, theme.em(), 2)
        row.addWidget(self.text)
        self._shown_until = -math.inf
        self.hide()

    def show_snapshot(self, snapshot: Snapshot) -> None:
        now, text = time.monotonic(), " ".join(results.caveats(snapshot))
        if text:
            self._shown_until = now + _LINGER_S
        self.text.show_text(text)
        self.setVisible(now < self._shown_until)
        colour = theme.TONES["alarm" if text else "calm"]
        if (
            style := f"#caveats {{ background: {colour}; border-radius: 4px; }}"
        ) != self.styleSheet():
            self.setStyleSheet(style)
