"""The questions about a file that does not say what it holds."""

from dataclasses import replace

from PyQt5.QtCore import pyqtSignal
from PyQt5.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QFormLayout,
    QLayout,
    QLineEdit,
    QWidget,
)

from testbed.config.values import format_hertz, parse_hertz
from testbed.errors import SettingError
from testbed.gui import theme
from testbed.recordings.formats import RAW_FORMATS
from testbed.recordings.options import ReadOptions

_OPTIONS = (
    *("--sample-rate", "--format", "--variable", "--skip-bytes"),
    *("--channel", "--signal-rate", "--shift"),
)


def can_be_answered(problem: str) -> bool:
    return any(option in problem for option in _OPTIONS)


def _line(text: str, example: str) -> QLineEdit:
    line = QLineEdit(text)
    line.setPlaceholderText(example)
    return line


def _hertz_line(hertz: float | None, example: str) -> QLineEdit:
    return _line(format_hertz(hertz) if hertz else "", example)


def _hertz(line: QLineEdit) -> float | None:
    return parse_hertz(line.text()) if line.text().strip() else None


def _count_line(count: int | None, example: str) -> QLineEdit:
    return _line("" if count is None else str(count), example)


def _count(line: QLineEdit, name: str) -> int | None:
    text = line.text().strip()
    if text and not (text.isdecimal() and len(text) < 19):
        raise SettingError(f"{name} cannot be “{text[:40]}”: give a whole number.")
    return int(text) if text else None


class ReadDialog(QDialog):
    answered = pyqtSignal(object)
    """With the new ReadOptions."""

    def __init__(self, options: ReadOptions, problem: str, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("How to read the file")
        self._options = options
        self.problem = theme.plain_label(
            problem[:600] or "Leave empty what the file states itself."
        )
        self.problem.setWordWrap(True)
        self.problem.setMinimumWidth(38 * theme.em())
        self.sample_rate = _hertz_line(options.sample_rate_hz, "such as 20M")
        self.format = QComboBox()
        self.format.setEditable(True)
        self.format.addItems(["", *RAW_FORMATS, "text"])
        self.format.setCurrentText(options.format or "")
        self.variable = _line(options.variable or "", "an array, or two columns as I,Q")
        self.skip_bytes = _count_line(options.skip_bytes, "a header before raw samples")
        self.channels = _count_line(options.channels, "how many take turns in a raw file")
        self.channel = _count_line(options.channel, "which to read, from 0")
        self.signal_rate = _hertz_line(options.signal_rate_hz, "if it is not the file's")
        self.shift = _hertz_line(options.shift_hz, "of the signal above the centre")
        self.swap_iq = QCheckBox("Swap I and Q")
        self.swap_iq.setChecked(options.swap_iq)
        buttons = QDialogButtonBox(QDialogButtonBox.Open | QDialogButtonBox.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form = QFormLayout(self)
        form.setSizeConstraint(QLayout.SizeConstraint.SetFixedSize)
        form.addRow(self.problem)
        form.addRow("Sample rate (Hz)", self.sample_rate)
        form.addRow("Format", self.format)
        form.addRow("Variable", self.variable)
        form.addRow("Skip bytes", self.skip_bytes)
        form.addRow("Channels", self.channels)
        form.addRow("Channel", self.channel)
        form.addRow("Signal rate (Hz)", self.signal_rate)
        form.addRow("Shift (Hz)", self.shift)
        form.addRow("", self.swap_iq)
        form.addRow(buttons)

    def accept(self) -> None:
        try:
            options = self._read()
        except SettingError as error:
            self.problem.setText(str(error))
            theme.set_colour(self.problem, theme.ALARM)
        else:
            super().accept()
            self.answered.emit(options)

    def _read(self) -> ReadOptions:
        return replace(
            self._options,
            sample_rate_hz=_hertz(self.sample_rate),
            format=self.format.currentText().strip() or None,
            variable=self.variable.text().strip() or None,
            skip_bytes=_count(self.skip_bytes, "Skip bytes"),
            channels=_count(self.channels, "Channels"),
            channel=_count(self.channel, "Channel"),
            signal_rate_hz=_hertz(self.signal_rate),
            shift_hz=_hertz(self.shift) or 0.0,
            swap_iq=self.swap_iq.isChecked(),
        )
