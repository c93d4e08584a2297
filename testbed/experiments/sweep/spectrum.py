"""The sidelobes of the two waveforms."""

from dataclasses import replace

from matplotlib.figure import Figure

from testbed.experiments.style import NAMES, legend_below, new_figure, variant
from testbed.experiments.sweep.plan import Plan
from testbed.experiments.transmitted import SIDELOBES_FROM, payload_spectrum
from testbed.waveform import PAPER, FrameFormat

_MAX_CURVES = 4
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
    figure, (axis,) = new_figure("Spectra of the payloads as sent", size=(7.6, 3.6))
    spacing_mhz = PAPER.spacing_hz(plan.points[0].settings().radio_for("tx").sample_rate) / 1e6
    formats = _formats(plan)
    curves = [("cp", "", next(iter(formats.values())), 0)]
    curves += [("uw", f", {label}", x, n) for n, (label, x) in enumerate(formats.items())]
    for waveform, label, frame_format, index in curves:
        spectrum = payload_spectrum(frame_format, waveform)
        axis.plot(
            spectrum.subcarriers * spacing_mhz,
            spectrum.density_db,
            label=f"{NAMES[waveform]}{label}: {spectrum.sidelobe_db:.1f} dB",
            **variant(waveform, index, markevery=(4 + 3 * index, 24), linewidth=1),
        )
    edge, inner = PAPER.dft_size / 2 * spacing_mhz, SIDELOBES_FROM * spacing_mhz
    for side in (-1, 1):
        axis.axvspan(side * inner, side * edge, color="0.92", zorder=0)
    axis.set(xlim=(-edge, edge), xlabel="frequency (MHz)", ylabel="density (dB over the used band)")
    legend_below(figure)
    return figure
