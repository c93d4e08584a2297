"""SDRangel's `.sdriq`, after sdrbase/dsp/filerecord.cpp."""

import struct
import zlib
from pathlib import Path

from testbed.datafiles.members import Member
from testbed.errors import UserError
from testbed.recordings.formats.dataset import Dataset
from testbed.recordings.formats.packed import Packed
from testbed.recordings.formats.sample_types import SampleType
from testbed.recordings.options import ReadOptions

# Rate, frequency, time, bits of a sample, filler, and the CRC of all those.
_HEADER = struct.Struct("<IQQIII")
_STORED_BITS = {16: 16, 24: 32}


def is_sdriq_header(head: bytes) -> bool:
    if len(head) < _HEADER.size:
        return False
    *_, bits, _, crc = _HEADER.unpack_from(head)
    return bits in _STORED_BITS and crc == zlib.crc32(head[: _HEADER.size - 4])


def open_sdriq(path: Path, options: ReadOptions) -> Dataset:
    with path.open("rb") as file:
        head = file.read(_HEADER.size)
    if not is_sdriq_header(head):
        raise UserError(
            f"{path} has no SDRangel header with a correct CRC. Read its samples with --skip-bytes "
            f"{_HEADER.size}, --sample-rate, and --format cs16 (or cs32, for 24 bits)."
        )
    rate_hz, frequency_hz, _, bits, _, _ = _HEADER.unpack(head)
    kind = SampleType("i", _STORED_BITS[bits])
    gain = 2.0 ** (kind.bits - bits)
    packed = Packed.of(Member.of_file(path), kind, 1, options)
    dataset = packed.stretch(f"SDRangel {bits}-bit", _HEADER.size, convert=lambda x: x * gain)
    dataset.sample_rate_hz, dataset.frequency_hz = float(rate_hz), float(frequency_hz)
    return dataset
