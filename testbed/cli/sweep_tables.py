"""A sweep's results as tables in the terminal."""

from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from testbed.experiments.sweep.output.findings import (
    DISTURBED_CAPTION,
    LINK_CAPTION,
    disturbed_cells,
    link_cells,
    verdict_cells,
)
from testbed.experiments.sweep.output.table import gain_cells
from testbed.experiments.sweep.plan import Json
from testbed.experiments.words import value_text

_MAX_TABLE_POINTS = 60
_UNLIMITED_WIDTH = 1000  # a number folded over two lines would be misread


def print_results(summary: Json) -> None:
    summary = summary | {key: list(map(_as_typed, summary[key])) for key in ("points", "gains")}
    console = Console(width=_UNLIMITED_WIDTH, highlight=False)
    console.print(_points_table(summary))
    points = summary["points"][:_MAX_TABLE_POINTS]
    for cells, caption in (
        (link_cells(points), LINK_CAPTION),
        (disturbed_cells(points), DISTURBED_CAPTION),
        (verdict_cells(points), ""),
    ):
        if cells:
            table = _new_table([" " + head for head in cells.heads], "")
            for row in cells.rows:
                table.add_row(*(Text(" " + cell) for cell in row))
            console.print("", table, *[caption] * bool(caption))
    if gains := summary["gains"][:_MAX_TABLE_POINTS]:
        console.print()
        console.print(
            _gains_table(gains), "In dB, with 95 % intervals. A positive gain is UW-OFDM's."
        )
        if len(gains) < len(summary["gains"]):
            console.print(f"Only the first {len(gains)} curves are shown.")
    for gain in gains:
        curve = [f"{key.partition('.')[2]}={value_text(x)}" for key, x in gain["values"].items()]
        for note in gain["notes"]:
            console.print(Text(f"{' '.join([*curve, _target_text(gain)])}: {note}"))


def _as_typed(result: Json) -> Json:
    """Settings name files by their whole paths, which would make the tables too wide."""
    here = f"{Path.cwd()}/"
    values = result["values"].items()
    short = {key: x.removeprefix(here) if isinstance(x, str) else x for key, x in values}
    return result | {"values": short}


def _new_table(heads: list[str], caption: str) -> Table:
    columns = (Column(Text(head), justify="right") for head in heads)
    return Table(*columns, box=box.SIMPLE_HEAD, caption=caption, padding=0, show_edge=False)


def _target_text(gain: Json) -> str:
    return f"{gain['measure']}={gain['target']:g}"


def _gains_table(gains: list[Json]) -> Table:
    heads = [key.partition(".")[2] for key in gains[0]["values"]]
    table = _new_table([*heads, "target", "UW Eb/N0", "CP Eb/N0", "gain"], "")
    for gain in gains:
        cells = [*map(value_text, gain["values"].values()), _target_text(gain)]
        table.add_row(*map(Text, cells), *(Text(" " + cell) for cell in gain_cells(gain)))
    return table


def _points_table(summary: Json) -> Table:
    points = summary["points"][:_MAX_TABLE_POINTS]
    names = ("uw", "cp", "wifi")
    rows = [(p, name) for p in points for name in names if p.get(name, {}).get("sent")]
    estimators = list(dict.fromkeys(e for p, name in rows for e in p[name]["cpe_mae_rad"]))
    heads = [key.partition(".")[2] for key in summary["vary"]]
    heads += ["", *estimators, "EVM dB", "BER", "FER", "sent", "missed"]
    caption = "Under each estimator: mean absolute CPE error in rad."
    if len(points) < len(summary["points"]):
        caption += f" Only the first {len(points)} points are shown."
    table = _new_table(heads, caption)
    for point, name in rows:
        result = point[name]
        numbers = [(result["cpe_mae_rad"].get(e), ".3g") for e in estimators]
        numbers += [(result["evm_db"], ".1f"), (result["ber"], ".1e"), (result["fer"], ".3g")]
        cells = [*map(value_text, point["values"].values()), name.upper()]
        cells += ["–" if x is None else format(x, form) if x else "0" for x, form in numbers]
        table.add_row(*map(Text, [*cells, str(result["sent"]), str(result["missed"])]))
    return table
