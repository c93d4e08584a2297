"""Files written by commit fa7ddf0 still open, and programs written against it still run.

All of them come from the simulated link. `live`, with its `results`, is a run of six frames of
eight symbols with an RX image. `api.json` lists that commit's public names, parameters and flags.
"""

import csv
import inspect
import json
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import typer

from testbed.cli.main import app
from testbed.config import load_settings
from testbed.live.client import Telemetry
from testbed.live.wire.messages import MAX_TELEMETRY_BYTES, decode
from testbed.recordings import Analysis, open_recording
from testbed.recordings.export import ResultsWriter
from testbed.waveform import FrameFormat, make_frame

RELEASED = Path(__file__).parent / "fa7ddf0"
API = json.loads((RELEASED / "api.json").read_text())
*BURSTS, SUMMARY = map(json.loads, (RELEASED / "results.jsonl").read_text().splitlines())


def assert_holds(found, released, where=""):
    """`found` has every released field with its value, and maybe more."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(found[key], value, f"{where}.{key}")
    elif not isinstance(released, float | list):
        assert found == released, where
    else:
        assert found == pytest.approx(released, rel=1e-4, abs=2e-5), where


@pytest.mark.parametrize(
    ("name", "frame_format", "number"),
    [
        ("default", FrameFormat(symbols=6), 0),
        ("64qam", FrameFormat("64qam", None, 3, "barker", 0.2, "spread"), 2**32 - 1),
        ("bpsk", FrameFormat("bpsk", "3/4", 7, "zero", generator="systematic"), 77),
    ],
)
def test_frames_are_the_same_samples(name, frame_format, number):
    released = np.load(RELEASED / "frames.npz")[name]
    np.testing.assert_allclose(make_frame(frame_format, number, 16).samples, released, atol=3e-7)


def test_a_live_recording_replays_as_it_was_measured():
    analysis = Analysis(open_recording(RELEASED / "live"))
    for record, released in zip(analysis, BURSTS, strict=True):
        assert_holds(record.to_json(), released)
    summary = analysis.to_json()
    for key in ("version", "uw", "cp", "wifi", "unknown"):
        assert_holds(summary[key], SUMMARY[key], key)
    # The errors of `decision` are so near rounding that their ratio has fewer digits.
    for name, gain in SUMMARY["cpe_gain"].items():
        assert summary["cpe_gain"][name] == pytest.approx(gain, abs=2e-3)


def test_csv_columns_keep_their_places(tmp_path):
    with ResultsWriter(tmp_path / "new.csv") as writer:
        writer.write(Analysis(open_recording(RELEASED / "live")))
    old, new = (
        next(csv.reader(path.read_text().splitlines()))
        for path in (RELEASED / "results.csv", tmp_path / "new.csv")
    )
    assert new[: len(old)] == old


def test_settings_open():
    settings = load_settings(RELEASED / "settings.toml")
    assert (settings.waveform.modulation, settings.receiver.window_advance) == ("16qam", 5)
    assert (settings.channel.dc_dbc, settings.receiver.residual_cfo) == (-20, 0.05)


def test_telemetry_opens():
    message = decode((RELEASED / "telemetry.bin").read_bytes(), MAX_TELEMETRY_BYTES)
    telemetry = Telemetry.from_message(message)
    assert telemetry.state == "receiving" and len(telemetry.samples) == 256
    assert telemetry.records["uw"].detail.points.shape == (8, 32)


def test_public_names_keep_their_places_and_parameters():
    for path, parameters in API["names"].items():
        module, _, names = path.partition(":")
        name, _, member = names.partition(".")
        found = getattr(import_module(module), name)
        if member and not hasattr(found, member):
            assert any(member in inspect.get_annotations(x) for x in found.__mro__), path
        elif parameters:
            now = inspect.signature(getattr(found, member) if member else found).parameters
            assert list(now)[: len(parameters)] == parameters, path


def test_commands_keep_their_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in API["flags"].items():
        assert set(flags) <= {flag for option in commands[name].params for flag in option.opts}
