"""The window's actions, and the bar that offers them."""

from PyQt5.QtCore import QSize, Qt
from PyQt5.QtWidgets import QAction, QHBoxLayout, QMenu, QToolButton, QWidget

from testbed.gui.content.snapshot import Snapshot


class ToolBar(QWidget):
    """The less room it has, the more of its actions go into menus."""

    def __init__(self, window: QWidget, is_file: bool) -> None:
        super().__init__()
        self._window = window
        self.pause = self._action("Pause", "Space", "Hold the picture; the receiver goes on")
        self.reset = self._action("Reset", "Ctrl+R", "Start statistics and counts afresh")
        self.sweep = self._action("Sweep", "F5", "Measure the CPE error against the residual CFO")
        self.record = self._action(
            "Record", "F9", "Record SigMF into the receiver's captures folder"
        )
        self.bursts_only = self._action(
            "Record bursts only", "", "Leave out what lies between bursts"
        )
        self.open = self._action("Open…", "Ctrl+O", "Step through a recording in a new window")
        self.read_as = self._action("Read as…", "", "Give the file's sample rate, format and so on")
        self.save_settings = self._action("Save settings…", "Ctrl+S", "As a file for --config")
        self.save_picture = self._action("Picture of this tab (PNG, SVG, PDF)…", "Ctrl+P")
        self.save_plots = self._action("Data of the plots on show (CSV)…", "Ctrl+E")
        self.save_statistics = self._action("Statistics (CSV)…")
        self.show_controls = self._action("Show the controls", "F2")
        self.reset_layout = self._action("Reset the layout")
        self.quit = self._action("Close", "Ctrl+Q")
        for action in (self.pause, self.bursts_only, self.show_controls):
            action.setCheckable(True)
        for action in (self.pause, self.reset, self.record, self.bursts_only):
            action.setVisible(not is_file)
        self.read_as.setVisible(is_file)
        self._arrange()

    def _action(self, text: str, key: str = "", tip: str = "") -> QAction:
        action = QAction(text, self._window)
        action.setShortcut(key)
        action.setAutoRepeat(False)
        action.setToolTip(tip + (f" ({key})" if key else ""))
        self._window.addAction(action)
        return action

    def _arrange(self) -> None:
        running = [self.pause, self.reset, self.record]
        files = [self.open, self.read_as, self.save_settings]
        exports = [self.save_picture, self.save_plots, self.save_statistics]
        options = [self.bursts_only, self.show_controls, self.reset_layout, self.quit]
        self._rows = [
            self._row(running + files, {"Export": [exports], "Options": [options]}),
            self._row(running, {"File": [files, exports], "Options": [options]}),
            self._row([], {"Menu": [running, files, exports, options]}),
        ]
        line = QHBoxLayout(self)
        line.setContentsMargins(0, 0, 0, 0)
        for row in self._rows:
            line.addWidget(row)
        self.fit(0)

    def _row(self, actions: list[QAction], menus: dict[str, list[list[QAction]]]) -> QWidget:
        row = QWidget()
        line = QHBoxLayout(row)
        line.setContentsMargins(0, 0, 0, 2)
        line.setSpacing(2)
        longest = {self.pause: "Resume", self.record: "Stop recording"}
        buttons = []
        for action in filter(QAction.isVisible, actions):
            buttons.append(button := QToolButton())
            button.setDefaultAction(action)
            if action in longest:
                button.setFixedWidth(button.fontMetrics().horizontalAdvance(longest[action] + "M "))
        for button in (*buttons, *(_menu_button(*menu) for menu in menus.items())):
            button.setAutoRaise(True)
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            line.addWidget(button)
        return row

    def fit(self, width: int) -> None:
        self._shown = next((x for x in self._rows if x.sizeHint().width() <= width), self._rows[-1])
        for row in self._rows:
            row.setVisible(row is self._shown)

    def sizeHint(self) -> QSize:
        return self._shown.sizeHint()

    def minimumSizeHint(self) -> QSize:
        return self._rows[-1].sizeHint()

    def show_snapshot(self, snapshot: Snapshot) -> None:
        is_sweeping = snapshot.sweep is not None and snapshot.sweep.running
        is_recording = bool(snapshot.recorder and snapshot.recorder["active"])
        self.pause.setText("Resume" if self.pause.isChecked() else "Pause")
        self.sweep.setText("Stop" if is_sweeping else "Sweep")
        self.record.setText("Stop recording" if is_recording else "Record")
        for action in (self.reset, self.sweep, self.record):
            action.setEnabled(snapshot.controllable and not snapshot.is_empty_file)
        for action in (self.save_settings, self.save_statistics):
            action.setEnabled(bool(snapshot.settings))


def _menu_button(title: str, groups: list[list[QAction]]) -> QToolButton:
    button = QToolButton()
    button.setText(f"{title} ▾")
    button.setStyleSheet("::menu-indicator { image: none; }")
    button.setPopupMode(QToolButton.InstantPopup)
    menu = QMenu(button)
    for actions in groups:
        menu.addActions(actions)
        menu.addSeparator()
    button.setMenu(menu)
    return button
