"""A sweep's results as tables in the terminal."""

import textwrap
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from testbed.experiments.sweep.output import gain_tables
from testbed.experiments.sweep.output.digits import decibels, significant
from testbed.experiments.sweep.output.findings import (
    DISTURBED_CAPTION,
    LINK_CAPTION,
    VERDICT_CAPTION,
    Cells,
    difference_texts,
    disturbed_cells,
    link_cells,
    verdict_cells,
)
from testbed.experiments.sweep.output.naming import for_reading
from testbed.experiments.sweep.plan import Json
from testbed.experiments.words import value_text
from testbed.waveform.roles import BURST_KEYS

_MAX_TABLE_POINTS = 60
_UNLIMITED_WIDTH = 1000  # a number folded over two lines would be misread
_CAPTION_WIDTH = 100
# By measure: the column's head, and what the caption says of it.
_NEWER = {
    "gmi_bits": ("GMI/point", " GMI is in bit per data point, and is no rate."),
    "goodput_mbps": ("goodput", " Goodput is in Mbit/s."),
}


def print_results(summary: Json) -> None:
    whole = for_reading(summary)
    parts = ("points", "gains", "amplifier")
    summary = whole | {x: list(map(_as_typed, whole[x][:_MAX_TABLE_POINTS])) for x in parts}
    console, points = Console(width=_UNLIMITED_WIDTH, highlight=False), summary["points"]

    def show(cells: Cells | None, caption: str) -> None:
        if cells:
            table = _new_table([" " + head for head in cells.heads])
            for row in cells.rows:
                table.add_row(*(Text(" " + cell) for cell in row))
            console.print("", table, Text(textwrap.fill(caption, _CAPTION_WIDTH)))

    table, caption = _points_table(summary)
    console.print(table, Text(textwrap.fill(caption, _CAPTION_WIDTH)))
    if len(points) < len(whole["points"]):
        console.print(f"Only the first {len(points)} points are shown.")
    show(link_cells(points), LINK_CAPTION)
    show(disturbed_cells(points), DISTURBED_CAPTION)
    show(verdict_cells(points), VERDICT_CAPTION)
    if differences := difference_texts(list(map(_as_typed, whole["points"]))):
        console.print(Text("\n  ".join(["\nHow the two bursts differ:", *differences])))
    show(gain_tables.backoffs_table(summary), gain_tables.backoffs_caption(summary))
    show(gain_tables.gains_table(summary), gain_tables.gains_caption(summary))
    if len(gains := summary["gains"]) < len(whole["gains"]):
        console.print(f"Only the first {len(gains)} curves are shown.")
    for gain in gains:
        curve = [f"{key.partition('.')[2]}={value_text(x)}" for key, x in gain["values"].items()]
        for note in gain_tables.gain_notes(gain):
            console.print(Text(f"{' '.join([*curve, gain_tables.target_text(gain)])}: {note}"))


def _as_typed(result: Json) -> Json:
    """Settings name files by their whole paths, which would make the tables too wide."""
    here = f"{Path.cwd()}/"
    values = result["values"].items()
    short = {key: x.removeprefix(here) if isinstance(x, str) else x for key, x in values}
    return result | {"values": short}


def _new_table(heads: list[str]) -> Table:
    columns = (Column(Text(head), justify="right") for head in heads)
    return Table(*columns, box=box.SIMPLE_HEAD, padding=0, show_edge=False)


def _points_table(summary: Json) -> tuple[Table, str]:
    """With its caption."""
    rows = [(p, p[x]) for p in summary["points"] for x in BURST_KEYS if p.get(x, {}).get("sent")]
    estimators = list(dict.fromkeys(name for _, own in rows for name in own["cpe_mae_rad"]))
    newer = {key: x for key, x in _NEWER.items() if any(key in own for _, own in rows)}
    heads = [key.partition(".")[2] for key in summary["vary"]]
    heads += ["", *estimators, "EVM dB", "BER", "FER", "sent", "missed"]
    table = _new_table([*heads, *(head for head, _ in newer.values())])
    for point, own in rows:
        errors, ci95 = own["cpe_mae_rad"], own["cpe_mae_rad_ci95"]
        cells = [*map(value_text, point["values"].values()), own["short_title"]]
        cells += [significant(errors.get(x), ci95.get(x), False) for x in estimators]
        cells += [
            decibels(own["evm_db"]),
            f"{own['ber']:.1e}" if own["ber"] else _brief(own, "ber"),
        ]
        cells += [_brief(own, "fer"), str(own["sent"]), str(own["missed"])]
        table.add_row(*map(Text, [*cells, *(_brief(own, key) for key in newer)]))
    caption = "Under each estimator: mean absolute CPE error in rad."
    return table, caption + "".join(text for _, text in newer.values())


def _brief(result: Json, measure: str) -> str:
    return significant(result.get(measure), result.get(measure + "_ci95"), shows_interval=False)
