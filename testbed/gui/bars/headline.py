"""The two verdicts, how the bursts differ, and the figures behind it all."""

import html
from collections.abc import Iterable
from typing import Any

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import (
    QFrame,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from testbed.gui import theme
from testbed.gui.content import results
from testbed.gui.content.results import COLUMNS, FAULTS
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.labels import ShrinkingLabel
from testbed.gui.theme import COLOURS, plain_label, set_colour

_CURRENT_STATES = ("receiving", "browsing", "bad setting", "finished")
_WORDS_EM, _NAMES_EM, _MARGINS_EM = 34, 7.3, 2.6
_VERDICT_SCALE = 1.6
_LOW_EM = 48
_TABLE_EM = _NAMES_EM + sum(column.share for column in results.MAIN_COLUMNS.values()) / 12
_CPE_TIP = (
    "<p>The mean absolute error of the estimated common phase. Its ratio in dB is a ratio of CPE "
    "errors, and no gain in SNR.</p>"
)
_FRAME_TIP = "<p>Bursts that failed their CRC or never came, by a paired test at the 5 % level.</p>"


def _cell(text: str = "", colour: str = theme.INK, bold: bool = False) -> QLabel:
    """Its text has no say in the layout, so nothing moves as the figures change."""
    label = plain_label(text, colour, bold=bold)
    label.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Preferred)
    label.setAlignment(Qt.AlignmentFlag.AlignRight)
    return label


def _column(*parts: QWidget, spacing: int = 0) -> QWidget:
    return _filled(QVBoxLayout, [(part, 0) for part in parts], spacing)


