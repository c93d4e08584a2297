"""Columns of real or complex numbers in a text or CSV file, read a piece at a time."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from testbed.arrays import Array
from testbed.datafiles.text import excerpt, open_text, plain
from testbed.errors import UserError

_PIECE_CHARACTERS = 2**20
_SNIFFED_LINES = 200
_COMMENT = re.compile(r"(#(?![A-Z/]+\d?[!?]|N/A)|^\s*%|\s%|//).*")  # but not #VALUE! or #N/A
_EMPTY = " \t,;|\"'[]"
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) *([+-]) +(?=[\d.][\d.,eE+-]* ?[ij])")
_I_NAME = re.compile(r"(^|[^a-z])(i|re|real|in.?phase)([^a-z]|$)")
_Q_NAME = re.compile(r"(^|[^a-z])(q|im|imag|imaginary|quad|quadrature)([^a-z]|$)")


def parse_number(cell: str) -> complex:
    """`1.5`, `1,5`, `(1+2j)`, or `1 + 2i`. Raises ValueError."""
    text = cell.strip("'() ").replace(",", ".").replace("+-", "-")
    text = re.sub(r" *([+-]) *", r"\1", text) if " " in text else text
    return complex(text[:-1].rstrip(" *") + "j" if text.endswith(("i", "I")) else text)


def split_cells(line: str, delimiter: str) -> list[str]:
    line = line.strip(" []")
    if delimiter == " ":
        return [cell.strip('"') for cell in _SPACED_COMPLEX.sub(r"\1", line).split()]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _numbers(line: str, delimiter: str) -> list[complex] | None:
    try:
        return [parse_number(cell) for cell in split_cells(line, delimiter) if cell] or None
    except (ValueError, csv.Error):
        return None


def _content(line: str) -> str:
    line = _COMMENT.sub("", line)
    return line if line.strip(_EMPTY) else ""


def _choose_delimiter(lines: list[str]) -> str:
    """A comma is a decimal mark only where something else separates the cells."""
    rows = [line for line in lines if any(_numbers(line, mark) for mark in ";\t|, ")]
    sample = "\n".join(row.strip() for row in rows[-20:])
    for mark in ";|":
        if mark in sample:
            return mark
    if "," in sample and all(_numbers(row, ",") for row in rows[-20:]):
        return ","
    return "\t" if "\t" in sample and all(_numbers(row, "\t") for row in rows[-20:]) else " "


@dataclass(frozen=True)
class Table:
    path: Path
    delimiter: str
    skipped_lines: int
    """Title, comments and header."""
    names: tuple[str, ...]
    """Of the columns, in lower case; empty without a header."""
    head: Array
    """The first rows."""
    wrapped: bool = False
    """The file is one long row, which is read as a column."""

    @property
    def width(self) -> int:
        return self.head.shape[1]

    def rows(self) -> Iterator[Array]:
        """Complex arrays of rows by `width`."""
        number = self.skipped_lines + 1
        with open_text(self.path) as file:
            for _ in range(self.skipped_lines):
                file.readline()
            rest = ""
            while piece := file.read(_PIECE_CHARACTERS):
                piece = plain(piece)
                piece = piece.replace(self.delimiter, "\n") if self.wrapped else piece
                *lines, rest = (rest + piece).split("\n")
                if len(rest) > _PIECE_CHARACTERS:
                    raise UserError(f"{self.path}: line {number} is too long. Save columns.")
                yield self._parse(lines, number)
                number += len(lines)
        if not self._is_cut_off(rest):
            yield self._parse([rest], number)

    def _is_cut_off(self, last_line: str) -> bool:
        """In a long file, a last line that lacks its end and some of its numbers."""
        numbers = _numbers(_content(last_line), self.delimiter) or []
        return len(self.head) > _SNIFFED_LINES / 2 and len(numbers) < self.width

    def _parse(self, lines: list[str], first_number: int) -> Array:
        """numpy's parser is the fast one; the other takes more, and names a line that is wrong."""
        text = "\n".join(lines).replace("i", "j")
        text = text if self.delimiter == "," else text.replace(",", ".")
        if text.strip():
            with suppress(ValueError):
                delimiter = self.delimiter.strip(" ") or None
                rows = np.loadtxt(
                    text.split("\n"), complex, None, delimiter, ndmin=2, quotechar='"'
                )
                if rows.shape[1] == self.width:
                    return rows
        return _parse_slowly(self.path, enumerate(lines, first_number), self.delimiter, self.width)

    def iq_columns(self) -> tuple[int, ...] | None:
        """The columns of I and Q, or the one complex column; None if that is not clear."""
        named = [
            [column for column, name in enumerate(self.names) if pattern.search(name)]
            for pattern in (_I_NAME, _Q_NAME)
        ]
        if all(len(found) == 1 for found in named) and named[0] != named[1]:
            return named[0][0], named[1][0]
        is_complex = (self.head.imag != 0).any(axis=0)
        if is_complex.any():
            return (int(is_complex.argmax()),) if is_complex.sum() == 1 else None
        if any(re.match("mag|abs|phase|ang", name) for name in self.names):
            return None
        first = int(self.has_index)
        return (first, first + 1) if self.width - first == 2 else None

    @property
    def has_index(self) -> bool:
        """Whether the first column only counts rows or time."""
        steps = np.diff(self.head[:, 0])
        if self.width < 2 or len(steps) < 8 or not np.isfinite(steps).all():
            return False
        return bool(steps[0].real > 0 and np.allclose(steps, steps[0].real, rtol=0.2, atol=0))


