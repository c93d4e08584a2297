"""The numeric variables of a MAT file. scipy would load each whole; these stream them."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from testbed.arrays import Array
from testbed.datafiles.limits import BLOCK_VALUES, check_expansion
from testbed.datafiles.stored import (
    Opener,
    StoredArray,
    VectorReader,
    is_numeric,
    join_iq,
    packed_vectors,
    unpack_records,
)
from testbed.errors import UserError

HEADER_BYTES = 128
MATRIX, COMPRESSED = 14, 15
_ELEMENT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_ELEMENT_TYPES |= {12: "i8", 13: "u8"}
_NUMERIC_CLASSES = range(6, 16)
_COMPLEX_FLAG = 0x800
_LEVEL4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_MAX_CHUNK_BYTES = 2**28


def mat_arrays(path: Path) -> list[StoredArray]:
    with path.open("rb") as file:
        head = file.read(HEADER_BYTES)
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")):
        return _hdf5_arrays(path, transposed=head.startswith(b"MATLAB"))
    if order := {b"IM": "<", b"MI": ">"}.get(head[126:]):
        return list(_level5_arrays(path, order))
    if 0 in head[:4]:
        return list(_level4_arrays(path))
    raise UserError(f"{path} is not a binary MAT file: in MATLAB or Octave, save it with -v7.")


class _Inflater(io.RawIOBase):
    """A zlib stream that can be read and skipped forwards."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._zlib, self._position = file, zlib.decompressobj(), 0

    def read(self, size: int = -1) -> bytes:
        content = bytearray()
        while len(content) < size and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._file.read(2**16)
            piece = self._zlib.decompress(packed, size - len(content))
            if not packed and not piece:
                break
            content += piece
        self._position += len(content)
        return bytes(content)

    def seek(self, offset: int, whence: int = 0) -> int:
        while self._position < offset and self.read(min(offset - self._position, 2**20)):
            pass
        return self._position

    def tell(self) -> int:
        return self._position


@contextmanager
def _inflated(path: Path, offset: int) -> Iterator[Any]:
    with path.open("rb") as file:
        file.seek(offset)
        yield _Inflater(file)


def _tag(file: IO[bytes], order: str) -> tuple[int, int, int]:
    """The type and size of the element whose content follows, and where the next one starts."""
    (word,) = struct.unpack(order + "I", file.read(4))
    if word >> 16:
        return word & 0xFFFF, word >> 16, file.tell() + 4
    (size,) = struct.unpack(order + "I", file.read(4))
    return word, size, file.tell() + size + (0 if word == COMPRESSED else -size % 8)


def _short_element(file: IO[bytes], order: str) -> bytes:
    _, size, following = _tag(file, order)
    if size > 4096:
        raise ValueError("a name or shape is too long")
    content = file.read(size)
    file.seek(following)
    return content


def _level5_arrays(path: Path, order: str) -> Iterator[StoredArray]:
    position, count, end = HEADER_BYTES, 0, path.stat().st_size
    plain: Opener = partial(path.open, "rb")  # type: ignore[assignment]
    while position + 8 <= end:
        with plain() as file:
            file.seek(position)
            kind, _, following = _tag(file, order)
        opener, start = plain, position
        if kind == COMPRESSED:
            opener, start = partial(_inflated, path, position + 8), 0
        if array := _level5_array(path, opener, start, order):
            yield array
        position, count = following, count + 1
        check_expansion(path, 0, count)


