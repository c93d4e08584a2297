"""The cells of one line of text, and the layout that a file's lines share."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

_COMMENT = re.compile(r"(#(?![A-Z/]+\d?[!?]|N/A)|^\s*%|\s%|//).*")  # but not #VALUE! or #N/A
_EMPTY = " \t,;|\"'[]"
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) *([+-]) +(?=[\d.][\d.,eE+-]* ?[ij])")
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


def _layout_with(lines: list[str], delimiter: str) -> Layout:
    rows = [split_cells(line, delimiter) for line in reversed(lines)]
    ((cells, _),) = Counter(map(len, rows)).most_common(1)
    columns = list(zip(*(row for row in rows if len(row) == cells), strict=True))
    numeric = [n for n, x in enumerate(columns) if 2 * sum(map(is_number, x)) >= len(x)]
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
