"""Files written by each release still open, and programs written against it still run.

Each folder is named after the commit that wrote it, over the simulated link. `live`, with its
`results`, is a run of a few frames of eight symbols with an RX image. `api.json` lists its public
names, parameters and flags. Telemetry was cut to 256 samples, and the `.gz` files packed, later.
"""

import csv
import gzip
import inspect
import json
import shutil
import zipfile
from importlib import import_module
from pathlib import Path

import h5py
import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from testbed.cli.main import app
from testbed.config import load_settings, with_changes
from testbed.errors import UserError
from testbed.experiments.sweep.plan import fingerprint_of
from testbed.experiments.sweep.running.store import read_sweep
from testbed.live.client import Telemetry
from testbed.live.wire.messages import MAX_TELEMETRY_BYTES, decode
from testbed.recordings import Analysis, open_recording
from testbed.recordings.export import ResultsWriter
from testbed.waveform import FrameFormat, make_frame

FIRST, SECOND = (Path(__file__).parent / commit for commit in ("fa7ddf0", "4451da8"))
SWEEP = ("sweep", "--workers", 1, "--no-report")
SECOND_SWEEP = (*SWEEP, "--vary", "snr=10,20", "--frames", 520, "--set", "waveform.symbols=8")


@pytest.fixture(params=[FIRST, SECOND], ids=lambda folder: folder.name)
def release(request):
    return request.param


def uwofdm(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


def read_json(path):
    return json.loads(path.read_text())


def unpacked(packed, folder):
    path = folder / packed.stem
    path.write_bytes(gzip.decompress(packed.read_bytes()))
    return path


def assert_has_keys(found, released, where=""):
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in found, f"{where}.{key}"
            assert_has_keys(found[key], value, f"{where}.{key}")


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
    ("release", "name", "frame_format", "number"),
    [
        (FIRST, "default", FrameFormat(symbols=6), 0),
        (FIRST, "64qam", FrameFormat("64qam", None, 3, "barker", 0.2, "spread"), 2**32 - 1),
        (FIRST, "bpsk", FrameFormat("bpsk", "3/4", 7, "zero", generator="systematic"), 77),
        (SECOND, "equal-rate", FrameFormat(symbols=6, numerology="equal-rate"), 1),
        (SECOND, "bandlimited", FrameFormat("16qam", None, 3, "bandlimited"), 2**32 - 1),
        (SECOND, "payload", FrameFormat(symbols=6), 5),
    ],
)
def test_frames_are_the_same_samples(release, name, frame_format, number):
    payload = b"unique word" if name == "payload" else None
    frame = make_frame(frame_format, number, 16, payload=payload)
    np.testing.assert_allclose(frame.samples, np.load(release / "frames.npz")[name], atol=3e-7)


def test_a_live_recording_replays_as_it_was_measured(release):
    *BURSTS, SUMMARY = map(json.loads, (release / "results.jsonl").read_text().splitlines())
    analysis = Analysis(open_recording(release / "live"))
    for record, released in zip(analysis, BURSTS, strict=True):
        assert_holds(record.to_json(), released)
    summary = analysis.to_json()
    for key in ("version", "uw", "cp", "wifi", "unknown"):
        assert_holds(summary[key], SUMMARY[key], key)
    # The errors of `decision` are so near rounding that their ratio has fewer digits.
    for name, gain in SUMMARY["cpe_gain"].items():
        found = {key: summary["cpe_gain"][name][key] for key in gain}
        assert found == pytest.approx(gain, abs=2e-3)


def test_csv_columns_keep_their_places(release, tmp_path):
    with ResultsWriter(tmp_path / "new.csv") as writer:
        writer.write(Analysis(open_recording(release / "live")))
    old, new = (
        next(csv.reader(path.read_text().splitlines()))
        for path in (release / "results.csv", tmp_path / "new.csv")
    )
    assert new[: len(old)] == old


def test_settings_open(release):
    settings = load_settings(release / "settings.toml")
    assert (settings.waveform.modulation, settings.receiver.window_advance) == ("16qam", 5)
    assert (settings.channel.dc_dbc, settings.receiver.residual_cfo) == (-20, 0.05)


def test_telemetry_opens(release):
    message = decode((release / "telemetry.bin").read_bytes(), MAX_TELEMETRY_BYTES)
    telemetry = Telemetry.from_message(message)
    assert telemetry.state == "receiving" and len(telemetry.samples) == 256
    assert telemetry.records["uw"].detail.points.shape == (8, 32)


def test_public_names_keep_their_places_and_parameters(release):
    for path, parameters in read_json(release / "api.json")["names"].items():
        module, _, names = path.partition(":")
        name, _, member = names.partition(".")
        found = getattr(import_module(module), name)
        if member and not hasattr(found, member):
            assert any(member in inspect.get_annotations(x) for x in found.__mro__), path
        elif parameters:
            now = inspect.signature(getattr(found, member) if member else found).parameters
            assert list(now)[: len(parameters)] == parameters, path


def test_commands_keep_their_flags(release):
    commands = typer.main.get_command(app).commands
    for name, flags in read_json(release / "api.json")["flags"].items():
        assert set(flags) <= {flag for option in commands[name].params for flag in option.opts}


