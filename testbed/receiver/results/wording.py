"""What the verdict and its caveats share in reading a summary and putting it into words."""

from collections.abc import Mapping
from typing import Any

from testbed.waveform import kinds
from testbed.waveform.roles import OTHERS, REFERENCE, SUBJECT

Json = Mapping[str, Any]


def titles(summary: Json, key: str = "title") -> dict[str, str]:
    """What each role's waveform is called in a summary or a sweep's point, or its `short_title`.

    Where no header has said so, it is the default waveform.
    """
    defaults = {SUBJECT: kinds.subject(), REFERENCE: kinds.reference_for(kinds.DEFAULT_REFERENCE)}
    return {
        role: (summary.get(role) or {}).get(key) or getattr(default, key)
        for role, default in defaults.items()
    }


def burst_titles(summary: Json) -> dict[str, str]:
    """The short titles, also of other people's packets."""
    return titles(summary, "short_title") | {OTHERS: "802.11a/g"}


def number(value: float | None, form: str) -> str:
    return "–" if value is None else f"{value:{form}}".replace("-", "−")


def as_power(level_db: float | None) -> float:
    return 0.0 if level_db is None else 10 ** (level_db / 10)
