"""Constellations, and the channel and EVM across the subcarriers."""

from dataclasses import replace

import numpy as np

from testbed.arrays import Array
from testbed.gui import theme
from testbed.gui.content.plots import Key, Look
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.content.spectra import decibels
from testbed.gui.content.wording import FREQUENCY_LABEL, number
from testbed.gui.panels.items import Cloud
from testbed.gui.panels.panel import SLOW_S, Panel, waveform_keys
from testbed.gui.panels.ranges import SteadyRange
from testbed.gui.panels.signal import band_mhz
from testbed.gui.theme import COLOURS
from testbed.receiver.results.wording import counted
from testbed.waveform.numerology import PAPER
from testbed.waveform.roles import OTHERS, REFERENCE, SUBJECT

_MOST_POINTS = 4800
_REACH = 1.6
_RATIOS_ONLY = "of lmmse: the detector gives no points"


def _spacing_mhz(snapshot: Snapshot, channel: Array) -> float:
    return snapshot.sample_rate_hz / 1e6 / len(channel)


class Constellation(Panel):
    def __init__(self, waveform: str) -> None:
        super().__init__(
            "Constellation",
            "I (rms units)",
            "Q (rms units)",
            "The equalised data of the latest burst, corrected with the chosen estimator and "
            "scaled so that the points sent have unit mean power.",
        )
        self._names = (waveform, OTHERS) if waveform == REFERENCE else (waveform,)
        self.view.setAspectLocked()

    def draw(self, snapshot: Snapshot) -> None:
        keys: list[Key] = [("no burst", None)]
        for name, record in snapshot.shown_records.items():
            if name in self._names and record.detail is not None:
                points = record.detail.points  # whole symbols, so that no subcarrier is left out
                points = points[:: points.size // (_MOST_POINTS + 1) + 1].ravel()
                self.plot(name, points.real, points.imag, Look(COLOURS[name], opacity=0.6), Cloud)
                evm = f"EVM {number(record.evm_db, '.1f', 'dB')}"
                note = evm if snapshot.source == "file" else "latest burst"
                note = _RATIOS_ONLY if record.evm_db is None else note
                keys = [*waveform_keys(snapshot, [name]), (note, None)]
        name = next((x for x in self._names if x in self.plotted), self._names[0])
        self.retitle(
            f"{snapshot.names[name]} constellation", f"{snapshot.short_names[name]} points"
        )
        self.legend.show_keys(keys)
        self.fit((-_REACH, _REACH), (-_REACH, _REACH))


class Channel(Panel):
    """Its magnitude, or its phase."""

    def __init__(self, is_phase: bool) -> None:
        super().__init__(
            "Channel phase" if is_phase else "Channel response",
            FREQUENCY_LABEL,
            "relative phase (rad)" if is_phase else "|H|² (dB from the mean)",
            "The estimate from the latest burst's training field, in the DFT window used. An "
            "early window shows as a slope in the phase.",
        )
        self._is_phase = is_phase
        self.y_range = SteadyRange(2, symmetric=True) if is_phase else SteadyRange(10)

    def draw(self, snapshot: Snapshot) -> None:
        for name, record in reversed(snapshot.shown_records.items()):
            if record.detail is not None:
                self._plot_channel(name, record.detail.channel, snapshot)
        pilot_key = ("pilots", _pilot_look(theme.INK))
        self.legend.show_keys([*waveform_keys(snapshot), pilot_key])
        self.fit(band_mhz(snapshot))

    def _plot_channel(self, name: str, channel: Array, snapshot: Snapshot) -> None:
        size, spacing_mhz = len(channel), _spacing_mhz(snapshot, channel)
        subcarriers = np.arange(size) - size // 2
        values = self._values(channel[subcarriers], subcarriers)
        self.plot(name, spacing_mhz * subcarriers, values, Look(COLOURS[name], width=1.5))
        numerology = snapshot.numerology if name == SUBJECT else PAPER
        if numerology.dft_size == size:
            is_pilot = np.isin(subcarriers % size, numerology.pilot_bins)
            pilots = spacing_mhz * subcarriers[is_pilot], values[is_pilot]
            self.plot(f"{name} pilots", *pilots, _pilot_look(COLOURS[name]))

    def _values(self, channel: Array, subcarriers: Array) -> Array:
        values, active = np.full(len(channel), np.nan), channel != 0
        if self._is_phase and active.any():
            phases = np.unwrap(np.angle(channel[active]))
            values[active] = phases - np.interp(0, subcarriers[active], phases)
        else:
            values[active] = np.maximum(decibels(np.abs(channel[active]) ** 2), -40)
        return values


def _pilot_look(colour: str) -> Look:
    return Look(colour, width=9, symbol="o", is_filled=False)


def _has_subcarriers(snapshot: Snapshot, waveform: str) -> bool:
    """Whether each of its points is known to lie on or about one subcarrier."""
    precoding = snapshot.summary.get(waveform, {}).get("precoding")
    return not precoding or precoding["is_spread"] is False


class EvmPerSubcarrier(Panel):
    interval_s = SLOW_S

    def __init__(self) -> None:
        super().__init__(
            "EVM per subcarrier",
            FREQUENCY_LABEL,
            "EVM (dB)",
            "The mean over recent bursts. A spread point has no subcarrier of its own. Such "
            "points are drawn hollow, in their order within the symbol, and so are those of a "
            "user's own matrix.",
        )
        self.y_range = SteadyRange(10)

    def draw(self, snapshot: Snapshot) -> None:
        bursts, remark = 0, ""
        nominal: list[Key] = []
        for name, record in reversed(snapshot.shown_records.items()):
            if record.detail is not None and (recent := snapshot.trends.evm.get(name)):
                evm_db, bursts = decibels(np.mean(recent, axis=0)), len(recent)
                look = Look(COLOURS[name], width=6, symbol="o" if name == SUBJECT else "s")
                if not _has_subcarriers(snapshot, name):
                    look = replace(look, is_filled=False)
                    text = f"{snapshot.short_names[name]} by point, not by frequency"
                    nominal.insert(0, (text, look))
                spacing_mhz = _spacing_mhz(snapshot, record.detail.channel)
                self.plot(name, spacing_mhz * record.detail.point_subcarriers, evm_db, look)
                remark = f", {_RATIOS_ONLY}" if record.evm_db is None else remark
        note = (f"mean of {counted(bursts, 'burst')} each{remark}", None)
        self.legend.show_keys([*waveform_keys(snapshot), note, *nominal])
        self.fit(band_mhz(snapshot))
