"""The Link tab, the caveats, and numerologies other than the paper's, on recordings."""

import json
from dataclasses import replace

import numpy as np
import pytest

from testbed.config import with_changes
from testbed.config.numerology_file import inline_numerology
from testbed.gui.content import link
from testbed.gui.content.snapshot import Snapshot
from testbed.waveform.numerology import EQUAL_RATE, Numerology
from tests.gui.helpers import (
    StillSource,
    browse,
    choose,
    click,
    finished,
    pick_file,
    plotted,
    read_csv,
    simulated,
    svg_texts,
    type_into,
)

pytestmark = pytest.mark.usefixtures("no_simulation")

TONE_HZ, ECHO_SAMPLES = -9.0625e6, 6
WIDE = Numerology(
    128, (0, *range(54, 75)), (15, 41, 87, 113), (*range(4, 54, 7), *range(75, 125, 7))
)


def saved(samples, path):
    samples.astype(np.complex64).tofile(path)
    return path


@pytest.fixture(scope="module")
def flawed(tmp_path_factory):
    """With an echo of −10 dB, an RX image of −30 dB and a tone of −10 dBc, all added here."""
    clean = simulated(20, channel_snr_db=40, channel_cfo_hz=5e4)
    echoed = (clean + 10**-0.5 * np.roll(clean, ECHO_SAMPLES)) / np.sqrt(1.1)
    tone = 10 ** (-25 / 20) * np.exp(2j * np.pi * TONE_HZ / 20e6 * np.arange(len(clean)))
    samples = echoed + tone + 10**-1.5 * (echoed + tone).conj()
    return saved(samples, tmp_path_factory.mktemp("link") / "flawed.cf32")


def table(window):
    plotted(window, "response")
    rows = [[label.text() for label in row] for row in window.board.table.rows]
    return {name: tuple(rest) for name, *rest in rows}


def level(cells):
    return float(cells[0].split()[0].replace("−", "-"))


def test_the_tab_shows_the_flaws_that_were_put_in(open_window, flawed):
    window = open_window(StillSource(browse(flawed).snapshot()))
    rows = table(window)
    (tone,) = (cells for name, cells in rows.items() if name.startswith("Tone, −9.06"))
    assert (level(rows["RX image"]), level(tone)) == pytest.approx((-30, -10), abs=1)
    assert rows["RX image"][1] == tone[1] == "corrected"
    assert rows["TX image"] == rows["Distortion, UW"] == ("not seen", "")

    traces = plotted(window, "lines")
    peak = np.argmax(traces["cp"].ys)
    assert traces["tones"].xs == pytest.approx([traces["cp"].xs[peak]], abs=0.01)
    assert traces["tones"].ys == pytest.approx([traces["cp"].ys[peak]], abs=1)

    profile = plotted(window, "impulse")["power"]
    levels_db = np.interp([0, 50 * ECHO_SAMPLES], profile.xs, profile.ys)
    assert levels_db == pytest.approx([0, -10], abs=0.5)
    assert profile.ys[profile.xs > 600].max() < -30

    response = plotted(window, "response")["response"]
    echo = 10**-0.5 * np.exp(-2j * np.pi * response.xs / 20 * ECHO_SAMPLES)
    assert np.nanmax(abs(response.ys - 10 * np.log10(abs(1 + echo) ** 2 / 1.1))) < 0.5


def test_nothing_is_called_not_seen_before_there_are_bursts():
    assert {(x.text, x.fate) for x in link.figures(Snapshot())} == {("–", "")}


def test_a_flaw_left_in_is_a_caveat_on_screen_and_in_every_export(open_window, flawed, tmp_path):
    browser = browse(flawed)
    assert open_window(StillSource(browser.snapshot())).caveats.isHidden()
    browser.change({"receiver.corrections": "leakage,tones"})
    window = open_window(StillSource(finished(browser).snapshot()))
    remedy = "Add image to receiver.corrections."
    assert window.caveats.isVisible() and remedy in window.caveats.text.full_text
    assert window.controls.fields["receiver.corrections"].currentText() == "leakage, tones"
    image = table(window)["RX image"]
    assert image[1] == "left in"

    pick_file(window, window.bar.save_picture, tmp_path / "a.svg")
    written = svg_texts(tmp_path / "a.svg")
    assert {"RX image", *image, "Impulse response"} < set(written) and remedy in " ".join(written)
    pick_file(window, window.bar.save_plots, tmp_path / "a.csv")
    rows = {row["trace"]: row for row in read_csv(tmp_path / "a.csv")}
    assert float(rows["RX image"]["y"]) == window.shown.link["rx_image_db"]
    assert rows["TX image"]["y"] == "" and rows["response"]["plot"] == "Mean response"
    pick_file(window, window.bar.save_statistics, tmp_path / "b.csv")
    values = {row["quantity"]: row["value"] for row in read_csv(tmp_path / "b.csv")}
    assert values["verdict.caveats.0.code"] == "image"


