"""Results as flat rows: one per point and waveform."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from testbed.experiments.sweep.output.digits import decibels
from testbed.experiments.sweep.output.findings import verdict_of
from testbed.experiments.sweep.output.naming import REFERENCE_KEY
from testbed.experiments.sweep.plan import Json
from testbed.experiments.words import value_text
from testbed.waveform.roles import BURST_KEYS, ROLES

# Newer columns go last, so that the others keep their places.
_NEWER = ("acp_db", "mask_margin_db", "payload_rate_mbps", "bandwidth_hz")
_NEWEST = ("title", "short_title", "precoding", "gmi_", "goodput_")
_LINK_CURVES = ("phase_noise_spectrum", "response")


def notes_of(summary: Json) -> list[str]:
    """What the user should know before trusting the results, each said once."""
    points = summary["points"]
    counts = Counter(note for point in points for note in point.get("notes", ()))
    # A caveat's text may hold each point's own figures, so the first stands for its kind. It may
    # also name the reference, and so never stands for a point with another one.
    texts: dict[tuple[str, str | None], str] = {}
    for point in points:
        for code, text in {x["code"]: x["text"] for x in _caveats(point)}.items():
            counts[texts.setdefault((code, point["values"].get(REFERENCE_KEY)), text)] += 1
    if empty := sum(not any(p.get(name, {}).get("bursts") for name in BURST_KEYS) for p in points):
        advice = " `uwofdm analyze` says what is likely." if summary["recording"] else ""
        counts["No burst could be measured." + advice] = empty
    wanted = summary.get("errors") or 0
    if short := sum(min(p[name]["frame_errors"] for name in ROLES) < wanted for p in points):
        counts[f"The frames ran out before both waveforms had {wanted} frame errors."] = short
    notes = [f"At {count} of {len(points)} points: {note}" for note, count in counts.items()]
    if len(points) < (planned := math.prod(map(len, summary["vary"].values()))):
        notes.insert(0, f"The sweep has not ended: {len(points)} of {planned} points are measured.")
    return notes


def _caveats(point: Json) -> list[Json]:
    return (point.get("verdict") or {}).get("caveats", [])


def _cells(values: Json) -> Json:
    return {key: x if type(x) in (int, float) else value_text(x) for key, x in values.items()}


def gain_rows(gains: Iterable[Json]) -> Iterator[Json]:
    for gain in gains:
        row = _cells(gain["values"]) | {"measure": gain["measure"], "target": gain["target"]}
        for name in ROLES:
            row |= _columns(f"{name}_ebn0_db", gain[name]["ebn0_db"], gain[name]["ebn0_db_ci95"])
        row |= _columns("gain_db", gain["gain_db"], gain["gain_db_ci95"])
        row["notes"] = " ".join(gain["notes"])
        row |= {f"{role}_title": gain[role].get("title") for role in ROLES}
        row |= _columns("net_gain_db", gain.get("net_gain_db"), gain.get("net_gain_db_ci95"))
        row["net_gain_note"] = gain.get("net_gain_note")
        yield row | _backoff_columns(gain.get("amplifier") or {})


def _backoff_columns(setup: Json) -> Json:
    row = {f"amplifier_{key}": setup.get(key) for key in ("model", "smoothness", "distortion_db")}
    for key in ("papr_1e-3_db", "input_backoff_db", "output_backoff_db"):
        row |= {f"{role}_{key}": setup.get(role, {}).get(key) for role in ROLES}
    return row | {key: setup.get(key) for key in ("backoff_gain_db", "channel_compresses")}


def backoff_rows(setups: Iterable[Json]) -> Iterator[Json]:
    for setup in setups:
        named = {f"{role}_title": setup[role]["title"] for role in ROLES}
        yield _cells(setup["values"]) | named | _backoff_columns(setup)


def papr_rows(curves: Sequence[Json]) -> Iterator[Json]:
    """A key is empty where the curve holds for all its values."""
    keys = dict.fromkeys(key for curve in curves for key in curve["values"])
    for curve in curves:
        row = keys | _cells(curve["values"]) | {key: curve[key] for key in ("waveform", "title")}
        for papr_db, share in zip(curve["papr_db"], curve["ccdf"], strict=True):
            yield row | {"papr_db": papr_db, "ccdf": share}


def gain_cells(gain: Json) -> list[str]:
    """Each role's E_b/N_0 and the gain, for people to read."""
    levels = (decibels(gain[role]["ebn0_db"], gain[role]["ebn0_db_ci95"]) for role in ROLES)
    return [*levels, decibels(gain["gain_db"], gain["gain_db_ci95"], "+")]


