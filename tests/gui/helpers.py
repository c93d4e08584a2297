"""Use the window as a person does."""

import csv
import re
import time

import numpy as np
from PyQt5.QtCore import QPoint, Qt
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QLineEdit

from testbed.config import Settings, with_changes
from testbed.experiments.sweep.simulation import received_frames
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.sources.file_browser import FileBrowser
from testbed.recordings import ReadOptions
from tests.live.helpers import PATIENCE_S

AT_20M = ReadOptions(sample_rate_hz=20e6)


def simulated(frames, **changes):
    changes = {key.replace("_", ".", 1): value for key, value in changes.items()}
    pieces = received_frames(with_changes(Settings(), changes), frames)
    return np.concatenate([samples for samples, _ in pieces]).astype(np.complex64)


def svg_texts(svg):
    """Matplotlib writes each text as a comment before its outlines."""
    return re.findall(r"<!-- (.*) -->", svg.read_text(encoding="utf-8"))


def browse(path, options=AT_20M, adjust=lambda settings: settings):
    return finished(FileBrowser(path, options, adjust))


def finished(browser):
    while browser.is_busy:
        browser.work()
    return browser


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        QTest.qWait(20)
    return value


def focus(widget):
    widget.window().activateWindow()
    widget.setFocus()
    until(widget.hasFocus)


def type_into(field, text, key=Qt.Key_Return):
    focus(field)
    field.selectAll()
    QTest.keyClicks(field, text)
    if key is not None:
        QTest.keyClick(field, key)


def choose(box, text):
    QTest.keyClicks(box, text.split()[0])  # a space would pause the picture
    assert box.currentText() == text


def click(widget):
    QTest.mouseClick(widget, Qt.LeftButton, pos=QPoint(6, widget.height() // 2))


def plotted(window, panel):
    """The traces of this panel, once its tab is on show."""
    chosen = window.board.panels[panel]
    tabs = map(window.board.widget, range(window.board.count()))
    window.board.setCurrentWidget(next(tab for tab in tabs if tab.isAncestorOf(chosen)))
    window.redraw()
    return chosen.plotted


def status(window):
    return f"{window.status.state.text()}: {window.status.text.full_text}"


def pick_file(window, action, path):
    action.trigger()
    dialog = window.saving.dialog
    dialog.findChild(QLineEdit).setText(str(path))
    dialog.accept()


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


class StillSource:
    """Gives one snapshot, and keeps what it is sent."""

    def __init__(self, snapshot=None):
        self.next, self.sent = snapshot or Snapshot(), []

    def poll(self):
        snapshot, self.next = self.next, None
        return snapshot

    def send(self, command, **arguments):
        self.sent.append((command, arguments))
        return len(self.sent)

    def replies(self):
        return []

    def close(self):
        pass
