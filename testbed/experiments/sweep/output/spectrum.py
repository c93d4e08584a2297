"""The spectra of the two waveforms, computed from a sweep's settings."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from testbed.config import with_changes
from testbed.experiments.emission import CHANNEL_MHZ, OWN_FLAWS, emission, mask_dbr
from testbed.experiments.style import label_axes, line_style, literal, new_figure
from testbed.experiments.sweep.output.charts import MASK, SPECTRUM
from testbed.experiments.sweep.output.naming import REFERENCE_KEY, Names
from testbed.experiments.sweep.output.variants import Variant, has_amplifier, variants
from testbed.experiments.sweep.plan import Json
from testbed.experiments.transmitted import SIDELOBES_FROM, payload_spectrum
from testbed.experiments.words import setting_words
from testbed.waveform.roles import ROLES

_MAX_PANELS = 12
_WORD = "waveform.unique_word"
_SHAPING = ("unique_word", "generator", "word_energy", "numerology", "reference")


def _variants(summary: Json, matter: Sequence[str]) -> list[Variant]:
    return variants(summary, lambda key: key.split(".")[1] in matter, _MAX_PANELS)


def _heading(names: Names, panel: Variant, measure: str, levels_db: list[float]) -> str:
    values = {_WORD: panel.settings.waveform.unique_word} | names.shown(panel.values)
    label = ", ".join(x if k == REFERENCE_KEY else setting_words(k, x) for k, x in values.items())
    short = (names.of(panel.values, role, "short_title") for role in ROLES)
    levels = (f"{x} {db:.1f}".replace(" -", " −") for x, db in zip(short, levels_db, strict=True))
    return f"{literal(textwrap.fill(label, 32))}\n{measure}: {', '.join(levels)} dB"


def _look(names: Names, values: Json, role: str, linewidth: float) -> dict[str, Any]:
    look = line_style(role, colour=names.colour(values, role), marker=None, linewidth=linewidth)
    return look | {"label": literal(names.of(values, role))}


def spectrum_figure(summary: Json) -> Figure:
    panels, names = _variants(summary, _SHAPING), Names(summary)
    if all(settings.waveform.unique_word != "zero" for _, settings in panels):
        (values, first), zero = panels[0], {_WORD: "zero"}
        panels.insert(0, Variant(values | zero, with_changes(first, zero)))
    figure, axes = new_figure(len(panels), sharey=True)
    for axis, panel in zip(axes, panels, strict=True):
        values, settings = panel
        rate_mhz = settings.radio_for("tx").sample_rate / 1e6
        spectra = [payload_spectrum(settings.waveform.frame_format(), x) for x in ROLES]
        for name, spectrum in zip(ROLES, spectra, strict=True):
            look = _look(names, values, name, 0.7)
            axis.plot(spectrum.frequencies * rate_mhz, spectrum.density_db, **look)
        for side in (-rate_mhz, rate_mhz):
            axis.axvspan(side * SIDELOBES_FROM, side / 2, color="0.92", zorder=0)
        axis.set_title(_heading(names, panel, "sidelobes", [x.sidelobe_db for x in spectra]))
        axis.set_xlim(-rate_mhz / 2, rate_mhz / 2)
    label_axes(axes, "frequency (MHz)", SPECTRUM.label)
    return figure


def mask_figure(summary: Json) -> Figure:
    matter = (*_SHAPING, *OWN_FLAWS, *["tx_gain_db"] * has_amplifier(summary))
    panels, names = _variants(summary, matter), Names(summary)
    figure, axes = new_figure(len(panels), sharey=True)
    for axis, panel in zip(axes, panels, strict=True):
        values, settings = panel
        radio, sizes = settings.radio_for("tx"), settings.channel.impairments()
        scale, frame_format = (
            radio.sample_rate / 1e6 / CHANNEL_MHZ,
            settings.waveform.frame_format(),
        )
        sent = [emission(frame_format, x, sizes, radio.tx_gain_db or 0.0) for x in ROLES]
        mhz = sent[0].frequencies_mhz
        for name, on_air in zip(ROLES, sent, strict=True):
            look = _look(names, values, name, 0.6)
            axis.plot(mhz * scale, on_air.density_dbr, **look)
        axis.plot(mhz * scale, mask_dbr(mhz), color="black", linewidth=0.8, label="802.11a mask")
        axis.set_title(_heading(names, panel, "margin", [x.mask_margin_db for x in sent]))
        axis.set(xlim=(-35 * scale, 35 * scale), ylim=(-80, 5))
    label_axes(axes, "frequency (MHz)", MASK.label)
    return figure
