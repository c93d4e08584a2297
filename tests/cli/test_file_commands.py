import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sigmf
from typer.testing import CliRunner

from testbed.cli.main import app
from testbed.config import load_settings
from testbed.errors import UserError
from tests.recordings.live_run import LiveRun, link


def uwofdm(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def bursts(*arguments):
    return [json.loads(line) for line in uwofdm("analyze", *arguments, "--jsonl").splitlines()]


def test_all_74_real_packets(shared):
    expected = json.loads((shared / "recordings/expected.json").read_text())
    assert sum(map(len, expected.values())) == 74
    for name, packets in expected.items():
        arguments = (shared / "recordings" / name, "--sample-rate", "20M")
        found = [(b["waveform"], b["crc_ok"], b["payload_crc32"]) for b in bursts(*arguments)]
        assert found == [("wifi", True, packet["payload_crc32"]) for packet in packets]
        summary = json.loads(uwofdm("analyze", *arguments, "--json"))
        assert summary["samples"] == arguments[0].stat().st_size / 4
        assert (summary["wifi"]["crc_ok"], summary["diagnosis"]) == (len(packets), [])


def test_generated_frames_are_found_where_they_are_annotated(tmp_path):
    np.save(tmp_path / "word.npy", np.arange(16))
    word = f"waveform.unique_word={tmp_path / 'word.npy'}"
    uwofdm("generate", tmp_path / "a", "--frames", 3, "--set", word)
    (tmp_path / "word.npy").unlink()
    recording = sigmf.fromfile(tmp_path / "a")
    recording.validate()
    assert recording.get_global_field("core:datatype") == "cf32_le"
    marks = [(a["core:label"], a["core:sample_start"]) for a in recording.get_annotations()]
    assert [label for label, _ in marks] == ["uw", "cp"] * 3
    for options in ([], ["--config", "loopback"]):
        found = bursts(tmp_path / "a", *options)
        assert [(burst["waveform"], burst["start"]) for burst in found] == marks
        assert all(burst["crc_ok"] and burst["residual_cfo"] == 0 for burst in found)
    with pytest.raises(UserError, match="--force"):
        uwofdm("generate", tmp_path / "a")


def test_recorded_settings_apply_unless_overridden(tmp_path, caplog):
    caplog.set_level("INFO", "testbed")
    run = LiveRun(tmp_path / "a", load_settings("loopback"))
    run.feed(link(load_settings("loopback"), [0]))
    run.close()
    assert bursts(tmp_path / "a") == [record.to_json() for record in run.records]
    assert "residual CFO 0.05" in caplog.text
    uw, _ = bursts(tmp_path / "a", "--estimators", "decision", "--export", tmp_path / "a.csv")
    assert (uw["residual_cfo"], list(uw["cpe_rad"])) == (0.05, ["decision"])
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 3
    assert bursts(tmp_path / "a", "--residual-cfo", "0")[0]["residual_cfo"] == 0


def test_the_table_fits_a_terminal_and_shows_names_as_they_are(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    uwofdm("generate", "[bold]a")
    table = uwofdm("analyze", "[bold]a", "--estimators", "all", "--residual-cfo", "0.1")
    assert table.startswith("[bold]a.sigmf-meta (simulated)")
    assert "UW-OFDM" in table and "redundancy" in table
    assert max(map(len, table.splitlines())) <= 80


def test_the_shipped_example_is_simulated_and_decodes():
    example = Path(__file__).parents[2] / "captures/simulated-example"
    summary = json.loads(uwofdm("analyze", example, "--json"))
    assert summary["simulated"] and summary["uw"]["crc_ok"] == summary["cp"]["crc_ok"] == 4


def test_the_advised_command_works_as_it_is_printed(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "-it's $HOME; a.bin"
    Path(name).write_bytes(b"abc" + (shared / "recordings/wifi_18mbps.cs16").read_bytes())
    given = ["--format=short", "--sample-rate=20e6", "--duration=5120samples", "--estimators=all"]
    summary = json.loads(uwofdm("analyze", *given, "--export=a b.csv", "--json", "--", name))
    program, *arguments = shlex.split(summary["diagnosis"][1])
    cured = json.loads(uwofdm(*arguments))
    assert (program, cured["samples"], cured["diagnosis"]) == ("uwofdm", 5120, [])
    assert len(cured["wifi"]["cpe_mae_rad"]) > 2
    assert len(Path("a b.csv").read_text().splitlines()) == 1 + cured["wifi"]["crc_ok"] > 1


def test_every_command_that_reads_files_takes_a_header_and_channels(tmp_path):
    x = link(load_settings("loopback"), [0, 1])
    (tmp_path / "a.cf32").write_bytes(b"abc" + np.c_[0 * x, x].tobytes())
    how = ["--sample-rate=20M", "--skip-bytes=3", "--channels=2", "--channel=1"]
    assert [burst["crc_ok"] for burst in bursts(tmp_path / "a.cf32", *how)] == [True] * 4
    sweep = ["sweep", "--vary=residual_cfo=0", "--workers=1", "--no-report", "-o", tmp_path / "s"]
    results = json.loads(uwofdm(*sweep, "--json", "--recording", tmp_path / "a.cf32", *how))
    assert results["points"][0]["uw"]["crc_ok"] == 2
    with pytest.raises(UserError, match="for a FILE"):
        uwofdm("gui", "--skip-bytes=3")


def test_messages_go_to_standard_error(tmp_path):
    (tmp_path / "a.cs16").write_bytes(bytes(40_000))
    command = [sys.executable, "-m", "testbed", "analyze", tmp_path / "a.cs16", "--json"]
    refused = subprocess.run(command, capture_output=True, text=True)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "--sample-rate" in refused.stderr and "Traceback" not in refused.stderr
    silent = subprocess.run([*command, "--sample-rate=20e6"], capture_output=True, text=True)
    assert (silent.returncode, json.loads(silent.stdout)["samples"]) == (0, 10_000)
    assert "silent" in silent.stderr
