"""GNU Radio's File Meta Sink, after gr-blocks/lib/file_meta_sink_impl.cc.

A header begins each segment: at every tag, and when a segment is full. It is a dictionary of fixed
size and one of extras. Detached headers follow each other in a file whose name adds `.hdr`.
"""

import io
import math
import re
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from testbed.datafiles.members import Member
from testbed.errors import UserError
from testbed.radios.protocol import Gap
from testbed.recordings.formats.dataset import Dataset
from testbed.recordings.formats.packed import Packed, Segment, cut_short_note
from testbed.recordings.formats.pmt import read_dictionary
from testbed.recordings.formats.sample_types import SampleType
from testbed.recordings.options import ReadOptions

MAX_EXTRAS_BYTES = 2**20
_MAGIC = re.compile(
    rb"[\x07\x09]\x07\x02\x00.(strt|bytes|rx_rate|rx_time|cplx|type|size|version)", re.S
)
_MAIN_BYTES = 256
_LONG = 3
# By gr_file_types: byte, short, int, long, long long, float, double.
_TYPES = (("i", 8), ("i", 16), ("i", 32), ("i", 64), ("i", 64), ("f", 32), ("f", 64))
_CLOCK_TOLERANCE_SAMPLES = 1.5


@dataclass(frozen=True)
class _Header:
    size: int
    data_bytes: int
    rate_hz: float
    time: tuple[int, float]
    """Whole seconds and their fraction, which together would not fit a float."""
    type_code: int
    item_bytes: int
    is_complex: bool
    frequency_hz: float | None

    def seconds_since(self, earlier: "_Header") -> float:
        return self.time[0] - earlier.time[0] + (self.time[1] - earlier.time[1])


def is_gnuradio_header(head: bytes) -> bool:
    return _MAGIC.match(head) is not None


def _starts_header(file: IO[bytes], position: int) -> bool:
    file.seek(position)
    return is_gnuradio_header(file.read(16))


def detached_pair(path: Path) -> tuple[Path, Path] | None:
    """The headers and the samples, from the name of either."""
    is_headers = path.suffix.lower() == ".hdr"
    headers, data = (path, path.with_suffix("")) if is_headers else (Path(f"{path}.hdr"), path)
    with suppress(OSError):
        if headers.is_file():
            with headers.open("rb") as file:
                return (headers, data) if _starts_header(file, 0) else None
    return None


def _read_header(file: IO[bytes], position: int) -> _Header:
    file.seek(position)
    content = io.BytesIO(file.read(_MAIN_BYTES))
    main = read_dictionary(content)
    try:
        size, data_bytes, main_bytes = int(main["strt"]), int(main["bytes"]), content.tell()
        seconds, fraction = main.get("rx_time", (0, 0))
        fields = (float(main["rx_rate"]), (int(seconds), float(fraction)), int(main["type"]))
        layout = (int(main["size"]), bool(main["cplx"]))
    except (KeyError, TypeError) as error:
        raise ValueError(f"no GNU Radio header at byte {position}") from error
    if size < main_bytes or data_bytes < 0 or not 0 <= fields[0] < math.inf:
        raise ValueError(f"an impossible GNU Radio header at byte {position}")
    file.seek(position + main_bytes)
    extras: dict[str, Any] = {}
    with suppress(ValueError, struct.error, RecursionError):  # The samples do not need them.
        if size - main_bytes <= MAX_EXTRAS_BYTES:
            extras = read_dictionary(io.BytesIO(file.read(size - main_bytes)))
    tuned = extras.get("rx_freq")
    return _Header(
        size, data_bytes, *fields, *layout, tuned if type(tuned) in (int, float) else None
    )


