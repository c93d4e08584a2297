"""What a driver prints, as messages that a user can read."""

import logging
import re

from testbed.radios import trace

log = logging.getLogger(__name__)

_COLOURS = re.compile(r"\x1b\[[\d;]*m")
# A letter for each overflow, underflow or late packet. The testbed counts those itself.
_STATUS_LETTERS = re.compile(r"^(?:[OULSD]+$|[OULSD]+(?=\[))")
_TAGS = re.compile(r"^(?:\[[^\]]*\] *)+")
_LONGEST_LINE, _MOST_LINES = 1000, 20


class DriverOutput:
    """Each line is logged once: UHD prints its own twice, and a lost radio's without end."""

    def __init__(self, uri: str) -> None:
        self._uri = uri
        self._unfinished = b""
        self._logged: set[str] = set()

    def add(self, printed: bytes) -> None:
        *lines, rest = (self._unfinished + printed).split(b"\n")
        self._unfinished = rest[-_LONGEST_LINE:]
        for line in lines:
            self._log(line.decode(errors="replace"))

    def _log(self, line: str) -> None:
        text = _TAGS.sub("", _STATUS_LETTERS.sub("", _COLOURS.sub("", line))).strip()
        text = text[:_LONGEST_LINE]
        if text:
            trace.note("printed", text)
        if text and text not in self._logged and len(self._logged) < _MOST_LINES:
            self._logged.add(text)
            log.warning("The driver of %s says: %s", self._uri, text)