def test_lost_tracking_shows_no_winner(open_window, tmp_path):
    path = saved(simulated(12, channel_cfo_hz=200e3), tmp_path / "far.cf32")
    browser = browse(path, adjust=lambda x: with_changes(x, {"receiver.residual_cfo": "natural"}))
    window = open_window(StillSource(browser.snapshot()))
    assert window.headline.verdict.text() == "No verdict: tracking has failed"
    assert "Leave in less" in window.caveats.text.full_text
    assert plotted(window, "sweep")["uw pilot now"].xs == pytest.approx([0.64], abs=0.01)
    assert window.board.panels["sweep"].view.viewRange()[0][1] > 0.65


@pytest.mark.parametrize("numerology", [EQUAL_RATE, WIDE], ids=["equal-rate", "128"])
def test_both_waveforms_share_one_frequency_axis(open_window, tmp_path, numerology):
    choice = inline_numerology(numerology)
    clean = simulated(
        3, channel_snr_db=45, waveform_numerology=choice, waveform_pilot_indices="balanced"
    )
    path = saved(clean + 0.5j * np.roll(clean, 2), tmp_path / "echo.cf32")
    known = {"waveform.numerology": choice} if numerology is WIDE else {}
    window = open_window(
        StillSource(browse(path, adjust=lambda x: with_changes(x, known)).snapshot())
    )
    traces, spacing_mhz = plotted(window, "channel"), 20 / numerology.dft_size
    for name in ("uw", "cp"):
        closed_form = abs(1 + 0.5j * np.exp(-2j * np.pi * traces[name].xs / 10)) ** 2
        assert np.nanstd(traces[name].ys - 10 * np.log10(closed_form)) < 0.2
    for panel, name, bins in (
        ("channel", "uw pilots", list(numerology.pilot_bins)),
        ("evm", "uw", numerology.data_bins),
    ):
        expected_mhz = spacing_mhz * numerology.subcarriers[bins]
        assert sorted(plotted(window, panel)[name].xs) == pytest.approx(sorted(expected_mhz))
    bandwidth = window.headline.cells["Bandwidth"][0].text()
    assert bandwidth == f"{spacing_mhz * len(numerology.active_bins):.4g} MHz"
    fields = window.controls.fields
    assert fields["waveform.numerology"].currentText() == numerology.name.partition(":")[0]
    assert fields["waveform.pilot_indices"].currentText() == "balanced"


def test_the_receivers_controls_send_what_a_recording_accepts(open_window, flawed):
    browser = browse(flawed)
    source = StillSource(browser.snapshot())
    controls = open_window(source).controls
    click(controls.groups["Detection"].heading)
    choose(controls.fields["receiver.corrections"], "none")
    choose(controls.fields["receiver.detector"], "zf")
    type_into(controls.fields["receiver.window_advance"], "7")
    click(controls.blind)
    for _, arguments in source.sent:
        browser.change(**json.loads(json.dumps(arguments)))
    snapshot = finished(browser).snapshot()
    wanted = {"corrections": ["none"], "detector": "zf", "window_advance": 7, "blind": True}
    assert {key: snapshot.settings["receiver"][key] for key in wanted} == wanted
    assert {record.window_advance for record in snapshot.records.values()} == {7}


def test_points_that_are_not_the_detectors_say_so(open_window, recorded):
    records = {name: replace(x, evm_db=None) for name, x in recorded.records.items()}
    window = open_window(StillSource(replace(recorded, records=records)))
    for name in ("uw_points", "evm"):
        assert plotted(window, name)
        assert "gives no points" in window.board.panels[name].legend.keys[-1][0]
