"""TOML as people type it: a value such as `2.45 GHz` or `qpsk` needs no quotes."""

import json
import re
from pathlib import Path
from typing import Any

import tomli

from testbed.datafiles.limits import reading
from testbed.datafiles.text import decode_text, excerpt, plain
from testbed.errors import SettingError

MAX_SETTINGS_BYTES = 2**20
_MAX_MENDED_LINES = 100
_ASSIGNMENT = re.compile(r"""(\s*[\w.-]+\s*=)\s*(?:"([^"]*)"|([^"'#\[{\s][^"#=]*))\s*(?:#.*)?""")
_STRAIGHT_QUOTES = str.maketrans(dict.fromkeys("“”„", '"') | dict.fromkeys("‘’", "'"))


def read_toml(path: Path) -> dict[str, Any]:
    with reading(path), path.open("rb") as file:
        content = file.read(MAX_SETTINGS_BYTES + 1)
    if len(content) > MAX_SETTINGS_BYTES:
        raise SettingError(f"{path} is over the limit of 1 MiB for settings. Is it the right file?")
    lines = decode_text(content).split("\n")
    for _ in range(_MAX_MENDED_LINES):
        try:
            return tomli.loads("\n".join(lines) + "\n")
        except (ValueError, RecursionError) as error:
            reason, _, place = str(error).partition(" (at ")
            found = re.match(r"line (\d+)", place)
            number = min(int(found[1]), len(lines)) if found else len(lines)
            line = lines[number - 1]
            lines[number - 1] = _mended(line)
            if lines[number - 1] == line:
                break
    raise SettingError(
        f"{path}, line {number}: {reason} in {excerpt(line.strip())}. "
        'Write each [section] once, and under it lines of key = value or key = "text".'
    )


def _mended(line: str) -> str:
    """The line with its value in quotes, and the backslashes of a Windows path escaped."""
    line = plain(line).translate(_STRAIGHT_QUOTES)
    match = _ASSIGNMENT.fullmatch(line) if len(line) < 2000 else None
    if not match:
        return line
    value = match[3].strip() if match[2] is None else match[2].replace("\\\\", "\\")
    return f"{match[1]} {json.dumps(value, ensure_ascii=False)}"
