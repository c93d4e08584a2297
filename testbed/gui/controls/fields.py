"""Inputs that show the value in force, keep out of the way of typing, and ignore the wheel."""

import math
import re
from dataclasses import dataclass
from typing import Any, cast

from PyQt5.QtCore import Qt, QTimer, pyqtSignal
from PyQt5.QtWidgets import QAbstractSpinBox, QComboBox, QLineEdit, QSizePolicy, QWidget

from testbed.config.values import parse_hertz
from testbed.errors import SettingError
from testbed.gui.content.snapshot import estimator_name
from testbed.gui.content.wording import choice_name

_STEP_DELAY_MS = 150
_DECIMAL_COMMA = re.compile(r"[+-]?(\d+,\d{1,2}|0,\d+)")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")


@dataclass(frozen=True)
class Quantity:
    label: str
    unit: str = ""
    step: float = 1
    limits: tuple[float, float] = (-math.inf, math.inf)
    word: str = ""
    """What may be typed in place of a number: `off`, `natural` or `auto`."""
    first: float = 0
    """Where a step from that word leads."""
    scale: float = 1
    """Of the setting, in one unit as shown."""
    needs_enter: bool = False
    """Leaving the field discards its text: half of `-30` is a dangerous gain."""
    condition: str = ""
    """What the limits hold for, such as `with QPSK`."""
    is_whole: bool = False

    def text(self, value: float | str | None) -> str:
        if value is None or isinstance(value, str):
            return value or self.word
        digits = 10 if self.unit.endswith("Hz") else 7
        return f"{value / self.scale + 0:.{digits}g} {self.unit}".strip()

    def range_text(self) -> str:
        if not all(map(math.isfinite, self.limits)):
            return f"a number of {self.unit}"
        low, high = (f"{limit / self.scale:,.10g}" for limit in self.limits)
        text = " ".join(filter(None, [low, "to", high, self.unit, self.condition]))
        return text + (f", or {self.word}" if self.word else "")

    def parse(self, text: str) -> float | str:
        typed = text.strip().lower().replace("−", "-")
        if self.word and typed in (self.word, "none" if self.word == "off" else self.word):
            return self.word
        value = self._number(typed)
        if not (math.isfinite(value) and self.limits[0] <= value <= self.limits[1]):
            raise SettingError(f"{self.label} cannot be “{text[:40]}”: give {self.range_text()}.")
        if self.is_whole and not value.is_integer():
            raise SettingError(f"{self.label} cannot be “{text[:40]}”: give a whole number.")
        return int(value) if value.is_integer() else value

    def _number(self, typed: str) -> float:
        bare = typed.removesuffix(self.unit.lower()).strip()
        if self.is_whole and _THOUSANDS.fullmatch(bare):  # as the limits are written
            bare = bare.replace(",", "")
        elif _DECIMAL_COMMA.fullmatch(bare):
            bare = bare.replace(",", ".")
        try:
            value = float(bare)
        except ValueError:
            try:
                return parse_hertz(typed) if self.unit.endswith("Hz") else math.nan
            except SettingError:
                return math.nan
        # Nobody means a million megahertz: that is 2.45e9 as it stands in a settings file.
        return value if abs(value) >= 1e6 else float(f"{value * self.scale:.15g}")


@dataclass(frozen=True)
class Choice:
    label: str
    texts: dict[Any, str]
    """By the setting's value. A list is written with commas."""
    tip: str = ""


