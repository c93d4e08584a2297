"""Snapshots from a recording. All reading and analysis happen in another process."""

import time
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from testbed.config.choosing import choose_settings
from testbed.errors import UserError
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.sources.worker import Worker
from testbed.live.client import Reply
from testbed.recordings.options import ReadOptions

_PROGRESS_INTERVAL_S = 0.3


@dataclass(frozen=True)
class FileRequest:
    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)
    config: str | None = None
    changes: dict[str, str] = field(default_factory=dict)


class FileSource:
    """Its commands are `seek`, `change`, `sweep`, `stop_sweep` and `open`."""

    def __init__(self, request: FileRequest) -> None:
        self.request = request
        self._worker = Worker(_serve)
        self._sent = 0
        self._replies: list[Reply] = []
        self._snapshot: Snapshot | None = None
        self._is_dead = False
        self._unanswered: dict[int, str] = {}
        self._next_burst: int | None = None
        self.open(request)

    def open(self, request: FileRequest) -> None:
        self.request = request
        self._snapshot = _notice(request, "starting", "Opening the recording.")
        self.send("open", request=request)

    def seek(self, burst: int) -> None:
        """While one is under way, only the last that is asked for follows it."""
        self._next_burst = burst
        if "seek" not in self._unanswered.values():
            self._next_burst = None
            self.send("seek", burst=burst)

    def send(self, command: str, **arguments: Any) -> int:
        self._sent += 1
        if command != "open":
            self._unanswered[self._sent] = command
        self._worker.send((self._sent, command, arguments))
        return self._sent

    def poll(self) -> Snapshot | None:
        for snapshot, replies in self._worker.messages():
            self._take(snapshot, replies)
        if self._worker.has_died and not self._is_dead:
            self._is_dead = True
            advice = "The process that reads it has died. Open the recording again."
            self._take(_notice(self.request, "cannot read", advice), [])
        if self._next_burst is not None:
            self.seek(self._next_burst)
        snapshot, self._snapshot = self._snapshot, None
        return snapshot

    def _take(self, snapshot: Snapshot, replies: list[Reply]) -> None:
        if snapshot.state == "cannot read":
            replies = [Reply(*sent, False, snapshot.advice) for sent in self._unanswered.items()]
        self._snapshot = snapshot
        self._replies += [reply for reply in replies if self._unanswered.pop(reply.id, None)]

    def replies(self) -> list[Reply]:
        replies, self._replies = self._replies, []
        return replies

    def close(self) -> None:
        self._worker.close()


def _notice(request: FileRequest, state: str, advice: str) -> Snapshot:
    return Snapshot(source="file", origin=request.path.name, state=state, advice=advice)


def _serve(connection: Connection) -> None:
    request = connection.recv()[2]["request"]
    while True:
        try:
            request = _browse(connection, request)
        except (UserError, OSError) as error:
            request = _refuse(connection, _notice(request, "cannot read", str(error)))


def _refuse(connection: Connection, notice: Snapshot) -> FileRequest:
    """Until the next `open`."""
    while True:
        connection.send((notice, []))
        _, command, arguments = connection.recv()
        if command == "open":
            return arguments["request"]


def _browse(connection: Connection, request: FileRequest) -> FileRequest:
    """Until the next `open`."""
    from testbed.gui.sources.file_browser import FileBrowser  # brings in numba

    browser = FileBrowser(
        request.path, request.options, choose_settings(request.config, request.changes)
    )
    due = 0.0
    while True:
        replies: list[Reply] = []
        while connection.poll(0 if browser.is_busy or replies else None):
            number, command, arguments = connection.recv()
            if command == "open":
                return arguments["request"]
            try:
                getattr(browser, command)(**arguments)
            except UserError as error:
                replies.append(Reply(number, command, False, str(error)))
            else:
                replies.append(Reply(number, command, True))
        browser.work()
        if replies or not browser.is_busy or time.monotonic() > due:
            connection.send((browser.snapshot(), replies))
            due = time.monotonic() + _PROGRESS_INTERVAL_S
