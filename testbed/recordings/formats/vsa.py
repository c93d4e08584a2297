"""The header of a Keysight 89600 VSA recording, which IIO-Oscilloscope writes too.

In text it is lines of a name and a value, up to `Y`. In a MAT file each is a variable. A name may
end in the number of its channel, from 1.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from testbed.datafiles.cells import parse_number
from testbed.datafiles.text import decode_text, open_text, plain
from testbed.errors import UserError
from testbed.recordings.formats.dataset import Dataset

VSA_SAMPLES_NAME = re.compile(r"Y(\d*)(_\d+)?")
_MAGIC = re.compile(r"^\W{0,3}XDelta\d*\W", re.MULTILINE | re.IGNORECASE)
_ENTRY = re.compile(r"""\s*["']?([A-Za-z]\w*)["']?[\s,;]*(.*?)[\s,;]*""")
_MAX_HEADER_LINES, _MAX_LINE_LENGTH = 500, 1000
_FREQUENCY_DOMAIN = 1


class TextHeader(NamedTuple):
    values: dict[str, float]
    lines: int


def is_vsa_text(head: bytes) -> bool:
    text = decode_text(head)
    return "\0" not in text and _MAGIC.search(text) is not None


def read_text_header(path: Path) -> TextHeader:
    values, count = {}, 0
    with open_text(path) as file:
        lines = iter(lambda: plain(file.readline(_MAX_LINE_LENGTH)), "")
        for number, line in enumerate(islice(lines, _MAX_HEADER_LINES), 1):
            if entry := _ENTRY.fullmatch(" ".join(line.split())[:200]):
                count = number
                if VSA_SAMPLES_NAME.fullmatch(entry[1]):
                    break
                with suppress(ValueError):
                    values[entry[1].lower()] = parse_number(entry[2].strip('"')).real
            elif values and re.match(r"""\s*["']?[-+.]?\d""", line):
                break
    return TextHeader(values, count)


def _rate_hz(step_s: float) -> float:
    """The step is often printed to seven digits, or single: 1.627604e-08 means 61.44 MS/s."""
    rate_hz = 1 / step_s
    rounded_hz = float(f"{rate_hz:.4e}")
    return rounded_hz if abs(rounded_hz - rate_hz) < 5e-7 * rate_hz else rate_hz


def apply_header(
    path: Path, dataset: Dataset, values: Mapping[str, float], channel: int | None
) -> Dataset:
    """`values` has the names in lower case."""

    def value(name: str) -> float | None:
        return values.get(f"{name}{(channel or 0) + 1}", values.get(name))

    if value("xdomain") == _FREQUENCY_DOMAIN:
        raise UserError(f"{path} holds a spectrum (XDomain is 1): save the time recording.")
    step_s = value("xdelta")
    dataset.sample_rate_hz = _rate_hz(step_s) if step_s and step_s > 0 else None
    dataset.frequency_hz = value("inputcenter")
    dataset.format = f"VSA {dataset.format}"
    if dataset.full_scale == "assumed":
        dataset.full_scale = "unknown"  # They are volts, or counts.
    return dataset
