"""Pictures for print. Matplotlib draws them afresh, so the screen's size plays no part."""

import io
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style

from testbed.datafiles.output import replacing
from testbed.gui.content import link, results
from testbed.gui.content.plots import Plot, wrapped
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.panels.figures import cells
from testbed.gui.saving.page import EM, LINE, Box, Page, text_width
from testbed.gui.theme import ALARM, COLOURS, INK, QUIET
from testbed.live.supervision.window_process import picture_format

DPI = 300
_SHEET_WIDTH, _SHEET_ROW, _PLOT_WIDTH, _PLOT_HEIGHT = 11.7, 2.9, 6.0, 4.0  # inches
_MARGIN, _HEADLINE_HEIGHT, _TABLE_LEFT, _NAMES_WIDTH = 0.12, 1.14, 3.95, 0.9
_FIGURES_WIDTH, _FIGURE_EDGES = 2.9, (0, 1.95, 2.65)
_TABLE_SCALE, _VERDICT_SCALE = 0.86, 1.5
_MOST_CHARACTERS = 1000
_STYLE = {
    "font.size": 72 * EM,
    "text.parse_math": False,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
}


def save_sheet(
    snapshot: Snapshot,
    rows: list[list[tuple[Plot, int]]],
    path: Path,
    figures: Sequence[link.Figure],
) -> None:
    """The headline, the link's figures if any, and rows of plots with their shares of the width."""
    width = _SHEET_WIDTH - 2 * _MARGIN
    notes = _notes(snapshot, width)
    top = _MARGIN + _HEADLINE_HEIGHT + LINE * (len(notes) + 0.6)
    row_height = _SHEET_ROW * (1.5 if len(rows) == 1 else 1)
    with _page(_SHEET_WIDTH, top + len(rows) * row_height, path) as page:
        _draw_verdicts(page, snapshot)
        _draw_table(page, snapshot)
        _draw_notes(page, notes, _MARGIN + _HEADLINE_HEIGHT)
        indent = _FIGURES_WIDTH if figures else 0
        if figures:
            _draw_figures(page, snapshot, figures, top)
        for number, row in enumerate(rows):
            left, total = _MARGIN + indent, sum(share for _, share in row)
            boxes = []
            for _, share in row:
                boxes.append(
                    Box(
                        left,
                        top + number * row_height,
                        (width - indent) * share / total,
                        row_height,
                    )
                )
                left += boxes[-1].width
            page.draw_row([plot for plot, _ in row], boxes)


def save_plot(snapshot: Snapshot, plot: Plot, path: Path) -> None:
    width = _PLOT_WIDTH - 2 * _MARGIN
    differences = wrapped(results.differences(snapshot), width, text_width)
    notes = [(line, INK) for line in differences] + _notes(snapshot, width)
    with _page(_PLOT_WIDTH, _PLOT_HEIGHT + LINE * len(notes) + 2 * _MARGIN, path) as page:
        page.draw_row([plot], [Box(_MARGIN, _MARGIN, width, _PLOT_HEIGHT)])
        _draw_notes(page, notes, _MARGIN + _PLOT_HEIGHT)


@contextmanager
def _page(width: float, height: float, path: Path) -> Iterator[Page]:
    kind, picture = picture_format(path), io.BytesIO()
    logging.getLogger("fontTools").setLevel(logging.ERROR)  # it reports each step for a PDF
    with matplotlib.style.context(["default", _STYLE]):
        page = Page(width, height)
        yield page
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            page.figure.savefig(picture, format=kind, dpi=DPI)
    with replacing(path) as file:
        file.write(picture.getvalue())


def _notes(snapshot: Snapshot, width: float) -> list[tuple[str, str]]:
    """Lines and their colours: the caveats, the conditions, the burst on show, and any trouble."""
    state = snapshot.advice and f"{snapshot.state.capitalize()}: {snapshot.advice}"
    paragraphs = [
        *((caveat, ALARM) for caveat in results.caveats(snapshot)),
        *((line, ALARM) for line in [results.disturbed(snapshot)] if line),
        (results.conditions(snapshot), QUIET),
        (f"On show: {x.description}." if (x := snapshot.position) and x.description else "", QUIET),
        (f"Statistics so far: {x.progress} read." if x and x.progress else "", ALARM),
        (" ".join([state, *snapshot.warnings]), ALARM),
    ]
    return [
        (line, colour)
        for text, colour in paragraphs
        for line in wrapped(text[:_MOST_CHARACTERS], width, text_width)
    ]


def _draw_notes(page: Page, notes: list[tuple[str, str]], top: float) -> None:
    for number, (line, colour) in enumerate(notes):
        page.write(_MARGIN, top + number * LINE, line, colour)


def _draw_figures(
    page: Page, snapshot: Snapshot, figures: Sequence[link.Figure], top: float
) -> None:
    page.write(_MARGIN, top, link.TITLE, scale=1.1, weight="bold")
    page.write(_MARGIN, top + 1.15 * LINE, link.basis(snapshot), QUIET)
    for number, figure in enumerate(figures, 2):
        for edge, (text, colour) in zip(_FIGURE_EDGES, cells(figure), strict=True):
            side = "right" if edge else "left"
            page.write(_MARGIN + edge, top + 1.4 * LINE * number, text, colour, ha=side)


def _draw_verdicts(page: Page, snapshot: Snapshot) -> None:
    """Both are equally large. The differences stand beside the second, under the table."""
    second_top = _MARGIN + 3.7 * LINE
    for answer, top in ((snapshot.verdict, _MARGIN), (results.frame_errors(snapshot), second_top)):
        colour = COLOURS.get(answer["winner"], INK)
        page.write(_MARGIN, top, answer["headline"], colour, _VERDICT_SCALE, weight="bold")
        room = _TABLE_LEFT - 3 * _MARGIN
        widest = max(map(text_width, answer["detail"].splitlines()), default=0)
        for number, line in enumerate(answer["detail"].splitlines()):
            page.write(_MARGIN, top + (1.35 + number) * LINE, line, INK, room / max(widest, room))
    width = _SHEET_WIDTH - _MARGIN - _TABLE_LEFT
    for number, line in enumerate(wrapped(results.differences(snapshot), width, text_width)):
        page.write(_TABLE_LEFT, second_top + (0.5 + number) * LINE, line)


def _draw_table(page: Page, snapshot: Snapshot) -> None:
    end, right = _SHEET_WIDTH - _MARGIN, _TABLE_LEFT + _NAMES_WIDTH
    unit = (end - right) / sum(column.share for column in results.MAIN_COLUMNS.values())
    rows = [results.cells(snapshot, name) for name in snapshot.waveforms]
    for number, name in enumerate(snapshot.waveforms, 1):
        top = _MARGIN + number * LINE
        page.write(
            _TABLE_LEFT, top, snapshot.names[name], COLOURS[name], _TABLE_SCALE, weight="bold"
        )
    for heading, column in results.MAIN_COLUMNS.items():
        right += unit * column.share
        page.write(right, _MARGIN, heading, QUIET, _TABLE_SCALE, ha="right")
        for number, row in enumerate(rows, 1):
            page.write(right, _MARGIN + number * LINE, row[heading], INK, _TABLE_SCALE, ha="right")
    page.write(_TABLE_LEFT, _MARGIN + 3 * LINE, results.cfo(snapshot))
    faults = "    ".join(results.faults(snapshot).values())
    page.write(end, _MARGIN + 3 * LINE, faults, QUIET, ha="right")
