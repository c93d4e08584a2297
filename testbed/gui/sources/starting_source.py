"""A window that opens before its receiver does, while the first start compiles."""

import threading
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

from testbed.gui.content.snapshot import Snapshot
from testbed.gui.sources.live_source import LiveSource
from testbed.live.client import Reply
from testbed.live.supervision.window_process import CONNECT


class StartingSource:
    """Shows the lines that `uwofdm run` sends, until one of them gives the receiver's address."""

    def __init__(self, lines: IO[str], keys: str | Path | None) -> None:
        self._keys, self._lines = keys, SimpleQueue[str]()
        self._live: LiveSource | None = None
        threading.Thread(target=self._read, args=(lines,), daemon=True).start()

    def _read(self, lines: IO[str]) -> None:
        for line in lines:
            self._lines.put(line.rstrip())

    def poll(self) -> Snapshot | None:
        if self._live is not None:
            return self._live.poll()
        if self._lines.empty():
            return None
        line = self._lines.get()
        if not line.startswith(CONNECT):
            return Snapshot(state="starting", advice=line)
        self._live = LiveSource(line.removeprefix(CONNECT), self._keys)
        return None

    def send(self, command: str, **arguments: Any) -> int:
        return self._live.send(command, **arguments) if self._live else 0

    def replies(self) -> list[Reply]:
        return self._live.replies() if self._live else []

    def close(self) -> None:
        if self._live is not None:
            self._live.close()
