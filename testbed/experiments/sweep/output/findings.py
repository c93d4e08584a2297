"""Each point's verdict and link in words, alike for the terminal and the report."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from testbed.experiments.sweep.plan import Json
from testbed.experiments.words import value_text
from testbed.receiver.results.record import DISTURBANCES
from testbed.receiver.results.wording import titles
from testbed.waveform.roles import OTHERS, REFERENCE, ROLES, SUBJECT

# By field of the link: the column's head, and the form of its numbers.
_LINK = {
    "tx_image_db": ("TX image dB", ".1f"),
    "rx_image_db": ("RX image dB", ".1f"),
    "image_db": ("image dB", ".1f"),
    "carrier_leakage_dbc": ("leakage dBc", ".1f"),
    "tone_dbc": ("tone dBc", ".1f"),
    "phase_noise_deg": ("phase noise °", ".2f"),
    SUBJECT: ("{} distortion dB", ".1f"),
    REFERENCE: ("{} distortion dB", ".1f"),
    OTHERS: ("distortion dB", ".1f"),
    "delay_spread_ns": ("delay spread ns", ".0f"),
    "flatness_db": ("flatness dB", ".1f"),
    "intersymbol_db": ("intersymbol dB", ".1f"),
    "shaped_image_db": ("uneven image dB", ".1f"),
    "movement_db": ("movement dB", ".1f"),
    "clipped_share": ("clipped", ".2g"),
}
LINK_CAPTION = "The link before correction. What cannot be told from noise is left out."
DISTURBED_CAPTION = (
    "Each kind counts UW + reference bursts. Frames that are left out count only in the FER."
)
VERDICT_CAPTION = (
    "The first verdict is on the error of tracking the phase, and is no gain in SNR. The second "
    "compares the two bursts' errors frame by frame."
)
_LEVEL_DB = re.compile(r"[\d.]+(?= dB)")


class Cells(NamedTuple):
    heads: list[str]
    rows: list[list[str]]


def by_values(results: Sequence[Json], heads: list[str], rows: list[list[str]]) -> Cells:
    """With the values of each result's swept keys before its row."""
    keys = [key.partition(".")[2] for key in results[0]["values"]]
    named = zip(results, rows, strict=True)
    return Cells(keys + heads, [[*map(value_text, x["values"].values()), *row] for x, row in named])


def verdict_of(point: Json) -> Json | None:
    """Earlier releases said "wins by 2.44 dB" of the CPE error, which reads as a gain in SNR."""
    verdict: Json | None = point.get("verdict")
    if not verdict or "differences" in verdict or "headline" not in verdict:
        return verdict
    headline, detail = verdict["headline"], verdict["detail"]
    if verdict["winner"]:
        ratio_db = abs(point["cpe_gain"][verdict["estimator"]]["db"])
        less = f"{100 - 100 * 10 ** (-ratio_db / 20):.2g} % less CPE error"
        headline = f"{titles(point)[verdict['winner']]} has {less}"
        detail = f"Ratio of the errors {ratio_db:.1f} dB, {detail}"
    detail = re.sub(r"UW gain(?: in CPE error)?", "ratio of the CPE errors", detail)
    return verdict | {"headline": headline, "detail": detail[:1].upper() + detail[1:]}


def verdict_cells(points: Sequence[Json], in_full: bool = False) -> Cells | None:
    """None for the points of an earlier release. Unless `in_full`, caveats are only named."""
    points = [point for point in points if point.get("verdict")]
    rows = []
    for point in points:
        verdict = verdict_of(point) or {}
        errors = _frame_errors_text(point, in_full)
        if in_full:
            caveats = " ".join(caveat["text"] for caveat in verdict["caveats"])
            detail = verdict["detail"].replace("\n", "; ")
            rows.append([verdict["headline"], detail, errors, caveats])
        else:
            codes = ", ".join(caveat["code"] for caveat in verdict["caveats"])
            rows.append([verdict["estimator"], verdict["headline"], errors, codes or "none"])
    heads = ["verdict", "basis"] if in_full else ["estimator", "verdict"]
    return by_values(points, [*heads, "frame errors", "caveats"], rows) if points else None


