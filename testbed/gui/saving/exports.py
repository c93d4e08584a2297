"""What the window saves: pictures, plotted data, statistics and settings."""

import csv
import io
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from PyQt5.QtCore import QBuffer, QIODevice
from PyQt5.QtWidgets import QWidget

from testbed import config
from testbed.datafiles.output import replacing
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.panels.panel import Panel

CSV_VERSION = 1


def save_picture(widget: QWidget, path: Path) -> None:
    picture = QBuffer()
    picture.open(QIODevice.OpenModeFlag.WriteOnly)
    widget.grab().save(picture, "PNG")
    with replacing(path) as file:
        file.write(picture.data().data())


def save_plots(panels: Iterable[Panel], path: Path) -> None:
    heading = ("plot", "trace", "x_axis", "x", "y_axis", "y", "y_ci95")
    _save_csv(path, heading, (row for panel in panels for row in _plot_rows(panel)))


def _plot_rows(panel: Panel) -> Iterator[tuple[Any, ...]]:
    x_label, y_label = panel.x_axis.labelText, panel.y_axis.labelText
    for name, trace in panel.plotted.items():
        half_widths = [None] * len(trace.xs) if trace.half_widths is None else trace.half_widths
        for x, y, half_width in zip(trace.xs, trace.ys, half_widths, strict=True):
            yield panel.title, name, x_label, x, y_label, y, half_width


def save_statistics(snapshot: Snapshot, path: Path) -> None:
    """Under the names that `--json` uses, with the settings that they hold for."""
    facts = {"source": snapshot.source, "origin": snapshot.origin}
    values = facts | snapshot.summary | snapshot.counters | {"settings": snapshot.settings}
    _save_csv(path, ("quantity", "value"), _flattened(values))


def _flattened(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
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
    config.save_settings(config.settings_from_json(snapshot.settings), path, force=True)
