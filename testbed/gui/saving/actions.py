"""The actions that ask for a file, and the menu of a plot."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

from PyQt5.QtCore import QObject, QPoint, Qt, pyqtSignal
from PyQt5.QtWidgets import QAction, QFileDialog, QMenu, QWidget

from testbed.errors import UserError
from testbed.gui.bars.tool_bar import ToolBar
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.panels.board import Board
from testbed.gui.panels.panel import Panel
from testbed.gui.saving import exports


class Saving(QObject):
    """No dialog blocks: the plots go on behind it."""

    recording_chosen = pyqtSignal(Path)
    saved = pyqtSignal(str)
    failed = pyqtSignal(str)

    def __init__(
        self,
        window: QWidget,
        bar: ToolBar,
        board: Board,
        shown: Callable[[], Snapshot],
        latest: Callable[[], Snapshot],
    ) -> None:
        super().__init__(window)
        self._window, self._folder = window, Path.cwd()
        self.dialog: QFileDialog | None = None
        savers: dict[QAction, tuple[str, Callable[[Path], None]]] = {
            bar.save_picture: ("window.png", partial(exports.save_picture, window)),
            bar.save_plots: ("plots.csv", lambda x: exports.save_plots(board.visible_panels, x)),
            bar.save_statistics: (
                "statistics.csv",
                lambda x: exports.save_statistics(shown(), x),
            ),
            bar.save_settings: ("settings.toml", lambda x: exports.save_settings(latest(), x)),
        }
        for action, (name, save) in savers.items():
            action.triggered.connect(partial(self._ask_to_save, name, save))
        bar.open.triggered.connect(self._ask_to_open)
        for panel in board.panels.values():
            panel.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
            panel.customContextMenuRequested.connect(partial(self._show_menu, panel))

    def _show_menu(self, panel: Panel, place: QPoint) -> None:
        menu = QMenu(panel)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction("Undo the zoom", panel.unzoom)
        menu.addAction("Fill the tab, or share it again", panel.title_double_clicked.emit)
        menu.addSeparator()
        picture, data = partial(exports.save_picture, panel), partial(exports.save_plots, [panel])
        menu.addAction("Export picture (PNG)…", partial(self._ask_to_save, "plot.png", picture))
        menu.addAction("Export data (CSV)…", partial(self._ask_to_save, "plot.csv", data))
        menu.popup(panel.mapToGlobal(place))

    def _ask(self, title: str, chosen: Callable[[Path], object]) -> QFileDialog:
        def on_selected(name: str) -> None:
            self._folder = Path(name).parent
            chosen(Path(name))

        dialog = self.dialog = QFileDialog(self._window, title, str(self._folder))
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.fileSelected.connect(on_selected)
        return dialog

    def _ask_to_open(self) -> None:
        dialog = self._ask("Open a recording", self.recording_chosen.emit)
        dialog.setFileMode(QFileDialog.ExistingFile)
        dialog.open()

    def _ask_to_save(self, name: str, save: Callable[[Path], None], *_: object) -> None:
        """The dialog asks before it overwrites."""
        stem, suffix = name.split(".")
        dialog = self._ask(f"Save {stem}", partial(self._save, save))
        dialog.setAcceptMode(QFileDialog.AcceptSave)
        dialog.setNameFilter(f"{suffix.upper()} files (*.{suffix})")
        dialog.setDefaultSuffix(suffix)
        dialog.selectFile(f"{stem}-{datetime.now():%Y%m%d-%H%M%S}.{suffix}")
        dialog.open()

    def _save(self, save: Callable[[Path], None], path: Path) -> None:
        try:
            save(path)
        except UserError as error:
            self.failed.emit(str(error))
        else:
            self.saved.emit(str(path))
