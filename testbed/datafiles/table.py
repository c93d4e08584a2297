"""Columns of real or complex numbers in a text or CSV file, read a piece at a time."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from testbed.arrays import Array
from testbed.datafiles.cells import (
    Layout,
    content,
    guess_layout,
    is_number,
    split_cells,
    thousands_example,
)
from testbed.datafiles.text import excerpt, open_text, plain
from testbed.errors import UserError

_PIECE_CHARACTERS = 2**20
_SNIFFED_LINES, _SNIFFED_LINE_LENGTH = 200, 2**14
_I_NAME = re.compile(r"(^|[^a-z])(i|re|real|in.?phase)([^a-z]|$)")
_Q_NAME = re.compile(r"(^|[^a-z])(q|im|imag|imaginary|quad|quadrature)([^a-z]|$)")
_IQ_WORDS = ("i", "q", "re", "im", "real", "imag")
_ONE_COLUMN = Layout(";", 1, (0,))


@dataclass(frozen=True)
class Table:
    """The columns of a file that hold numbers."""

    path: Path
    layout: Layout
    skipped_lines: int
    """Title, comments and header."""
    names: tuple[str, ...]
    """In lower case; empty without a header."""
    head: Array
    """The first rows."""
    complex_columns: tuple[int, ...]
    """Those written with an imaginary part, even if that is 0 in the first rows."""
    row_end: str = "\n"
    """The delimiter, where the file is one long row that is read as a column."""

    @property
    def width(self) -> int:
        return self.head.shape[1]

    def rows(self, must_be_finite: bool = False) -> Iterator[Array]:
        """Complex arrays of rows by `width`."""
        number = self.skipped_lines + 1
        with open_text(self.path) as file:
            for _ in range(self.skipped_lines):
                file.readline()
            rest = ""
            while piece := file.read(_PIECE_CHARACTERS):
                *lines, rest = (rest + plain(piece).replace(self.row_end, "\n")).split("\n")
                if len(rest) > _PIECE_CHARACTERS:
                    raise UserError(f"{self.path}: line {number} is too long. Save columns.")
                yield self._parse(lines, number, must_be_finite)
                number += len(lines)
        # In a long file, a last line without its end may have been cut off.
        if len(self.head) < _SNIFFED_LINES / 2 or self.layout.numbers(content(rest)):
            yield self._parse([rest], number, must_be_finite)

    def _parse(self, lines: list[str], first_number: int, must_be_finite: bool) -> Array:
        """numpy's parser is the fast one; the other takes more, and names a line that is wrong."""
        delimiter, text = self.layout.delimiter, "\n".join(lines).replace("i", "j")
        text = text if delimiter == "," else text.replace(",", ".")
        if text.strip() and text.count("(") <= text.count("j") and self.width == self.layout.cells:
            with suppress(ValueError):
                rows = np.loadtxt(
                    text.split("\n"), complex, None, delimiter.strip(" ") or None, ndmin=2
                )
                if rows.shape[1] == self.width and (not must_be_finite or np.isfinite(rows).all()):
                    return rows
        return _parse_slowly(self.path, enumerate(lines, first_number), self.layout, must_be_finite)

    def iq_columns(self) -> tuple[int, ...] | None:
        """The columns of I and Q, or the one complex column; None if that is not clear."""
        if named := _named_iq(self.names):
            return named
        if self.complex_columns:
            return self.complex_columns if len(self.complex_columns) == 1 else None
        first = int(self.has_index)
        return (first, first + 1) if self.width - first == 2 and not self.is_polar else None

    @property
    def is_polar(self) -> bool:
        return any(name.startswith(("mag", "abs", "phase", "ang")) for name in self.names)

    @property
    def has_index(self) -> bool:
        """Whether the first column only counts rows or time."""
        if self.width < 2 or len(self.head) < 9 or not np.isfinite(self.head[:, 0]).all():
            return False
        steps = np.diff(self.head[:, 0])
        return bool(steps[0].real > 0 and np.allclose(steps, steps[0].real, rtol=0.2, atol=0))


def _named_iq(names: Iterable[str]) -> tuple[int, int] | None:
    i, q = ([n for n, x in enumerate(names) if name.search(x)] for name in (_I_NAME, _Q_NAME))
    return (i[0], q[0]) if len(i) == len(q) == 1 and i != q else None


def _parse_slowly(
    path: Path, lines: Iterable[tuple[int, str]], layout: Layout, must_be_finite: bool = False
) -> Array:
    rows, width = [], len(layout.numeric)
    for number, line in lines:
        if not (cells := content(line)):
            continue
        row = layout.numbers(cells)
        if row is None or (must_be_finite and not np.isfinite(row).all()):
            fault = layout.fault(cells, must_be_finite)
            raise UserError(f"{path}, line {number}{fault}. Mend or remove that line.")
        rows.append(row)
    return np.array(rows, complex).reshape(len(rows), width)


