"""A file across the simulated link."""

import json
import random

import pytest

from testbed.live.receive.file_wait import FileWait
from testbed.transfer import PayloadWriter
from tests.live.helpers import own_link, telemetry_when
from tests.transfer.test_payload_files import placed

PIECE_BYTES = 177  # 50 symbols of 32 bits, less SERVICE, tail, FCS, count and place
LISTEN = "--listen=127.0.0.1:0"
RUN = ("run", "--headless", "--json", LISTEN, "--payload=in", "--payload-out=out")
LOSSY = "--set=channel.drop_probability=0.3"


@pytest.fixture
def data(tmp_path):
    (tmp_path / "in").write_bytes(data := random.Random(2).randbytes(30_000))
    return data


def test_dropped_buffers_leave_exactly_the_reported_ranges_missing(start, data, tmp_path):
    run = start(*RUN, LOSSY, "--export=bursts.jsonl")
    report = run.summary(code=1)["payload"]
    bursts = map(json.loads, (tmp_path / "bursts.jsonl").read_text().splitlines())
    arrived = {x["frame"] for x in bursts if x["waveform"] == "uw" and x["crc_ok"]}
    lost = [n for n in range(len(data)) if n // PIECE_BYTES not in arrived]
    assert lost and [n for gap in report["missing"] for n in range(*gap)] == lost
    assert all(f"{first}:{stop}" in run.err for first, stop in report["missing"])
    expected = bytes(x * (n // PIECE_BYTES in arrived) for n, x in enumerate(data))
    assert (tmp_path / "out").read_bytes() == expected and not report["complete"]


def test_a_repeating_transmitter_fills_the_gaps_and_rx_then_ends(start, data, tmp_path):
    link = own_link()
    rx = start("rx", "--json", LISTEN, link, "--payload-out=out")
    start("tx", "--connect", rx.address, link, LOSSY, "--payload=in", "--duration=600")
    summary = rx.summary()
    assert summary["overflows"] and summary["ended_by"] == "payload"
    assert (tmp_path / "out").read_bytes() == data


def test_a_file_crosses_whole_through_changes_of_format(start, data, tmp_path):
    slow = ("--set=radio.sample_rate=2M", "--set=waveform.gap_samples=200000")  # until the change
    run = start(*RUN, *slow, "--set=channel.tones=-25@30k")
    changes = {"waveform.numerology": "equal-rate", "waveform.gap_samples": 320}
    with run.client() as client:
        telemetry_when(client, lambda seen: seen.summary["uw"]["bursts"])
        assert client.request("change", changes=changes).ok
    summary = run.summary()
    assert summary["uw"]["payload_rate_mbps"] == pytest.approx(summary["cp"]["payload_rate_mbps"])
    assert (tmp_path / "out").read_bytes() == data


def test_bursts_with_a_wrong_crc_count_as_frames_and_deliver_nothing(start, data, tmp_path):
    link, poor = own_link(), ("--set=channel.snr_db=12", "--set=waveform.modulation=64qam")
    rx = start("rx", "--json", LISTEN, link, "--payload-out=out", "--frames=10")
    start("tx", "--connect", rx.address, link, *poor, "--payload=in", "--duration=600")
    summary = rx.summary(code=1)
    assert summary["ended_by"] == "frames" and summary["payload"]["damaged_bursts"] >= 10
    assert "none had a correct CRC" in " ".join(rx.err.split())
    assert not (tmp_path / "out").exists()


def test_waiting_for_a_file_ends_when_nothing_new_comes(tmp_path):
    with PayloadWriter(tmp_path / "out") as writer:
        silent, fruitless = FileWait(writer, 15), FileWait(writer, 15)
        assert not silent.reason_to_end(1000, 0, is_sending=False)  # no transmitter yet
        writer.write([placed(0, 100)])  # a pass is four frames
        assert not silent.reason_to_end(2000, 1, False) + fruitless.reason_to_end(2000, 1, False)
        assert silent.reason_to_end(2016, 1, False) == "payload stalled"
        assert not fruitless.reason_to_end(2016, 32, False)
        assert fruitless.reason_to_end(2017, 33, False) == "payload stalled"
