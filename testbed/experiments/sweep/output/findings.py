"""Each point's verdict and link in words, alike for the terminal and the report."""

from collections.abc import Sequence
from typing import NamedTuple

from testbed.experiments.sweep.plan import Json
from testbed.experiments.words import value_text
from testbed.receiver.results.record import DISTURBANCES

# By field of the link: the column's head, and the form of its numbers.
_LINK = {
    "tx_image_db": ("TX image dB", ".1f"),
    "rx_image_db": ("RX image dB", ".1f"),
    "image_db": ("image dB", ".1f"),
    "carrier_leakage_dbc": ("leakage dBc", ".1f"),
    "tone_dbc": ("tone dBc", ".1f"),
    "phase_noise_deg": ("phase noise °", ".2f"),
    "uw": ("UW distortion dB", ".1f"),
    "cp": ("CP distortion dB", ".1f"),
    "wifi": ("distortion dB", ".1f"),
    "delay_spread_ns": ("delay spread ns", ".0f"),
    "flatness_db": ("flatness dB", ".1f"),
    "intersymbol_db": ("intersymbol dB", ".1f"),
    "shaped_image_db": ("uneven image dB", ".1f"),
    "movement_db": ("movement dB", ".1f"),
    "clipped_share": ("clipped", ".2g"),
}
LINK_CAPTION = "The link before correction. What cannot be told from noise is left out."
DISTURBED_CAPTION = (
    "Each kind counts UW + CP bursts. Frames that are left out count only in the FER."
)


class Cells(NamedTuple):
    heads: list[str]
    rows: list[list[str]]


def _by_point(points: Sequence[Json], heads: list[str], rows: list[list[str]]) -> Cells:
    keys = [key.partition(".")[2] for key in points[0]["values"]]
    named = zip(points, rows, strict=True)
    return Cells(keys + heads, [[*map(value_text, x["values"].values()), *row] for x, row in named])


def verdict_cells(points: Sequence[Json], in_full: bool = False) -> Cells | None:
    """None for the points of an earlier release. Unless `in_full`, caveats are only named."""
    points = [point for point in points if point.get("verdict")]
    rows = []
    for verdict in (point["verdict"] for point in points):
        if in_full:
            caveats = " ".join(caveat["text"] for caveat in verdict["caveats"])
            rows.append([verdict["headline"], verdict["detail"].replace("\n", "; "), caveats])
        else:
            codes = ", ".join(caveat["code"] for caveat in verdict["caveats"])
            rows.append([verdict["estimator"], verdict["headline"], codes or "none"])
    heads = ["verdict", "basis", "caveats"] if in_full else ["estimator", "verdict", "caveats"]
    return _by_point(points, heads, rows) if points else None


def disturbed_cells(points: Sequence[Json]) -> Cells | None:
    """Of the points that have disturbed frames. None if there is none."""
    points = [point for point in points if point.get("disturbed", {}).get("frames")]
    rows = []
    for point in points:
        frames = point["disturbed"]
        kinds = ([point[x]["disturbances"][kind] for x in ("uw", "cp")] for kind in DISTURBANCES)
        rows.append(
            [
                f"{frames['frames']} of {frames['of_frames']}",
                str(frames["left_out"]),
                *(f"{uw} + {cp}" for uw, cp in kinds),
                str(frames["period_samples"] or "–"),
            ]
        )
    heads = ["disturbed frames", "left out", *DISTURBANCES, "period in samples"]
    return _by_point(points, heads, rows) if points else None


def link_cells(points: Sequence[Json]) -> Cells | None:
    """With a column for each flaw that some point shows. None if none shows any."""
    links = [_flat(point.get("link") or {}) for point in points]
    shown = {key: x for key, x in _LINK.items() if any(link.get(key) for link in links)}
    rows = [
        [format(link[key], form) if link.get(key) else "–" for key, (_, form) in shown.items()]
        for link in links
    ]
    heads = [head for head, _ in shown.values()]
    if shown and len(rows) > 1 and all(row == rows[0] for row in rows):
        return Cells(["points", *heads], [["all", *rows[0]]])
    return _by_point(points, heads, rows) if shown else None


def _flat(link: Json) -> Json:
    strongest = max((tone["level_dbc"] for tone in link.get("tones") or ()), default=None)
    return link | (link.get("distortion_db") or {}) | {"tone_dbc": strongest}
