"""What the verdict, the terminal and the window share in putting a summary into words."""

from collections.abc import Mapping
from typing import Any

from testbed.waveform import kinds
from testbed.waveform.roles import OTHERS, REFERENCE, SUBJECT

Json = Mapping[str, Any]

_OTHER_NAMES = {OTHERS: "802.11a/g", "unknown": "unreadable"}


def titles(summary: Json, key: str = "title") -> dict[str, str]:
    """What each role's waveform is called in a summary or a sweep's point, or its `short_title`.

    Where no header has said so, it is the default waveform.
    """
    defaults = {SUBJECT: kinds.subject(), REFERENCE: kinds.reference_for(kinds.DEFAULT_REFERENCE)}
    return {
        role: (summary.get(role) or {}).get(key) or getattr(default, key)
        for role, default in defaults.items()
    }


def burst_names(summary: Json, settings: Json, key: str = "title") -> dict[str, str]:
    """The `title` or `short_title` of each kind of burst.

    Until a header has announced the reference, as just after a change, the settings name it.
    """
    setting = settings.get("waveform", {}).get("reference", kinds.DEFAULT_REFERENCE)
    chosen = kinds.reference_for(setting)
    reference = summary.get(REFERENCE, {}).get(key) or getattr(chosen, key)
    return titles(summary, key) | {REFERENCE: reference} | _OTHER_NAMES


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def with_interval(value: float, half_width: float | None) -> str:
    """Down to the half-width's first digit, or its second after a 1, and four digits at most.

    A value without an interval gets three digits.
    """
    last_digit = abs(value) / 100 if half_width is None else max(half_width / 2, abs(value) / 1e3)
    decimals = next((count for count in range(3) if last_digit >= 10**-count), 3)
    text = f"{value:.{decimals}f}"
    return text if half_width is None else f"{text} ± {max(half_width, 10**-decimals):.{decimals}f}"


def number(value: float | None, form: str) -> str:
    return "–" if value is None else f"{value:{form}}".replace("-", "−")


def as_power(level_db: float | None) -> float:
    return 0.0 if level_db is None else 10 ** (level_db / 10)
