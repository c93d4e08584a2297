"""A plot with its title, legend and axes."""

import math
import time
from collections.abc import Iterable
from typing import Any

import pyqtgraph as pg
from PyQt5.QtCore import Qt, pyqtSignal
from PyQt5.QtWidgets import QFrame, QGraphicsView, QHBoxLayout, QSizePolicy, QVBoxLayout

from testbed.arrays import Array
from testbed.colours import estimator_style
from testbed.gui import theme
from testbed.gui.content.plots import Key, Look, Plot, Series, Span
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.content.wording import SHORTER
from testbed.gui.labels import ShrinkingLabel
from testbed.gui.panels.axis import Axis
from testbed.gui.panels.items import Line, Markers, Trace
from testbed.gui.panels.legend import Legend
from testbed.gui.panels.ranges import SteadyRange, extent

SLOW_S = 0.2


class _Canvas(pg.GraphicsView):
    paints = 0

    def paintEvent(self, event: Any) -> None:
        self.paints += 1
        super().paintEvent(event)


class Panel(QFrame):
    """A subclass says in `draw` what there is to see, and the rest is hidden."""

    title_double_clicked = pyqtSignal()
    interval_s = 0.0
    """Between redraws, for a plot that changes slowly."""

    def __init__(self, title: str, x_label: str, y_label: str, explanation: str) -> None:
        super().__init__()
        self.title, self.traces = title, dict[str, Trace]()
        self.y_range: SteadyRange | None = None
        self.x_axis, self.y_axis = Axis("bottom", x_label), Axis("left", y_label)
        self.view = pg.ViewBox(enableMenu=False)
        self.view.disableAutoRange()
        self.view.sigRangeChangedManually.connect(self._on_zoom)
        self._plot = pg.PlotItem(
            viewBox=self.view,
            axisItems={"bottom": self.x_axis, "left": self.y_axis},
            enableMenu=False,
        )
        self._plot.hideButtons()
        self._plot.layout.setContentsMargins(0, theme.em() / 2, 1.2 * theme.em(), 0)
        for axis in (self.x_axis, self.y_axis):
            axis.setGrid(255)
            axis.setZValue(-1000)
        self.canvas = _Canvas()
        self.canvas.setCacheMode(QGraphicsView.CacheModeFlag.CacheNone)  # white needs no cache
        self.canvas.setCentralItem(self._plot)
        self.canvas.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.canvas.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.canvas.scene().sigMouseClicked.connect(self._on_click)
        self.legend = Legend()
        self._build(explanation)
        self._is_zoomed = False
        self.retitle(title, SHORTER.get(title, ""))
        self._spans: tuple[Span, Span] = ((0, 1), (0, 1))
        self._drawn: list[str] = []
        self._last: Snapshot | None = None
        self._drawn_at = -math.inf

    def _build(self, explanation: str) -> None:
        self.setObjectName("card")
        self.setMinimumSize(11 * theme.em(), 11 * theme.em())
        self.setSizePolicy(QSizePolicy.Ignored, QSizePolicy.Ignored)
        heading = self._heading = ShrinkingLabel(bold=True)
        heading.setFixedHeight(round(1.6 * theme.em()))
        self.explain(explanation)
        self.header = QHBoxLayout()
        self.header.addWidget(heading, 1)
        column = QVBoxLayout(self)
        column.setContentsMargins(6, 2, 3, 2)
        column.setSpacing(1)
        column.addLayout(self.header)
        column.addWidget(self.legend)
        column.addWidget(self.canvas, 1)

    def draw(self, snapshot: Snapshot) -> None:
        raise NotImplementedError

    def refresh(self, snapshot: Snapshot, at_once: bool = False) -> None:
        last, now = self._last, time.monotonic()
        is_fresh = last is None or (last.session, last.epoch) != (snapshot.session, snapshot.epoch)
        if not (at_once or is_fresh) and (
            snapshot is last or now < self._drawn_at + self.interval_s
        ):
            return
        if is_fresh and self.y_range is not None:
            self.y_range.restart()
        self._last, self._drawn_at, earlier, self._drawn = snapshot, now, self._drawn, []
        self.draw(snapshot)
        for name in set(earlier) - set(self._drawn):
            self.traces[name].hide()

    def plot(
        self,
        name: str,
        xs: Array,
        ys: Array,
        look: Look,
        kind: type[Trace] | None = None,
        half_widths: Array | None = None,
    ) -> None:
        """Later traces lie on top of earlier ones."""
        trace = self.traces.get(name)
        if trace is None:
            trace = self.traces[name] = (kind or (Markers if look.symbol else Line))(look)
            self.view.addItem(trace, ignoreBounds=True)
        trace.look = look
        trace.set_data(xs, ys, half_widths)
        trace.setZValue(len(self._drawn))
        trace.show()
        self._drawn.append(name)

    @property
    def plotted(self) -> dict[str, Trace]:
        return {name: self.traces[name] for name in self._drawn}

    def contents(self) -> Plot:
        """What is on show, with its zoom. Later snapshots do not change it."""
        series = {
            name: Series(x.kind, x.look, x.xs, x.ys, x.half_widths)
            for name, x in self.plotted.items()
        }
        is_square = bool(self.view.state["aspectLocked"])
        # The shape of the panel widens a square plot's range, and a picture has its own shape.
        spans = self.view.targetRange() if self._is_zoomed or not is_square else self._spans
        return Plot(
            self.title,
            self.x_axis.full_label,
            self.y_axis.full_label,
            x_span=(spans[0][0], spans[0][1]),
            y_span=(spans[1][0], spans[1][1]),
            keys=self.legend.optional + self.legend.keys,
            series=series,
            is_square=is_square,
        )

    def retitle(self, title: str, shorter: str = "") -> None:
        self.title, self._shorter_title = title, shorter or title
        self._show_title()

    def _show_title(self) -> None:
        note = " (zoomed)" * self._is_zoomed
        self._heading.show_text(self.title + note, self._shorter_title + note)

    def explain(self, explanation: str) -> None:
        self._heading.setToolTip(f"<p>{explanation}</p>")

    def fit(self, x_span: Span, y_span: Span | None = None) -> None:
        """Without `y_span`, `y_range` follows all that has been plotted."""
        if y_span is None and self.y_range is not None:
            y_span = self.y_range.follow(
                extent(trace.extremes() for trace in self.plotted.values())
            )
        spans = (x_span, y_span or (0, 1))
        if spans != self._spans:
            self._spans = spans
            if not self._is_zoomed:
                self.unzoom()

    def unzoom(self) -> None:
        self._is_zoomed = False
        self._show_title()
        self.view.setRange(xRange=self._spans[0], yRange=self._spans[1], padding=0.015)

    def _on_zoom(self, *_: Any) -> None:
        self._is_zoomed = True
        self._show_title()

    def _on_click(self, click: Any) -> None:
        if click.double():
            self.unzoom()

    def mouseDoubleClickEvent(self, event: Any) -> None:
        if event.y() < self.canvas.y():
            self.title_double_clicked.emit()


def waveform_keys(snapshot: Snapshot, kinds: Iterable[str] | None = None) -> list[Key]:
    """Of these kinds of burst, or else of those that the snapshot compares."""
    names = snapshot.short_names
    return [
        (names[kind], Look(theme.COLOURS[kind], width=8, symbol="s"))
        for kind in (snapshot.waveforms if kinds is None else kinds)
    ]


def estimator_look(
    waveform: str | None, estimator: str, snapshot: Snapshot, width: float = 1
) -> Look:
    """Without a waveform, the look in a legend."""
    colour = theme.INK if waveform is None else theme.COLOURS[waveform]
    return Look(colour, estimator_style(estimator, snapshot.estimators).dashes, width)


def estimator_keys(snapshot: Snapshot) -> list[Key]:
    return [(name, estimator_look(None, name, snapshot)) for name in snapshot.estimators]
