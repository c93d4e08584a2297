"""What the verdict and its caveats share in reading a summary and putting it into words."""

from collections.abc import Mapping
from typing import Any

Json = Mapping[str, Any]

NAMES = {"uw": "UW-OFDM", "cp": "CP-OFDM"}


def number(value: float | None, form: str) -> str:
    return "–" if value is None else f"{value:{form}}".replace("-", "−")


def as_power(level_db: float | None) -> float:
    return 0.0 if level_db is None else 10 ** (level_db / 10)
