"""The tabs, and the panels on them."""

from functools import partial
from typing import Any

from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import QHBoxLayout, QSplitter, QTabWidget, QWidget

from testbed.gui.content.link import Figure
from testbed.gui.content.plots import Plot
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.panels import history, link, phase, signal, subcarriers
from testbed.gui.panels.figures import FigureTable
from testbed.gui.panels.panel import Panel
from testbed.gui.panels.sweep import ErrorAgainstCfo
from testbed.gui.sources.simulation import Simulation
from testbed.waveform.roles import REFERENCE, SUBJECT

# For each tab its rows, and for each row its panels with their shares of the width.
_TABS = {
    "Overview": (
        {"cpe": 32, "cpe_error": 28, "sweep": 40},
        {"error_history": 27, "cfo_history": 27, "uw_points": 23, "cp_points": 23},
    ),
    "Spectrum": ({"spectrum": 50, "waterfall": 50}, {"envelope": 100}),
    "Channel": ({"channel": 50, "evm": 50}, {"channel_phase": 50, "link_cfo": 50}),
    "Estimator": ({"histogram": 50, "offset": 50},),
    "Link": ({"lines": 50, "phase_noise": 50}, {"response": 50, "impulse": 50}),
}


def splitter(orientation: Qt.Orientation, widgets: list[QWidget]) -> QSplitter:
    split = QSplitter(orientation)
    split.setChildrenCollapsible(False)
    split.setHandleWidth(4)
    for widget in widgets:
        split.addWidget(widget)
    return split


class Board(QTabWidget):
    corner_resized = pyqtSignal(int)
    """With the width that the tabs leave free."""

    def __init__(self, simulation: Simulation) -> None:
        super().__init__()
        self.panels: dict[str, Panel] = {
            "cpe": phase.CpePerSymbol(),
            "cpe_error": phase.ErrorPerSymbol(),
            "sweep": ErrorAgainstCfo(simulation),
            "error_history": history.ErrorOverTime(),
            "cfo_history": history.ResidualCfoOverTime(),
            "uw_points": subcarriers.Constellation(SUBJECT),
            "cp_points": subcarriers.Constellation(REFERENCE),
            "spectrum": signal.Spectrum(),
            "waterfall": signal.Waterfall(),
            "envelope": signal.Envelope(),
            "channel": subcarriers.Channel(is_phase=False),
            "channel_phase": subcarriers.Channel(is_phase=True),
            "evm": subcarriers.EvmPerSubcarrier(),
            "link_cfo": history.LinkCfoOverTime(),
            "histogram": phase.ErrorHistogram(),
            "offset": phase.PilotOffset(),
            "lines": link.MarkedSpectrum(),
            "phase_noise": link.PhaseNoise(),
            "response": link.MeanResponse(),
            "impulse": link.ImpulseResponse(),
        }
        self.table = FigureTable()
        self.splitters: dict[str, QSplitter] = {}
        self._shares: dict[str, list[int]] = {}
        self._enlarged: Panel | None = None
        self._parts: list[QWidget] = [*self.panels.values(), self.table]
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setUsesScrollButtons(False)
        for title, rows in _TABS.items():
            self._add_tab(title, rows)
        for panel in self.panels.values():
            panel.title_double_clicked.connect(partial(self.toggle_enlarged, panel))
        self.reset_layout()

    def _add_tab(self, title: str, rows: tuple[dict[str, int], ...]) -> None:
        lines: list[QWidget] = []
        for number, row in enumerate(rows):
            line = splitter(Qt.Orientation.Horizontal, [self.panels[name] for name in row])
            self.splitters[f"{title} {number}"] = line
            self._shares[f"{title} {number}"] = list(row.values())
            lines.append(line)
        self._parts += lines
        split = self.splitters[title] = splitter(Qt.Orientation.Vertical, lines)
        self._shares[title] = [50] * len(rows)
        self.addTab(self._beside_table(split) if title == "Link" else split, title)

    def _beside_table(self, plots: QWidget) -> QWidget:
        page = QWidget()
        row = QHBoxLayout(page)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(4)
        row.addWidget(self.table)
        row.addWidget(plots, 1)
        return page

    @property
    def figures_on_show(self) -> list[Figure]:
        return self.table.figures if self.table.isVisible() else []

    @property
    def visible_panels(self) -> list[Panel]:
        return [panel for panel in self.panels.values() if panel.isVisible()]

    @property
    def title(self) -> str:
        return self.tabText(self.currentIndex())

    def rows_on_show(self) -> list[list[tuple[Plot, int]]]:
        """Each plot with its usual share of the width."""
        panels = self.panels
        rows = [
            [
                (panels[name].contents(), share)
                for name, share in row.items()
                if panels[name].isVisible()
            ]
            for row in _TABS[self.title]
        ]
        return [row for row in rows if row]

    def resizeEvent(self, event: Any) -> None:
        if tabs := self.tabBar():
            self.corner_resized.emit(self.width() - tabs.sizeHint().width())
        super().resizeEvent(event)

    def refresh(self, snapshot: Snapshot, at_once: bool = False) -> None:
        for panel in self.visible_panels:
            panel.refresh(snapshot, at_once)
        if self.table.isVisible():
            self.table.refresh(snapshot, at_once)

    def toggle_enlarged(self, chosen: Panel) -> None:
        """One panel fills its tab, or all share it again."""
        is_enlarged = chosen is self._enlarged
        self.show_all()
        if not is_enlarged:
            self._enlarged = chosen
            for part in [x for x in self._parts if x.isVisible() and not x.isAncestorOf(chosen)]:
                part.hide()

    def show_all(self) -> None:
        self._enlarged = None
        for part in self._parts:
            part.show()

    def reset_layout(self) -> None:
        self.show_all()
        for name, split in self.splitters.items():
            split.setSizes([100 * share for share in self._shares[name]])
        for panel in self.panels.values():
            panel.unzoom()
        self.setCurrentIndex(0)
