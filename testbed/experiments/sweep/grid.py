"""The `--vary KEY=VALUES` notation."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from testbed.config import Settings
from testbed.config.values import NUMBER, nearest, normal_key
from testbed.datafiles.text import excerpt, plain
from testbed.errors import SettingError

MAX_POINTS = 10_000

SHORT_NAMES = {
    "epsilon": "receiver.residual_cfo",
    "snr": "channel.snr_db",
    "delay_spread": "channel.delay_spread_ns",
    "word": "waveform.unique_word",
    "tx_gain": "radio.tx_gain_db",
    "rx_gain": "radio.rx_gain_db",
    "backoff": "channel.amplifier_backoff_db",
    "doppler": "channel.doppler_hz",
}
"""Besides these, every key of `_SECTIONS` can be given without its section."""
_SECTIONS = ("waveform", "receiver", "channel", "radio")
_QUANTITY = re.compile(rf"({NUMBER})\s*(?:([kmg]?)(?:hz)?|db|dbfs|dbc|ns|ppm|deg)")
_SCALES = {"k": 10**3, "m": 10**6, "g": 10**9}
_RANGE_FORM = "write START:STOP:STEP, as in 0:30:5"


@dataclass(frozen=True)
class Axis:
    key: str
    """`section.key`."""
    values: tuple[str, ...]
    """As typed; the settings validate them."""


def parse_axes(options: Sequence[str]) -> list[Axis]:
    axes = [_parse_axis(option) for option in options]
    keys = [axis.key for axis in axes]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise SettingError(f"{repeated[0]} is varied twice: list all its values in one --vary.")
    _check_size(math.prod(len(axis.values) for axis in axes))
    return axes


def _check_size(points: int) -> None:
    if points > MAX_POINTS:
        raise SettingError(
            f"The grid has over {MAX_POINTS:,} points, which is the limit: take larger steps, or "
            "split the sweep."
        )


def _parse_axis(option: str) -> Axis:
    name, _, text = option.partition("=")
    values: list[str] = []
    # A comma between brackets belongs to one value, such as a list of estimators.
    for item in re.findall(r"(?:\[[^\[\]]*\]|[^,])+", text):
        values += _expand(item.strip()) if item.strip() else []
        _check_size(len(values))
    if not values:
        raise SettingError(
            f"--vary {excerpt(option)} has no values: write KEY=A,B,C or KEY=START:STOP:STEP."
        )
    return Axis(full_key(name), tuple(values))


def full_key(name: str) -> str:
    """A key with its section, from that, from a short name or from the key alone."""
    name = normal_key(name)
    if "." in name:
        return name
    defaults = Settings()
    known = SHORT_NAMES | {
        key: f"{section}.{key}"
        for section in _SECTIONS
        for key in type(getattr(defaults, section)).model_fields
    }
    if name == "cfo":
        raise SettingError("Vary residual_cfo (left in for the estimators) or cfo_hz (the link's).")
    if name not in known:
        raise SettingError(
            f"There is no setting {excerpt(name)}: the nearest is {nearest(name, known)}."
        )
    return known[name]


def _expand(item: str) -> list[str]:
    """A range includes its stop. Decimal arithmetic makes 0.1 + 0.2 exactly 0.3."""
    matches = [_QUANTITY.fullmatch(part.strip()) for part in plain(item).lower().split(":")]
    numbers = [Decimal(m[1].replace("_", "")) * _SCALES.get(m[2], 1) for m in matches if m]
    if len(matches) == 1 or not matches[0]:
        return [item]
    if len(matches) != 3 or len(numbers) != 3:
        raise SettingError(f"{excerpt(item)} is not a range: {_RANGE_FORM}.")
    start, stop, step = numbers
    if step == 0 or (start != stop and (stop - start) / step < 1):
        raise SettingError(
            f"The step of {excerpt(item)} does not lead from start to stop: {_RANGE_FORM}."
        )
    count = int((stop - start) / step) + 1
    _check_size(count)
    return [format(start + n * step, "f") for n in range(count)]
