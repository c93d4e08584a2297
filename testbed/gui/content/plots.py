"""A plot as plain data: what the screen draws, a picture repeats and a table lists."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

from testbed.arrays import Array

Span = tuple[float, float]
Kind = Literal["line", "cloud", "markers", "spans"]

_GAP_EM = 0.8


@dataclass(frozen=True)
class Look:
    colour: str
    dashes: tuple[float, ...] = ()
    width: float = 1.0
    """Of the line or the symbol. Up to 1 pixel, Qt draws a line several times faster."""
    opacity: float = 1.0
    symbol: str = ""
    """A marker, as matplotlib names it, in place of a line."""
    is_filled: bool = True
    is_on_line: bool = False
    """In a legend, the symbol lies on a thin line with these dashes."""


Key = tuple[str, Look | None]
"""A text in a legend, and the sample before it."""


@dataclass(frozen=True, eq=False)
class Series:
    kind: Kind
    look: Look
    xs: Array
    ys: Array
    half_widths: Array | None


@dataclass(frozen=True, eq=False)
class Raster:
    values: Array
    x_span: Span
    y_span: Span
    levels: Span


@dataclass(frozen=True, eq=False)
class Plot:
    title: str
    x_label: str
    y_label: str
    x_span: Span
    y_span: Span
    keys: list[Key]
    series: dict[str, Series]
    """Later ones lie on top."""
    is_square: bool = False
    raster: Raster | None = None


@dataclass(frozen=True)
class PlacedKey:
    text: str
    look: Look | None
    line: int
    left: float
    text_left: float


def wrapped(text: str, width: float, width_of: Callable[[str], float]) -> list[str]:
    """Lines that fit, broken at spaces where there are any."""
    lines: list[str] = []
    rest = " ".join(text.split())
    while len(rest) > 1 and width_of(rest) > width:
        end = max(int(len(rest) * width / width_of(rest)), 1)
        while end > 1 and width_of(rest[:end]) > width:
            end -= 1
        if (space := rest.rfind(" ", 0, end + 1)) > 0:
            end = space
        lines.append(rest[:end])
        rest = rest[end:].lstrip()
    return [*lines, rest] if rest else lines


def place_keys(
    keys: list[Key], width: float, em: float, width_of: Callable[[str], float]
) -> Iterator[PlacedKey]:
    """Like words in a paragraph. All lengths are in the unit of `width`."""
    left, line = 0.0, 0
    for text, look in keys:
        for piece in wrapped(text, width - _sample_em(look) * em, width_of):
            sample = _sample_em(look) * em
            if left and left + sample + width_of(piece) > width:
                left, line = 0.0, line + 1
            yield PlacedKey(piece, look, line, left, left + sample)
            left, look = left + sample + width_of(piece) + _GAP_EM * em, None


def _sample_em(look: Look | None) -> float:
    if look is None:
        return 0
    return 2.4 if look.is_on_line else 1.1 if look.symbol else 1.9
