import base64
import io
import re
from xml.etree import ElementTree

import pytest
from fontTools.ttLib import TTFont
from PIL import Image


def figure_text(folder, name):
    drawing = ElementTree.parse(folder / f"{name}.svg")
    return " ".join("".join(x.itertext()) for x in drawing.iterfind(".//{*}text"))


def assert_fit_for_a_paper(folder, name, widths_inches):
    with Image.open(folder / f"{name}.png") as picture:
        assert picture.info["dpi"] == pytest.approx((300, 300), abs=0.01)
        assert round(picture.width / 300, 2) in widths_inches
    pdf = (folder / f"{name}.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    font = re.search(r"font/ttf;base64,([^)]+)", (folder / f"{name}.svg").read_text())[1]
    letters = TTFont(io.BytesIO(base64.b64decode(font))).getBestCmap()
    assert set(map(ord, "".join(figure_text(folder, name).split()))) <= set(letters)