def _verdict_columns(point: Json, waveform: str) -> Json:
    """Of a figure per waveform, the row has its own. The link's curves are in the JSON alone."""
    row = {}
    for key, value in (point.get("link") or {}).items():
        if key not in _LINK_CURVES:
            value = value.get(waveform) if isinstance(value, dict) else value
            row["link_" + key] = value_text(value) if isinstance(value, list) else value
    if verdict := verdict_of(point):
        row |= {"verdict_" + key: verdict.get(key) for key in ("estimator", "winner", "headline")}
        row["verdict_caveats"] = " ".join(caveat["code"] for caveat in _caveats(point))
        gains = point["cpe_gain"].items()
        row |= {f"cpe_gain_winner_{name}": gain.get("winner") for name, gain in gains}
    return row


def _comparison_columns(point: Json) -> Json:
    verdict = point.get("verdict") or {}
    if "differences" not in verdict:
        return {}
    errors = verdict["frame_errors"] or {}
    row = {"verdict_differences": " ".join(x["code"] for x in verdict["differences"])}
    return row | {f"verdict_frame_errors_{key}": errors.get(key) for key in ("winner", "p_value")}


def table_rows(results: Iterable[Json]) -> Iterator[Json]:
    """Every row has every column, so that the newest are last whichever row first has a value."""
    rows = list(_split_rows(results))
    columns = dict.fromkeys(key for older, _ in rows for key in older)
    for older, newest in rows:
        yield columns | older | newest


def _split_rows(results: Iterable[Json]) -> Iterator[tuple[Json, Json]]:
    for result in results:
        values = _cells(result["values"])
        shared = {"unreadable": result["unreadable"], "gaps": sum(result["gaps"].values())}
        for name, gain in result["cpe_gain"].items():
            db, half = gain["db"], gain["ci95_db"]
            shared |= _columns(f"cpe_gain_db_{name}", db, half and (db - half, db + half))
        shared |= {key: result[key] for key in ("underflows", "clipped_samples") if key in result}
        for end, state in result.get("radios", {}).items():
            shared |= {f"{end}_{key}": state[key] for key in ("frequency_hz", "gain_db")}
        for waveform in BURST_KEYS:
            if waveform in result:
                start = {"point": result["index"], **values, "waveform": waveform}
                own = _flatten(result[waveform])
                disturbed = {key: own.pop(key) for key in list(own) if key.startswith("disturb")}
                disturbed |= {f"disturbed_{k}": x for k, x in result.get("disturbed", {}).items()}
                last = {key: own.pop(key) for key in _NEWER if key in own}
                newest = {key: own.pop(key) for key in list(own) if key.startswith(_NEWEST)}
                older = start | own | shared | last | _verdict_columns(result, waveform) | disturbed
                yield older, _comparison_columns(result) | newest


def _columns(name: str, value: Any, ci95: Any) -> Json:
    low, high = ci95 or (None, None)
    return {name: value, name + "_low": low, name + "_high": high}


def _flatten(measures: Json) -> Json:
    row: Json = {}
    for name, value in measures.items():
        if name.endswith("_ci95"):
            continue
        has_interval, ci95 = name + "_ci95" in measures, measures.get(name + "_ci95")
        if not isinstance(value, dict):
            row |= _columns(name, value, ci95) if has_interval else {name: value}
            continue
        for key, item in value.items():
            column = f"{name}_{key}"
            row |= _columns(column, item, ci95[key]) if ci95 else {column: item}
    return row