class NumberField(QAbstractSpinBox):
    """Qt's own spin boxes drop the keys that would pass a limit, so that 100 becomes 10."""

    chosen = pyqtSignal(object)
    refused = pyqtSignal(str)

    def __init__(self, quantity: Quantity) -> None:
        super().__init__()
        self._line = cast(QLineEdit, self.lineEdit())
        self._in_force: float | str | None = None
        self._is_typing = False
        self._step_timer = QTimer(self)
        self._step_timer.setSingleShot(True)
        self._step_timer.timeout.connect(self._commit)
        self._line.textEdited.connect(self._on_typing)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)
        self.set_quantity(quantity)

    def set_quantity(self, quantity: Quantity) -> None:
        self.quantity = quantity
        self.tip = quantity.range_text() + ". Enter applies it." * quantity.needs_enter
        self.setToolTip(self.tip)
        self.setAccessibleName(quantity.label)

    def show_value(self, value: float | str | None) -> None:
        self._in_force = value
        if not (self._is_typing or self._step_timer.isActive()):
            self._set_text(self.quantity.text(value))

    def _set_text(self, text: str) -> None:
        if text != self.text():
            was_selected = self._line.hasSelectedText()
            self._line.setText(text)
            if was_selected:
                self._line.selectAll()

    def _on_typing(self) -> None:
        self._step_timer.stop()
        self._set_typing(True)

    def _set_typing(self, is_typing: bool) -> None:
        self._is_typing = is_typing
        font = self.font()
        font.setItalic(is_typing)
        self._line.setFont(font)

    def _discard(self) -> None:
        self._set_typing(False)
        self.show_value(self._in_force)

    def _commit(self) -> None:
        try:
            value = self.quantity.parse(self.text())
        except SettingError as error:
            self._discard()
            self.refused.emit(str(error))
            return
        self._set_typing(False)
        self._set_text(self.quantity.text(value))
        if self.text() != self.quantity.text(self._in_force):
            self._in_force = value
            self.chosen.emit(value)

    def stepEnabled(self) -> Any:
        return QAbstractSpinBox.StepUpEnabled | QAbstractSpinBox.StepDownEnabled

    def stepBy(self, steps: int) -> None:
        """Always one step: Page Up must not add 10 dB."""
        if self._is_typing:
            self._discard()
        quantity = self.quantity
        try:
            value = quantity.parse(self.text())
        except SettingError:
            return
        step = math.copysign(quantity.step, steps)
        value = quantity.first if isinstance(value, str) else round(value + step, 9)
        self._set_text(quantity.text(min(max(value, quantity.limits[0]), quantity.limits[1])))
        self._step_timer.start(_STEP_DELAY_MS)

    def keyPressEvent(self, event: Any) -> None:
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            if self._is_typing:
                self._commit()
            self._line.selectAll()
        elif event.key() == Qt.Key.Key_Escape:
            self._discard()
            self.clearFocus()
        elif not (event.isAutoRepeat() and self._is_guarded_step(event.key())):
            super().keyPressEvent(event)

    def _is_guarded_step(self, key: int) -> bool:
        return self.quantity.needs_enter and key in (Qt.Key.Key_Up, Qt.Key.Key_PageUp)

    def timerEvent(self, event: Any) -> None:
        """The timers repeat a held arrow button, which must not run a gain up."""
        if not self.quantity.needs_enter:
            super().timerEvent(event)

    def focusInEvent(self, event: Any) -> None:
        super().focusInEvent(event)
        if event.reason() == Qt.FocusReason.MouseFocusReason:
            QTimer.singleShot(0, self._line.selectAll)

    def focusOutEvent(self, event: Any) -> None:
        reasons = (Qt.FocusReason.ActiveWindowFocusReason, Qt.FocusReason.PopupFocusReason)
        if self._is_typing and event.reason() not in reasons:
            (self._discard if self.quantity.needs_enter else self._commit)()
        super().focusOutEvent(event)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()


class ChoiceField(QComboBox):
    chosen = pyqtSignal(object)

    def __init__(self, choice: Choice) -> None:
        super().__init__()
        self._values = list(choice.texts)
        self.addItems(choice.texts.values())
        self._in_force: str | None = ""
        self.tip = choice.tip
        self.setAccessibleName(choice.label)
        self.setCurrentIndex(-1)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Fixed)
        self.activated.connect(self._on_activated)

    def offer(self, value: str | None) -> None:
        """A user's own stays on offer once it has been in force."""
        if value not in self._values:
            self._values.append(value)
            self.addItem(estimator_name(choice_name(str(value)))[:60])

    def show_value(self, value: str | list[Any] | None) -> None:
        self._in_force = ",".join(map(str, value)) if isinstance(value, list) else value
        self.offer(self._in_force)
        if not cast(QWidget, self.view()).isVisible():
            self.setCurrentIndex(self._values.index(self._in_force))

    def _on_activated(self, index: int) -> None:
        if self._values[index] != self._in_force:
            self._in_force = self._values[index]
            self.chosen.emit(self._in_force)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()
