"""Other references, the alternating order, and what stands beside the headline."""

from dataclasses import replace

import numpy as np
import pytest
from PyQt5.QtGui import QPalette
from PyQt5.QtWidgets import QLabel, QWidget

from testbed.config import Settings, settings_to_json, with_changes
from testbed.config.choosing import choose_settings
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.content.trends import left_out_bursts
from testbed.gui.sources import file_index
from testbed.gui.theme import COLOURS
from testbed.live.telemetry import Mark
from testbed.receiver import Summary
from testbed.receiver.results.wording import with_interval
from tests.gui.helpers import (
    StillSource,
    browse,
    choose,
    pick_file,
    plotted,
    read_csv,
    simulated,
    svg_texts,
)

SPREAD = {"waveform_reference": "dft-spread", "waveform_order": "alternate"}
pytestmark = pytest.mark.usefixtures("no_simulation")


@pytest.fixture(scope="module")
def spread(tmp_path_factory):
    """At the reference burst of frame 1, which goes first."""
    path = tmp_path_factory.mktemp("spread") / "link.cf32"
    simulated(12, **SPREAD).tofile(path)
    browser = browse(path)
    browser.seek(2)
    return browser.snapshot()


def live(**changes):
    changes = {f"waveform.{key}": value for key, value in changes.items()}
    settings = settings_to_json(with_changes(Settings(), changes))
    return Snapshot(source="radio", settings=settings, controllable=True, transmitter_attached=True)


def test_nothing_calls_a_spread_reference_cp_ofdm(open_window, spread, tmp_path):
    window = open_window(StillSource(spread))
    pick_file(window, window.bar.save_picture, tmp_path / "a.svg")
    pick_file(window, window.bar.save_plots, tmp_path / "a.csv")
    texts = svg_texts(tmp_path / "a.svg")
    assert {"DFT-s-OFDM", "DFT-s", "DFT-s-OFDM constellation"} < set(texts)
    assert "Reference DFT-s-OFDM, order alternate" in " ".join(texts)
    rows = read_csv(tmp_path / "a.csv")
    assert {x["waveform"] for x in rows if x["trace"].startswith("cp")} == {"DFT-s-OFDM"}
    for name, panel in window.board.panels.items():
        plotted(window, name)
        texts += [panel.title, *(text for text, _ in panel.contents().keys)]
    for widget in window.findChildren(QWidget):
        texts += [widget.toolTip(), widget.text() if isinstance(widget, QLabel) else ""]
    assert "Distortion, DFT-s" in texts
    assert not [text for text in texts if "CP-OFDM" in text or "CP" in text.split()]
    assert window.stepper.description.text().startswith("DFT-s-OFDM, frame 1,")
    assert window.controls.fields["waveform.order"].currentText() == "alternate"


def test_the_settings_name_the_reference_until_a_header_has(spread):
    assert replace(live(reference="dft-spread"), summary=Summary().to_json()).names == spread.names
    assert replace(live(), summary=spread.summary).names["cp"] == "DFT-s-OFDM"


def test_spread_points_are_not_passed_off_as_subcarriers(open_window, spread, recorded):
    for snapshot, is_filled in ((spread, False), (recorded, True)):
        window = open_window(StillSource(snapshot))
        traces = plotted(window, "evm")
        assert (traces["uw"].look.is_filled, traces["cp"].look.is_filled) == (True, is_filled)
        keys = dict(window.board.panels["evm"].legend.keys)
        assert ("DFT-s by point, not by frequency" in keys) != is_filled


def test_a_users_precoder_is_named_and_stays_on_offer(open_window, tmp_path):
    own = tmp_path / "own.npy"
    np.save(own, np.eye(48)[::-1])
    simulated(3, waveform_reference=str(own)).tofile(tmp_path / "link.cf32")
    adjust = choose_settings(None, {"waveform.reference": str(own)})
    assert browse(tmp_path / "link.cf32", adjust=adjust).snapshot().names["cp"] == "Precoded OFDM"
    window = open_window(StillSource(live(reference=str(own))))
    field = window.controls.fields["waveform.reference"]
    assert field.currentText() == "own.npy"
    field.show_value("dft-spread")
    choose(field, "own.npy")
    assert window.source.sent == [("change", {"changes": {"waveform.reference": str(own)}})]


