"""The plots of the Link tab."""

import math

import numpy as np

from testbed.gui import theme
from testbed.gui.content.link import MOST_TONES, NOT_SEEN
from testbed.gui.content.plots import Key, Look
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.content.spectra import DELAYS, decibels, delay_profile, resolution_hz
from testbed.gui.content.wording import FREQUENCY_LABEL, number
from testbed.gui.panels.items import Spans
from testbed.gui.panels.panel import SLOW_S, Panel, waveform_keys
from testbed.gui.panels.ranges import SteadyRange
from testbed.gui.panels.signal import Spectrum, band_mhz
from testbed.gui.theme import COLOURS
from testbed.receiver.results.wording import counted
from testbed.waveform.preamble import CP_STRIDE, DFT_SIZE, GUARD

_TONE, _LEAKAGE = Look(theme.ALARM, width=9, symbol="v"), Look(theme.INK, width=7, symbol="D")
_GUARD = Look(theme.INK, opacity=0.08)
_GUARD_KEY = Look(theme.RULE, width=9, symbol="s")
_PROFILE_FLOOR_DB = -40  # just above the taper's sidelobes


def _line(snapshot: Snapshot) -> Look:
    """These are measured on the reference bursts, or on other people's packets."""
    return Look(COLOURS[snapshot.waveforms[-1]], width=1.5)


def _keys(snapshot: Snapshot, note: str) -> list[Key]:
    return [*waveform_keys(snapshot, snapshot.waveforms[-1:]), (note, None)]


class MarkedSpectrum(Spectrum):
    interval_s = SLOW_S

    def __init__(self) -> None:
        super().__init__(
            "Spectrum with tones and leakage",
            "As received. Each marker is as high as that line alone would stand at this "
            "resolution, so one under the trace is hidden by the signal.",
        )

    def mark(self, snapshot: Snapshot) -> list[Key]:
        link, reference = snapshot.link, snapshot.summary.get(snapshot.waveforms[-1], {})
        tones = [(x["frequency_hz"], x["level_dbc"]) for x in link.get("tones", [])[:MOST_TONES]]
        leakage_dbc = link.get("carrier_leakage_dbc")
        carrier = [] if leakage_dbc is None else [(reference["cfo_hz"], leakage_dbc)]
        keys: list[Key] = []
        for name, lines, look in (("tones", tones, _TONE), ("leakage", carrier, _LEAKAGE)):
            if lines and reference.get("power_dbfs") is not None:
                # A burst's power includes the lines, and dBc is against the signal alone.
                whole = 1 + sum(10 ** (level_dbc / 10) for _, level_dbc in tones + carrier)
                width_hz = resolution_hz(snapshot.sample_rate_hz)
                signal_db = reference["power_dbfs"] - 10 * math.log10(whole * width_hz)
                frequencies_hz, levels_dbc = np.array(lines).T
                self.plot(name, frequencies_hz / 1e6, signal_db + levels_dbc, look)
                keys.append((name, look))
        return keys


class MeanResponse(Panel):
    interval_s = SLOW_S

    def __init__(self) -> None:
        super().__init__(
            "Mean response",
            FREQUENCY_LABEL,
            "|H|² (dB from the mean)",
            "The power response over all bursts since the last change. Fading averages out, and "
            "the radios' filters and steady echoes stay.",
        )
        self.y_range = SteadyRange(2)

    def draw(self, snapshot: Snapshot) -> None:
        note = "no burst"
        if response := snapshot.link.get("response"):
            frequencies_hz = np.array(response["frequency_hz"])
            centre = np.searchsorted(frequencies_hz, 0)  # nothing is sent there
            levels_db = np.insert(np.array(response["level_db"], float), centre, np.nan)
            self.plot(
                "response", np.insert(frequencies_hz, centre, 0) / 1e6, levels_db, _line(snapshot)
            )
            flatness_db = snapshot.link["flatness_db"]
            note = f"{flatness_db:.2f} dB peak to peak" if flatness_db else f"ripple {NOT_SEEN}"
        self.legend.show_keys(_keys(snapshot, note))
        self.fit(band_mhz(snapshot))


class ImpulseResponse(Panel):
    interval_s = SLOW_S

    def __init__(self) -> None:
        super().__init__(
            "Impulse response",
            "delay after the first path (ns)",
            "power (dB from the peak)",
            "The mean power of recent channel estimates. The band limits the resolution: a single "
            "path is about two samples wide. Paths outside the guard make symbols interfere.",
        )

    def draw(self, snapshot: Snapshot) -> None:
        recent, step_ns = snapshot.trends.channels, 1e9 / snapshot.sample_rate_hz
        if recent:
            advance = np.mean([x.window_advance for x in recent])
            edges_ns = step_ns * (np.array([0, GUARD]) - advance)
            self.plot("guard", edges_ns, np.full(2, np.nan), _GUARD, Spans)
            power_db = decibels(delay_profile(recent))
            self.plot("power", step_ns * DELAYS, power_db, _line(snapshot))
        keys = _keys(snapshot, counted(len(recent), "burst"))
        self.legend.show_keys([*keys, ("guard", _GUARD_KEY)])
        span_ns = -GUARD * step_ns, DFT_SIZE / 2 * step_ns
        self.fit(span_ns, (_PROFILE_FLOOR_DB, 0))


class PhaseNoise(Panel):
    interval_s = SLOW_S

    def __init__(self) -> None:
        super().__init__(
            "Phase-noise spectrum",
            "offset from the carrier (kHz)",
            "L(f) (dBc/Hz)",
            "Of both ends together, from the reference phase of each symbol, so up to half the "
            "symbol rate. The line stops where it falls under the noise.",
        )
        self.y_range = SteadyRange(20)
        self.y_axis.setWidth(4.6 * theme.em())

    def draw(self, snapshot: Snapshot) -> None:
        link = snapshot.link
        note = NOT_SEEN if link.get("response") else "no burst"
        if spectrum := link.get("phase_noise_spectrum"):
            offsets_khz = np.array(spectrum["offset_hz"]) / 1e3
            levels = np.array(spectrum["level_dbc_hz"], float)
            self.plot("phase noise", offsets_khz, levels, _line(snapshot))
            note = number(link["phase_noise_deg"], ".2f", "° rms")
        self.legend.show_keys(_keys(snapshot, note))
        self.fit((0, snapshot.sample_rate_hz / CP_STRIDE / 2e3), None if spectrum else (-140, -80))
