"""The window: snapshots go to its parts, and their wishes go to the source."""

import copy
import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QSettings, Qt, QTimer, pyqtSignal
from PyQt5.QtWidgets import QHBoxLayout, QToolButton, QVBoxLayout, QWidget

from testbed.errors import UserError
from testbed.gui.bars.caveats import Caveats
from testbed.gui.bars.headline import Headline
from testbed.gui.bars.status_line import StatusLine
from testbed.gui.bars.stepper import Stepper
from testbed.gui.bars.tool_bar import ToolBar
from testbed.gui.content.snapshot import Snapshot, Source
from testbed.gui.controls.column import Controls
from testbed.gui.controls.read_dialog import ReadDialog, can_be_answered
from testbed.gui.other_windows import OtherWindows
from testbed.gui.panels.board import Board
from testbed.gui.panels.sweep import epsilon_span
from testbed.gui.saving.actions import Saving
from testbed.gui.saving.layout import Layout
from testbed.gui.sources.file_source import FileSource
from testbed.gui.sources.live_source import UNUSABLE_CONTENT
from testbed.gui.sources.simulation import Simulation
from testbed.gui.theme import em
from testbed.live.client import Reply
from testbed.recordings.options import ReadOptions

log = logging.getLogger(__name__)

_POLL_MS, _TEXT_INTERVAL_S = 15, 0.25
_BAD_SETTING = "Bad setting"


