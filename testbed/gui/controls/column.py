"""The column of controls."""

import html
from functools import partial
from typing import Any

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import (
    QCheckBox,
    QFrame,
    QGridLayout,
    QPushButton,
    QScrollArea,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from testbed.gui import theme
from testbed.gui.content.snapshot import Snapshot, estimator_name
from testbed.gui.controls.fields import ChoiceField, NumberField, Quantity
from testbed.gui.controls.knobs import FOLDED_AT_FIRST, GROUPS, quantities_in_force
from testbed.receiver.options import BUILT_IN_ESTIMATORS
from testbed.waveform.rates import RATES
from testbed.waveform.roles import OTHERS

_SWEEP_POINTS = 11


class Group(QWidget):
    """Rows under a heading that folds them away."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self.heading = QToolButton()
        self.heading.setStyleSheet("border: 0; padding: 2px 0;")
        self.heading.setFont(theme.font(bold=True))
        self.heading.setCheckable(True)
        self.heading.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.body = QWidget()
        self.grid = QGridLayout(self.body)
        self.grid.setContentsMargins(0, 0, 0, theme.em() // 4)
        self.grid.setSpacing(max(theme.em() // 3 - 2, 2))
        self.grid.setColumnMinimumWidth(0, round(8.4 * theme.em()))
        self.grid.setColumnStretch(1, 1)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self.heading)
        column.addWidget(self.body)
        self._title = title
        self.heading.toggled.connect(self._on_toggled)
        self._on_toggled(False)

    def _on_toggled(self, is_open: bool) -> None:
        self.heading.setText(f"{'▾' if is_open else '▸'} {self._title}")
        self.body.setVisible(is_open)

    def add_row(self, label: str, field: QWidget) -> None:
        row = self.grid.rowCount()
        self.grid.addWidget(theme.plain_label(label), row, 0)
        self.grid.addWidget(field, row, 1)


class Controls(QScrollArea):
    changed = pyqtSignal(dict)
    refused = pyqtSignal(str)

    def __init__(self) -> None:
        super().__init__()
        self.fields: dict[str, Any] = {}
        self.groups = {title: Group(title) for title in GROUPS}
        self.estimator_boxes: dict[str, QCheckBox] = {}
        self.static_multipath = self._check_box("Hold the multipath still")
        self.blind = self._check_box("Blind")
        self.blind.setToolTip("Detect data with no help from the known payload, as a modem must.")
        self.keep_disturbed = self._check_box("Keep disturbed")
        self.keep_disturbed.setToolTip("Keep frames with a disturbed burst in the statistics.")
        self.gain_search = QPushButton("Find RX gain")
        self.gain_search.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self._snapshot = Snapshot()
        self._sweep: dict[str, Any] = {"sweep.reach": 0.1, "sweep.frames": 500}
        self._add_fields()
        content = QWidget()
        column = QVBoxLayout(content)
        column.setContentsMargins(4, 2, 6, 0)
        column.setSpacing(0)
        for group in self.groups.values():
            column.addWidget(group)
        column.addStretch()
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setFixedWidth(round(20.5 * theme.em()))
        self.reset_layout()

    def _add_fields(self) -> None:
        for title, knobs in GROUPS.items():
            for key, knob in knobs.items():
                field: NumberField | ChoiceField
                if isinstance(knob, Quantity):
                    field = NumberField(knob)
                    field.refused.connect(self.refused)
                else:
                    field = ChoiceField(knob)
                field.chosen.connect(partial(self._on_chosen, key))
                self.fields[key] = field
                self.groups[title].add_row(knob.label, field)
        for key, value in self._sweep.items():
            self.fields[key].show_value(value)
        self._first_box_row = self.groups["Receiver"].grid.rowCount()
        for name in BUILT_IN_ESTIMATORS:
            self._add_estimator_box(name)
        radio, channel = self.groups["Radio"].grid, self.groups["Simulated channel"].grid
        radio.addWidget(self.gain_search, radio.rowCount(), 1)
        channel.addWidget(self.static_multipath, channel.rowCount(), 0, 1, 2)
        self.static_multipath.clicked.connect(partial(self._on_chosen, "channel.static_multipath"))
        detection = self.groups["Detection"].grid
        row = detection.rowCount()
        detection.addWidget(self.blind, row, 0)
        detection.addWidget(self.keep_disturbed, row, 1)
        self.keep_disturbed.clicked.connect(partial(self._on_chosen, "receiver.keep_disturbed"))
        self.blind.clicked.connect(partial(self._on_chosen, "receiver.blind"))

    def _check_box(self, text: str) -> QCheckBox:
        box = QCheckBox(text.replace("&", "&&"))
        box.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        return box

    def _add_estimator_box(self, setting: str) -> None:
        row, column = divmod(len(self.estimator_boxes), 2)
        name = estimator_name(setting)
        short = self.fontMetrics().elidedText(
            name, Qt.TextElideMode.ElideMiddle, round(6.6 * theme.em())
        )
        box = self.estimator_boxes[setting] = self._check_box(
            name if setting in BUILT_IN_ESTIMATORS else short
        )
        box.setToolTip(f"<p>Run and plot <i>{html.escape(name)}</i></p>")
        box.clicked.connect(self._on_estimator_box)
        self.groups["Receiver"].grid.addWidget(box, self._first_box_row + row, column)
        self.fields["receiver.data_estimator"].offer(setting)

    def reset_layout(self) -> None:
        for title, group in self.groups.items():
            group.heading.setChecked(title not in FOLDED_AT_FIRST)

    def sweep_request(self) -> dict[str, Any]:
        step = self._sweep["sweep.reach"] / (_SWEEP_POINTS - 1)
        values = [round(number * step, 6) for number in range(_SWEEP_POINTS)]
        return {"values": values, "frames": round(self._sweep["sweep.frames"])}

    def _ticked(self) -> list[str]:
        return [setting for setting, box in self.estimator_boxes.items() if box.isChecked()]

    def _on_estimator_box(self) -> None:
        self.changed.emit({"receiver.estimators": self._ticked()})

    def _on_chosen(self, key: str, value: Any) -> None:
        if key in self._sweep:
            self._sweep[key] = value
            return
        changes = {key: value}
        if key == "receiver.data_estimator":
            self.estimator_boxes[value].setChecked(True)
            changes["receiver.estimators"] = self._ticked()
        elif key == "waveform.modulation":
            code_rate = self._snapshot.settings["waveform"]["code_rate"]
            if not any((x.modulation, x.code_rate) == (value, code_rate) for x in RATES):
                changes["waveform.code_rate"] = None
        self.changed.emit(changes)

    def show_snapshot(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        if snapshot.settings:
            self._show_values(snapshot)
        self._show_what_applies(snapshot)

    def _show_values(self, snapshot: Snapshot) -> None:
        for key, quantity in quantities_in_force(snapshot).items():
            if quantity != self.fields[key].quantity:
                self.fields[key].set_quantity(quantity)
        self._show_estimators(snapshot)
        self._show_radios(snapshot)
        for key, field in self.fields.items():
            section, name = key.split(".")
            # An older receiver has fewer.
            if (
                section in ("receiver", "waveform", "channel")
                and name in snapshot.settings[section]
            ):
                field.show_value(snapshot.settings[section][name])
        self.blind.setChecked(snapshot.settings["receiver"].get("blind", False))
        self.keep_disturbed.setChecked(snapshot.settings["receiver"].get("keep_disturbed", False))
        self.static_multipath.setChecked(snapshot.settings["channel"]["static_multipath"])

    def _show_what_applies(self, snapshot: Snapshot) -> None:
        can_receive = snapshot.controllable
        can_send = can_receive and snapshot.transmitter_attached
        is_simulated = snapshot.source == "simulated"
        has_waveform = snapshot.waveforms != (OTHERS,) and not snapshot.is_empty_file
        rules = {
            "Receiver": (True, can_receive),
            "Detection": (True, can_receive),
            "Waveform": (has_waveform or can_send, can_send),
            "Radio": (snapshot.source != "file", can_receive),
            "Simulated channel": (is_simulated, can_send),
            "More impairments": (is_simulated, can_send),
            "Sweep": (True, can_receive),
        }
        for title, (is_shown, is_enabled) in rules.items():
            self.groups[title].setVisible(is_shown)
            self.groups[title].body.setEnabled(is_enabled)
        self.fields["radio.tx_gain_db"].setEnabled(can_send)
        self.gain_search.setEnabled(not snapshot.gain_search)
        for field in self.fields.values():
            field.setToolTip(field.tip if field.isEnabled() else _why_fixed(snapshot))

    def _show_estimators(self, snapshot: Snapshot) -> None:
        receiver = snapshot.settings["receiver"]
        for setting in (*receiver["estimators"], receiver["data_estimator"]):
            if setting not in self.estimator_boxes:
                self._add_estimator_box(setting)
        for setting, box in self.estimator_boxes.items():
            box.setChecked(setting in receiver["estimators"])
            box.setEnabled(estimator_name(setting) != snapshot.estimator)

    def _show_radios(self, snapshot: Snapshot) -> None:
        for end, radio in snapshot.radios.items():
            self.fields[f"radio.{end}_gain_db"].show_value(radio.gain_db)
        self.fields["radio.frequency"].show_value(snapshot.frequency_hz)


def _why_fixed(snapshot: Snapshot) -> str:
    if snapshot.source == "file":
        return "As recorded." if snapshot.controllable else "No recording is open."
    if snapshot.controllable:
        return "No transmitter reports to this receiver."
    return "No receiver takes commands."
