"""The spectra of the two waveforms, computed from a sweep's settings."""

import json
import textwrap
from collections.abc import Callable

from matplotlib.figure import Figure

from testbed.config import Settings, settings_from_json, with_changes
from testbed.experiments.emission import CHANNEL_MHZ, OWN_FLAWS, emission, mask_dbr
from testbed.experiments.style import NAMES, label_axes, line_style, literal, new_figure
from testbed.experiments.sweep.output.charts import MASK, SPECTRUM
from testbed.experiments.sweep.plan import Json
from testbed.experiments.transmitted import SIDELOBES_FROM, payload_spectrum
from testbed.experiments.words import setting_words

_MAX_PANELS = 12
_WORD = "waveform.unique_word"
_SHAPING = ("unique_word", "generator", "word_energy", "numerology")
_WAVEFORMS = ("uw", "cp")


def _variants(summary: Json, matters: Callable[[str], bool]) -> list[tuple[str, Settings]]:
    """The first few settings that differ in a key that matters, with a label that says how."""
    keys = [key for key, x in summary["vary"].items() if len(x) > 1 and matters(key.split(".")[1])]
    firsts: dict[str, Json] = {}
    for point in summary["points"]:
        firsts.setdefault(json.dumps([point["values"][key] for key in keys]), point["values"])
    # The receiver's settings may name files that are gone, and shape no spectrum.
    base = settings_from_json({k: x for k, x in summary["settings"].items() if k != "receiver"})
    variants = []
    for values in list(firsts.values())[:_MAX_PANELS]:
        changes = {key: x for key, x in values.items() if not key.startswith("receiver.")}
        settings = with_changes(base, changes)
        named = {_WORD: settings.waveform.unique_word} | {key: values[key] for key in keys}
        variants.append((", ".join(map(setting_words, named, named.values())), settings))
    return variants


def _heading(label: str, measure: str, levels_db: list[float]) -> str:
    levels = ", ".join(f"{x.upper()} {db:.1f}" for x, db in zip(_WAVEFORMS, levels_db, strict=True))
    return f"{literal(textwrap.fill(label, 36))}\n{measure}: {levels.replace('-', '−')} dB"


def spectrum_figure(summary: Json) -> Figure:
    variants = _variants(summary, lambda name: name in _SHAPING)
    if all(settings.waveform.unique_word != "zero" for _, settings in variants):
        label, first = variants[0]
        label = label.replace(setting_words(_WORD, first.waveform.unique_word), "zero word", 1)
        variants.insert(0, (label, with_changes(first, {_WORD: "zero"})))
    figure, axes = new_figure(len(variants), sharey=True)
    for axis, (label, settings) in zip(axes, variants, strict=True):
        rate_mhz = settings.radio_for("tx").sample_rate / 1e6
        spectra = [payload_spectrum(settings.waveform.frame_format(), x) for x in _WAVEFORMS]
        for name, spectrum in zip(_WAVEFORMS, spectra, strict=True):
            look = line_style(name, marker=None, linewidth=0.7, label=NAMES[name])
            axis.plot(spectrum.frequencies * rate_mhz, spectrum.density_db, **look)
        for side in (-rate_mhz, rate_mhz):
            axis.axvspan(side * SIDELOBES_FROM, side / 2, color="0.92", zorder=0)
        axis.set_title(_heading(label, "sidelobes", [x.sidelobe_db for x in spectra]))
        axis.set_xlim(-rate_mhz / 2, rate_mhz / 2)
    label_axes(axes, "frequency (MHz)", SPECTRUM.label)
    return figure


def mask_figure(summary: Json) -> Figure:
    has_amplifier = summary["settings"]["channel"].get("amplifier_backoff_db") is not None
    matter = (*_SHAPING, *OWN_FLAWS, *(["tx_gain_db"] if has_amplifier else []))
    variants = _variants(summary, lambda name: name in matter)
    figure, axes = new_figure(len(variants), sharey=True)
    for axis, (label, settings) in zip(axes, variants, strict=True):
        radio, sizes = settings.radio_for("tx"), settings.channel.impairments()
        scale, frame_format = (
            radio.sample_rate / 1e6 / CHANNEL_MHZ,
            settings.waveform.frame_format(),
        )
        sent = [emission(frame_format, x, sizes, radio.tx_gain_db or 0.0) for x in _WAVEFORMS]
        mhz = sent[0].frequencies_mhz
        for name, on_air in zip(_WAVEFORMS, sent, strict=True):
            look = line_style(name, marker=None, linewidth=0.6, label=NAMES[name])
            axis.plot(mhz * scale, on_air.density_dbr, **look)
        axis.plot(mhz * scale, mask_dbr(mhz), color="black", linewidth=0.8, label="802.11a mask")
        axis.set_title(_heading(label, "margin", [x.mask_margin_db for x in sent]))
        axis.set(xlim=(-35 * scale, 35 * scale), ylim=(-80, 5))
    label_axes(axes, "frequency (MHz)", MASK.label)
    return figure
