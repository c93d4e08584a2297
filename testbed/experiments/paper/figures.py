"""The paper's figures. Our values are coloured lines; the published ones are black marks."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from testbed.experiments.paper.values import PAPER_GENERATORS, WORDS, Values
from testbed.experiments.style import (
    NAMES,
    SERIES_STYLES,
    journal_look,
    label_axes,
    line_style,
    new_figure,
    save_figure,
    use_log_scale,
)
from testbed.experiments.words import WORD_NAMES

_EPSILON = "CFO ε (spacings)"


def _ours(axis: Axes, x: Any, y: Any, label: str, waveform: str = "uw", index: int = 0) -> None:
    axis.plot(x, y, label=label, **line_style(waveform, SERIES_STYLES[index], marker=None))


def _published(axis: Axes, x: Any, y: Any, label: str = "published", marker: str = "o") -> None:
    axis.plot(x, y, marker, color="black", fillstyle="none", markersize=3, mew=0.5, label=label)


def _generators(ours: Values, published: Values) -> Figure:
    figure, axes = new_figure(5, 5, 2.2, sharey=True)
    closed, runs = ours["generator_magnitude"], ours["descent"]
    panels = (
        ("$|G′_d|$ localized", closed["localized"], "localized"),
        ("$|G′_d|$ by descent", runs["permutation"]["magnitude"], "localized"),
        ("$|G″_d|$ spread", closed["spread"], "spread"),
        ("$|G″_d|$ by descent", runs["random"]["magnitude"], "spread"),
        ("$|G_p|$", closed["pilot"], "pilot"),
    )
    for axis, (title, matrix, name) in zip(axes, panels, strict=True):
        axis.imshow(matrix, cmap="Greys", vmin=0, aspect="auto", interpolation="nearest")
        largest = f"black: {np.max(matrix):.3f}\npublished: {published['largest_entry'][name]:.3f}"
        axis.set_title(f"{title}\n{largest}")
        axis.set_xlabel("pilot" if name == "pilot" else "data symbol")
        axis.grid(False)
    axes[0].set_ylabel("active subcarrier, in DFT order")
    return figure


def _descent(ours: Values, _: Values) -> Figure:
    figure, (axis,) = new_figure()
    runs = ours["descent"]
    for index, start in enumerate(("permutation", "random")):
        excess = np.array(runs[start]["costs"]) - runs["minimum_cost"]
        _ours(axis, np.arange(len(excess)) + 1, excess, f"{start} start", index=index)
    axis.set(xscale="log", xlabel="step")
    axis.xaxis.set_major_formatter("{x:g}")
    use_log_scale(axis)
    axis.set_ylabel(f"cost J above its least, {runs['minimum_cost']:g}")
    return figure


def _pilot_energy(ours: Values, published: Values) -> Figure:
    figure, (axis,) = new_figure()
    sizes = [int(size) for size in ours["pilot_energy"]]
    _ours(axis, sizes, list(ours["pilot_energy"].values()), "ours")
    _published(axis, sizes, [published["pilot_energy"][str(size)] for size in sizes])
    axis.set(xlabel="size of the pilot alphabet", ylabel="$N·E_p$", xticks=sizes)
    return figure


def _ici_row(ours: Values, published: Values) -> Figure:
    figure, (axis,) = new_figure()
    row = ours["ici_row"]
    distance = np.arange(len(row["magnitude"])) - row["row"]
    _ours(axis, distance, row["magnitude"], "ours")
    _published(axis, distance, published["ici_row"]["magnitude"])
    axis.set(xlabel="distance (subcarriers)", ylabel="|Λ|")
    use_log_scale(axis)
    return figure


def _per_word(key: str, x_key: str, labels: tuple[str, str]) -> "_Drawing":
    def draw(ours: Values, published: Values) -> Figure:
        words = [word for word in WORDS if word in ours[key]]
        figure, axes = new_figure(len(words), len(words), sharey=True)
        for axis, word in zip(axes, words, strict=True):
            _ours(axis, ours[key][x_key], ours[key][word], "ours")
            _published(axis, published[key][x_key], published[key][word])
            axis.set(title=f"{WORD_NAMES[word]} word", xlabel=labels[0])
            axis.locator_params(axis="x", nbins=3)
        axes[0].set_ylabel(labels[1])
        return figure

    return draw


def _cpe_error(ours: Values, published: Values) -> Figure:
    errors, theirs = ours["cpe_error"], published["cpe_error"]
    figure, axes = new_figure(8, 4, 1.4, sharey=True)
    x = errors["epsilon"]
    panels = [(generator, word) for generator in PAPER_GENERATORS for word in WORDS]
    for axis, (generator, word) in zip(axes, panels, strict=True):
        _ours(axis, x, errors["cp"], "CP-OFDM, ours", "cp")
        _published(axis, theirs["epsilon"], theirs["cp"], "CP-OFDM, published", "s")
        _ours(axis, x, errors[generator][word], "UW-OFDM, ours, GᴴG = 1.5·I as stated")
        unit = errors["unit_scaling"][generator][word]
        _ours(axis, x, unit, "UW-OFDM, ours, GᴴG = I", index=1)
        _published(axis, theirs["epsilon"], theirs[generator][word], "UW-OFDM, published")
        axis.set_title(f"{generator} generator\n{WORD_NAMES[word]} word")
        axis.set_xticks([0, 0.05, 0.1], ["0", "0.05", "0.1"])
    label_axes(axes, _EPSILON, "mean |CPE error| (rad)")
    return figure


def _ici_power(ours: Values, published: Values) -> Figure:
    figure, axes = new_figure(2)
    powers, theirs = ours["ici_power"], published["ici_power"]
    for axis, source in zip(axes, ("data", "pilot"), strict=True):
        for waveform, marker in (("uw", "o"), ("cp", "s")):
            key, name = f"{source}_{waveform}", NAMES[waveform]
            _ours(axis, powers["epsilon"], powers[key], f"{name}, ours", waveform)
            _published(axis, theirs["epsilon"], theirs[key], f"{name}, published", marker)
        axis.ticklabel_format(axis="y", scilimits=(-2, 3), useMathText=True)
        axis.set_title("from the data" if source == "data" else "from the other pilots")
    label_axes(axes, _EPSILON, "mean power (pilot = 1)")
    return figure


_Drawing = Callable[[Values, Values], Figure]

FIGURES: dict[str, tuple[str, _Drawing]] = {
    "generators": ("Magnitudes of the generator matrices", _generators),
    "descent": ("Steepest descent over A", _descent),
    "pilot_energy": ("Least pilot energy", _pilot_energy),
    "ici_row": ("ICI onto one subcarrier at ε = 0.1", _ici_row),
    "approximation_error": (
        "Approximation error at ε = 0.1",
        _per_word(
            "approximation_error_db", "frequency_mhz", ("frequency (MHz)", "error over signal (dB)")
        ),
    ),
    "phase_offset": (
        "Phase offset of the pilot estimate",
        _per_word("phase_offset_rad", "epsilon", (_EPSILON, "$φ_p$ (rad)")),
    ),
    "cpe_error": ("Mean absolute CPE error over channels of 100 ns, without noise", _cpe_error),
    "ici_power": ("ICI power on a pilot, flat channel", _ici_power),
}
"""By file name: the title, which only the files' metadata holds, and what draws the figure."""


def save_figures(ours: Values, published: Values, folder: Path) -> None:
    with journal_look():
        for name, (title, draw) in FIGURES.items():
            save_figure(draw(ours, published), folder, name, title)
