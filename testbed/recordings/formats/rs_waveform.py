"""Rohde & Schwarz `.wv` waveforms, as their RsWaveform package writes them.

A file is a row of tags, `{NAME: text}` or `{NAME-LENGTH:#bytes}`, where the length counts the `#`.
"""

import re
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import IO

from testbed.datafiles.members import Member
from testbed.datafiles.text import excerpt
from testbed.errors import UserError
from testbed.recordings.formats.dataset import Dataset, number
from testbed.recordings.formats.packed import Packed, Segment, cut_short_note
from testbed.recordings.formats.sample_types import SampleType
from testbed.recordings.options import ReadOptions

WAVEFORM_MAGIC = re.compile(rb"\{TYPE: ?SM[A-Z]+-[A-Z]+")
MAX_TAGS, MAX_TEXT_BYTES = 20_000, 2**24
_TAG = re.compile(rb"\s*\{([^:{}]{1,80}?)(?:- ?(\d{1,15}) ?: ?#|:)")
_KIND = SampleType("i", 16)


def _text_until_brace(file: IO[bytes], allowed_bytes: int) -> bytes:
    start, text = file.tell(), bytearray()
    while (piece := file.read(1024)) and len(text) <= allowed_bytes:
        before, brace, _ = piece.partition(b"}")
        text += before
        if brace:
            file.seek(start + len(text) + 1)
            break
    return bytes(text)


def _read_tags(path: Path) -> tuple[dict[str, str], dict[str, tuple[int, int]]]:
    """The text tags, and the first byte and size of each binary one."""
    texts: dict[str, str] = {}
    binaries: dict[str, tuple[int, int]] = {}
    position = text_bytes = 0
    with path.open("rb") as file:
        for _ in range(MAX_TAGS):
            file.seek(position)
            if not (tag := _TAG.match(file.read(128))):
                return texts, binaries
            name, position = tag[1].decode("latin-1").strip().upper(), position + tag.end()
            if tag[2]:
                binaries[name] = (position, max(int(tag[2]) - 1, 0))
                position += binaries[name][1] + 1
                continue
            file.seek(position)
            texts[name] = _text_until_brace(file, MAX_TEXT_BYTES - text_bytes).decode("latin-1")
            position, text_bytes = file.tell(), text_bytes + len(texts[name])
            if text_bytes > MAX_TEXT_BYTES:
                break
    raise UserError(
        f"{path} is over the limit of {MAX_TAGS:,} tags or {MAX_TEXT_BYTES // 2**20} MiB of them: "
        "save it without marker lists."
    )


def _segments(texts: dict[str, str], first_byte: int, present: int) -> Iterator[Segment]:
    lengths = [int(x) for x in texts["MWV_SEGMENT_LENGTH"].split(",")]
    clocks = [number(x) or 0 for x in texts["MWV_SEGMENT_CLOCK"].split(",")]
    stated = texts.get("MWV_SEGMENT_START")
    starts = [int(x) for x in stated.split(",")] if stated else [0, *accumulate(lengths[:-1])]
    for start, length, clock_hz in zip(starts, lengths, clocks, strict=True):
        if start >= 0 and (count := min(length, present - start)) > 0:
            yield Segment(first_byte + start * _KIND.size, count, clock_hz)


def open_waveform(path: Path, options: ReadOptions) -> Dataset:
    texts, binaries = _read_tags(path)
    if "WWAVEFORM" in binaries:
        raise UserError(
            f"{path} is encrypted, and only a Rohde & Schwarz generator can play it: record that "
            "generator, or save the waveform unencrypted."
        )
    if "WAVEFORM" not in binaries:
        kind = excerpt(texts.get("TYPE", "").partition(",")[0].strip())
        raise UserError(f"{path}, of type {kind}, has no WAVEFORM tag: name a whole .wv waveform.")
    first_byte, size = binaries["WAVEFORM"]
    packed = Packed.of(Member.of_file(path), _KIND, 1, options)
    dataset = packed.stretch("R&S waveform", first_byte, size - size % _KIND.size)
    dataset.sample_rate_hz, present = number(texts.get("CLOCK")), dataset.samples or 0
    # In its other modes, the generator has brought all segments to one clock.
    mode = texts.get("MWV_SEGMENT_CLOCK_MODE", "UNCHANGED").strip().upper()
    if mode == "UNCHANGED" and {"MWV_SEGMENT_CLOCK", "MWV_SEGMENT_LENGTH"} <= texts.keys():
        segments = list(_segments(texts, first_byte, present))
        dataset = packed.segments("R&S waveform", segments.__iter__, options.sample_rate_hz)
        dataset.notes += cut_short_note(present, size // _KIND.size)
    dataset.frequency_hz = number(texts.get("FREQUENCY"))
    return dataset
