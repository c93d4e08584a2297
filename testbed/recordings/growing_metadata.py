"""SigMF metadata that grows in linear time and is valid JSON at every moment.

The annotations come last and the captures have blank room after them, so both can be appended to.
An append is not atomic, so it goes to a hidden twin, which then swaps names with the real file.
"""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

Json = dict[str, Any]

RECORDING_VERSION = 1
STATUS_KEY = "uwofdm:status"
SIGNATURE = b'{"global": {\n "' + STATUS_KEY.encode() + b'": '
_STATUS_BYTES = 400
_CAPTURES, _ANNOTATIONS, _END = b'"captures": [\n', b'\n],\n"annotations": [\n', b"]}\n"
_FIRST_ROOM_BYTES = 1024
_MOVE_BYTES = 2**22
MAX_ENTRY_BYTES = 2**22
_MAX_GLOBAL_LINES = 2000


def write_at(file: IO[bytes], content: bytes | memoryview, offset: int) -> None:
    view = memoryview(content)
    while view:
        count = os.pwrite(file.fileno(), view, offset)
        view, offset = view[count:], offset + count


def _lines(entries: list[Json], is_first: bool) -> bytes:
    text = "".join(f",{json.dumps(entry, allow_nan=False)}\n" for entry in entries)
    return (text.replace(",", " ", 1) if is_first else text).encode()


def _status_field(status: Json) -> bytes:
    field = json.dumps(status).encode()
    assert len(field) <= _STATUS_BYTES
    return field.ljust(_STATUS_BYTES)


class _Twin:
    """One of the two files, with what it has yet to catch up on."""

    def __init__(self, path: Path, head: bytes) -> None:
        self.file = path.open("x+b", buffering=0)
        self.captures: list[Json] = []
        self.annotations: list[Json] = []
        self._head = head
        self._captures_end = self._room_end = self._annotations_end = 0
        self._last_captures: tuple[int, list[Json]] = (0, [])

    def catch_up(self) -> None:
        if not self._room_end:
            self._captures_end = len(self._head)
            self._room_end = self._captures_end + _FIRST_ROOM_BYTES
            self._annotations_end = self._room_end + len(_ANNOTATIONS)
            write_at(self.file, self._head + b" " * _FIRST_ROOM_BYTES + _ANNOTATIONS + _END, 0)
        captures = _lines(self.captures, self._captures_end == len(self._head))
        if self._captures_end + len(captures) > self._room_end:
            self._make_room(2 * (self._captures_end + len(captures) - len(self._head)))
        write_at(self.file, captures, self._captures_end)
        is_first = self._annotations_end == self._room_end + len(_ANNOTATIONS)
        annotations = _lines(self.annotations, is_first)
        write_at(self.file, annotations + _END, self._annotations_end)
        self._last_captures = (self._captures_end, self.captures)
        self._captures_end += len(captures)
        self._annotations_end += len(annotations)
        self.captures, self.annotations = [], []

    def _make_room(self, size: int) -> None:
        for end in range(self._annotations_end, self._room_end, -_MOVE_BYTES):
            start = max(end - _MOVE_BYTES, self._room_end)
            write_at(self.file, os.pread(self.file.fileno(), end - start, start), start + size)
        for done in range(0, size, _MOVE_BYTES):
            write_at(self.file, b" " * min(_MOVE_BYTES, size - done), self._room_end + done)
        self._room_end += size
        self._annotations_end += size

    def blank_captures_from(self, sample: int) -> None:
        offset, captures = self._last_captures
        is_first = offset == len(self._head)
        kept = [capture for capture in captures if capture["core:sample_start"] < sample]
        lines = _lines(kept or captures[:is_first], is_first)
        write_at(self.file, lines.ljust(self._captures_end - offset), offset)


class GrowingMetadata:
    def __init__(self, path: Path, global_fields: Json, status: Json) -> None:
        self._path = path
        self._twin_path, self._link_path = twin_paths(path)
        fields = json.dumps(global_fields, indent=1, allow_nan=False)[1:].encode()
        head = SIGNATURE + _status_field(status) + b"," + fields + b",\n" + _CAPTURES
        self._shown = _Twin(self._link_path, head)
        self._shown.catch_up()
        self._link_path.replace(path)
        self._hidden = _Twin(self._twin_path, head)

    def append(self, captures: list[Json], annotations: list[Json]) -> None:
        """All or nothing. After a failure only `close` may be called."""
        for twin in (self._shown, self._hidden):
            twin.captures += captures
            twin.annotations += annotations
        self._hidden.catch_up()
        try:
            os.link(self._path, self._link_path)
        except OSError:  # FAT has no hard links, so there the name is missing for an instant.
            self._path.replace(self._link_path)
        self._twin_path.replace(self._path)
        self._shown, self._hidden = self._hidden, self._shown
        self._link_path.replace(self._twin_path)

    def set_status(self, status: Json) -> None:
        """In place and within one page, which needs no free space and cannot be torn."""
        for twin in (self._shown, self._hidden):
            write_at(twin.file, _status_field(status), len(SIGNATURE))

    def close(self, status: Json, samples_on_disk: int | None = None) -> None:
        """`samples_on_disk` withdraws the last captures if their samples were never written."""
        self._hidden.file.close()
        with self._shown.file as file:
            with suppress(OSError):
                self._twin_path.unlink()
            if samples_on_disk is not None:
                self._shown.blank_captures_from(samples_on_disk)
            write_at(file, _status_field(status), len(SIGNATURE))
            os.fsync(file.fileno())


def twin_paths(path: Path) -> tuple[Path, Path]:
    return path.with_name(f".{path.name}.a"), path.with_name(f".{path.name}.b")


def read_global(file: IO[bytes]) -> Json:
    """Of a file that starts with SIGNATURE. Leaves the file at its first capture."""
    head = b""
    for _ in range(_MAX_GLOBAL_LINES):
        if (line := file.readline(MAX_ENTRY_BYTES - len(head))) == _CAPTURES:
            return dict(json.loads(head.rstrip(b",\n") + b"}")["global"])
        head += line
    raise ValueError("no captures follow the global object")


def read_captures(file: IO[bytes]) -> Iterator[Json]:
    """After `read_global`. The annotations are never read, however many there are."""
    while (line := file.readline(MAX_ENTRY_BYTES))[1:2] == b"{":
        yield json.loads(line[1:])
    if line.strip():
        raise ValueError("the captures have been edited")
