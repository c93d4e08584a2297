"""The verdict, and the figures behind it."""

from typing import Any

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QBoxLayout, QFrame, QGridLayout, QLabel, QSizePolicy, QWidget

from testbed.gui import theme
from testbed.gui.content import results, wording
from testbed.gui.content.results import COLUMNS, FAULTS
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.labels import ShrinkingLabel
from testbed.gui.theme import COLOURS, plain_label, set_colour

_CURRENT_STATES = ("receiving", "browsing", "bad setting", "finished")
_WORDS_EM, _NAMES_EM, _CFO_EM, _MARGINS_EM = 39, 6.2, 12, 2.6
_LOW_EM = 48
_TABLE_EM = _NAMES_EM + sum(column.share for column in results.MAIN_COLUMNS.values()) / 12


def _cell(text: str = "", colour: str = theme.INK, bold: bool = False) -> QLabel:
    """Its text has no say in the layout, so nothing moves as the figures change."""
    label = plain_label(text, colour, bold=bold)
    label.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Preferred)
    label.setAlignment(Qt.AlignmentFlag.AlignRight)
    return label


class Headline(QFrame):
    """The table stands beside the verdict, or under it in a narrow window."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)
        self.verdict, self.detail = ShrinkingLabel(2.25, bold=True), ShrinkingLabel(1.08)
        self.verdict.setFixedHeight(self.verdict.fontMetrics().height())
        self.detail.setFixedHeight(2 * self.detail.fontMetrics().lineSpacing() + 2)
        self.cfo, self.faults = _cell(), {key: plain_label() for key in FAULTS}
        self.disturbed = ShrinkingLabel(0.9)
        self.disturbed.setFixedHeight(self.disturbed.fontMetrics().height())
        set_colour(self.disturbed, theme.ALARM)
        self.disturbed.hide()
        self._names = [plain_label(bold=True) for _ in range(2)]
        self.cells = {heading: [_cell(), _cell()] for heading in COLUMNS}
        self._headings = {heading: _cell(heading, theme.QUIET) for heading in COLUMNS}
        self._table, self._fault_box = QWidget(), QWidget()
        self._grid = self._fill_table()
        self._fault_row = QBoxLayout(QBoxLayout.Direction.LeftToRight, self._fault_box)
        self._fault_row.setContentsMargins(0, 0, 0, 0)
        for label in self.faults.values():
            self._fault_row.addWidget(label, 0, Qt.AlignmentFlag.AlignRight)
        self._places = QGridLayout(self)
        self._places.setContentsMargins(theme.em(), 3, theme.em(), 3)
        self._places.setHorizontalSpacing(theme.em() // 2)
        self._places.addWidget(self.disturbed, 3, 0, 1, 4)
        self._cfo_text = ""
        self._arrange(is_narrow=False)

    def _fill_table(self) -> QGridLayout:
        table = QGridLayout(self._table)
        table.setContentsMargins(0, 0, 0, 0)
        table.setVerticalSpacing(1)
        table.setHorizontalSpacing(0)
        for row, label in enumerate(self._names, 1):
            label.setFixedWidth(round(_NAMES_EM * theme.em()))
            table.addWidget(label, row, 0)
        for number, (heading, column) in enumerate(COLUMNS.items(), 1):
            self._headings[heading].setToolTip(column.explanation)
            for row, label in enumerate([self._headings[heading], *self.cells[heading]]):
                table.addWidget(label, row, number)
        return table

    def _arrange(self, is_narrow: bool) -> None:
        self._is_narrow, grid, em = is_narrow, self._places, theme.em()
        parts = (self.verdict, self.detail, self._table, self.cfo, self._fault_box)
        if is_narrow:
            places = [(0, 0, 1, 1), (0, 1, 1, 1), (1, 0, 1, 3), (1, 3, 1, 1), (0, 2, 1, 2)]
            widths_em, stretches = (0, 0, 3, _CFO_EM), (30, 36, 0, 0)
        else:
            places = [(0, 0, 1, 1), (1, 0, 2, 1), (0, 1, 2, 3), (2, 1, 1, 1), (2, 2, 1, 2)]
            widths_em, stretches = (_WORDS_EM, 0, 0, 0), (0, 1, 0, 0)
        for part, place in zip(parts, places, strict=True):
            grid.removeWidget(part)
            grid.addWidget(part, *place)
        for column, (width_em, stretch) in enumerate(zip(widths_em, stretches, strict=True)):
            grid.setColumnMinimumWidth(column, width_em * em)
            grid.setColumnStretch(column, stretch)
        grid.setVerticalSpacing(3 if is_narrow else 0)
        ways, sides = QBoxLayout.Direction, Qt.AlignmentFlag
        self._fault_row.setDirection(ways.TopToBottom if is_narrow else ways.LeftToRight)
        self._fault_row.setSpacing(0 if is_narrow else em)
        self.cfo.setAlignment(sides.AlignRight if is_narrow else sides.AlignLeft)
        self._show_cfo()

    def resizeEvent(self, _: Any) -> None:
        """Only where neither arrangement holds them do the last columns give way."""
        room_em = self.width() / theme.em() - _MARGINS_EM
        if (is_narrow := room_em < _WORDS_EM + _TABLE_EM) != self._is_narrow:
            self._arrange(is_narrow)
        room_em -= _NAMES_EM + (_CFO_EM if is_narrow else _WORDS_EM)
        for number, (heading, column) in enumerate(COLUMNS.items(), 1):
            room_em -= column.share / 12
            self._grid.setColumnStretch(number, column.share if room_em >= 0 else 0)
            for label in (self._headings[heading], *self.cells[heading]):
                label.setVisible(room_em >= 0)

    def show_snapshot(self, snapshot: Snapshot) -> None:
        """Figures that no longer grow are grey."""
        is_current = snapshot.state in _CURRENT_STATES
        verdict = snapshot.verdict
        ink = theme.INK if is_current else theme.FAINT
        self.verdict.show_text(verdict["headline"])
        self.detail.show_text(verdict["detail"])
        set_colour(self.verdict, COLOURS.get(verdict["winner"], ink) if is_current else ink)
        set_colour(self.detail, ink)
        for row, name in enumerate((*snapshot.waveforms, "")[:2]):
            self._show_row(row, name, snapshot, ink)
        self._cfo_text = results.cfo(snapshot)
        self._show_cfo()
        set_colour(self.cfo, ink)
        self._show_disturbed(snapshot)
        faults = results.faults(snapshot)
        for key, label in self.faults.items():
            label.setVisible(key in faults)
            label.setText(faults.get(key, ""))
            set_colour(label, theme.ALARM if snapshot.counters.get(key) else theme.QUIET)

    def _show_disturbed(self, snapshot: Snapshot) -> None:
        """Without room for a line, the count stands under the CFO and the rest is its tool tip."""
        text, window = results.disturbed(snapshot), self.window()
        is_short = self._is_narrow and window is not None and window.height() < _LOW_EM * theme.em()
        self.disturbed.setVisible(bool(text) and not is_short)
        self.disturbed.show_text(text)
        self.cfo.setToolTip(text if is_short else "")
        if text and is_short:
            count = snapshot.summary["disturbed"]["frames"]
            self.cfo.setText(f"{self._cfo_text.partition(' = ')[0]}\nDisturbed {count:,}")

    def _show_cfo(self) -> None:
        self.cfo.setText(self._cfo_text.replace(" = ", "\n= " if self._is_narrow else " = "))

    def _show_row(self, row: int, name: str, snapshot: Snapshot, ink: str) -> None:
        self._names[row].setText(wording.NAMES.get(name, ""))
        set_colour(self._names[row], COLOURS.get(name, ink))
        for heading, text in results.cells(snapshot, name).items():
            self.cells[heading][row].setText(text if name else "")
            set_colour(self.cells[heading][row], ink)