class _Clock:
    """Finds lost samples from `rx_time`, which the sink advances only when a segment is full."""

    def __init__(self, header: _Header) -> None:
        self._anchor = self._last = header
        self._since_anchor = self._last_count = 0

    def gap_before(self, header: _Header, count: int) -> Gap | None:
        rate_hz, last = header.rate_hz, self._last
        step = header.seconds_since(last) * rate_hz
        missing = header.seconds_since(self._anchor) * rate_hz - self._since_anchor
        errors = (step, step - self._last_count, missing)
        is_jump = math.isfinite(missing) and min(map(abs, errors)) > _CLOCK_TOLERANCE_SAMPLES
        if is_jump:
            self._anchor, self._since_anchor = header, 0
        self._last, self._last_count = header, count
        self._since_anchor += count
        lost = max(round(missing), 0) if is_jump else 0
        if last.frequency_hz is not None and last.frequency_hz != header.frequency_hz:
            return Gap("retune", lost)
        return Gap("overflow", lost) if is_jump else None


def _sample_layout(path: Path, header: _Header, kind: SampleType | None) -> tuple[SampleType, int]:
    """The type, and how many samples make an item."""
    if kind is None:
        if not 0 <= header.type_code < len(_TYPES):
            raise UserError(f"{path} has the unknown type {header.type_code}: give --format.")
        kind = SampleType(*_TYPES[header.type_code])
        if header.type_code == _LONG and header.item_bytes == 8:
            kind = SampleType("i", 32)  # as on Windows
        if header.item_bytes % kind.size and not header.is_complex:
            raise UserError(
                f"{path} holds real values, not I and Q. If these take turns, give --format {kind}."
            )
    return kind, max(header.item_bytes // kind.size, 1)


class _Reader:
    def __init__(self, headers: Path, data: Path, stride: int) -> None:
        self._headers, self._is_inline = headers, headers == data
        self._stride, self._data_end = stride, data.stat().st_size
        self.notes: list[str] = []

    def _stretches(self) -> Iterator[tuple[_Header, int, int]]:
        """Each header, with the first byte and the size of its samples."""
        position, first_byte, end = 0, 0, self._headers.stat().st_size
        with self._headers.open("rb") as file:
            while position < end:
                try:
                    header = _read_header(file, position)
                except (ValueError, struct.error):
                    self.notes = [f"The header at byte {position:,} is damaged; the rest is lost."]
                    return
                position += header.size
                first_byte = position if self._is_inline else first_byte
                size, left = header.data_bytes, max(self._data_end - first_byte, 0)
                is_last = not _starts_header(file, min(position, end))
                if not size and left and is_last:
                    size = left
                    self.notes = ["The sink was never closed, so the file is read to its end."]
                elif size > left:
                    stated = size // self._stride
                    self.notes = cut_short_note(left // self._stride, stated)
                yield header, first_byte, min(size, left)
                first_byte += size
                position += size * self._is_inline
        if first_byte < self._data_end:
            self.notes = [f"No header describes the last {self._data_end - first_byte:,} bytes."]

    def segments(self) -> Iterator[Segment]:
        clock = None
        for header, first_byte, size in self._stretches():
            if count := size // self._stride:
                clock = clock or _Clock(header)
                gap = clock.gap_before(header, count)
                yield Segment(first_byte, count, header.rate_hz, header.frequency_hz, gap)


def open_gnuradio(
    headers: Path, data: Path, kind: SampleType | None, options: ReadOptions
) -> Dataset:
    """With inline headers, both are the same file. `kind` overrides the type in the header."""
    if not data.is_file():
        raise UserError(f"{headers} has only GNU Radio's headers: put {data.name} beside it.")
    with headers.open("rb") as file:
        first = _read_header(file, 0)
    kind, per_item = _sample_layout(data, first, kind)
    if per_item > 1 and options.channels is None:
        raise UserError(
            f"{data} holds vectors of {per_item} samples. If each is of another channel, give "
            f"--channels {per_item} and --channel; if they follow each other, --channels 1."
        )
    packed = Packed.of(Member.of_file(data), kind, options.channels or 1, options)
    reader = _Reader(headers, data, packed.stride)
    dataset = packed.segments("GNU Radio", reader.segments, options.sample_rate_hz)
    dataset.notes += reader.notes
    dataset.is_raw = True
    return dataset
