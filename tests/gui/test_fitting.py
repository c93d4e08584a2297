"""Nothing is cut or out of reach, on small screens and with the longest texts."""

from dataclasses import replace

import pytest
from PyQt5.QtCore import QRectF
from PyQt5.QtWidgets import QApplication, QLabel, QToolButton, QWidget

from testbed.gui import theme
from testbed.gui.content.plots import wrapped
from testbed.gui.content.results import MAIN_COLUMNS
from testbed.gui.content.snapshot import FilePosition
from tests.gui.helpers import StillSource

# Less a title bar and a task bar. The second is 1920 × 1080 at a scale factor of 2.
SCREENS = [(1024, 600, 50), (960, 540, 40), (1280, 720, 50), (1366, 768, 0)]


@pytest.fixture
def at_its_longest(recorded):
    errors = {"cpe_mae_rad": {"compensated": 0.0999}, "cpe_mae_ci95_rad": {"compensated": 0.0123}}
    levels = dict.fromkeys(("snr_db", "evm_db", "power_dbfs"), -88.8) | {"papr_db": 18.8}
    counts = {"bursts": 8_888_888, "crc_ok": 0, "lost_frames": 8_888_888, "ber": 8.8e-10}
    results = recorded.summary["uw"] | errors | levels | counts
    results |= {"net_rate_mbps": 0.888, "cfo_hz": -2_488_888}
    results |= {"payload_rate_mbps": 0.888, "bandwidth_hz": 16.88e6}
    link = recorded.link | dict.fromkeys(("image_db", "carrier_leakage_dbc"), -18.8)
    link |= {"tones": [{"frequency_hz": -28.888e6, "level_dbc": -28.8}] * 6, "corrections": []}
    link |= {"window_advance": 10.8, "clipped_share": 8.8e-6, "distortion_db": {"uw": -18.8}}
    gain = {"db": -0.004, "ci95_db": 0.008, "frames": 88_888_888}
    results["disturbances"] = dict.fromkeys(results["disturbances"], 444_444)
    disturbed = dict.fromkeys(("frames", "left_out", "period_samples"), 8_888_888)
    disturbed["of_frames"] = 88_888_888
    results["precoding"] = {"is_spread": False, "text": "spreads each point over a few subcarriers"}
    other = {"title": "Precoded OFDM", "short_title": "Precoded", "power_dbfs": -77.7}
    other |= {"payload_rate_mbps": 0.777, "bandwidth_hz": 12.22e6}
    other["precoding"] = {"is_spread": None, "text": "has the precoder custom:8888"}
    summary = {"uw": results, "cp": results | other, "cpe_gain": {"compensated": gain}}
    summary["link"] = link
    summary["frame_errors"] = {"frames": 88_888_888, "uw": 888_888, "cp": 88_888, "p_value": 0}
    return replace(
        recorded,
        summary=summary | {"disturbed": disturbed},
        counters={"overflows": 8888, "clipped_samples": 888_888_888},
        frequency_hz=2.45e9,
        warnings=("/a_long_path" * 14,),
        position=FilePosition(0, 8_888_888, recorded.position.description, ""),
    )


@pytest.fixture(params=SCREENS, ids=str)
def window(request, no_simulation, open_window, at_its_longest):
    width, height, bars = request.param
    usual = QApplication.font()
    font = QApplication.font()
    font.setPixelSize(theme.text_size(width, height - bars))
    QApplication.setFont(font)
    window = open_window(StillSource(at_its_longest))
    window.stepper.show()  # with the buttons of a live run, so that both need their room
    window.resize(width, height - bars)
    settle(window)
    assert (window.width(), window.height()) == (width, height - bars)
    yield window
    QApplication.setFont(usual)


def settle(window):
    for _ in range(3):
        window.redraw()
        QApplication.processEvents()


def test_every_tab_and_figure_is_whole(window):
    board, tabs = window.board, window.board.tabBar()
    assert tabs.width() >= tabs.sizeHint().width() and tabs.geometry().right() < window.bar.x()
    assert all(cell.isVisible() for name in MAIN_COLUMNS for cell in window.headline.cells[name])
    assert window.caveats.isVisible()
    assert window.headline.disturbed.isVisible() == (window.height() > 500)
    assert ("Disturbed" in window.headline.cfo.text()) == (window.height() <= 500)
    for button in filter(QWidget.isVisible, window.bar.findChildren(QToolButton)):
        assert button.width() > button.fontMetrics().horizontalAdvance(button.text())
    for tab in range(board.count()):
        board.setCurrentIndex(tab)
        settle(window)
        for label in filter(QLabel.isVisible, window.findChildren(QLabel)):
            needed = label.fontMetrics().size(0, label.text())
            assert needed.width() <= label.width(), label.text()
            assert needed.height() <= label.height() or not label.text(), label.text()
        for panel in board.visible_panels:
            assert window.rect().contains(panel.mapTo(window, panel.rect().bottomRight()))
            assert panel.view.height() > 3 * theme.em(), panel.title
            for axis in (panel.x_axis, panel.y_axis):
                assert axis.full_label.endswith(")")  # its unit
                margin = axis.label.document().documentMargin()
                letters = axis.label.sceneBoundingRect().adjusted(margin, margin, -margin, -margin)
                canvas = QRectF(panel.canvas.rect()).adjusted(-1, -1, 1, 1)
                assert canvas.contains(letters), axis.labelText


@pytest.mark.parametrize("window", SCREENS[1::2], indirect=True, ids=str)
def test_the_plots_hold_still_as_the_verdicts_come_and_go(window, at_its_longest):
    headline, tops = window.headline, set()
    gain = {"compensated": {"db": -2.44, "ci95_db": 0.04, "frames": 88_888}}
    decided = at_its_longest.summary | {"cpe_gain": gain, "disturbed": {}}
    for summary in ({}, decided):
        window.latest = window.shown = replace(at_its_longest, summary=summary)
        settle(window)
        tops.add(headline.geometry().bottom())
    assert len(tops) == 1
    assert headline.verdict.text() == "Precoded OFDM has 24 % less CPE error"
    assert headline.frame_verdict.text() == "Precoded OFDM has fewer frame errors"
    for label in (headline.verdict, headline.frame_verdict):
        assert label.font().pixelSize() >= 1.4 * theme.em()
    assert headline.names[1].geometry().right() < headline.cells["CPE error"][1].x()
    assert all(word in headline.differences.text() for word in ("data", "bandw", "power", "8888"))


def test_every_action_stays_within_reach_as_the_bar_shrinks(open_window):
    window = open_window(StillSource())
    offered = {action for action in window.actions() if action.isVisible()} - {window.bar.sweep}
    counts = []
    for width in (1000, 350, 100):
        window.bar.fit(width)
        buttons = list(filter(QWidget.isVisible, window.bar.findChildren(QToolButton)))
        reached = {x for button in buttons for x in (button.menu() or button).actions()}
        assert offered <= reached
        counts.append(len(buttons))
    assert counts == [7, 5, 1]


def test_wrapping_loses_no_letter():
    assert wrapped("a long /path/without/spaces end", 8, len) == [
        *("a long", "/path/wi", "thout/sp", "aces end")
    ]
