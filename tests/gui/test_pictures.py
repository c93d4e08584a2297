"""Exported pictures."""

from dataclasses import replace

import pytest
from PyQt5.QtGui import QImage
from PyQt5.QtWidgets import QLineEdit

from testbed.colours import CUSTOM_STYLES, ESTIMATOR_STYLES, estimator_style
from testbed.gui.content.plots import Look
from testbed.gui.panels.legend import Legend
from tests.gui.helpers import StillSource, pick_file, plotted, status, svg_texts, until


@pytest.fixture
def window(no_simulation, open_window, recorded):
    return open_window(StillSource(replace(recorded, origin="$\\bad$ <i>\udcff語 (simulated)")))


def export_plot(window, name, path, type_filter=None):
    plotted(window, name)
    window.saving.export_plot(window.board.panels[name])
    dialog = window.saving.dialog
    if type_filter:
        dialog.filterSelected.emit(type_filter)
    dialog.findChild(QLineEdit).setText(str(path))
    dialog.accept()


def test_the_ending_chooses_the_format(window, tmp_path):
    export_plot(window, "waterfall", tmp_path / "a.PNG")
    image = QImage(str(tmp_path / "a.PNG"))
    assert image.width() == 1800 and round(image.dotsPerMeterX() * 0.0254) == 300
    export_plot(window, "sweep", tmp_path / "b", "PDF files (*.pdf)")
    pdf = (tmp_path / "b.pdf").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/Subtype /Image" not in pdf and b"/Type3" not in pdf
    export_plot(window, "cpe", tmp_path / "c.jpg")
    until(lambda: status(window).startswith("Not saved"))
    assert ".png, .svg or .pdf" in status(window) and not (tmp_path / "c.jpg").exists()


def test_a_tab_has_its_headline_plots_and_conditions_and_no_buttons(window, tmp_path):
    pick_file(window, window.bar.save_picture, tmp_path / "a.svg")
    written = svg_texts(tmp_path / "a.svg")
    assert {panel.title for panel in window.board.visible_panels} < set(written)
    assert {window.headline.verdict.text(), window.headline.cells["EVM"][1].text()} < set(written)
    assert not {"Sweep", "Pause", "Reset", "Spectrum"} & set(written)
    (conditions,) = (text for text in written if text.startswith("File: $\\bad$"))
    assert "(simulated). 50 symbols of QPSK, CAZAC word" in conditions


def test_a_plot_keeps_its_zoom(window, tmp_path):
    view = window.board.panels["cpe"].view
    view.setRange(xRange=(20.5, 23.5), yRange=(0, 0.001), padding=0)
    view.sigRangeChangedManually.emit([True, True])
    export_plot(window, "cpe", tmp_path / "a.svg")
    assert "22.0" in svg_texts(tmp_path / "a.svg") and "40" not in svg_texts(tmp_path / "a.svg")


def test_a_picture_without_results_says_why(open_window, tmp_path):
    window = open_window(StillSource(replace(StillSource().next, advice="No receiver.")))
    window.board.setCurrentIndex(1)
    pick_file(window, window.bar.save_picture, tmp_path / "a.svg")
    assert "Waiting: No receiver." in svg_texts(tmp_path / "a.svg")


def test_no_two_estimators_look_alike(qtbot):
    names = [*ESTIMATOR_STYLES, *(f"own{number}" for number in range(len(CUSTOM_STYLES)))]
    styles = [estimator_style(name, names) for name in names]
    assert len({style.dashes for style in styles}) == len(names)
    legend, drawn = Legend(), set()
    for style in styles:
        legend.show_keys([("x", Look("#000000", width=11, symbol=style.marker))])
        image = legend.grab().toImage()
        drawn.add(image.bits().asstring(image.byteCount()))
    assert len(drawn) == len(names)
