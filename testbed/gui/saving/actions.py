"""The actions that ask for a file, and the menu of a plot."""

from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path

from PyQt5.QtCore import QObject, QPoint, Qt, pyqtSignal
from PyQt5.QtWidgets import QApplication, QFileDialog, QMenu, QWidget

from testbed.errors import UserError
from testbed.gui.bars.tool_bar import ToolBar
from testbed.gui.content.link import Figure
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.panels.board import Board
from testbed.gui.panels.panel import Panel
from testbed.gui.saving import exports
from testbed.live.supervision.window_process import PICTURE_FORMATS

Save = Callable[[Path], None]


class Saving(QObject):
    """The plots go on behind a dialog. It saves what was on show when it was opened."""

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
        self._window, self._board, self._shown, self._latest = window, board, shown, latest
        self._folder = Path.cwd()
        self.dialog: QFileDialog | None = None
        bar.open.triggered.connect(self._ask_to_open)
        bar.save_picture.triggered.connect(self._export_tab)
        bar.save_plots.triggered.connect(self._export_tab_data)
        bar.save_statistics.triggered.connect(self._export_statistics)
        bar.save_settings.triggered.connect(self._save_settings)
        for panel in board.panels.values():
            panel.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
            panel.customContextMenuRequested.connect(partial(self._show_menu, panel))
        board.table.setContextMenuPolicy(Qt.ContextMenuPolicy.ActionsContextMenu)
        board.table.addActions([bar.save_picture, bar.save_plots])

    def _show_menu(self, panel: Panel, place: QPoint) -> None:
        menu = QMenu(panel)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction("Undo the zoom", panel.unzoom)
        menu.addAction("Fill the tab, or share it again", panel.title_double_clicked.emit)
        menu.addSeparator()
        menu.addAction("Export picture (PNG, SVG, PDF)…", partial(self.export_plot, panel))
        menu.addAction("Export data (CSV)…", partial(self._export_data, "plot", [panel], []))
        menu.popup(panel.mapToGlobal(place))

    def _export_tab(self) -> None:
        self._board.refresh(self._shown(), at_once=True)
        rows, figures = self._board.rows_on_show(), self._board.figures_on_show
        save = partial(exports.save_sheet, self._shown(), rows, figures=figures)
        self._ask_to_save(self._board.title.lower(), PICTURE_FORMATS, save)

    def export_plot(self, panel: Panel) -> None:
        panel.refresh(self._shown(), at_once=True)
        save = partial(exports.save_plot, self._shown(), panel.contents())
        self._ask_to_save("plot", PICTURE_FORMATS, save)

    def _export_tab_data(self) -> None:
        self._export_data("plots", self._board.visible_panels, self._board.figures_on_show)

    def _export_data(self, stem: str, panels: list[Panel], figures: list[Figure]) -> None:
        plots = [panel.contents() for panel in panels]
        save = partial(exports.save_data, plots, figures=figures, names=self._shown().names)
        self._ask_to_save(stem, ("csv",), save)

    def _export_statistics(self) -> None:
        self._ask_to_save("statistics", ("csv",), partial(exports.save_statistics, self._shown()))

    def _save_settings(self) -> None:
        self._ask_to_save("settings", ("toml",), partial(exports.save_settings, self._latest()))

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

    def _ask_to_save(self, stem: str, endings: tuple[str, ...], save: Save) -> None:
        """The dialog asks before it overwrites. A name without an ending gets the chosen type's."""
        dialog = self._ask(f"Save {stem}", partial(self._save, save))
        filters = {f"{ending.upper()} files (*.{ending})": ending for ending in endings}
        dialog.setAcceptMode(QFileDialog.AcceptSave)
        dialog.setNameFilters(list(filters))
        dialog.setDefaultSuffix(endings[0])
        dialog.filterSelected.connect(lambda chosen: dialog.setDefaultSuffix(filters[chosen]))
        dialog.selectFile(f"{stem}-{datetime.now():%Y%m%d-%H%M%S}.{endings[0]}")
        dialog.open()

    def _save(self, save: Save, path: Path) -> None:
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)
        try:
            save(path)
        except UserError as error:
            self.failed.emit(str(error))
        else:
            self.saved.emit(str(path))
        finally:
            QApplication.restoreOverrideCursor()
