"""An HDF5 file that plain h5py can read wherever its writing stops.

The library writes its structures in an order of its own, so a kill or a full disk can leave one
that points at nothing. Its own remedy, SWMR, leaves a file that opens only with a special flag.
Here the library writes to memory, and `commit` puts each structure on disk before any that refers
to it.
"""

import io
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from testbed.recordings.growing_metadata import write_at

# A kill can cut a write only between pages, so each node of a dataset's index gets one.
_PAGE_BYTES, _SMALLEST_NODE_BYTES = 4096, 1024
_NO_FREE_SPACE = (1).to_bytes(8, "little")


class _Write(NamedTuple):
    address: int
    content: bytes


def _in_safe_order(changes: list[_Write]) -> list[_Write]:
    """Signatures and offsets are those of the HDF5 File Format Specification."""
    kinds: dict[bytes, list[_Write]] = {x: [] for x in (b"\x89HDF", b"HEAP", b"TREE", b"SNOD", b"")}
    for write in changes:
        kinds.get(write.content[:4], kinds[b""]).append(write)
    superblock, name_heaps, tree_nodes, links, contents = kinds.values()
    # A heap's head says where its free space is, which is untrue while a name is put there.
    full_heaps = [_Write(at, x[:16] + _NO_FREE_SPACE + x[24:]) for at, x in name_heaps]
    # By level: a node that was split may shrink only once its parent knows the other half.
    tree_nodes.sort(key=lambda node: node.content[5:6], reverse=True)
    return [*superblock, *full_heaps, *contents, *name_heaps, *tree_nodes, *links]


class _Stage(io.RawIOBase):
    """The file as the library sees it: what is on disk, under the writes that are held back."""

    def __init__(self) -> None:
        self.disk: io.FileIO | None = None
        self.held: list[_Write] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size

    def write(self, content: Any) -> int:
        self.held.append(_Write(self._position, bytes(content)))
        self._position += len(content)
        self.size = max(self.size, self._position)
        return len(content)

    def readinto(self, buffer: Any) -> int:
        memoryview(buffer)[:] = self.content(range(self._position, self._position + len(buffer)))
        self._position += len(buffer)
        return len(buffer)

    def content(self, span: range) -> bytes:
        result = bytearray(len(span))
        if self.disk:
            self.disk.seek(span.start)
            self.disk.readinto(result)
        for address, content in self.held:
            first, end = max(address, span.start), min(address + len(content), span.stop)
            if first < end:
                part = content[first - address : end - address]
                result[first - span.start : end - span.start] = part
        return bytes(result)


def header_span(datasets: Sequence[h5py.Dataset]) -> range:
    """Where the lengths are stored of datasets that were made one right after the other."""
    first, last = (h5py.h5o.get_info(x.id) for x in (datasets[0], datasets[-1]))
    return range(first.addr, last.addr + last.hdr.space.total)


class StagedHdf5:
    """Add groups to `root` and rows to datasets, then commit. The first commit makes the file."""

    def __init__(self, path: Path) -> None:
        self._path, self._stage, self._committed_size = path, _Stage(), 0
        self.root = h5py.File(
            self._stage,
            "w",
            libver="earliest",  # Later layouts mark a file as being written, and it stays so.
            fs_strategy="none",  # Freed space is not used again while the disk still needs it.
            rdcc_nbytes=0,
            alignment_threshold=_SMALLEST_NODE_BYTES,
            alignment_interval=_PAGE_BYTES,
        )

    def commit(self, headers: Sequence[range] = ()) -> None:
        """Each span of `headers` is written last and at once, so its datasets grow together."""
        self.root.flush()
        stage, old_size = self._stage, self._committed_size
        disk = stage.disk = stage.disk or self._path.open("w+b", buffering=0)
        try:
            for write in stage.held:
                if write.address >= old_size:
                    _put(disk, write)
            disk.truncate(stage.size)
        except OSError:
            with suppress(OSError):  # A device cannot be cut.
                disk.truncate(old_size)
            raise
        in_place = [write for write in stage.held if write.address < old_size]
        for write in _in_safe_order(in_place):
            if not any(write.address in span for span in headers):
                _put(disk, write)
        for span in headers:
            _put(disk, _Write(span.start, stage.content(span)))
        stage.held, self._committed_size = [], stage.size

    def close(self) -> None:
        """What was not committed is dropped."""
        try:
            self.root.close()
        finally:
            if self._stage.disk:
                self._stage.disk.close()


def _put(disk: io.FileIO, write: _Write) -> None:
    write_at(disk, write.content, write.address)
