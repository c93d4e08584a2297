"""The controls against a real loopback run, judged by what is plotted."""

import re
from pathlib import Path

import numpy as np
import pytest
from PyQt5.QtCore import Qt
from PyQt5.QtGui import QImage
from PyQt5.QtTest import QTest
from PyQt5.QtWidgets import QApplication

from testbed.config import load_settings
from testbed.gui.sources.file_source import FileRequest, FileSource
from testbed.gui.sources.live_source import LiveSource
from testbed.gui.window import Window
from testbed.recordings import Analysis, ReadOptions, open_recording
from tests.gui.helpers import (
    browse,
    choose,
    click,
    focus,
    pick_file,
    plotted,
    read_csv,
    status,
    type_into,
    until,
)
from tests.live.helpers import Command, own_link, telemetry_when

RATE_HZ, SPACING_HZ = 4e6, 4e6 / 64
USUAL = {
    "receiver.residual_cfo": 0.05,
    "receiver.estimators": ["pilot", "compensated"],
    "receiver.data_estimator": "compensated",
    "waveform.unique_word": "cazac",
    "waveform.generator": "localized",
    "waveform.modulation": "qpsk",
    "waveform.symbols": 50,
    "waveform.reference": "802.11a",
    "waveform.order": "uw-first",
    "waveform.numerology": "paper",
    "waveform.pilot_indices": None,
    "channel.snr_db": 40,
    "channel.cfo_hz": 24500,
    "channel.delay_spread_ns": 0,
    "channel.droop_db": 0,
    "radio.frequency": 2.45e9,
    "radio.tx_gain_db": 0,
    "radio.rx_gain_db": 0,
}


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    rate = f"--set=radio.sample_rate={RATE_HZ}"
    run = Command(folder, "run", "--headless", "--listen=127.0.0.1:0", own_link(), rate)
    try:
        window = Window(LiveSource(run.address), None)
        window.show()
        until(lambda: window.latest.transmitter_attached)
        with run.client() as client:
            yield window, client, folder
        window.close()
    finally:
        run.kill()


@pytest.fixture
def window(bench, qtbot):
    window, client, _ = bench
    window.bar.pause.setChecked(False)
    window.setFocus()
    reply = client.request("change", changes=USUAL)
    assert reply.ok, reply.error
    settle(window, reply.result["epoch"] - 1)
    yield window
    assert window.unusable_snapshots == 0


def frames(window):
    return window.shown.summary["cp"]["bursts"]


def settle(window, earlier_epoch, count=30):
    until(lambda: window.shown.epoch > earlier_epoch and frames(window) >= count)
    until(lambda: len(window.shown.records) == 2)
    window.redraw()


def set_to(window, key, text, count=30):
    field = window.controls.fields[key]
    epoch = window.latest.epoch
    (choose if hasattr(field, "currentText") else type_into)(field, text)
    until(lambda: not window.awaited)
    settle(window, max(epoch, window.settled_at[1] - 1), count)


def latest_history(window, panel, name):
    """Once it has a point from after the last change."""
    until(lambda: name in (traces := plotted(window, panel)) and np.isfinite(traces[name].ys[-1]))
    return plotted(window, panel)[name].ys


def test_the_headline_gives_the_link_and_the_winner(window):
    settle(window, -1, count=100)
    headline, summary = window.headline, window.shown.summary
    errors = {name: summary[name]["cpe_mae_rad"]["compensated"] for name in ("uw", "cp")}
    words = re.fullmatch(r"UW-OFDM has (\d+) % less CPE error", headline.verdict.text())
    assert int(words[1]) == pytest.approx(100 * (1 - errors["uw"] / errors["cp"]), abs=0.51)
    assert headline.detail.text().startswith("Against CP-OFDM; 95 % interval")
    assert headline.frame_verdict.text() == "No frame errors"
    assert "UW-OFDM carries 17 % less data" in headline.differences.text()
    assert [cell.text() for cell in headline.cells["GMI"]] == ["2.00 bit"] * 2
    assert "+10.000 ppm = +0.3920 spacings" in headline.cfo.text()
    assert float(headline.cells["SNR"][1].text().split()[0]) == pytest.approx(40, abs=0.7)
    assert [cell.text() for cell in headline.cells["BER"]] == ["0", "0"]
    assert window.status.source.text() == "SIMULATED"

    set_to(window, "receiver.data_estimator", "pilot")  # the word's bias then decides
    assert headline.verdict.text().startswith("CP-OFDM has")


