"""What the window saves: pictures, plotted data, statistics and settings."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from testbed import config
from testbed.datafiles.output import replacing
from testbed.gui.content import link
from testbed.gui.content.plots import Plot
from testbed.gui.content.snapshot import Snapshot

CSV_VERSION = 1
_IDLE_SECTIONS = {"radio": ("channel",), "file": ("channel", "live", "radio", "tx", "rx")}
"""By source, the settings that say nothing of its signal."""


def save_sheet(
    snapshot: Snapshot,
    rows: list[list[tuple[Plot, int]]],
    path: Path,
    figures: Sequence[link.Figure] = (),
) -> None:
    from testbed.gui.saving import pictures  # matplotlib would delay every start

    pictures.save_sheet(snapshot, rows, path, figures)


def save_plot(snapshot: Snapshot, plot: Plot, path: Path) -> None:
    from testbed.gui.saving import pictures

    pictures.save_plot(snapshot, plot, path)


def save_data(
    plots: Iterable[Plot],
    path: Path,
    figures: Sequence[link.Figure] = (),
    names: Mapping[str, str] | None = None,
) -> None:
    """`names` are those of the waveforms, by the key with which a trace's name begins."""
    heading = ("plot", "trace", "x_axis", "x", "y_axis", "y", "y_ci95", "waveform")
    table = [(link.TITLE, x.name, None, None, x.unit, x.value, None, None) for x in figures]
    rows = (row for plot in plots for row in _plot_rows(plot, names or {}))
    _save_csv(path, heading, [*table, *rows])


def _plot_rows(plot: Plot, names: Mapping[str, str]) -> Iterator[tuple[Any, ...]]:
    for name, series in plot.series.items():
        waveform = names.get(name.partition(" ")[0])
        half_widths = [None] * len(series.xs) if series.half_widths is None else series.half_widths
        for x, y, half_width in zip(series.xs, series.ys, half_widths, strict=True):
            yield plot.title, name, plot.x_label, x, plot.y_label, y, half_width, waveform


def save_statistics(snapshot: Snapshot, path: Path) -> None:
    """Under the names that `--json` uses, with the settings that they hold for."""
    facts = {"source": snapshot.source, "origin": snapshot.origin}
    idle = _IDLE_SECTIONS.get(snapshot.source, ())
    settings = {name: section for name, section in snapshot.settings.items() if name not in idle}
    summary = snapshot.summary | {"verdict": snapshot.verdict}  # of the headline's estimator
    values = facts | summary | snapshot.counters | {"settings": settings}
    _save_csv(path, ("quantity", "value"), _flattened(values))


def _flattened(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
            yield from _flattened({str(n): item for n, item in enumerate(value)}, f"{prefix}{key}.")
        else:
            yield prefix + key, " ".join(map(str, value)) if isinstance(value, list) else value


def _save_csv(path: Path, heading: tuple[str, ...], rows: Iterable[tuple[Any, ...]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\r\n")
    writer.writerow(("version", *heading))
    writer.writerows((CSV_VERSION, *map(_cell, row)) for row in rows)
    with replacing(path) as file:
        # The byte-order mark lets a spreadsheet read the Greek letters.
        file.write(text.getvalue().encode("utf-8-sig", errors="replace"))


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    is_formula = isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@")
    return f"'{value}" if is_formula else value


def save_settings(snapshot: Snapshot, path: Path) -> None:
    settings = config.settings_from_json(snapshot.settings)
    if (dial := snapshot.residual_cfo_before_sweep) is not None:
        settings = config.with_changes(settings, {"receiver.residual_cfo": dial})
    config.save_settings(settings, path, force=True)
