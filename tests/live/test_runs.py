"""`run`, `tx` and `rx` as a user starts and stops them."""

import csv
import os
import re
import signal
import subprocess
import sys

import pytest

from tests import children
from tests.live.helpers import (
    PATIENCE_S,
    is_running,
    own_link,
    strict_json,
    telemetry_when,
    wait_for,
)

ANY_PORT = "--listen=127.0.0.1:0"
SLOW = "--set=radio.sample_rate=2M"


def test_concurrent_runs_give_every_frame_and_the_same_results(start, tmp_path):
    first = start("run", "--frames=60", "--jsonl", "--json", ANY_PORT)
    second = start("run", "--frames=60", "--jsonl", "--record=rec", "--export=a.csv", ANY_PORT)
    summary = first.summary()
    lines = first.out.splitlines()[:-1]
    assert lines == second.finish().out.splitlines()
    bursts = [(burst["frame"], burst["waveform"]) for burst in map(strict_json, lines)]
    assert bursts == [(frame, name) for frame in range(60) for name in ("uw", "cp")]
    for name in ("uw", "cp"):
        assert summary[name]["crc_ok"] == 60
        assert summary[name]["cfo_hz"] == pytest.approx(24500, abs=5)
    assert summary["cpe_gain"]["compensated"]["db"] > 0
    assert (summary["source"], summary["ended_by"]) == ("simulated", "frames")
    assert not any(summary["gaps"].values()) and not summary["truncated"]
    assert "no usable display" in first.err and "Transmitting at 2450 MHz" in first.err
    assert (tmp_path / "rec.sigmf-data").stat().st_size == 8 * summary["samples"]
    assert len(list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))) == 120


def test_dropped_buffers_are_overflows_and_not_lost_frames(start):
    drops = "--set=channel.drop_probability=0.3"
    summary = start("run", "--headless", "--frames=300", "--json", drops, ANY_PORT).summary()
    assert summary["overflows"] > 0 and summary["missing_samples"] > 0
    assert summary["uw"]["crc_ok"] == summary["uw"]["bursts"] < 300
    assert summary["uw"]["lost_frames"] == summary["cp"]["lost_frames"] == 0


def test_a_duration_does_not_run_out_while_the_simulated_transmitter_starts(start):
    summary = start("run", "--headless", "--duration=0.0001", "--json", ANY_PORT).summary()
    assert summary["samples"] > 0 and summary["ended_by"] == "duration"


def test_a_transmitter_that_starts_first_waits_and_the_receiver_counts(start):
    link = own_link()
    tx = start("tx", link, "--connect=127.0.0.1:0", "--json")
    tx.says("Waiting for a receiver")
    rx = start("rx", link, ANY_PORT, "--frames=25", "--jsonl").finish()
    frames = [strict_json(line)["frame"] for line in rx.out.splitlines()]
    assert frames == [frame for frame in range(25) for _ in range(2)]
    tx.process.terminate()
    assert tx.summary()["frames"] >= 25


def test_a_receiver_controls_separate_transmitters_one_after_another(start, tmp_path):
    link = own_link()
    start("keys", "secrets").finish()
    rx = start("rx", link, SLOW, ANY_PORT, "--keys=secrets", "--json")
    options = (link, SLOW, f"--connect={rx.address}", "--keys=secrets")
    with rx.client(tmp_path / "secrets") as client:
        assert "uwofdm tx" in telemetry_when(client, lambda t: t.state == "waiting").advice
        assert "none is attached" in client.request("change", changes={"channel.seed": 2}).error
        tx = start("tx", *options, "--set=channel.snr_db=20")
        telemetry = telemetry_when(client, lambda t: t.state == "receiving")
        assert telemetry.settings["channel"]["snr_db"] == 20
        assert client.request("change", changes={"waveform.modulation": "16QAM"}).ok
        telemetry_when(client, lambda t: "cp" in t.records and t.records["cp"].rate_mbps == 2.4)
        tx.process.terminate()
        tx.finish()
        start("tx", *options, "--frames=30", "--set=waveform.modulation=bpsk").finish()
        telemetry_when(client, lambda t: t.summary["cp"]["bursts"] == 30 and t.epoch == 2)
    os.killpg(rx.process.pid, signal.SIGINT)
    summary = rx.summary()
    assert summary["uw"]["bursts"] == summary["cp"]["crc_ok"] == 30
    assert summary["settings"]["waveform"]["modulation"] == "bpsk"
    assert summary["gaps"]["reconnect"] == 1


