"""A file, and the equal-rate numerology, through the real drivers and emulated radios."""

import random

import pytest

from tests.radios.helpers import assert_clean_link
from tests.radios.stand_ins.usrp import Usrp

pytestmark = pytest.mark.radio


def send(start, folder, size, config, **settings):
    (folder / "in").write_bytes(data := random.Random(size).randbytes(size))
    files = f"--payload {folder}/in --payload-out {folder}/out"
    run = start(f"run --headless --json --config {config} {files}", **settings)
    summary = run.summary()
    assert (folder / "out").read_bytes() == data and summary["ended_by"] == "payload"
    return run, summary


def test_a_file_crosses_a_usrp_at_equal_rate(start, rack, tmp_path):
    settings = {"radio_uri": rack.add(Usrp, "7").uri, "waveform_numerology": "equal-rate"}
    _, summary = send(start, tmp_path, 10_000, "b210-loopback", **settings)
    assert_clean_link(summary, 30)
    assert [summary[x]["payload_rate_mbps"] for x in ("uw", "cp")] == pytest.approx([12, 12])
    assert [summary[x]["bandwidth_hz"] for x in ("uw", "cp")] == pytest.approx([17e6, 16.25e6])


@pytest.mark.parametrize(("size", "is_paged"), [(1000, False), (30_000, True)])
def test_a_file_crosses_a_cyclic_pluto(start, pluto, tmp_path, size, is_paged):
    run, summary = send(start, tmp_path, size, "pluto-loopback", radio_uri=pluto.uri)
    assert summary["radios"]["tx"]["mode"] == "cyclic" and pluto.silent
    assert ("frames at a time" in run.messages) == is_paged


def test_a_cyclic_transmitter_alone_ends_after_the_file(start, pluto, tmp_path):
    (tmp_path / "in").write_bytes(bytes(1000))
    start(f"tx --config pluto-loopback --payload {tmp_path}/in", radio_uri=pluto.uri).output()
    frames = 6 * 6  # whole passes of the file
    assert len(pluto.last_push.reshape(frames, -1)[0]) % 9216 == 0 and pluto.silent
