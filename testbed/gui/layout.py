"""The layout that the window keeps from one run to the next."""

import json
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from PyQt5.QtCore import QByteArray, QRect, QSettings, QSize, Qt
from PyQt5.QtWidgets import QApplication

from testbed.gui.theme import screen_area

if TYPE_CHECKING:
    from testbed.gui.window import Window

LAYOUT_VERSION = 1
OFFSCREEN_SIZE = QSize(1366, 768)
_SCREEN_SHARE = 0.9


def user_store() -> QSettings:
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "uwofdm", "window")


def save_layout(window: "Window", store: QSettings) -> None:
    window.board.show_all()
    splitters, groups = window.board.splitters, window.controls.groups
    layout = {
        "version": LAYOUT_VERSION,
        "geometry": window.geometry().getRect(),
        "maximized": window.isMaximized(),
        "tab": window.board.currentIndex(),
        "splitters": {
            name: x.saveState().toBase64().data().decode() for name, x in splitters.items()
        },
        "groups": {title: group.heading.isChecked() for title, group in groups.items()},
        "controls": window.bar.show_controls.isChecked(),
    }
    store.setValue("layout", json.dumps(layout))
    store.sync()


def restore_layout(window: "Window", store: QSettings) -> None:
    """One that is missing or damaged gives the default."""
    with suppress(TypeError, ValueError, LookupError, AttributeError, OverflowError):
        _apply(window, json.loads(store.value("layout")))
        return
    reset_layout(window)


def _bytes(text: str) -> QByteArray:
    return QByteArray.fromBase64(text.encode())


def _apply(window: "Window", layout: dict[str, Any]) -> None:
    if layout["version"] != LAYOUT_VERSION:
        raise ValueError("not a layout")
    area = QRect(*layout["geometry"])
    screen = QApplication.screenAt(area.center())
    if screen is not None and area.isValid():  # else its screen has gone
        window.setGeometry(area.intersected(screen.availableVirtualGeometry()))
        states = (Qt.WindowState.WindowNoState, Qt.WindowState.WindowMaximized)
        window.setWindowState(states[bool(layout["maximized"])])
    for name, splitter in window.board.splitters.items():
        if name in layout["splitters"] and not splitter.restoreState(
            _bytes(layout["splitters"][name])
        ):
            raise ValueError("not a splitter")
    for title, group in window.controls.groups.items():
        group.heading.setChecked(layout["groups"].get(title, True))
    window.board.setCurrentIndex(layout["tab"])
    window.bar.show_controls.setChecked(layout["controls"])


def reset_layout(window: "Window") -> None:
    window.board.reset_layout()
    window.controls.reset_layout()
    window.bar.show_controls.setChecked(True)
    if window.isVisible():
        return
    room = screen_area()
    if QApplication.platformName() == "offscreen":
        window.resize(OFFSCREEN_SIZE)
    elif room.width() * _SCREEN_SHARE < OFFSCREEN_SIZE.width():
        window.setGeometry(room)
        window.setWindowState(Qt.WindowState.WindowMaximized)
    else:
        window.resize(room.size() * _SCREEN_SHARE)
        window.move(room.center() - window.rect().center())
