"""The look of every figure: a colour per waveform, a line style and marker per variant."""

import math
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from testbed.colours import COLOURS
from testbed.datafiles.output import replacing

NAMES = {"uw": "UW-OFDM", "cp": "CP-OFDM", "wifi": "other 802.11a/g"}
MARKERS = "os^Dv<>PX*"
LINES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
PNG_DPI = 110
_LEFT, _RIGHT = 0.9, 0.3  # inches


def variant(waveform: str, index: int = 0, **changes: Any) -> dict[str, Any]:
    """Line properties. Markers of CP-OFDM are hollow, so that grey prints stay readable."""
    return {
        "color": COLOURS[waveform],
        "linestyle": LINES[index % len(LINES)],
        "marker": MARKERS[index % len(MARKERS)],
        "markerfacecolor": "white" if waveform == "cp" else COLOURS[waveform],
        "markersize": 4,
        "linewidth": 1.3,
    } | changes


def literal(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def new_figure(
    title: str,
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (4.2, 3.2),
    **shared: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure without pyplot, so that it needs no display. `size` is that of a panel in inches."""
    figure = Figure((max(size[0] * columns, 6) + _LEFT + _RIGHT, size[1] * rows))
    figure.set_label(title)
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for axis in axes:
        axis.grid(alpha=0.3)
    return figure, axes


def use_log_scale(axis: Axes) -> None:
    """With plain text for labels: typesetting powers of ten would take most of a figure's time."""
    axis.set_yscale("log")
    low, high = axis.get_ylim()
    axis.yaxis.set_major_formatter(lambda value, _: _power_text(value))
    axis.yaxis.set_minor_locator(NullLocator())
    if high < 100 * low:
        axis.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))


def _power_text(value: float) -> str:
    return f"{value:.3g}" if value >= 0.001 else f"{value:.0e}".replace("e-0", "e-")


def _finish(figure: Figure) -> None:
    """Add the title and one legend. Margins are fixed, as automatic ones take seconds."""
    entries: dict[str, Any] = {}
    for axis in figure.axes:
        handles, labels = axis.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    width, panels_height = figure.get_size_inches()
    entry_width = 0.75 + 0.068 * max(map(len, entries), default=0)
    rows = math.ceil(len(entries) / max(width // entry_width, 1))
    top = 0.42 + 0.2 * max(len(axis.get_title().splitlines()) for axis in figure.axes)
    bottom = 0.62 + 0.2 * rows
    height = panels_height + top + bottom
    figure.set_size_inches(width, height)
    figure.subplots_adjust(
        _LEFT / width, bottom / height, 1 - _RIGHT / width, 1 - top / height, hspace=0.35
    )
    figure.suptitle(str(figure.get_label()), y=1 - 0.1 / height)
    if entries:
        figure.legend(
            list(entries.values()),
            list(entries),
            loc="lower center",
            ncols=math.ceil(len(entries) / rows),
            fontsize="small",
            frameon=False,
            handlelength=3,
            borderaxespad=0,
        )


def save_figure(figure: Figure, folder: Path, name: str) -> None:
    _finish(figure)
    with replacing(folder / f"{name}.png") as file:
        figure.savefig(file, format="png", dpi=PNG_DPI)
    with replacing(folder / f"{name}.pdf") as file:
        figure.savefig(file, format="pdf", metadata={"CreationDate": None})
