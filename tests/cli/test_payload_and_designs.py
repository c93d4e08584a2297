import json
import logging
import random
import shlex

import numpy as np
import pytest

from testbed.errors import UserError
from testbed.waveform import FrameFormat, make_frame
from testbed.waveform.generators import spread_generator
from testbed.waveform.numerology import NUMEROLOGIES
from tests.cli.test_file_commands import uwofdm


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("size", "frames"), [(0, 1), (177, 1), (178, 2)])
def test_a_file_comes_back_from_as_many_frames_as_it_needs(tmp_path, size, frames):
    (tmp_path / "in").write_bytes(data := random.Random(size).randbytes(size))
    assert json.loads(uwofdm("generate", "a", "--payload", "in", "--json"))["frames"] == frames
    summary = json.loads(uwofdm("analyze", "a", "--payload-out", "out", "--json", "--workers", 1))
    assert (tmp_path / "out").read_bytes() == data and summary["payload"]["complete"]


def test_a_short_or_plain_recording_is_an_error(tmp_path):
    (tmp_path / "in").write_bytes(bytes(1000))
    uwofdm("generate", "short", "--payload", "in", "--frames", 2)
    uwofdm("generate", "plain", "--frames", 1)
    for name, out, words in (
        ("short", "a", "354:1000"),
        ("plain", "b", "No payload was written"),
        ("short", "short.sigmf-data", "another file of this command"),
    ):
        with pytest.raises(UserError, match=words):
            uwofdm("analyze", name, "--payload-out", out, "--force")


def test_frames_made_in_python_come_out_in_order(tmp_path):
    frames = [make_frame(FrameFormat(), n, payload=b"ab"[:n] + b".").samples for n in (1, 0, 3)]
    np.save("a.npy", np.concatenate([*frames, np.zeros(500)]))
    with pytest.raises(UserError, match=r"Missing\sframes:\s2\s\(at\sbyte\s3\)"):
        uwofdm("analyze", "a.npy", "--sample-rate", "20M", "--payload-out", "out")
    assert (tmp_path / "out").read_bytes() == b".a.ab."


def test_a_mistake_in_a_design_file_is_named_by_its_line(tmp_path):
    (tmp_path / "d.json").write_text('{\n"dft_size": 64 "zero_bins": [0]}')
    with pytest.raises(UserError, match="not JSON, at line 2"):
        uwofdm("generate", "a", "--set", "waveform.numerology=d.json")


def test_a_design_is_sent_as_printed_and_stays_with_its_recording(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    uwofdm("design", "--dft-size", 32, "--generator", "spread", "-o", "my design.npz")
    options = shlex.split(caplog.text.partition("uwofdm run ")[2].splitlines()[0])
    uwofdm("generate", "a", "--frames", 2, *options)
    (tmp_path / "my design.json").unlink()
    for config in ([], ["--config", "loopback"]):
        uw = json.loads(uwofdm("analyze", "a", "--jsonl", *config).splitlines()[0])
        assert uw["crc_ok"] and uw["format"]["generator"] == "spread"
    with pytest.raises(UserError, match=r"set\swaveform.numerology"):
        uwofdm("analyze", "a", "--set", "waveform.numerology=paper", "--payload-out", "out")
    assert f"the numerology {uw['format']['numerology']}, but the receiver has none" in caplog.text
    uwofdm("design", "--dft-size", 16)
    assert "cannot be sent: use 32 to 256" in caplog.text


@pytest.mark.parametrize(
    "assignments",
    [
        ["numerology=d.json", "pilot_alphabet=8", "pilot_indices=1,2,3,4"],
        ["numerology=d.json", "generator=d.npz", "unique_word=d.word.npz"],
        ["numerology=equal-rate", "generator=equal.npy"],
    ],
)
def test_a_config_leaves_a_recording_what_its_headers_do_not_announce(assignments):
    uwofdm("design", "--dft-size", 48, "-o", "d.npz")
    np.save("equal.npy", spread_generator(NUMEROLOGIES["equal-rate"]))
    uwofdm("generate", "a", "--frames", 1, *(f"--set=waveform.{x}" for x in assignments))
    assert json.loads(uwofdm("analyze", "a", "--json", "--config", "loopback"))["uw"]["crc_ok"] == 1


def test_a_config_with_another_numerology_names_the_mismatch(tmp_path, caplog):
    for size in (32, 48):
        uwofdm("design", "--dft-size", size, "-o", f"d{size}.npz")
    sent = ["--set=waveform.numerology=d48.json", "--set=waveform.unique_word=d48.word.npz"]
    uwofdm("generate", "a", "--frames", 1, *sent)
    (tmp_path / "other.toml").write_text("[waveform]\nnumerology = 'd32.json'")
    uwofdm("analyze", "a", "--config", "other.toml")
    assert "but the receiver has custom:" in caplog.text
