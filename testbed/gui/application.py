"""The event loop around a window."""

import gc
import signal
import sys
from pathlib import Path

from PyQt5.QtCore import QTimer
from PyQt5.QtWidgets import QApplication

from testbed.gui.content.snapshot import Source
from testbed.gui.saving.layout import user_store
from testbed.gui.screenshot import Screenshot
from testbed.gui.theme import apply_theme
from testbed.gui.window import Window

_WATCH_MS = 100


def show(
    application: QApplication,
    source: Source,
    picture: Path | None,
    at_end: bool,
    keeps_layout: bool,
) -> None:
    """Until the window is closed, a signal comes, or the picture is taken."""
    apply_theme(application)
    sys.excepthook = lambda *error: sys.__excepthook__(*error)  # without a hook, PyQt aborts
    window = Window(
        source, user_store() if keeps_layout and not picture else None, asks=picture is None
    )
    screenshot = Screenshot(window, picture, at_end) if picture else None
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: signals.append(number))

    def watch() -> None:
        if signals or (screenshot is not None and screenshot.is_due()):
            application.exit()

    timer = QTimer()
    timer.timeout.connect(watch)
    timer.start(_WATCH_MS)
    window.closed.connect(application.exit)
    window.show()
    gc.freeze()  # or each full collection would walk all of Qt and drop a frame
    application.exec()
    try:
        if screenshot is not None:
            screenshot.take()
    finally:
        window.close()
