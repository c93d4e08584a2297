"""Stepping through recordings."""

import numpy as np
import pytest
from PyQt5.QtCore import Qt
from PyQt5.QtTest import QTest

from testbed.gui.sources import file_index
from testbed.gui.sources.file_source import FileRequest, FileSource
from testbed.recordings import ReadOptions, open_recording, receive
from tests.gui.helpers import AT_20M, browse, focus, plotted, simulated, status, type_into, until


def test_a_raw_file_asks_for_its_rate_and_is_stepped_through(open_window, tmp_path):
    path = tmp_path / "<b>é.cf32"
    simulated(120, channel_snr_db=40).tofile(path)
    window = open_window(FileSource(FileRequest(path)))
    dialog = until(lambda: window.dialog)
    until(dialog.isVisible)
    type_into(dialog.sample_rate, "quick")
    assert "not a frequency" in dialog.problem.text() and dialog.isVisible()
    type_into(dialog.sample_rate, "20M")
    stepper = window.stepper
    until(lambda: stepper.total.text() == "of 240")
    assert window.status.source.text() == "FILE" and "<b>é.cf32" in status(window)
    assert stepper.description.text().startswith("UW-OFDM, frame 0,")

    focus(window)
    for keys, words in (
        ([Qt.Key_Right] * 3, "CP-OFDM, frame 1,"),
        ([Qt.Key_End, Qt.Key_Right], "CP-OFDM, frame 119,"),
        ([Qt.Key_PageUp, Qt.Key_Left], "UW-OFDM, frame 109,"),
    ):
        for key in keys:
            QTest.keyClick(window, key)
        until(lambda words=words: stepper.description.text().startswith(words))
    expected = list(receive(open_recording(path, AT_20M)))[218]
    assert plotted(window, "cpe")["uw pilot"].ys == pytest.approx(
        expected.cpe_rad["pilot"], abs=1e-4
    )

    type_into(window.controls.fields["receiver.residual_cfo"], "0.1")
    until(lambda: plotted(window, "cpe")["uw reference"].ys[-1] > 1)
    slope = np.diff(plotted(window, "cpe")["uw reference"].ys).mean()
    assert slope == pytest.approx(2 * np.pi * 0.1, rel=1e-3)
    assert stepper.description.text().startswith("UW-OFDM, frame 109,")

    window.bar.sweep.trigger()
    until(lambda: window.shown.sweep and not window.shown.sweep.running)
    traces = plotted(window, "sweep")
    assert (np.diff(traces["cp pilot swept"].ys) > 0).all()
    assert traces["cp pilot swept"].ys[-1] == pytest.approx(traces["cp pilot now"].ys[0], rel=1e-3)


def test_a_header_and_interleaved_channels_can_be_given(no_simulation, open_window, tmp_path):
    samples = simulated(3)
    both = np.column_stack([np.zeros_like(samples), samples])
    (tmp_path / "two.cf32").write_bytes(bytes(13) + both.tobytes())
    window = open_window(FileSource(FileRequest(tmp_path / "two.cf32", AT_20M)))
    until(lambda: window.shown.position and not window.shown.position.progress)
    window.redraw()
    assert window.controls.groups["Waveform"].isHidden() and not window.bar.sweep.isEnabled()
    window.bar.read_as.trigger()
    dialog = window.dialog
    until(dialog.isVisible)
    type_into(dialog.skip_bytes, "1.5")
    assert "whole number" in dialog.problem.text()
    type_into(dialog.skip_bytes, "13", key=None)
    type_into(dialog.channels, "2", key=None)
    type_into(dialog.channel, "1")
    until(lambda: window.stepper.total.text() == "of 6")
    assert window.shown.summary["uw"]["crc_ok"] == window.shown.summary["cp"]["crc_ok"] == 3