@pytest.mark.parametrize("symbols", [50, 600])
def test_each_burst_is_shown_with_its_partner_in_either_order(tmp_path, monkeypatch, symbols):
    """With 600 symbols, the header before a page is further back than the usual lead-in."""
    monkeypatch.setattr(file_index, "PAGE_BURSTS", 1)
    simulated(4, waveform_symbols=symbols, **SPREAD).tofile(tmp_path / "link.cf32")
    browser = browse(tmp_path / "link.cf32")
    for number, name in enumerate(["UW-OFDM", "DFT-s-OFDM", "DFT-s-OFDM", "UW-OFDM"] * 2):
        browser.seek(number)
        snapshot = browser.snapshot()
        assert snapshot.position.description.startswith(f"{name}, frame {number // 2},")
        shown = [(key, x.frame, x.crc_ok) for key, x in snapshot.shown_records.items()]
        assert shown == [("uw", number // 2, True), ("cp", number // 2, True)]


def test_a_disturbed_reference_takes_the_burst_after_it_along(spread):
    uw, cp = (replace(spread.records[name], format=None) for name in ("uw", "cp"))
    hit = replace(cp, disturbance="slip")
    bursts = [replace(uw, frame=0), replace(cp, frame=0), hit, uw, replace(uw, frame=2)]
    assert left_out_bursts(bursts, False, "alternate") == {hit, uw}


@pytest.mark.parametrize("first", range(4))
def test_the_envelope_starts_with_a_whole_frame(open_window, first):
    roles = (["uw", "cp", "cp", "uw"] * 3)[first:][:7]
    marks = tuple(Mark(role, 400 + 4500 * n, 4200) for n, role in enumerate(roles))
    samples = np.ones(32768, np.complex64)
    window = open_window(
        StillSource(replace(live(order="alternate"), samples=samples, marks=marks))
    )
    traces = plotted(window, "envelope")
    starts = {name: traces[f"{name} bursts"].xs[::2] * 20 for name in ("uw", "cp")}
    assert [round(x[x > 0][0]) for x in starts.values()] == [320, 4820]


def test_the_other_winner_in_frame_errors_is_as_plain(open_window, spread, tmp_path):
    counts = {"frames": 400, "uw": 50, "cp": 12, "p_value": 1e-6}
    gain = {"compensated": {"db": 2.44, "ci95_db": 0.04, "frames": 400}}
    summary = spread.summary | {"frame_errors": counts, "cpe_gain": gain}
    window = open_window(StillSource(replace(spread, summary=summary)))
    window.redraw()
    first, second = window.headline.verdict, window.headline.frame_verdict
    assert first.text() == "UW-OFDM has 24 % less CPE error"
    assert second.text() == "DFT-s-OFDM has fewer frame errors" and second.font() == first.font()
    assert second.palette().color(QPalette.WindowText).name().upper() == COLOURS["cp"]
    pick_file(window, window.bar.save_picture, tmp_path / "a.svg")
    texts = svg_texts(tmp_path / "a.svg")
    assert {first.text(), second.text(), "12 of 400, against 50", "GMI"} < set(texts)
    assert any(text.startswith("UW-OFDM carries 17 % less data") for text in texts)


@pytest.mark.parametrize(
    ("value", "half_width", "text"),
    [
        (25.66, 5.39, "26 ± 5"),
        (32.41, 0.78, "32.4 ± 0.8"),
        (24.262, 0.114, "24.26 ± 0.11"),
        (124.262, 0.001, "124.3 ± 0.1"),
        (0.1234, 0, "0.123 ± 0.001"),
        (24.262, None, "24.3"),
    ],
)
def test_an_interval_decides_the_digits(value, half_width, text):
    assert with_interval(value, half_width) == text
