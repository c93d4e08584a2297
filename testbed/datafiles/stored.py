"""A numeric array that stays in its file and is read one row or column at a time."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import IO, Any, TypeAlias

import numpy as np

from testbed.arrays import Array
from testbed.datafiles.limits import BLOCK_VALUES

Opener: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]
"""Opens a file or a member of an archive. Seeking backwards may be slow."""
VectorReader: TypeAlias = Callable[[int, int], Iterator[Array]]
MAX_VECTORS = 64


@dataclass(frozen=True)
class StoredArray:
    name: str
    shape: tuple[int, ...]
    is_complex: bool
    vector: VectorReader
    """(index, first) -> blocks of that vector along the longest axis, from element `first` on."""

    @property
    def length(self) -> int:
        return max(self.shape, default=1)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def vectors(self) -> int:
        return self.size // max(self.length, 1)

    @property
    def axes(self) -> int:
        """Those of length 1 do not count."""
        return sum(extent > 1 for extent in self.shape)

    @property
    def is_flat(self) -> bool:
        """Whether it is a vector, or a matrix of few enough vectors to be streamed."""
        return self.axes <= 2 and 0 < self.vectors <= MAX_VECTORS

    def load(self) -> Array:
        """All of a small array, with axes of length 1 dropped."""
        blocks = [block for index in range(self.vectors) for block in self.vector(index, 0)]
        if sum(map(len, blocks)) != self.size:
            raise EOFError(f"{self.name} is incomplete")
        rows = np.concatenate(blocks).reshape(self.vectors, -1)
        return (rows.T if runs_down(self.shape) else rows).squeeze()

    def __str__(self) -> str:
        kind = "complex" if self.is_complex else "real"
        return f"{self.name!r} ({'x'.join(map(str, self.shape)) or 1} {kind})"


def runs_down(shape: tuple[int, ...]) -> bool:
    """Whether the vectors of a matrix are its columns."""
    extents = [extent for extent in shape if extent > 1]
    return len(extents) < 2 or extents[0] >= extents[1]


def join_iq(real: Array, imaginary: Array) -> Array:
    count = min(len(real), len(imaginary))
    values = np.empty(count, np.result_type(real.dtype, imaginary.dtype, np.complex64))
    values.real, values.imag = real[:count].real, imaginary[:count].real
    return values


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """Numbers, or records of two real numbers, which are I and Q."""
    if dtype.names:
        return len(dtype.names) == 2 and all(dtype[name].kind in "iuf" for name in dtype.names)
    return dtype.kind in "iufc"


def unpack_records(values: Array) -> Array:
    if not values.dtype.names:
        return values
    names = sorted(values.dtype.names, key=lambda name: name.lower().startswith(("q", "im")))
    return join_iq(*(values[name] for name in names))


def packed_vectors(
    opener: Opener, offset: int, dtype: np.dtype[Any], shape: tuple[int, ...], column_major: bool
) -> VectorReader:
    """For an array whose elements follow each other from this byte on."""
    length = max(shape, default=1)
    interleaved = runs_down(shape) != column_major
    stride = math.prod(shape) // max(length, 1) if interleaved else 1

    def vector(index: int, first: int) -> Iterator[Array]:
        lane, before = (index, first * stride) if interleaved else (0, index * length + first)
        with opener() as file:
            file.seek(offset + before * dtype.itemsize)
            for done in range(first, length, BLOCK_VALUES):
                content = file.read(min(BLOCK_VALUES, length - done) * stride * dtype.itemsize)
                values = np.frombuffer(content, dtype, len(content) // dtype.itemsize)
                if not len(values):
                    return
                yield unpack_records(values[lane::stride])

    return vector
