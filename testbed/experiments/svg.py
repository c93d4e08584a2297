"""SVG whose text stays text, and brings its font along."""

import base64
import html
import io
import re
import string
from functools import lru_cache

from fontTools import subset
from fontTools.ttLib import TTFont
from matplotlib import font_manager
from matplotlib.figure import Figure

_FAMILY = "DejaVu Sans"
# Most figures need no others, and can then share one subset, which takes a while to make.
_USUAL_LETTERS = frozenset(string.printable + "−·ε⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@lru_cache(maxsize=8)
def _font_rule(letters: frozenset[str]) -> str:
    font = TTFont(font_manager.findfont(_FAMILY), recalcTimestamp=False)
    options = subset.Options(hinting=False, layout_features=[])
    options.drop_tables += ["FFTM", "GPOS", "GSUB", "GDEF", "MATH"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(text="".join(letters))
    subsetter.subset(font)
    font.save(file := io.BytesIO())
    source = "data:font/ttf;base64," + base64.b64encode(file.getvalue()).decode()
    return f"@font-face {{font-family: '{_FAMILY}'; src: url({source}) format('truetype')}} "


def svg_with_font(figure: Figure, title: str, dpi: int) -> str:
    """`dpi` is that of any pictures within the figure."""
    file = io.StringIO()
    figure.savefig(file, format="svg", dpi=dpi, metadata={"Title": title, "Date": None})
    text = file.getvalue()
    rule = _font_rule(_USUAL_LETTERS | set(html.unescape(text)))
    return re.sub(r"<style[^>]*>", lambda start: start[0] + rule, text, count=1)