def test_the_dial_sets_the_slope_of_the_plotted_phase(window):
    set_to(window, "receiver.residual_cfo", "-0.08")
    traces = plotted(window, "cpe")
    for name, stride in (("uw", 64), ("cp", 80)):
        closed_form = 2 * np.pi * -0.08 * (stride * np.arange(50) + 47.5) / 64
        assert traces[f"{name} reference"].ys == pytest.approx(closed_form, abs=0.05)
    history = latest_history(window, "cfo_history", "uw residual_cfo_steps")
    after_the_break = history[np.flatnonzero(np.isnan(history))[-1] + 1 :]
    assert after_the_break == pytest.approx(-0.08, abs=0.003)
    assert window.shown.summary["uw"]["residual_cfo"] == pytest.approx(-0.08, abs=1e-9)
    assert window.board.panels["sweep"].view.viewRange()[0][0] < -0.08


def test_compensation_removes_the_bias_that_the_word_causes(window):
    set_to(window, "receiver.residual_cfo", "0")
    errors = plotted(window, "cpe_error")
    bias_mrad = errors["uw pilot"].ys.mean()
    assert abs(bias_mrad) > 30 and abs(errors["uw compensated"].ys.mean()) < 15
    offset = plotted(window, "offset")["uw exact"]
    assert np.interp(0, offset.xs, offset.ys) == pytest.approx(bias_mrad, abs=15)
    histogram = plotted(window, "histogram")["uw pilot"]
    assert np.average(histogram.xs, weights=histogram.ys) == pytest.approx(bias_mrad, abs=15)

    set_to(window, "waveform.unique_word", "zero")
    assert abs(plotted(window, "cpe_error")["uw pilot"].ys.mean()) < 15


def test_modulation_and_generator_reach_the_constellations(window):
    set_to(window, "receiver.residual_cfo", "0")
    set_to(window, "waveform.modulation", "16-QAM")
    set_to(window, "waveform.generator", "spread")
    assert window.shown.settings["waveform"]["generator"] == "spread"
    for name, count in (("uw", 32 * 50), ("cp", 48 * 50)):
        points = plotted(window, f"{name}_points")[name]
        levels = np.sqrt(10) * np.concatenate([points.xs, points.ys])
        assert len(points.xs) == count
        assert set(np.rint(levels)) == {-3, -1, 1, 3}


def test_numerology_word_and_pilots_change_while_running(window):
    set_to(window, "waveform.numerology", "equal-rate")
    set_to(window, "waveform.unique_word", "bandlimited")
    set_to(window, "waveform.pilot_indices", "balanced")
    assert window.shown.settings["waveform"]["pilot_indices"] == "balanced"
    pilots_hz = 1e6 * plotted(window, "channel")["uw pilots"].xs
    assert pilots_hz == pytest.approx(np.array([-26, -9, 9, 26]) * RATE_HZ / 80)
    assert [cell.text() for cell in window.headline.cells["Payload rate"]] == ["2.4 Mb/s"] * 2
    assert window.controls.fields["waveform.symbols"].toolTip().endswith("N = 80")
    QTest.qWait(QApplication.keyboardInputInterval() + 50)  # or the letters join the last word
    set_to(window, "waveform.pilot_indices", "least energy")
    assert window.shown.settings["waveform"]["pilot_indices"] is None


def test_reference_and_order_change_while_running(window):
    latest_history(window, "error_history", "cp error pilot")
    set_to(window, "waveform.reference", "DFT-s-OFDM")
    changed_at_s = window.shown.trends.changes_s[-1]
    set_to(window, "waveform.order", "alternate")
    assert set(window.shown.summary["cpe_gain"]["pilot"]["by_first"]) == {"uw", "cp"}
    assert window.headline.names[1].text() == "DFT-s-OFDM"
    latest_history(window, "error_history", "cp error pilot")
    assert window.board.panels["cp_points"].title == "DFT-s-OFDM constellation"
    times_s = {name: window.shown.trends.series(name, "error pilot")[0] for name in ("uw", "cp")}
    assert times_s["uw"].min() <= changed_at_s <= times_s["cp"].min()


def test_an_estimator_can_be_added(window):
    epoch = window.latest.epoch
    click(window.controls.estimator_boxes["redundancy"])
    settle(window, epoch)
    errors = {name: np.abs(x.ys).mean() for name, x in plotted(window, "cpe_error").items()}
    assert errors["uw redundancy"] < errors["uw compensated"] / 2
    looks = {name: trace.look for name, trace in plotted(window, "cpe_error").items()}
    assert {look.colour for name, look in looks.items() if name.startswith("uw")} == {"#0072B2"}
    assert {look.colour for name, look in looks.items() if name.startswith("cp")} == {"#D55E00"}
    assert len({look.dashes for look in looks.values()}) == 3
    points = plotted(window, "sweep")
    markers = {name: points[f"uw {name} now"].look.symbol for name in window.shown.estimators}
    assert markers == {"pilot": "s", "compensated": "o", "redundancy": "^"}
    keys = dict(window.board.panels["sweep"].legend.keys)
    assert {name: keys[name].symbol for name in markers} == markers