def _parse_slowly(
    path: Path, lines: Iterable[tuple[int, str]], delimiter: str, width: int | None
) -> Array:
    rows = []
    for number, line in lines:
        if not (content := _content(line)):
            continue
        row = _numbers(content, delimiter)
        width = width or len(row or [])
        if row is None or len(row) != width:
            raise UserError(
                f"{path}, line {number}: {excerpt(line.strip())} is not a row of {width} "
                "number(s) like those above it. Mend or remove that line."
            )
        rows.append(row)
    return np.array(rows, complex).reshape(len(rows), width or 0)


def _column_names(above: list[str], first_row: str, delimiter: str) -> tuple[str, ...]:
    """From the nearest line above the numbers that has a cell for each of them."""
    cells = split_cells(first_row, delimiter)
    filled = [column for column, cell in enumerate(cells) if cell]
    for line in reversed(above[-3:]):
        names = split_cells(line.lstrip("#%/").lower(), delimiter) if len(line) < 2**16 else []
        if filled[-1] < len(names) <= len(cells) and any(names):
            return tuple(names[column] for column in filled)
    return ()


def open_table(path: Path) -> Table:
    with open_text(path) as file:
        text = plain(file.read(_PIECE_CHARACTERS))
        lines = text.split("\n", _SNIFFED_LINES)
        if len(lines) > _SNIFFED_LINES or (file.read(1) and len(lines[-1]) < 2**16):
            lines.pop()
    # A row too long to look at whole is cut after a cell.
    lines = [re.sub(r"[,;\t ][^,;\t ]*$", "", x[: 2**16]) if len(x) > 2**16 else x for x in lines]
    contents = [_content(line) for line in lines]
    delimiter = _choose_delimiter(contents)
    first = next((n for n, line in enumerate(contents) if _numbers(line, delimiter)), None)
    if first is None:
        raise UserError(
            f"{path} has no rows of numbers in its first {_SNIFFED_LINES} lines. "
            "Save columns such as 0.5,-0.25 or complex values such as 0.5-0.25j."
        )
    # pandas heads its columns 0, 1, ... and leaves the corner above its index empty.
    cells = split_cells(contents[first], delimiter)
    if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:
        first += any(contents[first + 1 :])
    numbered = [(n + 1, line) for n, line in enumerate(contents) if n >= first and line]
    if len(numbered) > _SNIFFED_LINES / 2:
        numbered.pop()  # It may be cut off.
    head = _parse_slowly(path, numbered, delimiter, None)
    if len(head) == 1 and head.imag.any():
        return Table(path, delimiter, first, (), head.T, wrapped=head.size > 1)
    first_row = numbered[0][1]
    return Table(path, delimiter, first, _column_names(lines[:first], first_row, delimiter), head)
