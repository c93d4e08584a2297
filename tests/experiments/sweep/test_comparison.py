"""Names, net gains and differences, as a sweep shows them."""

import copy
import csv
import json
from pathlib import Path

import numpy as np
import pytest

from testbed.cli.sweep_tables import print_results
from testbed.config import load_settings, with_changes
from testbed.experiments import style
from testbed.experiments.envelope import payload_envelope
from testbed.experiments.sweep.campaign import run_sweep
from testbed.experiments.sweep.output.amplifier import amplifier_results
from testbed.experiments.sweep.output.digits import decibels, significant
from testbed.experiments.sweep.output.figures import save_figures
from testbed.experiments.sweep.output.findings import difference_texts
from testbed.experiments.sweep.output.naming import Names
from testbed.experiments.sweep.output.report import report_html
from testbed.experiments.sweep.output.table import notes_of, table_rows
from testbed.experiments.sweep.plan import plan_sweep
from testbed.experiments.sweep.running.store import read_sweep
from testbed.waveform import FrameFormat

RELEASED = Path(__file__).parents[2] / "released/4451da8/sweep"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("references")
    plan = plan_sweep(load_settings(), ["snr=1,6,10", "reference=802.11a,dft-spread"], 40)
    run_sweep(plan, folder, 1, with_report=False, targets=["ber=0.11"])
    return folder


@pytest.fixture
def summary(folder):
    return read_sweep(folder)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def drawn(summary, folder, monkeypatch):
    """By figure: each line's label, colour and y."""
    figures = {}

    def save_figure(figure, folder, name, title):
        lines = [line for axis in figure.axes for line in axis.lines]
        figures[name] = [(x.get_label(), x.get_color(), x.get_ydata()) for x in lines]

    monkeypatch.setattr(style, "save_figure", save_figure)
    save_figures(summary, folder)
    return figures


def shown(summary, capsys):
    print_results(summary)
    return " ".join(capsys.readouterr().out.split()), report_html(summary, [], "", "")


def recomputed(summary, **channel):
    summary = copy.deepcopy(summary) | {"amplifier": None}
    summary["settings"]["channel"] |= channel
    return summary | amplifier_results(summary)


def test_each_reference_has_its_name_and_colour_in_every_figure(summary, tmp_path, monkeypatch):
    figures = drawn(summary, tmp_path, monkeypatch)
    for name, lines in figures.items():
        colours = {label: colour for label, colour, _ in lines if label.endswith("OFDM")}
        assert colours == {"UW-OFDM": "#0072B2", "CP-OFDM": "#D55E00", "DFT-s-OFDM": "#009E73"}, (
            name
        )
    curves = {colour: y for _, colour, y in figures["gmi"] if len(y)}
    assert list(curves["#009E73"]) == [x["cp"]["gmi_bits"] for x in summary["points"][1::2]]
    # The waveforms have 32 points in 64 samples, or 48 in 80, on 52 subcarriers of 64.
    ratios = [y[0] / curves[colour][0] for _, colour, y in figures["gmi_efficiency"] if len(y)]
    assert ratios == pytest.approx([32 / 52, *[48 / 80 * 64 / 52] * 2])


def test_a_fixed_reference_is_named_even_where_nothing_arrives(tmp_path, monkeypatch, capsys):
    settings = with_changes(load_settings(), {"waveform.reference": "dft-spread"})
    summary = run_sweep(plan_sweep(settings, ["snr=-40,10"], 3), tmp_path, 1, with_report=False)
    labels = str([x[0] for lines in drawn(summary, tmp_path, monkeypatch).values() for x in lines])
    for text in (*shown(summary, capsys), labels, (tmp_path / "gains.csv").read_text()):
        assert "DFT-s" in text and "CP-OFDM" not in text and " CP " not in text


def test_precoders_from_files_are_told_apart(summary):
    summary["vary"]["waveform.reference"] = ["/a/one.npy", "/a/two.npy", "/b/two.npy"]
    first, *others = Names(summary).references()
    assert first == "Precoded OFDM (one.npy)" and len(set(others)) == 2


def test_each_distinct_waveform_has_one_saved_ccdf(folder, summary):
    assert [x["title"] for x in summary["papr"]] == ["UW-OFDM", "CP-OFDM", "DFT-s-OFDM"]
    (row,) = (
        x for x in rows(folder / "papr.csv") if (x["title"], x["papr_db"]) == ("CP-OFDM", "9.0")
    )
    assert float(row["ccdf"]) == np.mean(payload_envelope(FrameFormat(), "cp").papr_db > 9)