def _row(*parts: tuple[QWidget, int]) -> QWidget:
    """Each part comes with its stretch."""
    return _filled(QHBoxLayout, parts, theme.em() // 2)


def _filled(
    kind: type[QHBoxLayout | QVBoxLayout], parts: Iterable[tuple[QWidget, int]], spacing: int
) -> QWidget:
    box = QWidget()
    layout = kind(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(spacing)
    for part, stretch in parts:
        layout.addWidget(part, stretch)
    return box


class Headline(QFrame):
    """The table stands beside the verdicts, or under them in a narrow window.

    Verdicts and differences keep their room while they are empty, so the plots hold still.
    """

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)
        self.verdict, self.frame_verdict = (ShrinkingLabel(_VERDICT_SCALE, True) for _ in range(2))
        self.detail, self.frame_detail = ShrinkingLabel(), ShrinkingLabel()
        self.cfo, self.faults = ShrinkingLabel(), {key: plain_label() for key in FAULTS}
        self.differences = ShrinkingLabel(0.92)
        for label in (self.verdict, self.frame_verdict, self.frame_detail, self.cfo):
            label.reserve_lines(1)
        self.detail.reserve_lines(2)
        self.verdict.setToolTip(_CPE_TIP)
        self.detail.setToolTip(_CPE_TIP)
        self.frame_verdict.setToolTip(_FRAME_TIP)
        self.disturbed = ShrinkingLabel(0.9)
        self.disturbed.reserve_lines(1)
        set_colour(self.disturbed, theme.ALARM)
        self.disturbed.hide()
        self.names = [ShrinkingLabel(bold=True) for _ in range(2)]
        self.cells = {heading: [_cell(), _cell()] for heading in COLUMNS}
        self._headings = {heading: _cell(heading, theme.QUIET) for heading in COLUMNS}
        self._table = QWidget()
        self._grid = self._fill_table()
        faults = _filled(QHBoxLayout, [(x, 0) for x in self.faults.values()], theme.em())
        self._link_row = _row((self.cfo, 1), (faults, 0))
        self._link_row.setFixedHeight(self.cfo.height())
        self._places = QVBoxLayout(self)
        self._places.setContentsMargins(theme.em(), 1, theme.em(), 2)
        self._places.setSpacing(0)
        self._body = QWidget()
        self._places.addWidget(self._body)
        self._places.addWidget(self.disturbed)
        self._arrange(is_narrow=False)

    def _fill_table(self) -> QGridLayout:
        table = QGridLayout(self._table)
        table.setContentsMargins(0, 0, 0, 0)
        table.setVerticalSpacing(1)
        table.setHorizontalSpacing(0)
        table.setColumnMinimumWidth(0, round(_NAMES_EM * theme.em()))
        for row, label in enumerate(self.names, 1):
            label.reserve_lines(1)
            table.addWidget(label, row, 0)
        for number, (heading, column) in enumerate(COLUMNS.items(), 1):
            self._headings[heading].setToolTip(column.explanation)
            for row, label in enumerate([self._headings[heading], *self.cells[heading]]):
                table.addWidget(label, row, number)
        return table

    def _arrange(self, is_narrow: bool) -> None:
        self._is_narrow, em = is_narrow, theme.em()
        cpe, frames = (self.verdict, self.detail), (self.frame_verdict, self.frame_detail)
        if is_narrow:
            verdicts = _row((_column(*cpe), 45), (_column(*frames, self._link_row), 55))
            body = _column(verdicts, self._table, self.differences)
        else:
            words = _column(_column(*cpe), _column(*frames), spacing=em // 3)
            words.setFixedWidth(_WORDS_EM * em)
            figures = _column(self._table, self._link_row, self.differences, spacing=2)
            body = _row((words, 0), (figures, 1))
        self._places.replaceWidget(self._body, body)
        self._body.hide()
        self._body.deleteLater()
        self._body = body
        self.differences.reserve_lines(1 if is_narrow else 2)

    def resizeEvent(self, _: Any) -> None:
        """Only where neither arrangement holds them do the last columns give way."""
        room_em = self.width() / theme.em() - _MARGINS_EM
        if (is_narrow := room_em < _WORDS_EM + _TABLE_EM) != self._is_narrow:
            self._arrange(is_narrow)
        room_em -= _NAMES_EM + (0 if is_narrow else _WORDS_EM)
        for number, (heading, column) in enumerate(COLUMNS.items(), 1):
            room_em -= column.share / 12
            self._grid.setColumnStretch(number, column.share if room_em >= 0 else 0)
            for label in (self._headings[heading], *self.cells[heading]):
                label.setVisible(room_em >= 0)

    def show_snapshot(self, snapshot: Snapshot) -> None:
        """Figures that no longer grow are grey."""
        is_current = snapshot.state in _CURRENT_STATES
        ink = theme.INK if is_current else theme.FAINT
        for answer, headline, detail, undecided in (
            (snapshot.verdict, self.verdict, self.detail, theme.INK),
            (results.frame_errors(snapshot), self.frame_verdict, self.frame_detail, theme.QUIET),
        ):
            headline.show_text(answer["headline"])
            detail.show_text(answer["detail"])
            set_colour(headline, COLOURS.get(answer["winner"], undecided) if is_current else ink)
            set_colour(detail, ink)
        differences = results.differences(snapshot)
        self.differences.show_text(differences, results.differences(snapshot, is_brief=True))
        self.differences.setToolTip(differences and f"<p>{html.escape(differences)}</p>")
        set_colour(self.differences, ink)
        for row, name in enumerate((*snapshot.waveforms, "")[:2]):
            self._show_row(row, name, snapshot, ink)
        set_colour(self.cfo, ink)
        self._show_cfo_and_disturbed(snapshot)
        faults = results.faults(snapshot)
        for key, label in self.faults.items():
            label.setVisible(key in faults)
            label.setText(faults.get(key, ""))
            set_colour(label, theme.ALARM if snapshot.counters.get(key) else theme.QUIET)

    def _show_cfo_and_disturbed(self, snapshot: Snapshot) -> None:
        """Without room for a line, the count follows the CFO and the rest is its tool tip."""
        text, window = results.disturbed(snapshot), self.window()
        is_short = self._is_narrow and window is not None and window.height() < _LOW_EM * theme.em()
        self.disturbed.setVisible(bool(text) and not is_short)
        self.disturbed.show_text(text)
        self.cfo.setToolTip(text if is_short else "")
        cfo = results.cfo(snapshot)
        in_hertz = cfo.partition(" = ")[0]
        if text and is_short:
            self.cfo.show_text(
                f"{in_hertz}    Disturbed {snapshot.summary['disturbed']['frames']:,}"
            )
        else:
            self.cfo.show_text(cfo, in_hertz)

    def _show_row(self, row: int, name: str, snapshot: Snapshot, ink: str) -> None:
        self.names[row].show_text(snapshot.names.get(name, ""), snapshot.short_names.get(name, ""))
        set_colour(self.names[row], COLOURS.get(name, ink))
        for heading, text in results.cells(snapshot, name).items():
            self.cells[heading][row].setText(text if name else "")
            set_colour(self.cells[heading][row], ink)
