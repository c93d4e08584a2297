"""The layout that the window keeps from one run to the next."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from PyQt5.QtCore import QByteArray, QRect, QSettings, QSize, Qt
from PyQt5.QtWidgets import QAction, QApplication, QWidget

from testbed.gui.controls.column import Controls
from testbed.gui.controls.knobs import FOLDED_AT_FIRST
from testbed.gui.panels.board import Board
from testbed.gui.theme import screen_area

LAYOUT_VERSION = 1
OFFSCREEN_SIZE = QSize(1366, 768)
_SCREEN_SHARE = 0.9


def user_store() -> QSettings:
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "uwofdm", "window")


def _bytes(text: str) -> QByteArray:
    return QByteArray.fromBase64(text.encode())


@dataclass(frozen=True)
class Layout:
    window: QWidget
    board: Board
    controls: Controls
    show_controls: QAction

    def save(self, store: QSettings) -> None:
        self.board.show_all()
        splitters, groups = self.board.splitters, self.controls.groups
        layout = {
            "version": LAYOUT_VERSION,
            "geometry": self.window.geometry().getRect(),
            "maximized": self.window.isMaximized(),
            "tab": self.board.currentIndex(),
            "splitters": {
                name: x.saveState().toBase64().data().decode() for name, x in splitters.items()
            },
            "groups": {title: group.heading.isChecked() for title, group in groups.items()},
            "controls": self.show_controls.isChecked(),
        }
        store.setValue("layout", json.dumps(layout))
        store.sync()

    def restore(self, store: QSettings) -> None:
        """One that is missing or damaged gives the default."""
        with suppress(TypeError, ValueError, LookupError, AttributeError, OverflowError):
            self._apply(json.loads(store.value("layout")))
            return
        self.reset()

    def _apply(self, layout: dict[str, Any]) -> None:
        if layout["version"] != LAYOUT_VERSION:
            raise ValueError("not a layout")
        area = QRect(*layout["geometry"])
        screen = QApplication.screenAt(area.center())
        if screen is not None and area.isValid():  # else its screen has gone
            self.window.setGeometry(area.intersected(screen.availableVirtualGeometry()))
            states = (Qt.WindowState.WindowNoState, Qt.WindowState.WindowMaximized)
            self.window.setWindowState(states[bool(layout["maximized"])])
        for name, splitter in self.board.splitters.items():
            if name in layout["splitters"] and not splitter.restoreState(
                _bytes(layout["splitters"][name])
            ):
                raise ValueError("not a splitter")
        for title, group in self.controls.groups.items():
            group.heading.setChecked(layout["groups"].get(title, title not in FOLDED_AT_FIRST))
        self.board.setCurrentIndex(layout["tab"])
        self.show_controls.setChecked(layout["controls"])

    def reset(self) -> None:
        self.board.reset_layout()
        self.controls.reset_layout()
        self.show_controls.setChecked(True)
        window, room = self.window, screen_area()
        if window.isVisible():
            return
        if QApplication.platformName() == "offscreen":
            window.resize(OFFSCREEN_SIZE)
        elif room.width() * _SCREEN_SHARE < OFFSCREEN_SIZE.width():
            window.setGeometry(room)
            window.setWindowState(Qt.WindowState.WindowMaximized)
        else:
            window.resize(room.size() * _SCREEN_SHARE)
            window.move(room.center() - window.rect().center())
