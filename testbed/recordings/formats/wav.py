"""Stereo WAV."""

import re
import struct
from pathlib import Path
from typing import IO

from testbed.datafiles.members import Member
from testbed.errors import UserError
from testbed.recordings.formats.dataset import Dataset
from testbed.recordings.formats.packed import Packed
from testbed.recordings.formats.sample_types import SampleType
from testbed.recordings.options import MAX_CHANNELS, ReadOptions

WAV_MAGIC = re.compile(rb"(RIFF|RIFX|RF64|BW64)....WAVE", re.DOTALL)
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_MAX_CHUNKS = 1000


def open_wav(path: Path, options: ReadOptions) -> Dataset:
    """Left is I and right is Q. Further pairs of tracks are further channels."""
    end = path.stat().st_size
    with path.open("rb") as file:
        magic = WAV_MAGIC.match(file.read(12))
        if not magic:
            raise UserError(f"{path} has no WAV header: say what it holds with --format.")
        order = ">" if magic[1] == b"RIFX" else "<"
        chunks, size = _chunks_before_data(file, order)
        offset = file.tell()
        if size == 0xFFFFFFFF and b"ds64" in chunks:
            (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
        is_size_right = _only_chunks_follow(file, order, offset + size, end)

    header = chunks.get(b"fmt ", b"")
    code, tracks, rate, _, frame_bytes, _ = struct.unpack_from(order + "HHIIHH", header)
    if code == _EXTENSIBLE:
        (code,) = struct.unpack_from(order + "I", header, 24)
    if tracks % 2 or not 0 < tracks <= 2 * MAX_CHANNELS:
        raise UserError(f"{path} has {tracks} track(s), but I and Q need two: record it as IQ.")
    bits = 8 * frame_bytes // tracks
    if bits not in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(code, ()):
        raise UserError(f"{path} has WAV coding {code} with {bits} bits: save it as PCM or float.")
    kind = SampleType("f" if code == _FLOAT else "u" if bits == 8 else "i", bits, order)
    packed = Packed.of(Member.of_file(path), kind, tracks // 2, options)
    dataset = packed.stretch("WAV", offset, size if is_size_right else None)
    dataset.sample_rate_hz = float(rate)
    if not is_size_right:
        dataset.notes.append("The WAV length field is wrong, so the file is read to its end.")
    return dataset


def _chunks_before_data(file: IO[bytes], order: str) -> tuple[dict[bytes, bytes], int]:
    """The start of each, and the size that the data chunk claims."""
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        name, size = struct.unpack(order + "4sI", file.read(8))
        if name == b"data":
            return chunks, size
        following = file.tell() + size + size % 2
        chunks[name] = file.read(min(size, 64))
        file.seek(following)
    raise ValueError("no data chunk")


def _only_chunks_follow(file: IO[bytes], order: str, position: int, end: int) -> bool:
    """Whether the data can end here: what is left must be tags and the like, not more samples."""
    for _ in range(_MAX_CHUNKS):
        position += position % 2 if position < end else 0
        if position + 8 > end:
            return position == end
        file.seek(position)
        name, size = struct.unpack(order + "4sI", file.read(8))
        if not re.fullmatch(rb"[\w ]{4}", name):
            return False
        position += 8 + size
    return False