def test_the_net_gain_adds_the_difference_in_output_back_off(folder, summary, capsys):
    plain, spread = summary["gains"]
    assert spread["backoff_gain_db"] < plain["backoff_gain_db"] - 0.5
    for gain, row in zip(summary["gains"], rows(folder / "gains.csv"), strict=True):
        needed = {
            x: gain[x]["ebn0_db"] + float(row[x + "_output_backoff_db"]) for x in ("uw", "cp")
        }
        assert float(row["net_gain_db"]) == pytest.approx(needed["cp"] - needed["uw"])
        assert list(row).index("notes") == 12 and row["amplifier_distortion_db"] == "-25.0"
        for text in shown(summary, capsys):
            assert f"{gain['net_gain_db']:+.1f}" in text and "output back-off" in text


def test_the_sweeps_own_amplifier_sets_the_distortion_and_is_not_counted_twice(summary, capsys):
    driven = recomputed(summary, amplifier_backoff_db=5, amplifier_smoothness=3)
    for setup, gain in zip(driven["amplifier"], driven["gains"], strict=True):
        assert setup["cp"]["input_backoff_db"] == pytest.approx(5, abs=0.01)
        assert setup["smoothness"] == 3 and gain["net_gain_db"] is None
    assert all("in the gain already" in text for text in shown(driven, capsys))
    assert recomputed(summary, amplifier_backoff_db=60)["gains"] == summary["gains"]


def test_a_radio_that_distorts_near_the_crossing_has_no_net_gain(summary):
    summary["source"] = "radio"
    for point in summary["points"]:
        point["link"]["distortion_db"] = {"uw": -20 if point["index"] in (3, 4) else None}
    plain, spread = recomputed(summary)["gains"]
    assert plain["net_gain_db"] is not None and spread["net_gain_db"] is None


def test_a_sweep_without_a_gain_has_back_offs(tmp_path, capsys):
    plan = plan_sweep(load_settings(), ["word=zero,cazac"], 2)
    summary = run_sweep(plan, tmp_path, 1, with_report=False)
    zero, cazac = (float(x["uw_output_backoff_db"]) for x in rows(tmp_path / "amplifier.csv"))
    assert zero > cazac and all(f"{zero:.1f}" in text for text in shown(summary, capsys))


def test_differences_stand_once_and_frame_errors_at_each_point(summary, capsys):
    terminal, report = shown(summary, capsys)
    for text in (terminal, report):
        assert text.count("carries 17 % less data") == 1
        assert text.count("With reference=DFT-s-OFDM: UW-OFDM spreads each point") == 1
    errors = summary["points"][0]["verdict"]["frame_errors"]
    assert errors["text"] in report and f"CP {round(errors['cp'] * errors['frames'])}" in terminal
    for point in summary["points"]:
        text = f"It has {8 + point['index'] / 2} dB more."
        point["verdict"]["differences"] = [{"code": "power", "text": text}]
    assert difference_texts(summary["points"]) == ["It has 8.0 to 10.5 dB more."]


def test_a_caveat_about_one_reference_does_not_stand_for_another(summary):
    for point in summary["points"]:
        point["verdict"]["caveats"] = [{"code": "compression", "text": point["cp"]["title"]}]
    assert notes_of(summary) == ["At 3 of 6 points: CP-OFDM", "At 3 of 6 points: DFT-s-OFDM"]


def test_gmi_and_goodput_are_the_last_columns_beside_older_points(summary):
    old = json.loads((RELEASED / "points/00000.json").read_text())
    for points in (summary["points"], [old, *summary["points"]]):
        columns = list(dict.fromkeys(key for row in table_rows(points) for key in row))
        assert columns[-2:] == ["gmi_bits", "goodput_mbps"]


def test_an_older_verdict_does_not_read_as_a_gain_in_snr(capsys):
    summary = read_sweep(RELEASED) | {"gains": []}
    (point,) = summary["points"]
    assert "wins by" in point["verdict"]["headline"]
    errors = [point[x]["cpe_mae_rad"]["compensated"] for x in ("uw", "cp")]
    less = f"{100 * (1 - min(errors) / max(errors)):.0f} % less CPE error"
    for text in (*shown(summary, capsys), str(list(table_rows([point])))):
        assert "wins by" not in text and less in text


def test_digits_follow_the_interval():
    assert decibels(4.444, (4.1, 4.8), "+") == "+4.4 [+4.1, +4.8]"
    assert decibels(4.444, (4.41, 4.48)) == "4.44 [4.41, 4.48]"
    assert significant(0.1234, (0.1, 0.15)) == "0.12 [0.10, 0.15]"
    assert significant(0.1234, (0.122, 0.125)) == "0.123 [0.122, 0.125]"