def _level5_array(path: Path, opener: Opener, start: int, order: str) -> StoredArray | None:
    with opener() as file:
        file.seek(start)
        kind, size, _ = _tag(file, order)
        if kind != MATRIX or not size:
            return None
        flags, _ = struct.unpack(order + "II", _short_element(file, order))
        if flags & 0xFF not in _NUMERIC_CLASSES:
            return None
        check_expansion(path, size)
        shape = tuple(np.frombuffer(_short_element(file, order), order + "u4").tolist())
        name = _short_element(file, order).decode("latin-1")
        real_at = file.tell()

    def part(skip_real: bool) -> VectorReader:
        with opener() as file:
            file.seek(real_at)
            kind, size, following = _tag(file, order)
            if skip_real:
                check_expansion(path, size)
                file.seek(following)
                kind, size, _ = _tag(file, order)
            dtype = np.dtype(order + _ELEMENT_TYPES.get(kind, "V1"))
            if dtype.kind == "V" or size != math.prod(shape) * dtype.itemsize:
                raise ValueError(f"the values of {name!r} do not match its shape")
            return packed_vectors(opener, file.tell(), dtype, shape, column_major=True)

    def vector(index: int, first: int) -> Iterator[Array]:
        real = part(False)(index, first)
        return map(join_iq, real, part(True)(index, first)) if flags & _COMPLEX_FLAG else real

    # MATLAB keeps the data of its objects in a variable without a name.
    return StoredArray(name, shape, bool(flags & _COMPLEX_FLAG), vector) if name else None


def _level4_arrays(path: Path) -> Iterator[StoredArray]:
    def joined(parts: list[VectorReader], index: int, first: int) -> Iterator[Array]:
        blocks = [part(index, first) for part in parts]
        return map(join_iq, *blocks) if len(blocks) == 2 else blocks[0]

    count = 0
    with path.open("rb") as file:
        while len(header := file.read(20)) == 20:
            order = "<" if header[2:4] == b"\0\0" and header[:4] != b"\0\0\x03\xe8" else ">"
            code, rows, columns, is_complex, name_bytes = struct.unpack(order + "5I", header)
            if code % 1000 >= 60 or code >= 2000 or is_complex > 1 or not 0 < name_bytes < 4096:
                raise ValueError("no MAT header")
            name = file.read(name_bytes).rstrip(b"\0").decode("latin-1")
            dtype, shape = np.dtype(order + _LEVEL4_TYPES[code // 10 % 10]), (rows, columns)
            parts = []
            for _ in range(1 + is_complex):
                parts.append(
                    packed_vectors(lambda: path.open("rb"), file.tell(), dtype, shape, True)
                )
                file.seek(rows * columns * dtype.itemsize, io.SEEK_CUR)
            count += 1
            check_expansion(path, rows * columns * dtype.itemsize, count)
            if code % 10 == 0:
                yield StoredArray(name, shape, bool(is_complex), partial(joined, parts))


def _hdf5_arrays(path: Path, transposed: bool) -> list[StoredArray]:
    import h5py

    arrays: list[StoredArray] = []

    def vector(name: str, index: int, first: int) -> Iterator[Array]:
        with h5py.File(path, "r") as file:
            dataset = file[name]
            if not dataset.shape:
                yield unpack_records(np.atleast_1d(dataset[()]))
                return
            # Of two equal axes, the one that is first in MATLAB's order.
            axes = range(dataset.ndim)[:: -1 if transposed else 1]
            along = max(axes, key=dataset.shape.__getitem__)
            where: list[int | slice] = [index if extent > 1 else 0 for extent in dataset.shape]
            for start in range(first, dataset.shape[along], BLOCK_VALUES):
                where[along] = slice(start, start + BLOCK_VALUES)
                yield unpack_records(dataset[tuple(where)])

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        # External and virtual datasets would read other files.
        if not is_numeric(item.dtype) or item.external or item.is_virtual:
            return
        check_expansion(path, item.nbytes, len(arrays))
        if math.prod(item.chunks or ()) * item.dtype.itemsize > _MAX_CHUNK_BYTES:
            raise UserError(f"{path} has chunks above the limit of 256 MiB: use smaller ones.")
        shape = item.shape[::-1] if transposed else item.shape
        is_complex = item.dtype.kind in "cV"
        arrays.append(StoredArray(name.replace("/", "."), shape, is_complex, partial(vector, name)))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return arrays
