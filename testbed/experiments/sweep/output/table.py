"""Results as flat rows: one per point and waveform."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from testbed.experiments.sweep.plan import Json


def value_text(value: Any) -> str:
    """A setting's value as a user would write it."""
    if isinstance(value, list):
        return ",".join(map(value_text, value))
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def notes_of(summary: Json) -> list[str]:
    """What the user should know before trusting the results, each said once."""
    points = summary["points"]
    counts = Counter(note for point in points for note in point.get("notes", ()))
    waveforms = ("uw", "cp", "wifi")
    if empty := sum(not any(p.get(name, {}).get("bursts") for name in waveforms) for p in points):
        advice = " `uwofdm analyze` says what is likely." if summary["recording"] else ""
        counts["No burst could be measured." + advice] = empty
    return [f"At {count} of {len(points)} points: {note}" for note, count in counts.items()]


def table_rows(results: Iterable[Json]) -> Iterator[Json]:
    for result in results:
        values = {
            key: value if type(value) in (int, float) else value_text(value)
            for key, value in result["values"].items()
        }
        shared = {"unreadable": result["unreadable"], "gaps": sum(result["gaps"].values())}
        for name, gain in result["cpe_gain"].items():
            db, half = gain["db"], gain["ci95_db"]
            shared |= _columns(f"cpe_gain_db_{name}", db, half and (db - half, db + half))
        shared |= {key: result[key] for key in ("underflows", "clipped_samples") if key in result}
        for end, state in result.get("radios", {}).items():
            shared |= {f"{end}_{key}": state[key] for key in ("frequency_hz", "gain_db")}
        for waveform in ("uw", "cp", "wifi"):
            if waveform in result:
                start = {"point": result["index"], **values, "waveform": waveform}
                yield start | _flatten(result[waveform]) | shared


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
