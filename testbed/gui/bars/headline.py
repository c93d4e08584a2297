"""The verdict, and the figures behind it."""

from collections.abc import Callable
from typing import Any

from PyQt5.QtCore import Qt
from PyQt5.QtWidgets import QFrame, QGridLayout, QHBoxLayout, QLabel, QSizePolicy, QVBoxLayout

from testbed.gui import theme
from testbed.gui.content import wording
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.content.wording import MISSING, error_rate, number
from testbed.gui.theme import COLOURS, plain_label, set_colour

Results = dict[str, Any]


def _cpe_error(results: Results, estimator: str) -> str:
    keys = ("cpe_mae_rad", "cpe_mae_ci95_rad")
    return wording.milliradians(*(results[key].get(estimator) for key in keys))


# Heading: share of the width, explanation, and the text from one waveform's statistics.
_COLUMNS: dict[str, tuple[int, str, Callable[[Results, str], str]]] = {
    "CPE error": (135, "Mean absolute error, with its 95 % interval", _cpe_error),
    "SNR": (
        62,
        "Burst power over the noise in the whole band",
        lambda x, _: number(x["snr_db"], ".1f", "dB"),
    ),
    "EVM": (70, "Of the equalised data", lambda x, _: number(x["evm_db"], ".1f", "dB")),
    "BER": (62, "Before decoding", lambda x, _: error_rate(x["ber"])),
    "Bad CRC": (66, "Bursts that failed their CRC", lambda x, _: f"{x['bursts'] - x['crc_ok']:,}"),
    "Lost frames": (
        82,
        "Frame numbers that never came, other than in a gap",
        lambda x, _: f"{x['lost_frames']:,}",
    ),
    "Power": (86, "Mean power of a burst", lambda x, _: number(x["power_dbfs"], ".1f", "dBFS")),
    "PAPR": (62, "Peak over mean power", lambda x, _: number(x["papr_db"], ".1f", "dB")),
    "Net rate": (
        76,
        "Payload over the burst's duration",
        lambda x, _: number(x["net_rate_mbps"], ".3g", "Mb/s"),
    ),
}
_FAULTS = {"overflows": "Overflows", "clipped_samples": "Clipped samples", "file_gaps": "Gaps"}
_CURRENT_STATES = ("receiving", "browsing", "bad setting", "finished")


def _cell(text: str = "", colour: str = theme.INK, bold: bool = False) -> QLabel:
    """Its text has no say in the layout, so nothing moves as the figures change."""
    label = plain_label(text, colour, bold=bold)
    label.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Preferred)
    label.setAlignment(Qt.AlignmentFlag.AlignRight)
    return label


class Headline(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.verdict, self.detail = plain_label(scale=2.25, bold=True), plain_label(scale=1.08)
        self.detail.setFixedHeight(2 * self.detail.fontMetrics().lineSpacing() + 2)
        words = QVBoxLayout()
        words.setSpacing(0)
        for label in (self.verdict, self.detail):
            label.setFixedWidth(39 * theme.em())
            words.addWidget(label)
        self.cfo, self.faults = _cell(), {key: plain_label() for key in _FAULTS}
        self.cfo.setAlignment(Qt.AlignmentFlag.AlignLeft)
        self._names = [plain_label(bold=True) for _ in range(2)]
        self.cells = {heading: [_cell(), _cell()] for heading in _COLUMNS}
        self._headings = {heading: _cell(heading, theme.QUIET) for heading in _COLUMNS}
        row = QHBoxLayout(self)
        row.setContentsMargins(12, 4, 12, 4)
        row.addLayout(words)
        row.addLayout(self._table(), 1)

    def _table(self) -> QGridLayout:
        table = self._grid = QGridLayout()
        table.setVerticalSpacing(1)
        table.setHorizontalSpacing(0)
        for row, label in enumerate(self._names, 1):
            label.setFixedWidth(round(6.2 * theme.em()))
            table.addWidget(label, row, 0)
        for column, (heading, (share, explanation, _)) in enumerate(_COLUMNS.items(), 1):
            self._headings[heading].setToolTip(explanation)
            for row, label in enumerate([self._headings[heading], *self.cells[heading]]):
                table.addWidget(label, row, column)
            table.setColumnStretch(column, share)
        last_row = QHBoxLayout()
        last_row.addWidget(self.cfo, 1)
        last_row.setSpacing(theme.em())
        for label in self.faults.values():
            last_row.addWidget(label)
        table.addLayout(last_row, 3, 0, 1, -1)
        return table

    def resizeEvent(self, _: Any) -> None:
        """In a narrow window the last columns give way."""
        room = (self.width() - 47 * theme.em()) * 12 / theme.em()
        for column, (heading, (share, _, _)) in enumerate(_COLUMNS.items(), 1):
            room -= share
            self._grid.setColumnStretch(column, share if room >= 0 else 0)
            for label in (self._headings[heading], *self.cells[heading]):
                label.setVisible(room >= 0)

    def show_snapshot(self, snapshot: Snapshot) -> None:
        """Figures that no longer grow are grey."""
        is_current = snapshot.state in _CURRENT_STATES
        verdict = wording.verdict(snapshot.summary, snapshot.estimator)
        ink = theme.INK if is_current else theme.FAINT
        self.verdict.setText(verdict.headline)
        self.detail.setText(verdict.detail)
        set_colour(self.verdict, COLOURS[verdict.winner] if verdict.winner and is_current else ink)
        set_colour(self.detail, ink)
        for row, name in enumerate((*snapshot.waveforms, "")[:2]):
            self._show_row(row, name, snapshot, ink)
        cfo_hz = snapshot.summary.get(snapshot.waveforms[-1], {}).get("cfo_hz")
        cfo = wording.cfo_text(cfo_hz, snapshot.frequency_hz, snapshot.sample_rate_hz)
        self.cfo.setText(f"CFO {cfo}")
        set_colour(self.cfo, ink)
        self._show_faults(snapshot)

    def _show_row(self, row: int, name: str, snapshot: Snapshot, ink: str) -> None:
        self._names[row].setText(wording.NAMES.get(name, ""))
        set_colour(self._names[row], COLOURS.get(name, ink))
        results = snapshot.summary.get(name, {})
        for heading, (_, _, text_of) in _COLUMNS.items():
            label = self.cells[heading][row]
            blank = MISSING if name else ""
            label.setText(text_of(results, snapshot.estimator) if results.get("bursts") else blank)
            set_colour(label, ink)

    def _show_faults(self, snapshot: Snapshot) -> None:
        for key, label in self.faults.items():
            count = snapshot.counters.get(key)
            label.setVisible(count is not None)
            label.setText(f"{_FAULTS[key]} {count or 0:,}")
            set_colour(label, theme.ALARM if count else theme.QUIET)
