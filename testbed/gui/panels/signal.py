"""The received samples: spectrum, waterfall and envelope."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyqtgraph as pg
from PyQt5.QtCore import QRectF

from testbed.arrays import Array
from testbed.gui import theme
from testbed.gui.content.plots import Key, Look, Plot, Raster, Span
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.content.spectra import BINS, decibels, periodograms
from testbed.gui.content.trends import ROW_INTERVAL_S, WATERFALL_ROWS
from testbed.gui.content.wording import FREQUENCY_LABEL, number
from testbed.gui.panels.items import Spans
from testbed.gui.panels.panel import Panel, waveform_keys
from testbed.gui.panels.ranges import SteadyRange, extent, round_span
from testbed.gui.theme import COLOURS
from testbed.waveform.roles import ROLES, SUBJECT, roles_in_order

_DYNAMIC_RANGE_DB = 70
_ENVELOPE_POINTS, _LEAD_SAMPLES = 1200, 320


def band_mhz(snapshot: Snapshot) -> Span:
    return -snapshot.sample_rate_hz / 2e6, snapshot.sample_rate_hz / 2e6


def _floored(levels_db: Array) -> Array:
    """Digital silence would stretch the axis to −300 dB."""
    return np.maximum(levels_db, (extent([levels_db.ravel()]) or (0, 0))[1] - _DYNAMIC_RANGE_DB)


class Spectrum(Panel):
    interval_s = 0.09

    def __init__(
        self,
        title: str = "Spectrum of each waveform",
        explanation: str = "Of the payloads as received, averaged over about two seconds. Without "
        "bursts, of all that comes in.",
    ) -> None:
        super().__init__(title, FREQUENCY_LABEL, "density (dBFS/Hz)", explanation)
        self.y_range = SteadyRange(20)
        self.y_axis.setWidth(4.6 * theme.em())

    def draw(self, snapshot: Snapshot) -> None:
        spectra = snapshot.trends.spectra
        keys = waveform_keys(snapshot, sorted(spectra, key=list(COLOURS).index))
        if not snapshot.marks and len(snapshot.samples) >= BINS and snapshot.state != "receiving":
            spectra = {"all": periodograms(snapshot.samples).mean(axis=0)}
            keys = [("all samples", Look(theme.INK))]
        frequencies_mhz = np.linspace(*band_mhz(snapshot), BINS, endpoint=False)
        for name, power in sorted(spectra.items()):
            density_db = decibels(power) - 10 * math.log10(snapshot.sample_rate_hz)
            self.plot(
                name, frequencies_mhz, _floored(density_db), Look(COLOURS.get(name, theme.INK))
            )
        self.legend.show_keys(keys + self.mark(snapshot))
        self.fit(band_mhz(snapshot))

    def mark(self, snapshot: Snapshot) -> list[Key]:
        """Plot something on top of the spectra."""
        return []


class Waterfall(Panel):
    interval_s = 0.09

    def __init__(self) -> None:
        super().__init__(
            "Waterfall",
            FREQUENCY_LABEL,
            "time (s)",
            "Live, one spectrum every 0.1 s, and blank where none came. In a recording, the "
            "spectrogram of the frame on show.",
        )
        self._colours = pg.colormap.get("viridis")
        self.image = pg.ImageItem(lut=self._colours.getLookupTable(nPts=255))
        self.view.addItem(self.image, ignoreBounds=True)
        self._levels = SteadyRange(20)
        self._raster: Raster | None = None

    def contents(self) -> Plot:
        return replace(super().contents(), raster=self._raster)

    def draw(self, snapshot: Snapshot) -> None:
        if snapshot.source == "file":
            rows = decibels(periodograms(snapshot.samples))
            row_time, label = 1e6 * BINS / snapshot.sample_rate_hz, "time (µs)"
            first, times = 0.0, (0.0, max(len(rows), 1) * row_time)
        else:
            rows = np.array(snapshot.trends.waterfall).reshape(-1, BINS)
            row_time, label = ROW_INTERVAL_S, "time (s)"
            first, times = -len(rows) * row_time, (-WATERFALL_ROWS * row_time, 0.0)
        self.y_axis.relabel(label)
        (low, high), has_data = band_mhz(snapshot), bool(np.isfinite(rows).any())
        self.image.setVisible(has_data)
        self._raster = None
        if has_data:
            density_db = rows - np.float32(10 * math.log10(snapshot.sample_rate_hz))
            sample = density_db[:: len(rows) // 20 + 1].ravel()
            levels = self._levels.follow(extent([_floored(sample)]))
            self.image.setImage(density_db, levels=levels)
            self.image.setRect(QRectF(low, first, high - low, len(rows) * row_time))
            self._raster = Raster(density_db, (low, high), (first, times[1]), levels)
        self.legend.show_keys(self._colour_keys() if has_data else [])
        self.fit((low, high), times)

    def _colour_keys(self) -> list[Key]:
        low, high = self._levels.span
        keys: list[Key] = [
            (
                number(low + share * (high - low), ".0f"),
                Look(self._colours.mapToQColor(share).name(), width=9, symbol="s"),
            )
            for share in np.linspace(0, 1, 5)
        ]
        return [*keys, ("dBFS/Hz", None)]


class Envelope(Panel):
    def __init__(self) -> None:
        super().__init__(
            "Envelope with the bursts marked",
            "time (µs)",
            "power (dBFS)",
            "The power of the samples, smoothed a little. Live, it is triggered on a frame that "
            "starts with UW-OFDM, if there is one.",
        )
        self.y_range = SteadyRange(30)

    def draw(self, snapshot: Snapshot) -> None:
        first, count = _triggered(snapshot)
        samples, step_us = snapshot.samples[first : first + count], 1e6 / snapshot.sample_rate_hz
        names = [name for name in COLOURS if any(x.waveform == name for x in snapshot.marks)]
        for name in names:
            marks = [
                (x.start, x.start + x.sample_count) for x in snapshot.marks if x.waveform == name
            ]
            edges_us = (np.ravel(marks) - first) * step_us
            look = Look(COLOURS[name], opacity=0.22)
            self.plot(f"{name} bursts", edges_us, np.full(len(edges_us), np.nan), look, Spans)
        size = max(count // _ENVELOPE_POINTS, 8)
        if len(samples) >= size:
            pieces = samples[: len(samples) // size * size].reshape(-1, size)
            power_db = _floored(decibels(np.mean(np.abs(pieces).astype(float) ** 2, axis=1)))
            times_us = (np.arange(len(pieces)) + 0.5) * size * step_us
            self.plot("power", times_us, power_db, Look(theme.INK))
        self.legend.show_keys(waveform_keys(snapshot, names))
        self.fit((0, count * step_us) if count else round_span(0, 0, 1000))


def _triggered(snapshot: Snapshot) -> tuple[int, int]:
    """The first sample to show and their number: live, some of them from just before a frame."""
    count, alternates = len(snapshot.samples), roles_in_order(snapshot.order, 1) != ROLES
    # An alternating order repeats only every second frame, so the trigger needs more samples.
    shown = 3 * count // 8 if alternates else count // 2
    longest = max((x.sample_count for x in snapshot.marks), default=0)
    if snapshot.source == "file" or 2 * longest > shown:
        return 0, count
    own = [x for x in snapshot.marks if x.waveform in ROLES]
    firsts = [x for x in own if x.waveform == SUBJECT]
    if alternates:  # The role then changes within a frame, and never between two frames.
        firsts = [x for x, following in pairwise(own) if x.waveform != following.waveform]
        firsts.sort(key=lambda x: x.waveform != SUBJECT)
    starts = (x.start - _LEAD_SAMPLES for x in firsts)
    return next((start for start in starts if 0 <= start <= count - shown), 0), shown
