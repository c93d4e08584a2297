"""Inputs, ranges, exports and layout, without a receiver."""

import json
from dataclasses import replace

import numpy as np
import pytest
from PyQt5.QtCore import QPoint, QPointF, QSettings, Qt
from PyQt5.QtGui import QWheelEvent
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QApplication, QLabel

from testbed.config import Settings, settings_to_json, with_changes
from testbed.errors import SettingError
from testbed.gui.content import results
from testbed.gui.content.snapshot import Snapshot
from testbed.gui.content.trends import HISTORY_S, POINT_INTERVAL_S, Trends, left_out_bursts
from testbed.gui.content.wording import burst_description
from testbed.gui.controls.knobs import GROUPS, quantities_in_force
from testbed.gui.panels import ranges
from testbed.gui.saving import exports
from testbed.radios.protocol import RadioState
from testbed.receiver import Summary
from testbed.waveform.rates import RATES
from tests.gui.helpers import StillSource, focus, pick_file, read_csv, status, type_into, until

RADIO = RadioState("ip:x", "Pluto", False, "cyclic", 20e6, 2.45e9, -30.0, (-89.75, 0.0))
BENCH = Snapshot(
    source="radio",
    state="receiving",
    settings=settings_to_json(Settings()),
    radios={"tx": RADIO, "rx": RADIO},
    frequency_hz=2.45e9,
    controllable=True,
    transmitter_attached=True,
)
KNOBS = {key: knob for group in GROUPS.values() for key, knob in group.items()}


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        *(("radio.frequency", x, 2.45e9) for x in ("2450", "2.45 GHz", "2.45e9", "2450 MHz")),
        *(("channel.cfo_hz", x, -500) for x in ("-0.5", "−0,5 kHz", "-500 Hz")),
        ("channel.snr_db", " OFF", "off"),
        ("channel.drop_probability", "7 %", 0.07),
        ("receiver.residual_cfo", "Natural", "natural"),
        *(("channel.snr_db", x, None) for x in ("nan", "inf", "201", "", "3 Hz")),
        ("channel.cfo_hz", "24,500", None),
        ("sweep.frames", "1,000", 1000),
        ("sweep.frames", "2.5", None),
    ],
)
def test_typed_values(key, text, value):
    if value is None:
        with pytest.raises(SettingError, match="give"):
            KNOBS[key].parse(text)
    else:
        assert KNOBS[key].parse(text) == value


def test_neither_wheel_nor_half_a_number_changes_the_tx_gain(open_window):
    source = StillSource(BENCH)
    window = open_window(source)
    gain = window.controls.fields["radio.tx_gain_db"]
    for field in window.controls.fields.values():
        field.setFocus()
        place, turn = QPointF(5, 5), QPoint(0, 120)
        event = QWheelEvent(
            place, place, turn, turn, Qt.NoButton, Qt.NoModifier, Qt.ScrollUpdate, False
        )
        QApplication.sendEvent(field, event)
    type_into(gain, "-3", key=None)
    window.redraw()
    assert gain.text() == "-3"  # a snapshot does not overwrite typing
    focus(window)
    assert gain.text() == "-30 dB"
    type_into(gain, "10")
    until(lambda: status(window) == "Bad setting: TX gain cannot be “10”: give -89.75 to 0 dB.")
    QTest.qWait(200)
    assert not source.sent
    QTest.keyClick(gain, Qt.Key_PageUp)
    assert until(lambda: source.sent) == [("change", {"changes": {"radio.tx_gain_db": -29}})]


def test_text_from_outside_stays_text(open_window, tmp_path):
    window = open_window(StillSource(replace(BENCH, origin="=1+1 <img src=x>")))
    assert {label.textFormat() for label in window.findChildren(QLabel)} == {Qt.PlainText}
    exports.save_statistics(window.shown, tmp_path / "a.csv")
    cells = {row["quantity"]: row["value"] for row in read_csv(tmp_path / "a.csv")}
    assert cells["origin"] == "'=1+1 <img src=x>"
    assert cells["settings.waveform.level_dbfs"] == "-15.0"


@pytest.mark.parametrize("rate", RATES, ids=lambda rate: f"{rate.modulation} {rate.code_rate}")
def test_the_length_states_the_limits_that_the_settings_enforce(rate):
    changes = {"waveform.modulation": rate.modulation, "waveform.code_rate": rate.code_rate}
    settings = with_changes(Settings(), changes)
    snapshot = replace(BENCH, settings=settings_to_json(settings))
    length = quantities_in_force(snapshot)["waveform.symbols"]
    low, _, high = length.range_text().split()[:3]
    for text, beyond in ((low, -1), (high, 1)):
        with_changes(settings, {"waveform.symbols": length.parse(text)})
        with pytest.raises(SettingError):
            with_changes(settings, {"waveform.symbols": length.parse(text) + beyond})


def test_tooltips_give_the_limits_in_force_or_why_a_field_is_fixed(open_window):
    source = StillSource(BENCH)
    fields = open_window(source).controls.fields
    assert fields["waveform.symbols"].toolTip() == "6 to 683 symbols with QPSK at code rate 1/2"
    assert fields["radio.tx_gain_db"].toolTip() == "-89.75 to 0 dB. Enter applies it."
    source.next = replace(BENCH, transmitter_attached=False, radios={"rx": RADIO})
    until(lambda: "No transmitter" in fields["radio.tx_gain_db"].toolTip())