def burst_level_dbfs(window):
    def marked():
        traces = plotted(window, "envelope")
        return traces if "cp bursts" in traces else None

    traces = until(marked)
    power, edges = traces["power"], traces["cp bursts"].xs.reshape(-1, 2)
    inside = np.any([(power.xs > left) & (power.xs < right) for left, right in edges], axis=0)
    return 10 * np.log10(np.mean(10 ** (power.ys[inside] / 10)))


def test_gains_move_the_envelope_and_the_spectrum(window):
    set_to(window, "radio.tx_gain_db", "-10")
    set_to(window, "radio.rx_gain_db", "4 dB")
    assert burst_level_dbfs(window) == pytest.approx(-15 - 10 + 4, abs=0.7)
    assert window.shown.summary["cp"]["snr_db"] == pytest.approx(30, abs=0.7)
    spectrum = until(lambda: plotted(window, "spectrum").get("cp"))
    total = np.mean(10 ** (spectrum.ys / 10)) * RATE_HZ
    assert 10 * np.log10(total) == pytest.approx(-21, abs=0.7)
    newest_row = window.board.panels["waterfall"].image.image[-1]
    assert np.isnan(newest_row).all() or newest_row[40:100].mean() > newest_row[:10].mean() + 5


def test_frequency_and_impairments_act_while_running(window):
    set_to(window, "radio.frequency", "915")
    set_to(window, "channel.cfo_hz", "-9.15")
    assert "−10.00" in window.headline.cfo.text() or "−9.99" in window.headline.cfo.text()
    assert latest_history(window, "link_cfo", "cp cfo_hz")[-1] == pytest.approx(-9.15, abs=0.01)

    click(window.controls.groups["More impairments"].heading)
    set_to(window, "receiver.residual_cfo", "0")
    set_to(window, "channel.droop_db", "10")
    traces = plotted(window, "channel")
    spacing_mhz = SPACING_HZ / 1e6
    response = dict(zip(traces["cp"].xs / spacing_mhz, traces["cp"].ys, strict=True))
    assert response[1] - response[26] == pytest.approx(10, abs=1.5)
    assert list(traces["cp pilots"].xs / spacing_mhz) == [-21, -7, 7, 21]
    evm = plotted(window, "evm")["cp"]
    distances = abs(evm.xs / spacing_mhz)
    assert evm.ys[distances > 24].mean() > evm.ys[distances < 5].mean() + 4


def test_both_waveforms_are_shown_in_the_same_channel(window):
    set_to(window, "channel.delay_spread_ns", "500")
    for _ in range(10):
        QTest.qWait(40)
        assert window.shown.records["uw"].frame == window.shown.records["cp"].frame


def test_long_bursts_give_both_spectra(window):
    set_to(window, "waveform.symbols", "600", count=3)
    until(lambda: set(plotted(window, "spectrum")) == {"uw", "cp"})
    assert len(plotted(window, "cpe")["cp reference"].ys) == 600


def test_a_sweep_fills_in_on_the_simulated_curves(window):
    click(window.controls.groups["Sweep"].heading)
    type_into(window.controls.fields["sweep.frames"], "40")
    window.bar.sweep.trigger()
    until(lambda: window.shown.sweep and not window.shown.sweep.running)
    settle(window, -1)
    until(lambda: window.simulation.curves)
    traces = plotted(window, "sweep")
    for name in ("uw", "cp"):
        swept, curve = traces[f"{name} compensated swept"], traces[f"{name} compensated simulated"]
        assert swept.xs == pytest.approx(np.linspace(0, 0.1, 11))
        assert swept.ys == pytest.approx(curve.ys, rel=0.15)
        assert swept.ys[-1] > 5 * swept.ys[0] and (swept.half_widths > 0).all()
        assert traces[f"{name} compensated now"].xs == pytest.approx([0.05])
    assert window.controls.fields["receiver.residual_cfo"].text() == "0.05 spacings"


def test_pause_holds_the_picture_and_reset_starts_afresh(window):
    settle(window, -1, count=300)
    focus(window)
    QTest.keyClick(window, Qt.Key_Space)
    held, held_frames = plotted(window, "cpe")["uw pilot"].ys, frames(window)
    history = plotted(window, "error_history")["uw error pilot"].xs
    until(lambda: window.latest.summary["cp"]["bursts"] > held_frames + 200)
    assert (plotted(window, "cpe")["uw pilot"].ys == held).all()
    assert (plotted(window, "error_history")["uw error pilot"].xs == history).all()
    assert status(window).startswith("Paused")

    epoch, trends = window.latest.epoch, window.latest.trends
    window.bar.reset.trigger()
    until(lambda: window.shown.trends is not trends and window.shown.epoch > epoch)
    settle(window, epoch)
    errors = latest_history(window, "error_history", "uw error compensated")
    assert np.isfinite(errors).all()  # so nothing from before a change is left
    mean_mrad = 1e3 * window.shown.summary["uw"]["cpe_mae_rad"]["compensated"]
    assert np.median(errors) == pytest.approx(mean_mrad, rel=0.3)


