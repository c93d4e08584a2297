"""The table of the link's figures."""

import math
import time
from itertools import zip_longest

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QGridLayout, QLabel, QScrollArea, QSizePolicy, QVBoxLayout, QWidget

from testbed.gui import theme
from testbed.gui.content import link
from testbed.gui.content.snapshot import Snapshot

_INTERVAL_S = 0.25  # so that figures can be read
_COLUMNS_EM = (11.6, 6.8, 5.9)


class FigureTable(QScrollArea):
    def __init__(self) -> None:
        super().__init__()
        self.figures: list[link.Figure] = []
        self.rows: list[list[QLabel]] = []
        self._drawn_at = -math.inf
        self._basis, self._grid = theme.plain_label(colour=theme.QUIET, scale=0.92), QGridLayout()
        self._grid.setHorizontalSpacing(0)
        self._grid.setVerticalSpacing(0)
        for number, width_em in enumerate(_COLUMNS_EM):
            self._grid.setColumnStretch(number, round(10 * width_em))
        content = QWidget()
        content.setObjectName("paper")
        column = QVBoxLayout(content)
        column.setContentsMargins(6, 4, 6, 2)
        column.setSpacing(2)
        column.addWidget(theme.plain_label(link.TITLE, bold=True))
        column.addWidget(self._basis)
        column.addLayout(self._grid, 100)
        column.addStretch(1)
        self.setObjectName("card")
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFixedWidth(round((sum(_COLUMNS_EM) + 2.6) * theme.em()))

    def _add_row(self) -> None:
        labels = [theme.plain_label(), theme.plain_label(), theme.plain_label(scale=0.92)]
        for number, label in enumerate(labels):
            if number:
                label.setAlignment(
                    Qt.Alignment(Qt.AlignmentFlag.AlignRight) | Qt.AlignmentFlag.AlignVCenter
                )
            label.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Expanding)
            label.setMaximumHeight(2 * theme.em())
            self._grid.addWidget(label, len(self.rows), number)
        self.rows.append(labels)

    def refresh(self, snapshot: Snapshot, at_once: bool = False) -> None:
        if not at_once and time.monotonic() < self._drawn_at + _INTERVAL_S:
            return
        self._drawn_at, self.figures = time.monotonic(), link.figures(snapshot)
        self._basis.setText(link.basis(snapshot))
        while len(self.rows) < len(self.figures):
            self._add_row()
        for labels, figure in zip_longest(self.rows, self.figures):
            for label in labels:
                label.setVisible(figure is not None)
            if figure is not None:
                _show(labels, figure)


def _show(labels: list[QLabel], figure: link.Figure) -> None:
    for label, (text, colour) in zip(labels, cells(figure), strict=True):
        label.setText(text)
        label.setToolTip(f"<p>{figure.explanation}</p>")
        theme.set_colour(label, colour)


def cells(figure: link.Figure) -> list[tuple[str, str]]:
    """The texts of a row, with their colours."""
    return [
        (figure.name, theme.INK),
        (figure.text, theme.QUIET if figure.value is None else theme.INK),
        (figure.fate, theme.ALARM if figure.fate.startswith(link.LEFT_IN) else theme.QUIET),
    ]