@pytest.mark.parametrize(
    ("victim", "number", "code", "words"),
    [
        ("group", signal.SIGINT, 0, ""),
        ("supervisor", signal.SIGKILL, -signal.SIGKILL, ""),
        ("uwofdm-tx", signal.SIGKILL, 1, "The transmitter died of signal 9"),
        ("uwofdm-rx", signal.SIGKILL, 1, "The receiver died of signal 9"),
    ],
)
def test_the_end_of_one_process_ends_all(start, tmp_path, victim, number, code, words):
    (scratch := tmp_path / "scratch").mkdir()
    run = start("run", "--headless", SLOW, ANY_PORT, TMPDIR=str(scratch))
    run.says(r"receiving \| UW")
    children = run.children()
    assert set(children) == {"uwofdm-tx", "uwofdm-rx"}
    os.kill(({"group": -run.process.pid, "supervisor": run.process.pid} | children)[victim], number)
    assert words in run.finish(code).err
    wait_for(lambda: not any(map(is_running, children.values())))
    assert not list(scratch.iterdir())
    assert ("CRC correct" in run.out) == (victim in ("group", "uwofdm-tx"))


def test_a_closed_pipe_ends_the_run_quietly(start):
    run = start("run", "--headless", "--jsonl", "--json", ANY_PORT, stdout=subprocess.PIPE)
    assert strict_json(run.process.stdout.readline())["frame"] == 0
    run.process.stdout.close()
    assert "Error" not in run.finish().err


def test_frames_that_never_come_end_in_advice(start):
    link = own_link()
    rx = start("rx", link, SLOW, ANY_PORT, "--frames=5", "--set=live.signal_timeout_s=0.3")
    start("tx", link, SLOW, f"--connect={rx.address}", "--set=radio.frequency=915M")
    assert "No signal" in rx.finish(1).err and "one frequency" in rx.err


def test_auto_gain_ends_the_clipping_before_the_results_start(start):
    loud = "--set=radio.rx_gain_db=40"
    summary = start("run", "--auto-gain", "--frames=20", "--json", loud, ANY_PORT).summary()
    assert summary["clipped_samples"] == 0 and summary["cp"]["crc_ok"] >= 20
    assert summary["radios"]["rx"]["gain_db"] == pytest.approx(-4, abs=3)
    assert summary["radios"]["tx"]["gain_db"] == 0


def test_a_late_receiver_sheds_buffers_of_a_real_time_source(start, tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\nimport numpy as np\n"
        "def estimate(seen):\n    time.sleep(0.02)\n    return np.zeros(50)\n"
    )
    options = ("--set=channel.lossless=false", "--estimators=slow.py:estimate", "--json")
    run = start("run", SLOW, ANY_PORT, *options)
    run.says("cannot keep up.* shedding")
    run.process.terminate()
    summary = run.summary()
    assert summary["shed_buffers"] > 0 and summary["gaps"]["shed"] > 0
    assert summary["uw"]["lost_frames"] == 0
    (advice,) = [text for text in summary["warnings"] if "receiver cannot keep up" in text]
    # Each frame costs at least 40 ms, so it must last longer than that.
    assert int(re.search(r"gap_samples=(\d+)", advice)[1]) > (0.04 * 2e6 - 8700) / 2


def test_a_short_run_that_clipped_ends_with_a_warning(start):
    loud = "--set=radio.rx_gain_db=10"
    summary = start("run", "--headless", "--frames=3", "--json", loud, ANY_PORT).summary()
    (warning,) = summary["warnings"]
    assert f"clipping: {summary['clipped_samples']:,} of" in warning and "RX gain" in warning


@pytest.mark.parametrize(
    "command",
    [
        ("run", "--headless", "--jsonl", ANY_PORT),
        ("sweep", "--vary=snr=20", "--json", "--no-report"),
    ],
    ids=lambda command: command[0],
)
def test_what_compiled_code_prints_stays_out_of_the_json(command, start, tmp_path):
    (tmp_path / "loud.py").write_text(
        "import os\ndef f(burst):\n  os.write(1, b'native\\n')\n  return burst.lmmse_estimates()\n"
    )
    done = start(*command, "--frames=2", "--set=receiver.detector=loud.py:f").finish()
    assert list(map(strict_json, done.out.splitlines())) and "native" in done.err


def test_a_run_without_a_standard_output():
    command = [sys.executable, "-m", "testbed", "run", "--headless", "--frames=2", "--jsonl"]
    with children.start(["sh", "-c", 'exec "$@" >&-', "sh", *command, ANY_PORT]) as run:
        assert run.wait(PATIENCE_S) == 0
