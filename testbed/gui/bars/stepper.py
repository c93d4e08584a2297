"""The bar that steps through a recording."""

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtGui import QKeySequence
from PyQt5.QtWidgets import (
    QAbstractSlider,
    QHBoxLayout,
    QShortcut,
    QSlider,
    QSpinBox,
    QToolButton,
    QWidget,
)

from testbed.gui import theme
from testbed.gui.content.snapshot import FilePosition
from testbed.gui.labels import WrappingLabel

_KEYS = {
    "Left": QAbstractSlider.SliderSingleStepSub,
    "Right": QAbstractSlider.SliderSingleStepAdd,
    "PgUp": QAbstractSlider.SliderPageStepSub,
    "PgDown": QAbstractSlider.SliderPageStepAdd,
    "Home": QAbstractSlider.SliderToMinimum,
    "End": QAbstractSlider.SliderToMaximum,
}


class Stepper(QWidget):
    moved = pyqtSignal(int)
    """To this burst, counted from 0."""

    def __init__(self) -> None:
        super().__init__()
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(1, 1)
        self.slider.setPageStep(20)
        self.slider.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.number = QSpinBox()
        self.number.setRange(1, 1)
        self.number.setKeyboardTracking(False)
        self.number.setButtonSymbols(QSpinBox.NoButtons)
        self.number.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.number.setFixedWidth(6 * theme.em())
        self.total, self.description = theme.plain_label(), WrappingLabel()
        self.slider.valueChanged.connect(self._on_slider)
        self.number.valueChanged.connect(self.slider.setValue)
        self.number.editingFinished.connect(self.number.clearFocus)
        row = QHBoxLayout(self)
        row.setContentsMargins(4, 0, 4, 0)
        row.addWidget(self._button(Qt.ArrowType.LeftArrow, "Left", "Previous burst"))
        row.addWidget(self._button(Qt.ArrowType.RightArrow, "Right", "Next burst"))
        row.addWidget(self.slider, 1)
        for widget in (theme.plain_label("Burst"), self.number, self.total):
            row.addWidget(widget)
        row.addSpacing(theme.em())
        row.addWidget(self.description, 3)
        for key, action in _KEYS.items():
            QShortcut(QKeySequence(key), self, lambda x=action: self.slider.triggerAction(x))

    def _button(self, arrow: Qt.ArrowType, key: str, tip: str) -> QToolButton:
        button = QToolButton()
        button.setArrowType(arrow)
        button.setAutoRepeat(True)
        button.setToolTip(f"{tip} ({key})")
        button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        button.clicked.connect(lambda: self.slider.triggerAction(_KEYS[key]))
        return button

    def _on_slider(self, number: int) -> None:
        self.number.setValue(number)
        self.moved.emit(number - 1)

    def show_position(self, position: FilePosition | None) -> None:
        bursts = position.bursts if position else 0
        self.setEnabled(bursts > 0)
        self.slider.setMaximum(max(bursts, 1))
        if not self.number.hasFocus():  # a new maximum would overwrite what is being typed
            self.number.setMaximum(max(bursts, 1))
            self.number.setValue(self.slider.value())
        self.total.setText(f"of {bursts:,}" + "+" * bool(position and position.progress))
        self.description.show_text(position.description if position else "")
