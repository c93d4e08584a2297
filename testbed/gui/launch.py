"""Starts Qt, with a message in place of its abort when it cannot start."""

import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.datafiles.output import check_writable
from testbed.errors import UserError
from testbed.gui.content.snapshot import Source
from testbed.gui.sources.file_source import FileRequest, FileSource
from testbed.gui.sources.live_source import LiveSource
from testbed.gui.sources.starting_source import StartingSource
from testbed.live.supervision.window_process import SYSTEM_PACKAGES, has_display, picture_format
from testbed.recordings.formats import find_recording

if TYPE_CHECKING:
    from PyQt5.QtWidgets import QApplication

_INSTALL = f"On Debian or Ubuntu, run: sudo apt install {SYSTEM_PACKAGES}"
_HARMLESS = re.compile(
    "XDG_RUNTIME_DIR|XDG_SESSION_TYPE|QStandardPaths|This plugin does not support"
)


def attach(
    address: str, keys: str | Path | None, picture: Path | None, at_end: bool = False
) -> None:
    _check(picture)
    _show(LiveSource(address, keys), picture, at_end)


def await_receiver(keys: str | Path | None) -> None:
    _check(None)
    # Not sys.stdin: Python cannot shut down while a thread is reading that.
    _show(StartingSource(os.fdopen(os.dup(0), encoding="utf-8"), keys), None, False)


def browse(request: FileRequest, picture: Path | None, keeps_layout: bool = True) -> None:
    found = find_recording(request.path)
    if picture is not None and picture.exists() and picture.samefile(found):
        raise UserError(f"--screenshot {picture} is the recording itself: choose another name.")
    _check(picture)
    _show(FileSource(request), picture, False, keeps_layout)


def _check(picture: Path | None) -> None:
    if picture is not None:
        picture_format(picture)
        check_writable(picture, force=True)
    if has_display():
        return
    if picture is None:
        raise UserError(
            "There is no usable display. Set DISPLAY (over SSH, use `ssh -X`), or save a picture "
            "with --screenshot FILE. `uwofdm run --headless` and `uwofdm analyze` need no display."
        )
    os.environ["QT_QPA_PLATFORM"] = "offscreen"


def _show(source: Source, picture: Path | None, at_end: bool, keeps_layout: bool = True) -> None:
    try:
        application = _start_qt()
    except BaseException:
        source.close()
        raise
    from testbed.gui.application import show

    show(application, source, picture, at_end, keeps_layout)


def _start_qt() -> "QApplication":
    try:
        from PyQt5 import QtCore, QtWidgets
    except ModuleNotFoundError as error:
        raise UserError(
            f"The window needs PyQt5. Run: {sys.executable} -m pip install PyQt5"
        ) from error
    except ImportError as error:
        raise UserError(f"The window cannot open: {error}. {_INSTALL}") from error
    os.environ["PYQTGRAPH_QT_LIB"] = "PyQt5"
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        os.environ.setdefault("QT_QPA_PLATFORM", "wayland")
    heard: list[str] = []

    def on_message(kind: Any, _: Any, message: str | None) -> None:
        text = message or ""
        if kind == QtCore.QtMsgType.QtFatalMsg:  # Qt aborts as soon as this returns
            print(f"Error: {_explained(heard[0] if heard else text)}", file=sys.stderr, flush=True)
            os._exit(1)
        if _HARMLESS.search(text):
            return
        if is_starting:
            heard.append(text)
        else:
            print(text, file=sys.stderr)

    is_starting = True
    QtCore.qInstallMessageHandler(on_message)
    QtWidgets.QApplication.setAttribute(QtCore.Qt.ApplicationAttribute.AA_EnableHighDpiScaling)
    QtWidgets.QApplication.setHighDpiScaleFactorRoundingPolicy(
        QtCore.Qt.HighDpiScaleFactorRoundingPolicy.RoundPreferFloor
    )
    application = QtWidgets.QApplication(["uwofdm"])
    is_starting = False
    heard.clear()
    return application


def _explained(reason: str) -> str:
    if "Could not find the Qt platform plugin" in reason:
        fix = "Run: unset QT_QPA_PLATFORM QT_PLUGIN_PATH QT_QPA_PLATFORM_PLUGIN_PATH"
    elif "Could not load the Qt platform plugin" in reason:
        fix = f"Qt needs some system libraries for that. {_INSTALL}"
    else:
        fix = "Check DISPLAY, and see `uwofdm doctor`."
    return f"The window cannot open: {reason.strip().rstrip('.')}. {fix}"
