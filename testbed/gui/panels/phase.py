"""The common phase error, and how far each estimator is from it."""

import html

import numpy as np

from testbed.gui import theme
from testbed.gui.content.plots import Key, Look
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.content.trends import cpe_errors_rad
from testbed.gui.content.wording import number
from testbed.gui.panels.panel import SLOW_S, Panel, estimator_keys, estimator_look, waveform_keys
from testbed.gui.panels.ranges import SteadyRange, extent
from testbed.gui.theme import COLOURS
from testbed.receiver.results.wording import counted
from testbed.waveform.roles import SUBJECT

_HISTOGRAM_BINS = 61
_BEFORE_AND_AFTER = "The latest frame, before (<i>pilot</i>) and after compensation."
_SHOWN_PERCENT, _UNCLIPPED_PERCENT = 99.5, 98


def _symbols(snapshot: Snapshot) -> tuple[float, float]:
    references = (record.cpe_reference_rad for record in snapshot.shown_records.values())
    return 0, max((len(phases) for phases in references if phases is not None), default=50)


class CpePerSymbol(Panel):
    def __init__(self) -> None:
        super().__init__(
            "CPE per symbol",
            "payload symbol (index)",
            "CPE (rad)",
            "The latest frame. The reference phase is taken from all subcarriers and the known "
            "payload. <i>pilot</i> is the estimate before compensation. The longer a waveform's "
            "symbol, the further its phase turns from one to the next.",
        )
        self.y_range = SteadyRange(0.2, include=0)
        self.x_axis.least_step = 1

    def draw(self, snapshot: Snapshot) -> None:
        for name, record in snapshot.shown_records.items():
            if (reference := record.cpe_reference_rad) is not None:
                symbols = np.arange(len(reference))
                self.plot(f"{name} reference", symbols, reference, _reference_look(COLOURS[name]))
                for estimator, phases in record.cpe_rad.items():
                    look = estimator_look(name, estimator, snapshot)
                    self.plot(f"{name} {estimator}", symbols, phases, look)
        reference_key = ("reference", _reference_look(theme.INK))
        self.legend.show_keys([reference_key, *estimator_keys(snapshot)], waveform_keys(snapshot))
        self.fit(_symbols(snapshot))


def _reference_look(colour: str) -> Look:
    return Look(colour, width=theme.em() / 2, opacity=0.2)


class ErrorPerSymbol(Panel):
    def __init__(self) -> None:
        super().__init__(
            "Estimate minus reference",
            "payload symbol (index)",
            "CPE error (mrad)",
            _BEFORE_AND_AFTER,
        )
        self.y_range = SteadyRange(2, symmetric=True)
        self.x_axis.least_step = 1

    def draw(self, snapshot: Snapshot) -> None:
        for name, record in reversed(snapshot.shown_records.items()):
            for estimator, errors in cpe_errors_rad(record).items():
                look = estimator_look(name, estimator, snapshot)
                self.plot(f"{name} {estimator}", np.arange(len(errors)), 1e3 * errors, look)
        self.legend.show_keys(estimator_keys(snapshot), waveform_keys(snapshot))
        name = html.escape(snapshot.names[snapshot.waveforms[-1]])
        self.explain(f"{_BEFORE_AND_AFTER} For {name} the two are the same.")
        self.fit(_symbols(snapshot), self._span(snapshot))

    def _span(self, snapshot: Snapshot) -> tuple[float, float] | None:
        """Live, one deep fade must not flatten the frames of the next ten seconds."""
        peaks = sorted(snapshot.trends.peak_errors_rad)
        if snapshot.source == "file" or self.y_range is None or not peaks:
            return None
        return self.y_range.follow((0, 1.1e3 * peaks[len(peaks) * _UNCLIPPED_PERCENT // 100]))


class ErrorHistogram(Panel):
    interval_s = SLOW_S

    def __init__(self) -> None:
        super().__init__(
            "CPE error histogram",
            "CPE error (mrad)",
            "symbols in each bin (%)",
            "Estimate minus reference, over the symbols of recent bursts. A bias moves the peak "
            "off zero.",
        )
        self.y_range = SteadyRange(1, include=0)
        self._x_range = SteadyRange(0.2, symmetric=True)

    def draw(self, snapshot: Snapshot) -> None:
        recent = {
            key: x for key, x in snapshot.trends.errors_rad.items() if key[0] in snapshot.waveforms
        }
        errors = {key: 1e3 * np.concatenate(bursts) for key, bursts in recent.items()}
        reaches = [np.nanpercentile(np.abs(x), [_SHOWN_PERCENT]) for x in errors.values()]
        span = self._x_range.follow(extent(reaches))
        for (name, estimator), values in errors.items():
            counts, edges = np.histogram(values, _HISTOGRAM_BINS, span)
            shares = np.repeat(100 * counts / len(values), 2)
            look = estimator_look(name, estimator, snapshot, 1.5)
            self.plot(f"{name} {estimator}", np.repeat(edges, 2)[1:-1], shares, look)
        bursts = counted(max(map(len, recent.values()), default=0), "burst")
        keys = waveform_keys(snapshot) + estimator_keys(snapshot)
        self.legend.show_keys([*keys, (f"{bursts} each", None)])
        self.fit(span)


class PilotOffset(Panel):
    interval_s = SLOW_S

    def __init__(self) -> None:
        super().__init__(
            "Pilot phase offset φₚ against ε",
            "residual CFO ε (spacings)",
            "φₚ (mrad)",
            "What the word and the other pilots leak into the pilot estimate of UW-OFDM, for the "
            "latest channel. <i>compensated</i> subtracts the line m·ε + q. In every numerology, "
            "a spacing is a 64th of the sample rate.",
        )
        self.y_range = SteadyRange(20, symmetric=True)

    def draw(self, snapshot: Snapshot) -> None:
        record, colour = snapshot.records.get(SUBJECT), COLOURS[SUBJECT]
        exact, line = Look(colour, width=6, symbol="o"), Look(colour, width=1.5)
        keys: list[Key] = [("UW, exact", exact), ("m·ε + q", line)]
        if record is not None and record.detail is not None:
            epsilons = record.detail.offset_curve_epsilon
            slope, intercept = record.offset_slope_rad or 0, record.offset_intercept_rad or 0
            self.plot(f"{SUBJECT} line", epsilons, 1e3 * (slope * epsilons + intercept), line)
            self.plot(f"{SUBJECT} exact", epsilons, 1e3 * record.detail.offset_curve_rad, exact)
            m, q = number(1e3 * slope, "+.1f"), number(round(1e3 * intercept, 2) + 0, "+.2f")
            keys.append((f"m = {m} mrad per spacing, q = {q} mrad", None))
        self.legend.show_keys(keys)
        self.fit((-0.2, 0.2))
