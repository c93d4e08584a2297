"""The cells of one line of text, and the layout that a file's lines share."""

import cmath
import csv
import re
from collections import Counter
from dataclasses import dataclass

from testbed.datafiles.text import excerpt

_COMMENT = re.compile(r"(#(?![A-Z/]+\d?[!?]|N/A)|^\s*%|\s%|//).*")  # but not #VALUE! or #N/A
_EMPTY = " \t,;|\"'[]"
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) *([+-]) +(?=[\d.][\d.,eE+-]* ?[ij])")
_MISSPELT_NUMBER = re.compile(r"[\d.,]*\d[\d.,]*-|#[A-Z/]+\d?[!?]|#N/A")
_DELIMITERS = ";\t|, "
_SAMPLED_LINES = 9


def parse_number(cell: str) -> complex:
    """`1.5`, `1,5`, `(1+2j)`, `1 + 2i`, or a spreadsheet's negative `(1.5)`. Raises ValueError."""
    text = cell.strip("'() ").replace(",", ".").replace("+-", "-")
    text = re.sub(r" *([+-]) *", r"\1", text) if " " in text else text
    if text.endswith(("i", "I", "j", "J")) and text not in ("I", "J"):
        return complex(text[:-1].rstrip(" *") + "j")
    return complex(-float(text) if cell.startswith("(") and cell.endswith(")") else float(text))


def is_number(cell: str) -> bool:
    try:
        parse_number(cell)
    except ValueError:
        return False
    return True


def is_meant_as_number(cell: str) -> bool:
    """Also with its minus at the end, or a spreadsheet's error in its place."""
    return is_number(cell) or (len(cell) < 40 and _MISSPELT_NUMBER.fullmatch(cell) is not None)


def split_cells(line: str, delimiter: str) -> list[str]:
    line = line.strip(" []")
    if delimiter == " ":
        return [cell.strip('"') for cell in _SPACED_COMPLEX.sub(r"\1", line).split()]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def content(line: str) -> str:
    """Without its comment; empty if it has no cells."""
    line = _COMMENT.sub("", line)
    return line if line.strip(_EMPTY) else ""


@dataclass(frozen=True)
class Layout:
    delimiter: str
    cells: int
    numeric: tuple[int, ...]
    """The cells that hold numbers. The others are empty, or text such as a note or a date."""
    text_cells: int = 0

    def numbers(self, line: str) -> list[complex] | None:
        """None if the line is not such a row."""
        cells = split_cells(line, self.delimiter)
        try:
            return (
                None if any(cells[self.cells :]) else [parse_number(cells[n]) for n in self.numeric]
            )
        except (ValueError, IndexError):
            return None

    def is_meant_as_row(self, line: str) -> bool:
        cells = split_cells(line, self.delimiter)
        fits = self.numeric[-1] < len(cells) and not any(cells[self.cells :])
        return fits and all(is_meant_as_number(cells[n]) for n in self.numeric)

    def fault(self, line: str, must_be_finite: bool) -> str:
        """What keeps this line from being a row, as the end of a sentence; empty if nothing."""
        cells = split_cells(line, self.delimiter)
        if len(cells) <= self.numeric[-1] or any(cells[self.cells :]):
            return f": {excerpt(line.strip())} is not a row of {self.cells} cell(s) like the others"
        for n in self.numeric:
            if not cells[n]:
                return f", column {n + 1}: the cell is empty"
            if not is_number(cells[n]):
                hint = ", as its minus is at the end" * cells[n].endswith("-") * (cells[n] != "-")
                return f", column {n + 1}: {excerpt(cells[n])} is not a number{hint}"
            if must_be_finite and not cmath.isfinite(parse_number(cells[n])):
                return f", column {n + 1}: {excerpt(cells[n])} is not a finite number"
        return ""


def _layout_with(lines: list[str], delimiter: str) -> Layout:
    rows = [split_cells(line, delimiter) for line in reversed(lines)]
    ((cells, _),) = Counter(map(len, rows)).most_common(1)
    columns = list(zip(*(row for row in rows if len(row) == cells), strict=True))
    numeric = [n for n, x in enumerate(columns) if 2 * sum(map(is_meant_as_number, x)) >= len(x)]
    return Layout(delimiter, cells, tuple(numeric), sum(map(any, columns)) - len(numeric))


def guess_layout(lines: list[str]) -> Layout | None:
    """The split that gives the most numbers and the least text. `lines` are not empty."""
    if not lines:
        return None
    if all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in lines[1:]) and any(
        re.fullmatch(r"-0,\d+|-?\d+,0\d+", line) for line in lines
    ):
        return Layout(" ", 1, (0,))  # No whole numbers are written so: the comma is a decimal one.
    sample = lines[-_SAMPLED_LINES:]
    marks = [mark for mark in _DELIMITERS if mark == " " or any(mark in line for line in sample)]
    layouts = [layout for mark in marks if (layout := _layout_with(sample, mark)).numeric]
    return max(layouts, key=lambda x: len(x.numeric) - x.text_cells, default=None)


def thousands_example(cells: list[str]) -> str | None:
    """A cell such as `1,234`, if the rest suggest that its mark groups thousands."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    grouped = all(re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+", cell) for cell in marked)
    has_hundreds = any(re.fullmatch(r"[+-]?\d{3}", cell) for cell in cells)
    return marked[0] if marked and grouped and has_hundreds else None