def test_a_files_statistics_state_no_channel_or_radio_that_it_never_had(recorded, tmp_path):
    exports.save_statistics(recorded, tmp_path / "a.csv")
    names = [row["quantity"].split(".") for row in read_csv(tmp_path / "a.csv")]
    assert {x[1] for x in names if x[0] == "settings"} == {"version", "waveform", "receiver"}


def test_a_files_intervals_are_drawn_whole(no_simulation, open_window, recorded):
    plot = open_window(StillSource(recorded)).board.panels["sweep"]
    plot.refresh(recorded, at_once=True)
    point = plot.plotted["uw pilot now"]
    assert plot.view.viewRange()[1][1] >= point.ys + point.half_widths > 1.5 * point.ys


def test_a_range_holds_still_under_noise_and_follows_a_real_change(monkeypatch):
    steady, spans = ranges.SteadyRange(1, include=0), []
    peaks = np.random.default_rng(0).uniform(60, 95, 1000)
    for step, peak in enumerate([*peaks, *peaks / 10]):
        monkeypatch.setattr(ranges.time, "monotonic", lambda step=step: step / 25)
        spans.append(steady.follow((0, peak)))
        assert spans[-1][1] >= peak
    assert set(spans[25:1200]) == {(0, 100)} and set(spans[1300:]) == {(0, 10)}


def test_history_is_bounded():
    trends, points = Trends(), round(HISTORY_S / POINT_INTERVAL_S)
    for step in range(5 * points):
        trends.add_point("uw", "cfo_hz", step, 0.0)
        trends.add_waterfall_rows(np.ones(256), count=3)
    assert points <= len(trends.series("uw", "cfo_hz")[0]) < 2 * points
    assert len(trends.waterfall) == 200


def test_the_layout_is_remembered_and_can_be_reset(open_window, store):
    first = open_window(StillSource(), store)
    first.setGeometry(0, 0, 800, 600)
    QApplication.sendPostedEvents()
    usual = first.board.splitters["Overview"].sizes()
    first.board.splitters["Overview"].setSizes([1000, 2000])
    first.board.toggle_enlarged(first.board.panels["sweep"])
    assert first.board.visible_panels == [first.board.panels["sweep"]]
    first.board.setCurrentIndex(2)
    first.bar.show_controls.trigger()
    first.close()

    second = open_window(StillSource(), store)
    assert second.board.currentIndex() == 2 and second.controls.isHidden()
    second.board.setCurrentIndex(0)
    top, bottom = second.board.splitters["Overview"].sizes()
    assert bottom / top == pytest.approx(2, rel=0.05) and second.height() == 600
    second.bar.reset_layout.trigger()
    assert second.board.splitters["Overview"].sizes() == pytest.approx(usual, abs=3)
    assert second.controls.isVisible() and len(second.board.visible_panels) == 7


GOOD = {"version": 1, "geometry": [0, 0, 800, 600], "maximized": False, "splitters": {}}
GOOD |= {"groups": {}, "tab": 2, "controls": True}


@pytest.mark.parametrize(
    "damage",
    [b"\0\xff[General", {"geometry": [1e99]}, {"splitters": {"Overview": "x"}}, {"version": 2}],
)
def test_a_damaged_layout_gives_the_default(open_window, store, tmp_path, damage):
    if isinstance(damage, bytes):
        (tmp_path / "other.ini").write_bytes(damage)
        store = QSettings(str(tmp_path / "other.ini"), QSettings.IniFormat)
    else:
        store.setValue("layout", json.dumps(GOOD | damage))
    window = open_window(StillSource(), store)
    assert len(window.board.visible_panels) == 7 and window.width() == 1366


def test_a_failed_save_is_shown_even_while_the_radio_is_lost(open_window, tmp_path):
    window = open_window(StillSource(replace(BENCH, state="radio lost")))
    (tmp_path / "file").touch()
    pick_file(window, window.bar.save_settings, tmp_path / "file" / "a.toml")
    until(lambda: status(window).startswith("Not saved: Cannot write"))


def test_disturbed_frames_are_named_and_stay_out_of_the_plots(recorded):
    uw, cp = (recorded.records[name] for name in ("uw", "cp"))
    hit = replace(cp, disturbance="slip", disturbance_at=1200)
    assert left_out_bursts([uw, hit, replace(uw, frame=77)], keep_disturbed=False) == {uw, hit}
    assert left_out_bursts([uw, hit], keep_disturbed=True) == set()
    assert burst_description(hit, 0, recorded.names).endswith(
        "disturbed (slip, about 1,200 samples in)"
    )
    summary = Summary()
    summary.add([uw, hit])
    line = results.disturbed(replace(recorded, summary=summary.to_json()))
    assert line == "Disturbed and left out: 1 of 1 frame. Bursts by kind: slip 1"
    assert results.disturbed(recorded) == results.disturbed(BENCH) == ""


def test_the_box_keeps_disturbed_frames(open_window, qtbot):
    controls = open_window(StillSource(BENCH)).controls
    until(controls.keep_disturbed.isEnabled)
    with qtbot.waitSignal(controls.changed) as signal:
        controls.keep_disturbed.click()
    assert signal.args == [{"receiver.keep_disturbed": True}]