def _frame_errors_text(point: Json, in_full: bool) -> str:
    if "frame_errors" not in point["verdict"]:
        return "–"
    if not (errors := point["verdict"]["frame_errors"]):
        return "–" if any(point[role]["frame_errors"] for role in ROLES) else "none"
    if in_full:
        return str(errors["text"])
    short = titles(point, "short_title")
    counts = ", ".join(f"{short[x]} {round(errors[x] * errors['frames'])}" for x in ROLES)
    return f"{short[errors['winner']] + ' has fewer' if errors['winner'] else 'unclear'}: {counts}"


def difference_texts(points: Sequence[Json]) -> list[str]:
    """Each difference between the two bursts once, with where it holds unless that is everywhere.

    A level in dB is measured, and so scatters from point to point. Its range is given.
    """
    points = [x for x in points if "differences" in (x.get("verdict") or {})]
    points = [x for x in points if all(x[role]["bursts"] for role in ROLES)]
    found: dict[str, list[tuple[Json, list[str]]]] = {}
    for point in points:
        for text in (difference["text"] for difference in point["verdict"]["differences"]):
            found.setdefault(_LEVEL_DB.sub("\0", text), []).append((point, _LEVEL_DB.findall(text)))
    texts = []
    for text, cases in found.items():
        levels = sorted((level for _, own in cases for level in own), key=float)
        span = " to ".join(dict.fromkeys(levels[:1] + levels[-1:]))
        texts.append(_where([point for point, _ in cases], points) + text.replace("\0", span))
    return texts


def _where(some: Sequence[Json], points: Sequence[Json]) -> str:
    if len(some) == len(points):
        return ""

    def values(among: Sequence[Json], key: str) -> list[str]:
        return list(dict.fromkeys(value_text(point["values"][key]) for point in among))

    own = {key: values(some, key) for key in points[0]["values"]}
    own = {key: x for key, x in own.items() if len(x) < len(values(points, key))}
    chosen = sum(all(value_text(p["values"][key]) in x for key, x in own.items()) for p in points)
    if chosen != len(some):
        return f"At {len(some)} of {len(points)} points: "
    return (
        "With "
        + " and ".join(f"{k.partition('.')[2]}={','.join(x)}" for k, x in own.items())
        + ": "
    )


def disturbed_cells(points: Sequence[Json]) -> Cells | None:
    """Of the points that have disturbed frames. None if there is none."""
    points = [point for point in points if point.get("disturbed", {}).get("frames")]
    rows = []
    for point in points:
        frames = point["disturbed"]
        kinds = ([point[x]["disturbances"][kind] for x in ROLES] for kind in DISTURBANCES)
        rows.append(
            [
                f"{frames['frames']} of {frames['of_frames']}",
                str(frames["left_out"]),
                *(f"{own} + {theirs}" for own, theirs in kinds),
                str(frames["period_samples"] or "–"),
            ]
        )
    heads = ["disturbed frames", "left out", *DISTURBANCES, "period in samples"]
    return by_values(points, heads, rows) if points else None


def link_cells(points: Sequence[Json]) -> Cells | None:
    """With a column for each flaw that some point shows. None if none shows any."""
    links = [_flat(point.get("link") or {}) for point in points]
    shown = {key: x for key, x in _LINK.items() if any(link.get(key) for link in links)}
    rows = [
        [format(link[key], form) if link.get(key) else "–" for key, (_, form) in shown.items()]
        for link in links
    ]
    short = {role: {titles(x, "short_title")[role] for x in points} for role in ROLES}
    names = {str(role): min(x) if len(x) == 1 else "reference" for role, x in short.items()}
    heads = [head.format(names.get(key)) for key, (head, _) in shown.items()]
    if shown and len(rows) > 1 and all(row == rows[0] for row in rows):
        return Cells(["points", *heads], [["all", *rows[0]]])
    return by_values(points, heads, rows) if shown else None


def _flat(link: Json) -> Json:
    strongest = max((tone["level_dbc"] for tone in link.get("tones") or ()), default=None)
    return link | (link.get("distortion_db") or {}) | {"tone_dbc": strongest}
