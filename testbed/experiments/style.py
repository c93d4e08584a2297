"""The look of every figure: a colour per waveform, a line style and marker per variant."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = {"uw": "#0072B2", "cp": "#D55E00", "wifi": "#555555"}
NAMES = {"uw": "UW-OFDM", "cp": "CP-OFDM", "wifi": "other 802.11a/g"}
MARKERS = "os^Dv<>PX*"
LINES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
PNG_DPI = 110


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
    size: tuple[float, float] = (4.4, 3.5),
    **shared: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure without pyplot, so that it needs no display. `size` is that of a panel in inches."""
    figure = Figure((max(size[0] * columns, 6.8), size[1] * rows + 0.9), layout="constrained")
    figure.suptitle(title)
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for axis in axes:
        axis.grid(alpha=0.3)
    return figure, axes


def legend_below(figure: Figure, columns: int = 2) -> None:
    """One legend for all panels, with each label once."""
    entries: dict[str, Any] = {}
    for axis in figure.axes:
        handles, labels = axis.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        below: Any = "outside lower center"  # matplotlib's type stubs lack this place
        figure.legend(
            list(entries.values()),
            list(entries),
            loc=below,
            ncols=columns,
            fontsize="small",
            frameon=False,
            handlelength=3,
        )


def save_figure(figure: Figure, folder: Path, name: str) -> None:
    figure.savefig(folder / f"{name}.png", dpi=PNG_DPI)
    figure.set_layout_engine("none")  # the layout stands, and finding it again would be slow
    figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
