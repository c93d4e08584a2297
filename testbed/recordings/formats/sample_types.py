"""How complex samples are laid out as bytes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np
from typing_extensions import Self

from testbed.arrays import Array
from testbed.datafiles.limits import BLOCK_VALUES

_ALIASES = {"cfile": "cf32", "complex64": "cf32", "complex128": "cf64", "fc32": "cf32"}
_ALIASES |= {"fc64": "cf64", "sc32": "cs32", "sc16": "cs16", "sc8": "cs8", "uc8": "cu8"}
_NAME = re.compile(r"c(f(?=32|64)|[isu](?=8|16|32))(8|16|32|64)")
_MAX_READ_BYTES = 2**23


def to_full_scale(values: Array) -> Array:
    """Integers become floats with full scale 1. Unsigned ones are centred."""
    if values.dtype.kind not in "iu":
        return values
    half_range = 2.0 ** (8 * values.dtype.itemsize - 1)
    floats: Array = values.astype(np.float32 if values.dtype.itemsize <= 2 else np.float64)
    if values.dtype.kind == "u":
        floats -= half_range - 0.5
    floats *= 1 / half_range
    return floats


@dataclass(frozen=True)
class SampleType:
    """I then Q, each of this numpy kind (f, i, u) and size."""

    kind: str
    bits: int
    byte_order: str = "<"

    @classmethod
    def named(cls, name: str) -> Self | None:
        """A SigMF datatype or a common name of a raw format; little-endian unless it says so."""
        base, _, order = name.strip().lower().removeprefix(".").partition("_")
        match = _NAME.fullmatch(_ALIASES.get(base, base))
        if not match or order not in ("", "le", "be"):
            return None
        return cls(match[1].replace("s", "i"), int(match[2]), ">" if order == "be" else "<")

    def __str__(self) -> str:
        order = "_be" if self.byte_order == ">" and self.bits > 8 else ""
        return f"c{self.kind.replace('i', 's')}{self.bits}{order}"

    @property
    def size(self) -> int:
        """Bytes per complex sample."""
        return self.bits // 4

    def decode(self, content: bytes | memoryview, channels: int = 1, channel: int = 0) -> Array:
        """A sample that is cut off at the end is left out."""
        count = len(content) // (self.size * channels)
        octets = np.frombuffer(content, np.uint8, count * self.size * channels)
        octets = np.ascontiguousarray(octets.reshape(count, channels, self.size)[:, channel])
        if self.bits == 24:
            padding = (1, 0) if self.byte_order == "<" else (0, 1)
            octets = np.pad(octets.reshape(-1, 3), ((0, 0), padding))
        width = 4 if self.bits == 24 else self.bits // 8
        parts = to_full_scale(octets.ravel().view(f"{self.byte_order}{self.kind}{width}"))
        parts = parts.astype(parts.dtype.newbyteorder("="), copy=not parts.flags.writeable)
        return parts.view(f"c{2 * parts.itemsize}")

    def read(
        self, file: IO[bytes], offset: int, count: int, channels: int = 1, channel: int = 0
    ) -> Iterator[Array]:
        stride = self.size * channels
        step = min(BLOCK_VALUES, _MAX_READ_BYTES // stride)
        file.seek(offset)
        for done in range(0, count, step):
            # An array that may be written to saves `decode` a copy.
            content = np.empty(min(step, count - done) * stride, np.uint8).data
            if file.readinto(content) < len(content):  # type: ignore[attr-defined]
                raise EOFError("the samples end early")
            yield self.decode(content, channels, channel)
