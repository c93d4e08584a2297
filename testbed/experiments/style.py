"""The look of every figure: sized for a journal's column, without a title, coloured by waveform."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from testbed.colours import COLOURS, EstimatorStyle
from testbed.datafiles.output import replacing
from testbed.experiments.svg import svg_with_font
from testbed.receiver.results.wording import titles
from testbed.waveform.roles import OTHERS, REFERENCE

NAMES = titles({}) | {OTHERS: "other 802.11a/g"}
"""Of the default waveforms. A sweep names its own."""
PNG_DPI = 300
# In inches. The widths are those of IEEE's journals.
COLUMN_WIDTH, PAGE_WIDTH = 3.5, 7.16
_LEFT, _RIGHT, _TOP, _BOTTOM, _TEXT_LINE = 0.64, 0.14, 0.07, 0.42, 0.15
_LEGEND_HANDLE, _LEGEND_LETTER = 0.48, 0.052
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

SERIES_STYLES = tuple(
    EstimatorStyle(dashes, marker)
    for dashes, marker in (((), "o"), ((4, 2), "v"), ((6, 2, 1, 2), "P"), ((1, 1.5), "X"))
)
"""For curves that differ in something other than their estimator."""

_LOOK: Any = {
    "font.family": "DejaVu Sans",
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.fontsize": 7,
    "grid.linewidth": 0.4,
    "mathtext.default": "regular",
    "pdf.fonttype": 42,  # TrueType: publishers refuse the default, Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "uwofdm",
}


def journal_look() -> AbstractContextManager[None]:
    """Draw and save figures inside this, which also sets a user's matplotlibrc aside."""
    defaults = {key: x for key, x in matplotlib.rcParamsDefault.items() if key != "backend"}
    return matplotlib.rc_context(defaults | _LOOK)


def line_style(
    waveform: str | None,
    style: EstimatorStyle = SERIES_STYLES[0],
    colour: str | None = None,
    **changes: Any,
) -> dict[str, Any]:
    """Black without a waveform. A reference's markers are hollow, which shows in grey prints."""
    colour = colour or (COLOURS[waveform] if waveform else "black")
    return {
        "color": colour,
        "linestyle": style.linestyle,
        "marker": style.marker,
        "markerfacecolor": "white" if waveform == REFERENCE else colour,
        "markersize": 3.2,
        "markeredgewidth": 0.7,
        "linewidth": 1.0,
    } | changes


def literal(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def new_figure(
    panels: int = 1, columns: int | None = None, panel_height: float | None = None, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """Up to two panels fill a column, and more the page. It needs no display."""
    columns = columns or (1 if panels <= 2 else 2 if panels == 4 else 3)
    rows = math.ceil(panels / columns)
    height = rows * (panel_height or (2.1 if panels == 1 else 1.6))
    figure = Figure((COLUMN_WIDTH if columns == 1 else PAGE_WIDTH, height))
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    figure.subplots_adjust(wspace=0.1)
    for axis in axes[panels:]:
        axis.remove()
    for axis in axes[:panels]:
        axis.grid(alpha=0.4)
    return figure, axes[:panels]


def label_axes(axes: Sequence[Axes], x_label: str, y_label: str) -> None:
    """Under the lowest panel of each column, and beside the first of each row."""
    columns = len({axis.get_position().x0 for axis in axes})
    for axis in axes[-columns:]:
        axis.set_xlabel(x_label)
    for axis in axes[::columns]:
        axis.set_ylabel(y_label)


def use_log_scale(axis: Axes) -> None:
    """With plain text for labels: typesetting powers of ten would take most of a figure's time."""
    axis.set_yscale("log")
    low, high = axis.get_ylim()
    axis.yaxis.set_minor_locator(NullLocator())
    if high < 30 * low:
        axis.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high > 4 * low else range(1, 10)))
    is_plain = low > 9e-4 and high < 1e4
    axis.yaxis.set_major_formatter(lambda x, _: f"{x:.4g}" if is_plain else _power_text(x))


def _power_text(value: float) -> str:
    factor, exponent = f"{value:.0e}".split("e")
    return (
        ("" if factor == "1" else factor + "·") + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    )


def _legend_columns(labels: list[str], width: float) -> int:
    """The most that fit. Entries fill one column after another."""
    letters = [len(x) + 0.2 * sum(map(str.isupper, x)) for x in labels]  # capitals are wider
    for columns in range(len(labels), 1, -1):
        rows = math.ceil(len(labels) / columns)
        longest = [max(letters[n : n + rows]) for n in range(0, len(labels), rows)]
        fits = _LEGEND_HANDLE * columns + _LEGEND_LETTER * sum(longest) <= width
        if fits and len(longest) == columns:
            return columns
    return 1


def _finish(figure: Figure) -> None:
    """Add margins and one legend. The margins are fixed, as automatic ones take seconds."""
    entries: dict[str, Any] = {}
    for axis in figure.axes:
        handles, labels = axis.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    width, panels_height = figure.get_size_inches()
    columns = _legend_columns(list(entries), width)
    rows = figure.axes[0].get_gridspec().nrows  # type: ignore[union-attr]
    heading = _TEXT_LINE * max(len(axis.get_title().splitlines()) for axis in figure.axes)
    ticks = _TEXT_LINE * max(
        (label.get_text().count("\n") for label in figure.axes[0].get_xticklabels()), default=0
    )
    between = heading + ticks + 0.3
    top = _TOP + heading
    bottom = _BOTTOM + ticks + _TEXT_LINE * math.ceil(len(entries) / columns) + 0.05 * bool(entries)
    height = panels_height + top + bottom + between * (rows - 1)
    figure.set_size_inches(width, height)
    margins = (_LEFT / width, bottom / height, 1 - _RIGHT / width, 1 - top / height)
    figure.subplots_adjust(*margins, hspace=between * rows / panels_height)
    if entries:
        figure.legend(
            list(entries.values()),
            list(entries),
            loc="lower center",
            ncols=columns,
            frameon=False,
            handlelength=2.8,
            handletextpad=0.5,
            columnspacing=1,
            borderaxespad=0,
        )


def save_figure(figure: Figure, folder: Path, name: str, title: str) -> None:
    """The title goes into the files' metadata alone."""
    _finish(figure)
    with replacing(folder / f"{name}.png") as file:
        figure.savefig(file, format="png", dpi=PNG_DPI, metadata={"Title": title})
    with replacing(folder / f"{name}.pdf") as file:
        figure.savefig(
            file, format="pdf", dpi=PNG_DPI, metadata={"Title": title, "CreationDate": None}
        )
    with replacing(folder / f"{name}.svg") as file:
        file.write(svg_with_font(figure, title, PNG_DPI).encode())