def test_a_data_set_keeps_its_arrays_and_attributes(tmp_path):
    new_path = tmp_path / "new.h5"
    uwofdm("analyze", SECOND / "live", "--duration", "3700samples", "--export", new_path)
    with h5py.File(unpacked(SECOND / "dataset.h5.gz", tmp_path)) as old, h5py.File(new_path) as new:
        names = ["/"]
        old.visit(names.append)
        assert new.attrs["version"] == old.attrs["version"] and "uw/spectra" in names
        for name in names:
            assert set(old[name].attrs) <= set(new[name].attrs), name
            if isinstance(old[name], h5py.Dataset):
                assert (new[name].shape, new[name].dtype) == (old[name].shape, old[name].dtype)
                if old[name].dtype.kind != "O":
                    np.testing.assert_allclose(new[name], old[name], 1e-4, 1e-4, err_msg=name)


def test_a_bundle_opens_and_a_new_one_has_all_that_it_had(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    shutil.unpack_archive(SECOND / "bundle.zip", old)
    records = list(Analysis(open_recording(old / "recording")))
    assert len(records) >= 6 and all(record.crc_ok for record in records)
    uwofdm("doctor", "--config", old / "settings.toml", "--duration", 0.1, "--bundle", f"{new}.zip")
    with zipfile.ZipFile(f"{new}.zip") as bundle:
        assert {path.name for path in old.iterdir()} <= set(bundle.namelist())
        for path in old.glob("*.json"):
            released = read_json(path)
            if path.name == "versions.json":  # what is installed differs from host to host
                released = dict.fromkeys(released)
            assert_has_keys(json.loads(bundle.read(path.name)), released, path.name)


def test_a_design_can_be_sent_and_is_written_alike(tmp_path):
    old = SECOND / "design"
    files = {"numerology": "g32.json", "generator": "g32.npz"}
    changes = {f"waveform.{key}": str(old / name) for key, name in files.items()}
    frame_format = with_changes(load_settings(), changes).waveform.frame_format()
    assert frame_format.numerology.dft_size == 32 and make_frame(frame_format, 0).samples.any()
    uwofdm("design", "--dft-size", 32, "-o", tmp_path / "g32.npz")
    assert_holds(read_json(tmp_path / "g32.json"), read_json(old / "g32.json"))
    for path in old.glob("*.npz"):
        for name, values in np.load(path).items():
            np.testing.assert_allclose(np.load(tmp_path / path.name)[name], values, atol=1e-9)


@pytest.fixture
def begun(tmp_path):
    """Its first point is finished, and its second has one block of two."""
    folder = shutil.copytree(SECOND / "sweep", tmp_path / "begun")
    unpacked(folder / "points/00001.part.gz", folder / "points")
    return folder


def test_a_begun_sweep_is_reported_and_resumes(begun, tmp_path):
    finished = read_json(begun / "points/00000.json")
    assert uwofdm("report", begun, "-o", tmp_path / "report")["points"] == [finished]
    old, new = uwofdm(*SECOND_SWEEP, "-o", begun)["points"]
    fresh = uwofdm(*SECOND_SWEEP, "-o", tmp_path / "fresh")["points"]
    assert old == finished and new == fresh[1] and not list(begun.glob("points/*.part"))
    assert_has_keys(fresh[0], finished)
    assert read_sweep(begun)["points"] == [old, new]


@pytest.mark.parametrize("change", ["receiver.keep_disturbed=true", "channel.collision_share=0.1"])
def test_a_key_that_a_plan_lacks_counts_as_its_default(begun, change):
    with pytest.raises(UserError, match=change.partition("=")[0].replace(".", " ") + " was"):
        uwofdm(*SECOND_SWEEP, "-o", begun, "--set", change)


def test_a_sweep_of_a_later_release_is_refused(begun):
    (begun / "plan.json").write_text(json.dumps(read_json(begun / "plan.json") | {"release": "99"}))
    with pytest.raises(UserError, match='release was "99"'):
        uwofdm(*SECOND_SWEEP, "-o", begun)


def test_points_from_a_recording_say_that_disturbed_frames_stayed_in(tmp_path):
    # Such a plan holds the recording's path, so a new one is cut down to the released keys.
    command = (*SWEEP, "--recording", SECOND / "live", "--vary", "epsilon=0,0.1", "-o", tmp_path)
    uwofdm(*command)
    plan, released = (read_json(folder / "plan.json") for folder in (tmp_path, SECOND / "sweep"))
    for name in ("receiver", "channel"):
        plan["settings"][name] = {x: plan["settings"][name][x] for x in released["settings"][name]}
    point = read_json(tmp_path / "points/00000.json") | {"sweep": fingerprint_of(plan)}
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    (tmp_path / "points/00000.json").write_text(json.dumps(point))
    (tmp_path / "points/00001.json").unlink()

    def notes(sweep):
        return [sum("disturbed frames" in x for x in point["notes"]) for point in sweep["points"]]

    (tmp_path / "results.json").write_text(json.dumps(plan | {"points": [point]}))
    assert notes(read_sweep(tmp_path)) == [1]
    assert notes(uwofdm(*command)) == notes(read_sweep(tmp_path)) == [1, 0]
    (tmp_path / "results.json").unlink()
    assert notes(read_sweep(tmp_path)) == [1, 0]
