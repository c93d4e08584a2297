"""One HTML file that holds a sweep's figures, results and everything needed to repeat it."""

import base64
import json
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from testbed.experiments.sweep.output import gain_tables
from testbed.experiments.sweep.output.digits import decibels, significant
from testbed.experiments.sweep.output.figures import SavedFigure
from testbed.experiments.sweep.output.findings import (
    DISTURBED_CAPTION,
    LINK_CAPTION,
    VERDICT_CAPTION,
    difference_texts,
    disturbed_cells,
    link_cells,
    verdict_cells,
)
from testbed.experiments.sweep.output.naming import Names, for_reading
from testbed.experiments.sweep.output.table import notes_of, table_rows
from testbed.experiments.sweep.plan import Json
from testbed.experiments.words import value_text
from testbed.waveform.roles import SUBJECT

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { border-bottom: 1px solid #ddd; padding: 3px 10px; text-align: left; vertical-align: top }
.wide { overflow-x: auto } .wide td { white-space: nowrap } img { max-width: 100% }
figure { margin: 2rem 0 } figcaption { color: #555; max-width: 48rem }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f4f4f4; padding: 0.6rem }
"""
_SOURCES = {
    "simulation": "Simulated: no radio was involved.",
    "radio": "Measured through the radios listed below.",
    "recording": "Measured on a recording.",
}
_COUNTS = ("waveform", "sent", "missed", "unreadable")
_MEASURES = ("fer", "ber", "coded_ber", "ebn0_db", "snr_db", "evm_db", "tx_papr_db", "sidelobe_db")
_OPTIONAL_COUNTS = ("clipped_samples",)
_OPTIONAL_MEASURES = (
    *("acp_db", "mask_margin_db", "payload_rate_mbps", "bandwidth_hz"),
    *("gmi_bits", "goodput_mbps"),
)
_HEADS = {
    "gmi_bits": "gmi_bits (per data point)",
    "tx_papr_db": "tx_papr_db (mean, not oversampled)",
}
_PIXELS_PER_INCH = 150


def report_html(summary: Json, figures: Sequence[SavedFigure], command: str, made: str) -> str:
    summary, names = for_reading(summary), Names(summary)
    varied = ", ".join(summary["vary"]) or "one point"
    settings = [
        (f"{section}.{key}", "varied" if f"{section}.{key}" in summary["vary"] else value_text(x))
        for section, values in summary["settings"].items()
        if isinstance(values, dict)
        for key, x in values.items()
        if key != "responses"
    ]
    source = _SOURCES[summary["source"]]
    if summary["recording"] and summary["recording"]["simulated"]:
        source += " The recording is simulated."
    if summary["source"] == "simulation" and (
        like := summary["settings"]["channel"].get("imitates")
    ):
        source += f" The channel imitates the link of {like}."
    parts = [
        f'<!DOCTYPE html>\n<html lang="en"><meta charset="utf-8"><style>{_STYLE}</style>',
        _tag("title", f"Sweep: {varied}"),
        _tag("h1", f"{names.head(SUBJECT)} against {' and '.join(names.references())}: {varied}"),
        _tag("p", f"{source} {len(summary['points'])} points; {made}."),
        _tag("pre", command) if command else "",
        _table(
            ("Varied", "Values"),
            ((k, " ".join(map(value_text, v))) for k, v in summary["vary"].items()),
        ),
        *(_tag("p", note) for note in notes_of(summary)),
        *_differences(summary["points"]),
        *_gains(summary),
        *_backoffs(summary),
        *_findings(summary["points"]),
        _tag("h2", "Figures"),
        _tag("p", "Bars and brackets are 95 % confidence intervals."),
        *map(_figure, figures),
        _tag("h2", "Results"),
        f'<div class="wide">{_results(summary)}</div>',
        _tag("h2", "Seeds and inputs"),
        _table(("Input", "Value"), _inputs(summary)),
        _tag("h2", "Settings"),
        _table(("Setting", "Value"), settings),
        _tag("h2", "Versions"),
        _table(("Package", "Version"), summary["versions"].items()),
        "</html>\n",
    ]
    return "\n".join(parts)


def _tag(name: str, text: Any) -> str:
    return f"<{name}>{escape(str(text))}</{name}>"


def _table(heads: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    lines = ["".join(_tag("th", head) for head in heads)]
    lines += ["".join(_tag("td", cell) for cell in row) for row in rows]
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _differences(points: Sequence[Json]) -> list[str]:
    items = "".join(_tag("li", text) for text in difference_texts(points))
    return [_tag("h2", "How the two bursts differ"), f"<ul>{items}</ul>"] if items else []


def _gains(summary: Json) -> list[str]:
    if not (cells := gain_tables.gains_table(summary)):
        return []
    notes = (" ".join(gain_tables.gain_notes(gain)) for gain in summary["gains"])
    rows = ([*row, note] for row, note in zip(cells.rows, notes, strict=True))
    caption = _tag("p", gain_tables.gains_caption(summary))
    return [_tag("h2", "Gains"), caption, _table([*cells.heads, "notes"], rows)]


def _backoffs(summary: Json) -> list[str]:
    if not (cells := gain_tables.backoffs_table(summary)):
        return []
    caption = _tag("p", gain_tables.backoffs_caption(summary))
    return [_tag("h2", "PAPR and amplifier back-off"), caption, _table(*cells)]


def _findings(points: Sequence[Json]) -> list[str]:
    parts = []
    if verdicts := verdict_cells(points, in_full=True):
        parts += [_tag("h2", "Verdicts"), _tag("p", VERDICT_CAPTION), _table(*verdicts)]
    if disturbed := disturbed_cells(points):
        parts += [_tag("h2", "Disturbed frames"), _tag("p", DISTURBED_CAPTION), _table(*disturbed)]
    if links := link_cells(points):
        parts += [_tag("h2", "The link"), _tag("p", LINK_CAPTION), _table(*links)]
    return parts


def _figure(figure: SavedFigure) -> str:
    data = base64.b64encode(figure.png.read_bytes()).decode()
    width = round(figure.width_inches * _PIXELS_PER_INCH)
    image = f'<img alt="{escape(figure.title)}" width="{width}" src="data:image/png;base64,{data}">'
    return f"<figure>{_tag('h3', figure.title)}{image}{_tag('figcaption', figure.caption)}</figure>"


def _results(summary: Json) -> str:
    rows = [row | {"waveform": row["title"]} for row in table_rows(summary["points"])]
    columns = dict.fromkeys(key for row in rows for key in row)
    errors = [
        name.removesuffix("_low")
        for name in columns
        if name.startswith(("cpe_mae_rad_", "residual_cfo_rmse_")) and name.endswith("_low")
    ]
    plain = [*summary["vary"], *_COUNTS, *(x for x in _OPTIONAL_COUNTS if x in columns)]
    measures = [*errors, *_MEASURES, *(x for x in _OPTIONAL_MEASURES if x in columns)]
    cells = (
        [
            *(
                "–" if row.get(key) is None and key not in summary["vary"] else value_text(row[key])
                for key in plain
            ),
            *(_measure(row, key) for key in measures),
        ]
        for row in rows
    )
    return _table([*plain, *(_HEADS.get(x, x) for x in measures)], cells)


def _measure(row: Json, name: str) -> str:
    low, high = row.get(name + "_low"), row.get(name + "_high")
    text = decibels if name.endswith("_db") else significant
    return text(row.get(name), None if low is None or high is None else (low, high))


def _inputs(summary: Json) -> list[tuple[str, Any]]:
    rows = [("frames per point", summary["frames"] or "all")]
    if summary.get("errors"):
        rows.append(("frame errors with which a point ends sooner", summary["errors"]))
    if summary["source"] == "simulation":
        seeds = summary["vary"].get("channel.seed", [summary["settings"]["channel"]["seed"]])
        rows.append(("channel seed (points with one seed share their draws)", value_text(seeds)))
    rows.append(("payload seed", "the frame number"))
    if summary["recording"]:
        rows.append(("recording", json.dumps(summary["recording"], ensure_ascii=False)))
    radios = {
        (f"{end} radio", f"{state['hardware']} at {state['uri']}, {state['mode']}"): None
        for point in summary["points"]
        for end, state in point.get("radios", {}).items()
    }
    return [*rows, *radios, *((name, f"digest {x}") for name, x in summary["files"].items())]
