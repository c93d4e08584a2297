"""Numbers for people to read, with no more digits than their intervals support."""

import math
from collections.abc import Sequence

Interval = Sequence[float] | None


def _half(ci95: Interval) -> float:
    return (ci95[1] - ci95[0]) / 2 if ci95 else 0.0


def _with_interval(value: float, ci95: Interval, form: str) -> str:
    texts = [
        format(x, form).removesuffix(".") if x or "f" in form else "0"
        for x in (value, *(ci95 or ()))
    ]
    return "{} [{}, {}]".format(*texts) if ci95 else texts[0]


def decibels(value: float | None, ci95: Interval = None, sign: str = "") -> str:
    """To a tenth, or to a hundredth where the interval is narrower than that."""
    decimals = 2 if 0 < _half(ci95) < 0.1 else 1
    return "–" if value is None else _with_interval(value, ci95, f"{sign}.{decimals}f")


def significant(value: float | None, ci95: Interval = None, shows_interval: bool = True) -> str:
    """Three digits, or two where the interval leaves the second one open."""
    if value is None:
        return "–"
    is_rough = ci95 and (not value or _half(ci95) >= 10 ** (math.floor(math.log10(abs(value))) - 1))
    return _with_interval(value, ci95 if shows_interval else None, "#.2g" if is_rough else "#.3g")
