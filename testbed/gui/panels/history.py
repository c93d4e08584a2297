"""Values over time."""

import math
from collections.abc import Iterator

import numpy as np

from testbed.gui import theme
from testbed.gui.content.plots import Key, Look
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.content.trends import HISTORY_S
from testbed.gui.panels.items import Cloud, Line, Spans
from testbed.gui.panels.panel import SLOW_S, Panel, estimator_keys, estimator_look, waveform_keys
from testbed.gui.panels.ranges import SteadyRange, extent, round_span
from testbed.gui.theme import COLOURS

_SPANS_S = (5, 10, 20, 30, HISTORY_S)


class History(Panel):
    """Live, a grey line marks each change of settings. In a file it marks the burst on show."""

    interval_s = SLOW_S
    scale = 1.0

    def __init__(self, title: str, y_label: str, explanation: str, y_range: SteadyRange) -> None:
        super().__init__(title, "time (s)", y_label, explanation)
        self.y_range = y_range

    def lines(self, snapshot: Snapshot) -> Iterator[tuple[str, str, Look]]:
        """The waveform, quantity and look of each."""
        raise NotImplementedError

    def keys(self, snapshot: Snapshot) -> list[Key]:
        return []

    def draw(self, snapshot: Snapshot) -> None:
        trends, is_file = snapshot.trends, snapshot.source == "file"
        for waveform, quantity, look in self.lines(snapshot):
            times_s, values = trends.series(waveform, quantity)
            xs = 1e3 * times_s if is_file else times_s - trends.now_s
            shown = xs >= -HISTORY_S
            if shown.any():
                kind = Cloud if look.symbol else Line
                self.plot(
                    f"{waveform} {quantity}", xs[shown], self.scale * values[shown], look, kind
                )
        first, last = extent(trace.xs for trace in self.plotted.values()) or (0, 0)
        if is_file:
            rules, span = np.array([1e3 * trends.now_s]), round_span(first, last, 0.1)
        else:
            rules = np.array(trends.changes_s) - trends.now_s
            span = (-next(seconds for seconds in _SPANS_S if seconds >= -first), 0)
        look = Look(theme.INK, opacity=0.7 if is_file else 0.2)
        rules = np.repeat(rules[rules >= span[0]], 2)
        self.plot("changes", rules, np.full(len(rules), math.nan), look, Spans)
        self.x_axis.relabel("time in the file (ms)" if is_file else "time (s)")
        self.legend.show_keys(self.keys(snapshot), waveform_keys(snapshot))
        self.fit(span)


class ErrorOverTime(History):
    scale = 1e3

    def __init__(self) -> None:
        super().__init__(
            "CPE error over time",
            "mean |error| (mrad)",
            "Live, each point is the mean of all bursts in 0.2 s, and a grey line marks a change "
            "of settings. In a recording each point is one burst.",
            SteadyRange(1, include=0),
        )

    def lines(self, snapshot: Snapshot) -> Iterator[tuple[str, str, Look]]:
        for name in reversed(snapshot.waveforms):
            for estimator in snapshot.estimators:
                yield name, f"error {estimator}", estimator_look(name, estimator, snapshot)

    def keys(self, snapshot: Snapshot) -> list[Key]:
        return estimator_keys(snapshot)


class ResidualCfoOverTime(History):
    def __init__(self) -> None:
        super().__init__(
            "CFO estimates over time",
            "residual CFO ε (spacings)",
            "The two estimates of the residual CFO in single bursts: from the phase of the first "
            "symbol, and from the steps between symbols.",
            SteadyRange(0.05),
        )

    def lines(self, snapshot: Snapshot) -> Iterator[tuple[str, str, Look]]:
        yield snapshot.waveforms[0], "residual_cfo", _TRUE_LOOK
        for name in reversed(snapshot.waveforms):
            yield name, "residual_cfo_first_symbol", Look(COLOURS[name], width=3, symbol="s")
            yield name, "residual_cfo_steps", Look(COLOURS[name])

    def keys(self, snapshot: Snapshot) -> list[Key]:
        first, steps = Look(theme.INK, width=3, symbol="s"), Look(theme.INK)
        return [("true", _TRUE_LOOK), ("1st symbol", first), ("steps", steps)]


_TRUE_LOOK = Look(theme.INK, width=5, opacity=0.18)


class LinkCfoOverTime(History):
    scale = 1e-3

    def __init__(self) -> None:
        explanation = "The whole offset between the two ends, as acquired from single bursts."
        super().__init__("CFO of the link over time", "CFO (kHz)", explanation, SteadyRange(0.1))
        self.y_axis.setWidth(5.6 * theme.em())

    def lines(self, snapshot: Snapshot) -> Iterator[tuple[str, str, Look]]:
        return ((name, "cfo_hz", Look(COLOURS[name])) for name in reversed(snapshot.waveforms))
