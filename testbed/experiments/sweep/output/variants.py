"""The distinct transmitters of a sweep, from its settings."""

import json
from collections.abc import Callable
from typing import NamedTuple

from testbed.config import Settings, settings_from_json, with_changes
from testbed.experiments.sweep.plan import Json


class Variant(NamedTuple):
    values: Json
    """Of the swept keys that matter."""
    settings: Settings


def variants(summary: Json, matters: Callable[[str], bool], most: int) -> list[Variant]:
    """The first settings that differ in a key that matters, which is asked by `section.key`."""
    keys = [key for key, x in summary["vary"].items() if len(x) > 1 and matters(key)]
    firsts: dict[str, Json] = {}
    for point in summary["points"]:
        firsts.setdefault(json.dumps([point["values"][key] for key in keys]), point["values"])
    # The receiver's settings may name files that are gone, and shape nothing that is sent.
    base = settings_from_json({k: x for k, x in summary["settings"].items() if k != "receiver"})
    found = []
    for values in list(firsts.values())[:most]:
        changes = {key: x for key, x in values.items() if not key.startswith("receiver.")}
        found.append(Variant({key: values[key] for key in keys}, with_changes(base, changes)))
    return found


def has_amplifier(summary: Json) -> bool:
    """Whether the simulated channel has one at any point."""
    fixed = [summary["settings"]["channel"].get("amplifier_backoff_db")]
    backoffs_db = summary["vary"].get("channel.amplifier_backoff_db", fixed)
    return summary["source"] == "simulation" and any(x is not None for x in backoffs_db)