@pytest.mark.parametrize("step", [1, 2])
def test_every_burst_is_reached_across_pages(tmp_path, monkeypatch, step):
    monkeypatch.setattr(file_index, "PAGE_BURSTS", 7)
    path = tmp_path / "link.cf32"
    samples = simulated(12, channel_delay_spread_ns=100, channel_cfo_hz=5e4)
    spectrum = np.fft.fft(samples)
    zeros = np.zeros((step - 1) * len(samples))
    np.fft.ifft(np.insert(spectrum, len(samples) // 2, zeros)).astype(np.complex64).tofile(path)
    options = ReadOptions(sample_rate_hz=step * 20e6, signal_rate_hz=20e6)
    browser, bursts = browse(path, options), list(receive(open_recording(path, options)))
    assert len(bursts) == 24
    for number in np.random.default_rng(0).permutation(24).tolist():
        browser.seek(number)
        snapshot, expected = browser.snapshot(), bursts[number]
        assert snapshot.records[expected.waveform].start == pytest.approx(expected.start, abs=step)
        assert [record.frame for record in snapshot.records.values()] == [number // 2] * 2
        for mark in snapshot.marks:
            power = np.abs(snapshot.samples) ** 2
            before, after = power[mark.start - 200 : mark.start - 20], power[mark.start :][:160]
            assert after.mean() > 30 * before.mean()


def test_statistics_stop_at_a_change_of_waveform(tmp_path):
    parts = [simulated(5, waveform_modulation="bpsk"), simulated(3, waveform_modulation="16qam")]
    np.concatenate(parts).tofile(tmp_path / "two.cf32")
    browser = browse(tmp_path / "two.cf32")
    for burst, frames, modulation in ((9, 5, "bpsk"), (10, 3, "16qam")):
        browser.seek(burst)
        snapshot = browser.snapshot()
        assert snapshot.summary["uw"]["bursts"] == snapshot.summary["cp"]["bursts"] == frames
        assert snapshot.settings["waveform"]["modulation"] == modulation


def test_rounding_errors_have_no_winner(tmp_path):
    simulated(12, channel_snr_db="off").tofile(tmp_path / "clean.cf32")
    snapshot = browse(tmp_path / "clean.cf32").snapshot()
    assert snapshot.verdict["headline"] == "No CPE error to compare"


def test_a_file_without_bursts_says_what_is_likely(tmp_path):
    np.conj(simulated(3)).tofile(tmp_path / "mirrored.cf32")
    np.zeros(5000, np.complex64).tofile(tmp_path / "silent.cf32")
    mirrored, silent = (browse(tmp_path / f"{x}.cf32").snapshot() for x in ("mirrored", "silent"))
    assert "--swap-iq" in " ".join([mirrored.advice, *mirrored.warnings])
    assert "Read as…" in " ".join([mirrored.advice, *mirrored.warnings])
    assert silent.state == "no signal" and "silent" in silent.advice


def test_real_packets_are_drawn_on_every_tab(shared, open_window):
    path = shared / "recordings" / "wifi_18mbps.cs16"
    window = open_window(FileSource(FileRequest(path, AT_20M)))
    until(lambda: window.stepper.total.text() == "of 18")
    assert window.headline.verdict.text() == "802.11a/g packets only"
    assert window.headline.cells["Lost frames"][0].text() == "–"
    points = plotted(window, "cp_points")["wifi"]
    assert window.board.panels["cp_points"].title == "802.11a/g constellation"
    assert np.abs(points.xs) == pytest.approx(np.sqrt(0.5), abs=0.15)
    empty = {name for name in window.board.panels if not plotted(window, name)}
    assert empty == {"uw_points", "offset", "waterfall"}
    rows = {figure.name: figure for figure in window.board.table.figures}
    assert rows["RX image"].value == window.shown.link["rx_image_db"] < -25
    assert "Distortion, 802.11a/g" in rows and "Distortion, UW" not in rows
    assert window.board.panels["waterfall"].image.image.shape[1] == 256
