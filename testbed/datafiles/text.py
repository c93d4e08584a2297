"""Text in whatever encoding an editor or a spreadsheet chose."""

import codecs
import io
from pathlib import Path
from typing import TextIO

HEAD_BYTES = 2**16
# UTF-32 LE starts with the mark of UTF-16 LE, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# What word processors and web pages put in place of a minus, a space and an end of file.
_PLAIN = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "}) | (
    dict.fromkeys(map(ord, "\ufeff\u200b\x1a"), "")
)


def detect_encoding(head: bytes) -> str:
    """From the first bytes of a file. Any code page is taken for the Western Windows one."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode_text(content: bytes) -> str:
    """With every kind of line end turned into a line feed."""
    return io.TextIOWrapper(io.BytesIO(content), detect_encoding(content), "replace").read()


def open_text(path: Path) -> TextIO:
    with path.open("rb") as file:
        encoding = detect_encoding(file.read(HEAD_BYTES))
    return path.open(encoding=encoding, errors="replace")


def plain(text: str) -> str:
    """With typographic minus signs and spaces replaced by those that parsers know."""
    return text if text.isascii() and "\x1a" not in text else text.translate(_PLAIN)


def excerpt(value: object, length: int = 60) -> str:
    """A value for a message: quoted if text, short, and free of control characters."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 3] + "..."
