import csv
import json
import os
import re
import signal
import subprocess

import pytest
from typer.testing import CliRunner

from testbed.cli.main import app
from testbed.config import load_settings
from testbed.errors import UserError
from testbed.experiments.sweep.output.charts import CHART_NAMES
from testbed.experiments.sweep.plan import plan_sweep
from testbed.experiments.sweep.running import workers
from testbed.experiments.sweep.running.store import open_store
from testbed.waveform import FrameFormat, make_frame
from tests import children
from tests.experiments.figure_checks import assert_fit_for_a_paper, figure_text
from tests.experiments.sweep.helpers import SWEEP, sweep_in_one_new_process
from tests.radios.helpers import wait_until

QUICK = ("--workers", "1", "--no-report")
ESTIMATOR = "def mine(burst):\n    return burst.track.phases_rad + {}\n"
STALLING_ESTIMATOR = """
import itertools, os, sys, time

# This file is loaded anew for each block, so the count is kept on the process.
calls = vars(sys).setdefault("calls", itertools.count())

def slow(burst):
    if next(calls) == 60 and os.path.exists("stall"):  # in a worker's second point
        time.sleep(300)
    return burst.track.phases_rad
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def uwofdm(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def sweep(*arguments):
    return json.loads(uwofdm("sweep", "--json", *arguments), parse_constant=pytest.fail)


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_outputs(tmp_path):
    name = "<b>$\\x$[red].txt"
    (tmp_path / name).write_text("\n".join(["1", "-1"] * 8))
    grid = ("--vary", "snr=-40,5", "--vary", f"word=zero,{name}", "--frames", "5")
    table = uwofdm("sweep", *grid, "--workers", "1", "--set", "channel.seed=4711", "--out", "out")
    assert "[red]" in table

    found = rows(tmp_path / "out/results.csv")
    assert [(row["channel.snr_db"], row["waveform"], row["missed"]) for row in found[::4]] == [
        ("-40.0", "uw", "5"),
        ("5.0", "uw", "0"),
    ]
    for column in ("cpe_mae_rad_pilot", "residual_cfo_rmse_steps", "evm_db", "ber", "tx_papr_db"):
        low, value, high = (float(found[-1][column + end]) for end in ("_low", "", "_high"))
        assert low < value < high
    for chart in CHART_NAMES:
        assert_fit_for_a_paper(tmp_path / "out", chart, widths_inches=[3.5])
    assert "first_symbol" not in (texts := figure_text(tmp_path / "out", "cfo_error"))
    assert "from the first symbol" in texts and "SNR (dB)" in texts and "RMS error" not in texts
    assert f"{name} word" in figure_text(tmp_path / "out", "spectrum")
    assert (
        "does not cross" in table
        and "does not cross" in rows(tmp_path / "out/gains.csv")[0]["notes"]
    )

    report = (tmp_path / "out/report.html").read_text()
    assert re.findall(r'(?:src|href)="(.{5})', report) == ["data:"] * len(CHART_NAMES)
    assert "<b>" not in report
    assert all(
        text in report
        for text in ("&lt;b&gt;", "4711", "numba", "Simulated", "No burst", "not cross")
    )


def test_a_rerun_measures_only_what_is_missing_or_damaged(tmp_path, monkeypatch):
    command = ("--vary", "snr=5:20:5", "--frames", "3", *QUICK)
    first = sweep(*command)
    (folder,) = (tmp_path / "results").iterdir()
    (folder / "points/00001.json").unlink()
    (folder / "points/00003.json").write_text('{"sweep')
    measured, measure = [], workers.measure_block
    monkeypatch.setattr(
        workers, "measure_block", lambda p, n: measured.append(p.index) or measure(p, n)
    )
    lines = uwofdm("sweep", "--jsonl", *command).splitlines()
    assert measured == [1, 3]
    assert list(map(json.loads, lines)) == first["points"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("--frames", "3"), "frames was 2 and is now 3"),
        (("--set", "channel.seed=2"), "seed was 1"),
        (("--vary", "word=zero"), "waveform.unique_word"),
        ((), "mine.py"),
    ],
)
def test_another_sweep_in_the_folder_needs_force(tmp_path, change, message):
    (tmp_path / "mine.py").write_text(ESTIMATOR.format(0))
    command = (
        "--vary",
        "snr=20",
        "--frames",
        "2",
        "--estimators",
        "mine.py:mine",
        "-o",
        ".",
        *QUICK,
    )
    sweep(*command)
    before = (tmp_path / "results.csv").read_text()
    if not change:
        (tmp_path / "mine.py").write_text(ESTIMATOR.format(0.5))
    with pytest.raises(UserError, match=message):
        sweep(*command, *change)
    assert (tmp_path / "results.csv").read_text() == before
    sweep(*command, *change, "--force")
    assert (tmp_path / "mine.py").exists()


def test_a_sweep_that_measured_nothing_does_not_hold_its_folder(tmp_path):
    with pytest.raises(UserError, match="No Dask scheduler"):
        sweep("--vary", "snr=1", "-o", ".", "--scheduler", "127.0.0.1:port")
    assert sweep("--vary", "snr=2", "--frames", "1", "-o", ".", *QUICK)["points"]


def test_someone_elses_files_and_a_running_sweep_are_safe(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(UserError, match="results.csv exists"):
        sweep("--vary", "snr=1", "-o", ".")
    running = open_store(tmp_path / "busy", plan_sweep(load_settings(), ["snr=1"]))
    with running, pytest.raises(UserError, match="is running"):
        sweep("--vary", "snr=1", "-o", "busy", "--force")


def test_a_bad_last_point_stops_the_sweep_before_it_begins(tmp_path):
    with pytest.raises(UserError, match="waveform.symbols=2"):
        sweep("--vary", "symbols=50,2")
    assert not list(tmp_path.iterdir())


def test_an_interrupted_parallel_sweep_resumes_to_the_result_of_one_worker(tmp_path):
    (tmp_path / "slow.py").write_text(STALLING_ESTIMATOR)
    (tmp_path / "stall").touch()
    grid = ("--vary", "seed=1:6:1", "--frames", "5", "--estimators", "slow.py:slow")
    command = [*SWEEP, *grid, "--workers", "2", "-o", "two"]
    # Every process of the sweep holds the pipe, so its end shows that none is left.
    with children.start(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        wait_until(lambda: list(tmp_path.glob("two/points/*.json")) or process.poll(), 300)
        os.killpg(process.pid, signal.SIGINT)
        messages = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "resume" in messages and "Traceback" not in messages
    assert 0 < len(list(tmp_path.glob("two/points/*.json"))) < 6
    (tmp_path / "stall").unlink()
    resumed, whole = (sweep_in_one_new_process(*grid, "-o", folder) for folder in ("two", "one"))
    assert resumed == whole


def test_a_recording_gives_what_analyze_gives_and_counts_its_losses(tmp_path):
    frames = [make_frame(FrameFormat(), number) for number in range(6)]
    frames[2].samples[frames[2].uw] = 0
    (tmp_path / "iq.cf32").write_bytes(b"".join(frame.samples.tobytes() for frame in frames))
    reading = ("iq.cf32", "--sample-rate", "20M")
    points = sweep("--recording", *reading, "--vary", "residual_cfo=0,0.1", *QUICK)["points"]
    analysed = json.loads(uwofdm("analyze", *reading, "--residual-cfo", "0.1", "--json"))
    assert points[1]["uw"]["cpe_mae_rad"] == pytest.approx(analysed["uw"]["cpe_mae_rad"], rel=1e-12)
    assert points[0]["cp"]["cpe_mae_rad"]["pilot"] < 1e-3
    assert [points[1]["uw"][key] for key in ("sent", "missed", "frame_errors")] == [6, 1, 1]

    limited = sweep("--recording", *reading, "--vary", "epsilon=0", "--frames", "2", *QUICK)
    assert limited["points"][0]["cp"]["sent"] == 2
    with pytest.raises(UserError, match="A recording fixes"):
        sweep("--recording", *reading, "--vary", "snr=1,2")


def test_a_real_recording(shared):
    reading = (str(shared / "recordings/wifi_18mbps.cs16"), "--sample-rate", "20M")
    points = sweep("--recording", *reading, "--vary", "residual_cfo=0,0.1", *QUICK)["points"]
    low, high = (point["wifi"]["cpe_mae_rad"]["pilot"] for point in points)
    assert high > 2 * low
    assert points[0]["wifi"]["crc_ok"] >= 10


def test_a_detector_without_points_has_no_evm_and_its_file_counts_on_resume(tmp_path):
    code = "import numpy\ndef f(b):\n    return numpy.ones((50, b.data_generator.shape[1], 2))\n"
    (tmp_path / "mine.py").write_text(code)
    options = ("--vary", "detector=lmmse,mine.py:f", "--frames", "2", "--workers", "1", "-o", "out")
    usual, mine = (point["uw"] for point in sweep(*options)["points"])
    assert usual["evm_db"] < -15 and mine["evm_db"] is None
    assert mine["ber"] == pytest.approx(0.5, abs=0.05)
    (tmp_path / "mine.py").write_text(code + "# changed\n")
    with pytest.raises(UserError, match="mine.py"):
        sweep(*options)


def test_the_verdict_and_the_link_are_in_every_output(tmp_path):
    flaws = ("--set", "channel.tx_image_db=-25", "--residual-cfo", "0", "--frames", "30")
    printed = uwofdm("sweep", "--vary", "corrections=all,none", *flaws, "--workers=1", "-o", "out")
    corrected, raw = json.loads((tmp_path / "out/results.json").read_text())["points"]
    assert corrected["verdict"]["caveats"] == [] and raw["verdict"]["winner"] == "cp"
    (caveat,) = raw["verdict"]["caveats"]
    report, table = ((tmp_path / "out" / x).read_text() for x in ("report.html", "results.csv"))
    assert caveat["code"] == "image" and caveat["text"] in report
    for text in (printed, report, table):
        assert raw["verdict"]["headline"] in text and re.search(r"-(25\.0|24\.9)", text)


def test_tables_name_a_file_as_it_was_typed(tmp_path):
    (tmp_path / "word.txt").write_text("1 -1 " * 8)
    printed = uwofdm("sweep", "--vary", "word=zero,word.txt", "--frames", "2", *QUICK)
    assert "word.txt UW" in printed and f"{tmp_path}/word.txt UW" not in printed