class Window(QWidget):
    closed = pyqtSignal()

    def __init__(self, source: Source, store: QSettings | None, asks: bool = True) -> None:
        """Without a store the layout is the default. `asks` allows questions about a file."""
        super().__init__()
        self.source, self._store, self._asks = source, store, asks
        self.latest = self.shown = Snapshot()
        """They differ during a pause."""
        self.unusable_snapshots = 0
        self.recordings = OtherWindows()
        self.dialog: ReadDialog | None = None
        self.simulation = Simulation()
        self.bar = ToolBar(self, isinstance(source, FileSource))
        self.headline, self.status, self.stepper = Headline(), StatusLine(), Stepper()
        self.caveats = Caveats()
        self.controls, self.board = Controls(), Board(self.simulation)
        self.saving = Saving(self, self.bar, self.board, lambda: self.shown, lambda: self.latest)
        self._layout = Layout(self, self.board, self.controls, self.bar.show_controls)
        self.awaited: set[int] = set()
        """Changes without a reply yet. Until then the controls keep what the user entered."""
        self.settled_at = ("", 0)
        """The session and epoch from which snapshots show the last change."""
        self._text_due = 0.0
        self._arrange()
        self._connect()
        self._layout.reset()
        if store is not None:
            self._layout.restore(store)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(_POLL_MS)
        self._tick()

    def _arrange(self) -> None:
        file = self.source.request.path.name if isinstance(self.source, FileSource) else ""
        self.setWindowTitle(f"{file} – " * bool(file) + "UW-OFDM testbed")
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setFocus()
        self.board.setCornerWidget(self.bar)
        sweep_button = QToolButton()
        sweep_button.setDefaultAction(self.bar.sweep)
        sweep_button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        sweep_button.setFixedSize(round(5.5 * em()), round(1.6 * em()))
        self.board.panels["sweep"].header.addWidget(sweep_button)
        body = QHBoxLayout()
        body.setSpacing(0)
        body.addWidget(self.controls)
        body.addWidget(self.board, 1)
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 4, 4, 4)
        column.setSpacing(2)
        for widget in (self.headline, self.caveats, self.status, self.stepper):
            column.addWidget(widget)
        column.addLayout(body, 1)
        self.stepper.setVisible(bool(file))

    def _connect(self) -> None:
        bar = self.bar
        bar.pause.toggled.connect(self._on_pause)
        bar.reset.triggered.connect(lambda: self._command("reset"))
        bar.sweep.triggered.connect(self._toggle_sweep)
        bar.record.triggered.connect(self._toggle_recording)
        bar.read_as.triggered.connect(lambda: self._ask_how_to_read(""))
        bar.show_controls.setChecked(True)
        bar.show_controls.toggled.connect(self.controls.setVisible)
        bar.reset_layout.triggered.connect(lambda: self._layout.reset())
        bar.quit.triggered.connect(self._quit)
        self.controls.changed.connect(self._change)
        self.controls.refused.connect(partial(self.notify, _BAD_SETTING, is_error=True))
        self.controls.gain_search.clicked.connect(lambda: self._command("gain_search"))
        self.saving.recording_chosen.connect(self.open_recording)
        self.saving.saved.connect(partial(self.notify, "Saved"))
        self.saving.failed.connect(partial(self.notify, "Not saved", is_error=True))
        self.board.corner_resized.connect(bar.fit)
        self.board.currentChanged.connect(self.redraw)
        if isinstance(self.source, FileSource):
            self.stepper.moved.connect(self.source.seek)

    def _tick(self) -> None:
        snapshot, is_file = self.source.poll(), isinstance(self.source, FileSource)
        for reply in self.source.replies():
            self._hear(reply)
        if snapshot is not None:
            earlier, self.latest = self.latest, snapshot
            if not self.bar.pause.isChecked():
                self.shown = snapshot
            if is_file or (snapshot.state, snapshot.epoch) != (earlier.state, earlier.epoch):
                self._text_due = 0.0
            is_new_problem = snapshot.state == "cannot read" and earlier.state != "cannot read"
            if is_new_problem and self._asks and can_be_answered(snapshot.advice):
                self._ask_how_to_read(snapshot.advice)
        if time.monotonic() >= self._text_due:
            self._guarded(self._show_text)
        if snapshot is not None:
            self._guarded(lambda: self.board.refresh(self.shown, at_once=is_file))

    def redraw(self) -> None:
        self._guarded(self._show_text)
        self._guarded(lambda: self.board.refresh(self.shown, at_once=True))

    def _guarded(self, show: Callable[[], None]) -> None:
        try:
            show()
        except UNUSABLE_CONTENT as error:
            self.unusable_snapshots += 1
            if self.unusable_snapshots == 1:
                log.warning("A message from the receiver cannot be shown: %r", error)

    def _show_text(self) -> None:
        """Less often than the plots, so that figures can be read."""
        self._text_due = time.monotonic() + _TEXT_INTERVAL_S
        for failure in self.recordings.failures():
            self.notify("Not opened", failure, is_error=True)
        latest, shown = self.latest, self.shown
        self.status.show_snapshot(latest, self.bar.pause.isChecked(), self.unusable_snapshots)
        self.headline.show_snapshot(shown)
        self.caveats.show_snapshot(shown)
        self.bar.show_snapshot(latest)
        self.stepper.show_position(latest.position)
        session, epoch = self.settled_at
        if not self.awaited and (latest.session != session or latest.epoch >= epoch):
            self.controls.show_snapshot(latest)
        curves = self.simulation.curves
        self.simulation.follow(shown, epsilon_span(shown))
        # A held picture gets no further snapshot to make it catch up.
        self.board.refresh(shown)
        if self.simulation.curves is not curves:
            self.board.panels["sweep"].refresh(shown, at_once=True)

    def notify(self, title: str, text: str, is_error: bool = False) -> None:
        self.status.notify(title, text, is_error)
        self._text_due = 0.0

    def _command(self, name: str, **arguments: Any) -> None:
        self.bar.pause.setChecked(False)  # a held picture would hide the effect
        self.source.send(name, **arguments)

    def _quit(self) -> None:
        self.close()

    def _change(self, changes: dict[str, Any]) -> None:
        self.bar.pause.setChecked(False)  # a held picture would belie the controls
        self.status.withdraw(_BAD_SETTING)
        self.awaited.add(self.source.send("change", changes=changes))

    def _hear(self, reply: Reply) -> None:
        if reply.id in self.awaited:
            self.awaited.remove(reply.id)
            self.settled_at = (self.latest.session, reply.result.get("epoch", 0))
        result = reply.result
        if not reply.ok:
            self.notify(_BAD_SETTING if reply.command == "change" else "Refused", reply.error, True)
        elif reply.command == "record":
            self.notify("Recording", f"to {result.get('path')}")
        elif reply.command == "stop_recording":
            problem = result.get("error") or (
                "They came faster than they were written." * bool(result.get("lost_samples"))
            )
            text = f"{result.get('samples', 0):,} samples in {result.get('path')}"
            if problem:
                text += f"; {result.get('lost_samples', 0):,} are lost. {problem}"
            self.notify("Recorded", text, bool(problem))

    def _on_pause(self, is_paused: bool) -> None:
        held = replace(self.shown, trends=copy.deepcopy(self.shown.trends))
        self.shown = held if is_paused else self.latest
        self.redraw()

    def _toggle_sweep(self) -> None:
        if self.latest.sweep is not None and self.latest.sweep.running:
            self.source.send("stop_sweep")
        else:
            self._command("sweep", **self.controls.sweep_request())

    def _toggle_recording(self) -> None:
        if self.latest.recorder and self.latest.recorder.get("active"):
            self.source.send("stop_recording")
        else:
            self.source.send("record", bursts_only=self.bar.bursts_only.isChecked())

    def _ask_how_to_read(self, problem: str) -> None:
        if isinstance(source := self.source, FileSource):

            def reopen(options: ReadOptions) -> None:
                self.stepper.show_position(None)
                source.open(replace(source.request, options=options))

            self.dialog = ReadDialog(source.request.options, problem, self)
            self.dialog.answered.connect(reopen)
            QTimer.singleShot(0, self.dialog.open)

    def open_recording(self, path: Path) -> None:
        """In a window of its own, so that a live run goes on."""
        try:
            self.recordings.open(path)
        except (UserError, OSError) as error:
            self.notify("Not opened", str(error), is_error=True)
        else:
            self.notify("Opening", f"{path.name} in a window of its own")

    def closeEvent(self, event: Any) -> None:
        if self._timer.isActive():
            self._timer.stop()
            if self._store is not None:
                self._layout.save(self._store)
            self.simulation.close()
            self.source.close()
            self.closed.emit()
        super().closeEvent(event)
