"""The `.bb` files of MATLAB's comm.BasebandFileWriter.

MathWorks does not publish the layout. Files begin with a version, the rate, the centre frequencies
and the user's metadata. The header ends in the samples' type and shape, and is found by those: they
must account for the rest of the file exactly.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from testbed.datafiles.members import Member
from testbed.errors import UserError
from testbed.recordings.formats.dataset import Dataset
from testbed.recordings.formats.packed import Packed
from testbed.recordings.formats.sample_types import SampleType
from testbed.recordings.options import MAX_CHANNELS, ReadOptions

BASEBAND_MAGIC = b"BasebandVer"
MAX_HEADER_BYTES = 2**20
_OPENING = struct.Struct("<20sdII")  # version, rate, rows and columns of the frequencies
_ENDING = struct.Struct("<B4xII")  # type, samples, channels
# Numbered as MATLAB's built-in data types are.
_TYPES = (
    *(("double", "f", 64), ("single", "f", 32), ("int8", "i", 8), ("uint8", "u", 8)),
    *(("int16", "i", 16), ("uint16", "u", 16), ("int32", "i", 32), ("uint32", "u", 32)),
)
_SAMPLE_BYTES = (1, 2, 4, 8, 16)


class _Ending(NamedTuple):
    first_byte: int
    type_code: int
    samples: int
    channels: int

    @classmethod
    def at(cls, head: bytes, position: int) -> "_Ending":
        return cls(position + _ENDING.size, *_ENDING.unpack_from(head, position))

    def sample_bytes(self, file_bytes: int) -> int | None:
        """None unless whole samples fill the file."""
        if not self.samples or not 0 < self.channels <= MAX_CHANNELS:
            return None
        size, rest = divmod(file_bytes - self.first_byte, self.samples * self.channels)
        return size if size in _SAMPLE_BYTES and not rest else None


def _fitting_endings(head: bytes, first: int, file_bytes: int) -> Iterator[_Ending]:
    for position in range(first, len(head) - _ENDING.size + 1):
        if (ending := _Ending.at(head, position)).sample_bytes(file_bytes):
            yield ending


def _sample_type(path: Path, ending: _Ending, sample_bytes: int | None) -> SampleType:
    if ending.type_code < len(_TYPES):
        name, *layout = _TYPES[ending.type_code]
        kind = SampleType(*layout)  # type: ignore[arg-type]
        if sample_bytes in (None, kind.size):
            return kind
        if sample_bytes == kind.size // 2:
            raise UserError(f"{path} holds real {name} values, not I and Q: save a complex signal.")
    if sample_bytes == 16:
        return SampleType("f", 64)  # No other type is so large.
    raise UserError(
        f"{path} has the unknown sample type {ending.type_code}: give it with --format, such as "
        "cs16 for int16 or cf32 for single."
    )


def open_baseband(path: Path, kind: SampleType | None, options: ReadOptions) -> Dataset:
    """`kind` overrides the type in the header."""
    data = Member.of_file(path)
    with path.open("rb") as file:
        head = file.read(MAX_HEADER_BYTES)
    _, rate_hz, rows, columns = _OPENING.unpack_from(head)
    if rows * columns > MAX_CHANNELS:
        raise ValueError("no MATLAB baseband header")
    frequencies_hz = struct.unpack_from(f"<{rows * columns}d", head, _OPENING.size)
    position = _OPENING.size + 8 * len(frequencies_hz)
    (metadata_fields,) = struct.unpack_from("<I", head, position)
    if metadata_fields:
        ending = next(_fitting_endings(head, position + 4, data.size), None)
    else:
        ending = _Ending.at(head, position + 4)
    if ending is None or not 0 < ending.channels <= MAX_CHANNELS:
        raise UserError(
            f"{path} is a MATLAB baseband file whose samples cannot be found: it is cut short, or "
            "has over 1 MiB of metadata. Save them as .mat, or give --skip-bytes and --format."
        )
    kind = kind or _sample_type(path, ending, ending.sample_bytes(data.size))
    packed = Packed.of(data, kind, ending.channels, options)
    stated_bytes, left = ending.samples * packed.stride, data.size - ending.first_byte
    dataset = packed.stretch("MATLAB baseband", ending.first_byte, max(stated_bytes, left))
    if stated_bytes < left:
        dataset.notes.append("There are more samples than the header states; all are read.")
    dataset.sample_rate_hz, dataset.is_raw = rate_hz, True
    if frequencies_hz:
        dataset.frequency_hz = frequencies_hz[min(packed.channel, len(frequencies_hz) - 1)]
    return dataset
