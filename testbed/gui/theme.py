"""Colours, pens and fonts."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import pyqtgraph as pg
from PyQt5.QtCore import QRect, Qt
from PyQt5.QtGui import QColor, QFont, QFontDatabase, QPalette, QPen, QPixmapCache
from PyQt5.QtWidgets import QApplication, QLabel

from testbed import colours
from testbed.gui.content.plots import Look

COLOURS = colours.COLOURS | {"unknown": "#9AA3AB"}
INK, QUIET, FAINT, RULE = "#1D2730", "#59646E", "#9AA3AB", "#D9DEE3"
PAPER, DESK, ALARM = "#FFFFFF", "#F1F3F5", "#A61B29"
TONES = {"calm": DESK, "note": "#DFEEE6", "caution": "#FFF1C2", "alarm": "#FADADD"}

_SMALL_SCREEN = (1200, 640)
_PIXMAP_CACHE_KIB = 96 * 1024
"""The axes of one tab fit, also on a large screen. Else they would be redrawn every time."""
_STYLE_SHEET = f"""
#card {{ background: {PAPER}; border: 1px solid {RULE}; border-radius: 4px; }}
#paper {{ background: {PAPER}; }}
QTabWidget::pane {{ border: 0; }}
QTabBar::tab {{ color: {QUIET}; padding: 3px 10px; margin-bottom: 4px; border: 0;
    border-bottom: 2px solid transparent; }}
QTabBar::tab:selected {{ color: {INK}; border-bottom-color: {INK}; }}
QTabBar::tab:hover {{ color: {INK}; }}
"""


def colour_of(look: Look) -> QColor:
    colour = QColor(look.colour)
    colour.setAlphaF(look.opacity)
    return colour


@cache
def pen_of(look: Look) -> QPen:
    pen = QPen(
        colour_of(look),
        look.width * (1 if look.width == 1 else pixel_ratio()),
        cap=Qt.PenCapStyle.FlatCap,
    )
    pen.setCosmetic(True)
    if look.dashes:
        pen.setDashPattern(look.dashes)
    return pen


def screen_area() -> QRect:
    screen = QApplication.primaryScreen()
    if screen is None or QApplication.platformName() == "offscreen":
        return QRect(0, 0, 1366, 768)
    return screen.availableGeometry()


def pixel_ratio() -> float:
    """Pixels of the screen in one of Qt's. Pens are measured in the screen's."""
    screen = QApplication.primaryScreen()
    return screen.devicePixelRatio() if screen else 1.0


def em() -> int:
    """The height of ordinary text in pixels. Sizes are multiples of it."""
    return QApplication.font().pixelSize()


def font(scale: float = 1.0, bold: bool = False) -> QFont:
    scaled = QFont(QApplication.font())
    scaled.setPixelSize(round(em() * scale))
    scaled.setBold(bold)
    return scaled


def plain_label(text: str = "", colour: str = INK, scale: float = 1, bold: bool = False) -> QLabel:
    """It never reads its text as markup."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setText(text)
    label.setFont(font(scale, bold))
    set_colour(label, colour)
    return label


def set_colour(label: QLabel, colour: str) -> None:
    palette = label.palette()
    if palette.color(QPalette.Active, QPalette.WindowText) != QColor(colour):
        for group in (QPalette.Active, QPalette.Inactive):
            palette.setColor(group, QPalette.WindowText, QColor(colour))
        label.setPalette(palette)


def text_size(screen_width: int, screen_height: int) -> int:
    if screen_width < _SMALL_SCREEN[0] or screen_height < _SMALL_SCREEN[1]:
        return 11
    return min(max(min(screen_height // 85, screen_width // 145), 12), 24)


def apply_theme(application: QApplication) -> None:
    application.setStyle("Fusion")
    palette = QPalette(QColor(DESK), QColor(DESK))
    for role in (QPalette.WindowText, QPalette.Text, QPalette.ButtonText):
        palette.setColor(role, QColor(INK))
        palette.setColor(QPalette.Disabled, role, QColor(FAINT))
    palette.setColor(QPalette.Base, QColor(PAPER))
    palette.setColor(QPalette.Disabled, QPalette.Base, QColor(DESK))
    palette.setColor(QPalette.Highlight, QColor(QUIET))
    application.setPalette(palette)
    screen = screen_area()
    text = QFont(_font_family())
    text.setPixelSize(text_size(screen.width(), screen.height()))
    application.setFont(text)
    application.setStyleSheet(_STYLE_SHEET)
    QPixmapCache.setCacheLimit(_PIXMAP_CACHE_KIB)
    pg.setConfigOptions(background=PAPER, foreground=QUIET, imageAxisOrder="row-major")


@cache
def _font_family() -> str:
    """Matplotlib's copy has the Greek letters, and is there on a host without any fonts."""
    matplotlib = find_spec("matplotlib")
    if matplotlib is not None and matplotlib.origin:
        folder = Path(matplotlib.origin).parent / "mpl-data" / "fonts" / "ttf"
        for name in ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf"):
            QFontDatabase.addApplicationFont(str(folder / name))
    return "DejaVu Sans"
