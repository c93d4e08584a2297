"""Putting pieces in order: by their place in a file, or else by their frame number.

A poor link leaves millions of holes in a large file. So they are kept in a temporary SQLite
database, which moves to the disk when it outgrows its 2 MB of cache.
"""

import os
import sqlite3
from collections.abc import Iterator
from typing import IO, NamedTuple

from testbed.waveform.payload import FRAME_NUMBERS, Place


def _database(table: str) -> sqlite3.Connection:
    database = sqlite3.connect("")
    database.execute("PRAGMA journal_mode = OFF")
    database.execute(f"CREATE TABLE {table}")
    return database


class Hole(NamedTuple):
    """Bytes `start` to `stop` - 1 of a file."""

    start: int
    stop: int


class MissingFrames(NamedTuple):
    """Frames `start` to `stop` - 1, whose bytes would have begun at `offset`."""

    start: int
    stop: int
    offset: int


class ByPlace:
    """One file. Each byte is written once, so no later piece can alter it."""

    def __init__(self, file: IO[bytes], place: Place) -> None:
        self.file_bytes, self.file_id = place.file_bytes, place.file_id
        self.received_bytes = 0
        self._file = file
        self._holes = _database("holes (stop INTEGER PRIMARY KEY, start INTEGER)")
        self._keep(Hole(0, self.file_bytes))

    def owns(self, place: Place) -> bool:
        return (place.file_bytes, place.file_id) == (self.file_bytes, self.file_id)

    def add(self, offset: int, piece: bytes) -> None:
        at, end = offset, offset + len(piece)
        while at < end and (hole := self._hole_after(at)) and hole.start < end:
            first, at = max(hole.start, at), min(hole.stop, end)
            while first < at:
                written = os.pwrite(self._file.fileno(), piece[first - offset : at - offset], first)
                first += written
            self._holes.execute("DELETE FROM holes WHERE stop = ?", (hole.stop,))
            self._keep(Hole(hole.start, offset))
            self._keep(Hole(at, hole.stop))
            self.received_bytes += at - max(hole.start, offset)

    def _hole_after(self, offset: int) -> Hole | None:
        query = "SELECT start, stop FROM holes WHERE stop > ? ORDER BY stop LIMIT 1"
        row = self._holes.execute(query, (offset,)).fetchone()
        return Hole(*row) if row else None

    def _keep(self, hole: Hole) -> None:
        if hole.start < hole.stop:
            self._holes.execute("INSERT INTO holes (start, stop) VALUES (?, ?)", hole)

    def missing(self) -> Iterator[Hole]:
        return map(Hole._make, self._holes.execute("SELECT start, stop FROM holes ORDER BY stop"))

    def close(self) -> None:
        self._holes.close()


class ByFrame:
    """Payloads without a place. Nothing tells how long a missing one was, nor which is the last."""

    def __init__(self) -> None:
        self.received_bytes = self.pieces = self.conflicts = 0
        """`conflicts` counts frames that came again with other bytes."""
        self._frames = _database("frames (number INTEGER PRIMARY KEY, piece BLOB)")
        self._origin: int | None = None
        self.first = self.last = 0
        """Of the frames known to have had a payload. They go on counting where numbers wrap."""

    def _unwrapped(self, frame: int) -> int:
        if self._origin is None:
            self._origin = self.first = self.last = frame
        half = FRAME_NUMBERS // 2
        return self._origin + (frame - self._origin + half) % FRAME_NUMBERS - half

    def expect(self, frame: int) -> None:
        number = self._unwrapped(frame)
        self.first, self.last = min(self.first, number), max(self.last, number)

    def skip(self, frame: int) -> None:
        """This frame arrived, and had nothing for this output."""
        if self._origin is not None:
            self._frames.execute(
                "INSERT OR IGNORE INTO frames VALUES (?, NULL)", (self._unwrapped(frame),)
            )

    def add(self, frame: int, piece: bytes) -> None:
        self.expect(frame)
        number = self._unwrapped(frame)
        query = "SELECT piece FROM frames WHERE number = ? AND piece IS NOT NULL"
        if known := self._frames.execute(query, (number,)).fetchone():
            self.conflicts += known[0] != piece
            return
        self._frames.execute("INSERT OR REPLACE INTO frames VALUES (?, ?)", (number, piece))
        self.received_bytes, self.pieces = self.received_bytes + len(piece), self.pieces + 1

    def _in_order(self) -> Iterator[tuple[int, bytes]]:
        query = "SELECT number, piece FROM frames WHERE number BETWEEN ? AND ? ORDER BY number"
        for number, piece in self._frames.execute(query, (self.first, self.last)):
            yield number, piece or b""

    def write(self, file: IO[bytes]) -> None:
        file.writelines(piece for _, piece in self._in_order())
        file.flush()

    def missing(self) -> Iterator[MissingFrames]:
        def run(start: int, stop: int) -> MissingFrames:
            wrapped = start % FRAME_NUMBERS
            return MissingFrames(wrapped, wrapped + stop - start, offset)

        expected, offset = self.first, 0
        for number, piece in self._in_order():
            if number > expected:
                yield run(expected, number)
            expected, offset = number + 1, offset + len(piece)
        if expected <= self.last:
            yield run(expected, self.last + 1)

    def close(self) -> None:
        self._frames.close()