def _first_lines(path: Path, header_lines: int) -> list[str]:
    with open_text(path) as file:
        text = plain(file.read(_PIECE_CHARACTERS))
    lines = text.split("\n", header_lines + _SNIFFED_LINES)[header_lines:]
    if len(lines) > _SNIFFED_LINES / 2:
        lines.pop()  # It is the rest of the file, or may be cut off.
    lines = [""] * header_lines + lines
    # A row too long to look at whole is cut after a cell.
    return [
        line[: max(line.rfind(mark, 0, _SNIFFED_LINE_LENGTH) for mark in ",;\t ")]
        if len(line) > _SNIFFED_LINE_LENGTH
        else line
        for line in lines
    ]


def _find_header(lines: list[str], first_row: int, layout: Layout) -> tuple[tuple[str, ...], int]:
    """The column names, and the line at which the rows begin."""
    cells = split_cells(lines[first_row], layout.delimiter)
    nearby = range(first_row - 1, max(first_row - 4, -1), -1)
    candidates = []
    for number in nearby:
        names = split_cells(lines[number].lstrip("#%/").lower(), layout.delimiter)
        if layout.numeric[-1] < len(names) <= len(cells) and any(names):
            candidates.append((tuple(names[n] for n in layout.numeric), number))
    for names_found, number in candidates:
        if _named_iq(names_found):
            # Below this header, a line with any number in it is a row, however bad.
            below = range(number + 1, first_row)
            rows = (
                n for n in below if any(map(is_number, split_cells(lines[n], layout.delimiter)))
            )
            return names_found, next(rows, first_row)
    return (candidates[0][0] if candidates else ()), first_row


def _with_named_iq(lines: list[str], first_row: int, layout: Layout) -> Layout:
    """Columns that are headed I and Q must hold numbers, however few of their cells do."""
    # One real column does not show the delimiter.
    is_single = layout.cells == 1 and not re.search("[ij]", lines[first_row], re.IGNORECASE)
    delimiters = ";\t|, " if is_single else layout.delimiter
    for line, delimiter in product(lines[max(first_row - 3, 0) : first_row], delimiters):
        names = split_cells(line.lstrip("#%/").lower(), delimiter)
        columns = set(_named_iq(names) or ())
        is_header = len(names) == layout.cells or all(name in _IQ_WORDS for name in names)
        if is_header and len(columns & set(layout.numeric)) == 1 and max(map(len, names)) < 16:
            numeric = tuple(sorted({*layout.numeric, *columns}))
            return Layout(delimiter, max(layout.cells, len(names)), numeric)
    return layout


def open_table(path: Path, header_lines: int = 0) -> Table:
    """`header_lines` are passed over unseen."""
    lines = _first_lines(path, header_lines)
    contents = [content(line) for line in lines]
    layout = guess_layout([line for line in contents if line])
    rows = (
        n for n, line in enumerate(contents) if line and layout and layout.is_meant_as_row(line)
    )
    if (first := next(rows, None)) is None or layout is None:
        raise UserError(
            f"{path} has no rows of numbers in its first {_SNIFFED_LINES} lines. "
            "Save columns such as 0.5,-0.25 or complex values such as 0.5-0.25j."
        )
    layout = _with_named_iq(lines, first, layout)
    names, first = _find_header(lines, first, layout)
    cells = [split_cells(line, layout.delimiter) for line in contents[first:] if line]
    for n, name in zip(layout.numeric, names, strict=False):
        if not any(any(row[n : n + 1]) for row in cells):
            raise UserError(
                f"{path}: column {n + 1}, headed {excerpt(name.upper())}, is empty. Fill it in, "
                "with zeros if the values are real."
            )
    head = _parse_slowly(path, enumerate(contents[first:], first + 1), layout)
    if example := thousands_example([row[n] for row in cells for n in layout.numeric]):
        raise UserError(
            f"{path}: {excerpt(example)} may have a decimal or a thousands mark. Save the numbers "
            "without thousands separators, or all with the same number of decimals."
        )
    complex_columns = tuple(
        column
        for column, n in enumerate(layout.numeric)
        if any(row[n].rstrip(")").endswith(("i", "j", "I", "J")) for row in cells)
    )
    if len(head) == 1 and complex_columns and head.size > 1:
        is_spaced = layout.delimiter == " " and head.size < len(contents[first].split())
        if not is_spaced:
            return Table(path, _ONE_COLUMN, first, (), head.T, (0,), layout.delimiter)
    return Table(path, layout, first, names, head, complex_columns)