def test_a_frozen_window_holds_nothing_up_and_returns_to_the_present(window, bench):
    epoch, wanted = window.latest.epoch, frames(window) + 500
    telemetry = telemetry_when(
        bench[1], lambda x: x.epoch == epoch and x.summary["cp"]["bursts"] > wanted
    )
    assert telemetry.summary["cp"]["lost_frames"] == telemetry.counters.shed_buffers == 0
    frozen = window.latest
    until(lambda: window.latest is not frozen)
    assert frames(window) > wanted - 250


def test_no_signal_is_shown_with_what_to_try(window):
    type_into(window.controls.fields["radio.tx_gain_db"], "-90")
    until(lambda: status(window).startswith("No signal"))
    assert "TX gain" in status(window)
    assert window.headline.verdict.text() == "No comparison yet"
    assert not plotted(window, "cpe")
    assert list(plotted(window, "spectrum")) == ["all"]


def test_exports_hold_what_is_on_show(window, tmp_path):
    set_to(window, "channel.snr_db", "21")
    window.bar.pause.setChecked(True)
    expected = plotted(window, "cpe")["cp reference"].ys
    pick_file(window, window.bar.save_plots, tmp_path / "plots")
    rows = [row for row in read_csv(tmp_path / "plots.csv") if row["trace"] == "cp reference"]
    assert [float(row["y"]) for row in rows] == list(expected) and rows[0]["y_axis"] == "CPE (rad)"
    pick_file(window, window.bar.save_statistics, tmp_path / "figures.csv")
    figures = {row["quantity"]: row["value"] for row in read_csv(tmp_path / "figures.csv")}
    assert int(figures["cp.bursts"]) == frames(window)
    pick_file(window, window.bar.save_picture, tmp_path / "picture.png")
    assert QImage(str(tmp_path / "picture.png")).width() == 3510
    pick_file(window, window.bar.save_settings, tmp_path / "bench.toml")
    assert load_settings(tmp_path / "bench.toml").channel.snr_db == 21


def test_a_recording_is_made_and_opens(window, bench, open_window):
    window.bar.record.trigger()
    until(lambda: (window.latest.recorder or {}).get("samples", 0) > 100_000)
    window.bar.record.trigger()
    until(lambda: status(window).startswith("Recorded"))
    (path,) = (bench[2] / "captures").glob("2*.sigmf-meta")
    assert f"{open_recording(path).samples:,} samples" in status(window)
    second = open_window(FileSource(FileRequest(path)))
    until(lambda: second.headline.verdict.text().startswith("UW-OFDM has"))


def test_a_recordings_headline_covers_the_bursts_that_counted_live(window, bench):
    path = bench[1].request("record", name="changing").result["path"]
    set_to(window, "channel.snr_db", "30", count=10)
    set_to(window, "channel.snr_db", "12", count=10)
    assert bench[1].request("stop_recording").ok
    analysis = Analysis(open_recording(path))
    bursts, browser = list(analysis), browse(Path(path), ReadOptions())
    for period, snr_db in zip(analysis.to_json()["periods"][-2:], (30, 12), strict=True):
        browser.seek([burst.epoch for burst in bursts].index(period["epoch"]))
        snapshot = browser.snapshot()
        assert snapshot.summary["cp"]["bursts"] == period["cp"]["bursts"]
        assert snapshot.summary["cp"]["snr_db"] == pytest.approx(snr_db, abs=0.7)


@pytest.mark.parametrize("dial", [0.037, "natural"])
def test_settings_saved_during_a_sweep_hold_the_users_residual_cfo(window, bench, tmp_path, dial):
    set_to(window, "receiver.residual_cfo", str(dial), count=1)
    assert bench[1].request("sweep", values=[0.2], frames=1_000_000).ok
    until(lambda: window.latest.settings["receiver"]["residual_cfo"] == 0.2)
    window.redraw()
    pick_file(window, window.bar.save_settings, tmp_path / "bench.toml")
    assert load_settings(tmp_path / "bench.toml").receiver.residual_cfo == dial


def test_a_refused_setting_is_shown_and_the_value_in_force_returns(window):
    set_to(window, "waveform.symbols", "600", count=1)
    field, epoch = window.controls.fields["waveform.modulation"], window.latest.epoch
    choose(field, "64-QAM")  # too long a packet
    until(lambda: status(window).startswith("Bad setting"))
    assert "symbols" in status(window)
    until(lambda: field.currentText() == "QPSK")
    assert window.latest.epoch == epoch
