"""The sidelobes of the two waveforms."""

import math
from dataclasses import replace

from matplotlib.figure import Figure

from testbed.experiments.style import NAMES, new_figure, variant
from testbed.experiments.sweep.plan import Plan
from testbed.experiments.transmitted import SIDELOBES_FROM, payload_spectrum
from testbed.waveform import PAPER, FrameFormat

_MAX_CURVES = 12
_SHAPING = {"unique_word": "{} word", "generator": "{}", "word_energy": "energy {:.3g}"}


def _formats(plan: Plan) -> dict[str, FrameFormat]:
    """The first few that differ in their spectrum, by a label that says how."""
    varied = [name for name in _SHAPING if len(plan.axes.get("waveform." + name, ())) > 1]
    named = dict.fromkeys(["unique_word", *varied])
    keys = ["waveform." + name for name in varied]
    points = {tuple(point.values[key] for key in keys): point for point in reversed(plan.points)}
    chosen = sorted(points.values(), key=lambda point: point.index)[:_MAX_CURVES]
    formats = [point.settings().waveform.frame_format() for point in chosen]
    if all(frame_format.unique_word != "zero" for frame_format in formats):
        formats.insert(0, replace(formats[0], unique_word="zero"))
    return {
        ", ".join(
            _SHAPING[name].format(getattr(frame_format, name)) for name in named
        ): frame_format
        for frame_format in formats
    }


def spectrum_figure(plan: Plan) -> Figure:
    formats = _formats(plan)
    columns = 2 if len(formats) == 4 else min(len(formats), 3)
    rows = math.ceil(len(formats) / columns)
    figure, axes = new_figure("Spectra of the payloads as sent", rows, columns, sharey=True)
    figure.subplots_adjust(wspace=0.14)
    spacing_mhz = PAPER.spacing_hz(plan.points[0].settings().radio_for("tx").sample_rate) / 1e6
    edge, inner = PAPER.dft_size / 2 * spacing_mhz, SIDELOBES_FROM * spacing_mhz
    for axis, (label, frame_format) in zip(axes, formats.items(), strict=False):
        spectra = {name: payload_spectrum(frame_format, name) for name in ("uw", "cp")}
        for name, spectrum in spectra.items():
            frequencies_mhz, style = spectrum.subcarriers * spacing_mhz, variant(name, marker=None)
            axis.plot(frequencies_mhz, spectrum.density_db, label=NAMES[name], **style)
        for side in (-1, 1):
            axis.axvspan(side * inner, side * edge, color="0.92", zorder=0)
        levels = ", ".join(f"{name.upper()} {x.sidelobe_db:.1f} dB" for name, x in spectra.items())
        axis.set_title(f"{label}\nsidelobes: {levels}", fontsize="medium")
        axis.set(xlim=(-edge, edge), xlabel="frequency (MHz)", ylabel="relative density (dB)")
        axis.label_outer()
    for axis in axes[len(formats) :]:
        axis.set_visible(False)
    return figure
