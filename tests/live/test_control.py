"""Commands and telemetry, against one real run."""

from pathlib import Path

import numpy as np
import pytest
import zmq

from testbed.config import Settings
from testbed.config.live import Address
from testbed.config.numerology_file import inline_numerology
from testbed.experiments.designs import plan_numerology
from testbed.live.wire.messages import encode
from testbed.receiver.results.summary import Summary
from testbed.recordings import Analysis, open_recording
from tests.live.helpers import Command, telemetry_when

DEFAULTS = {
    "channel.snr_db": 30,
    "channel.cfo_hz": 24500,
    "waveform.unique_word": "cazac",
    "receiver.residual_cfo": 0.05,
    "receiver.estimators": "pilot,compensated",
    "radio.frequency": "2.45G",
    "radio.tx_gain_db": 0,
    "radio.rx_gain_db": 0,
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    command = Command(folder, "run", "--listen=127.0.0.1:0", "--set=radio.sample_rate=5M")
    command.says("Transmitting")
    yield command
    command.kill()


@pytest.fixture
def client(run):
    with run.client() as client:
        yield client
        assert client.request("change", changes=DEFAULTS).ok


def after(client, reply, bursts=30):
    """Telemetry of the epoch that this reply began."""
    assert reply.ok, reply.error
    return telemetry_when(
        client,
        lambda t: (
            t.epoch >= reply.result["epoch"]
            and t.summary["cp"]["bursts"] >= bursts
            and {"uw", "cp"} <= set(t.records)
        ),
    )


def change(client, changes):
    return client.request("change", changes=changes)


def test_telemetry_has_bursts_with_detail_and_marked_samples(client):
    telemetry = after(client, client.request("reset"))
    assert (telemetry.source, telemetry.transmitter_attached) == ("simulated", True)
    assert telemetry.radios["tx"].gain_range_db == (-90, 0)
    uw, cp = telemetry.records["uw"], telemetry.records["cp"]
    assert (uw.detail.points.shape, cp.detail.points.shape) == ((50, 32), (50, 48))
    assert np.mean(abs(cp.cpe_rad["pilot"] - cp.cpe_reference_rad)) == pytest.approx(
        cp.cpe_mae_rad["pilot"], rel=1e-4
    )
    in_burst = np.zeros(len(telemetry.samples), bool)
    for mark in telemetry.marks:
        in_burst[max(mark.start - 8, 0) : mark.start + mark.sample_count + 8] = True
    power = abs(telemetry.samples) ** 2
    assert len(power) == 2**15
    assert 10 * np.log10(power[in_burst].mean() / power[~in_burst].mean()) == pytest.approx(
        30, abs=3
    )


def test_no_burst_from_before_a_change_enters_the_statistics(client):
    # One old burst among a thousand would move the mean by 20 Hz or more.
    for cfo_hz in (-20e3, 40e3, 0):
        telemetry = after(client, change(client, {"channel.cfo_hz": cfo_hz}))
        assert telemetry.summary["cp"]["cfo_hz"] == pytest.approx(cfo_hz, abs=2)
        assert telemetry.settings["channel"]["cfo_hz"] == cfo_hz
    telemetry = after(client, change(client, {"rx.frequency": 2.45e9 - 30e3}))
    assert telemetry.summary["uw"]["cfo_hz"] == pytest.approx(30e3, abs=2)
    assert change(client, {"rx.frequency": 2.45e9}).ok
    assert telemetry.summary["uw"]["lost_frames"] == 0


def test_changes_reach_both_ends(client):
    changes = {
        "waveform.unique_word": "Zero",
        "receiver.residual_cfo": "0.1",
        "receiver.estimators": "all",
        "radio.frequency": "915 MHz",
        "radio.tx_gain_db": -10,
        "radio.rx_gain_db": 4,
    }
    telemetry = after(client, change(client, changes))
    cp = telemetry.summary["cp"]
    assert telemetry.settings["waveform"]["unique_word"] == "zero"
    assert [radio.frequency_hz for radio in telemetry.radios.values()] == [915e6, 915e6]
    assert (cp["residual_cfo"], len(cp["cpe_mae_rad"])) == (pytest.approx(0.1), 4)
    assert cp["snr_db"] == pytest.approx(20, abs=1)
    assert cp["power_dbfs"] == pytest.approx(-21, abs=0.5)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"radio.uri": "loopback:other"}, "not a setting that can change"),
        ({"live.captures": "elsewhere"}, "not a setting that can change"),
        ({"receiver.estimators": "pilot,mine.py:estimate"}, "command line"),
        ({"receiver.data_estimator": "math:sin"}, "command line"),
        ({"waveform.unique_word": "word.npy"}, "command line"),
        ({"waveform.symbols": 2}, "symbols"),
        ({"channel.snr_db": {"a": 1}}, "number"),
        ({"receiver.residual_cfo": 7}, "residual_cfo"),
        ({"radio.rx_gain_db": 99}, "-40 to 60 dB"),
        ({"radio.tx_gain_db": 5, "radio.rx_gain_db": -7}, "-90 to 0 dB"),
    ],
)
def test_a_refused_change_is_explained_and_changes_nothing(client, changes, words):
    reply = change(client, changes)
    assert not reply.ok and words in reply.error
    telemetry = telemetry_when(client, lambda t: t.advice == reply.error)
    assert telemetry.state == "bad setting"
    assert [radio.gain_db for radio in telemetry.radios.values()] == [0, 0]


def test_bad_messages_are_dropped_and_counted(run, client):
    assert not client.request("sweep", frames="many").ok
    assert not client.request("reset", everything=True).ok
    before = after(client, client.request("reset"), 1)
    assert before.counters.dropped_messages == 0
    bad = [
        [b""],
        [b"\xff\xfe"],
        [b"[" * 9000],
        [b'{"version": 2, "command": "reset"}'],
        [encode({"command": "reset", "padding": "x" * 100_000})],
        [encode({"command": "reset"}), b"second part"],
        [encode({"command": "transmitter", "report": 5})],
        [encode({"command": "dance"})],
    ]
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger = 0
        socket.connect(Address.parse(run.address).control)
        for parts in bad:
            socket.send_multipart(parts)
        telemetry = telemetry_when(client, lambda t: t.counters.dropped_messages == len(bad))
    assert telemetry.epoch == before.epoch


def test_a_sweep_measures_each_point_and_restores_the_dial(client):
    assert client.request("sweep", values=[0, 0.1, 0.2], frames=40).ok
    telemetry = telemetry_when(client, lambda t: t.sweep and not t.sweep.running)
    points = telemetry.sweep.points
    assert [point.residual_cfo for point in points] == [0, 0.1, 0.2]
    assert min(point.frames for point in points) >= 40
    errors = [point.cpe_mae_rad["cp"]["pilot"] for point in points]
    assert errors[0] < 0.02 and errors[1:] == pytest.approx([0.06, 0.125], rel=0.25)
    assert telemetry.settings["receiver"]["residual_cfo"] == 0.05


def test_recordings_stay_in_their_folder_and_never_overwrite(client):
    assert not client.request("record", name="../outside").ok
    path = Path(client.request("record", name="take 1").result["path"])
    assert path.parent.name == "captures"
    assert "running" in client.request("record").error
    telemetry_when(client, lambda t: t.recorder and t.recorder["samples"] > 0)
    status = client.request("stop_recording").result
    assert not client.request("record", name="take 1").ok
    assert not client.request("record", name="take 1", force=True).ok
    assert path.with_suffix(".sigmf-data").stat().st_size == 8 * status["samples"]


def test_the_periods_of_a_recording_are_the_live_epochs(client):
    assert change(client, {"waveform.gap_samples": 20_000}).ok
    path = client.request("record").result["path"]
    # Or the epoch could begin with a burst that the recording has only the end of.
    telemetry_when(
        client, lambda t: t.recorder and t.recorder["active"] and t.recorder["samples"] > 9999
    )
    first = after(client, client.request("reset"), 5)
    second = after(client, change(client, {"channel.snr_db": 12}), 5)
    assert client.request("stop_recording").ok
    assert change(client, {"waveform.gap_samples": Settings().waveform.gap_samples}).ok

    analysis = Analysis(open_recording(path))
    bursts = [burst for burst in analysis if burst.waveform == "cp"]
    periods = {period["epoch"]: period for period in analysis.to_json()["periods"]}
    for live, snr_db in ((first, 30), (second, 12)):
        assert periods[live.epoch]["cp"]["snr_db"] == pytest.approx(snr_db, abs=1.5)
        so_far = Summary()
        so_far.add([x for x in bursts if x.epoch == live.epoch][: live.summary["cp"]["bursts"]])
        assert so_far.to_json()["cp"]["snr_db"] == pytest.approx(live.summary["cp"]["snr_db"])


def test_a_weak_signal_is_flagged_and_the_gain_search_mends_it(client):
    assert change(client, {"radio.tx_gain_db": -45, "channel.snr_db": 70}).ok
    telemetry_when(client, lambda t: "too weak" in "".join(t.warnings))
    epoch = client.request("gain_search").result["epoch"]
    telemetry = telemetry_when(client, lambda t: t.epoch > epoch and not t.gain_search)
    assert telemetry.peak_dbfs == pytest.approx(-8, abs=2)
    assert telemetry.radios["tx"].gain_db == -45


def test_a_frozen_subscriber_does_not_hold_the_receiver_up(run, client):
    with zmq.Context() as context, context.socket(zmq.SUB) as frozen:
        frozen.rcvhwm, frozen.rcvbuf, frozen.linger = 1, 4096, 0
        frozen.subscribe(b"")
        frozen.connect(run.address)
        assert frozen.poll(60_000)
        for _ in range(30):
            telemetry = telemetry_when(client, bool)
    assert telemetry.summary["uw"]["lost_frames"] == 0


def test_the_receiver_follows_new_pilots_of_a_custom_numerology(start):
    design = inline_numerology(plan_numerology(32, None, None, None, None))
    options = (f"--set=waveform.numerology={design}", "--set=radio.sample_rate=1M")
    with start("run", "--headless", "--listen=127.0.0.1:0", *options).client() as client:
        telemetry_when(client, lambda x: x.transmitter_attached)
        reply = client.request("change", changes={"waveform.pilot_indices": [1, 2, 3, 4]})
        assert reply.ok, reply.error
        later = telemetry_when(
            client, lambda x: x.epoch >= reply.result["epoch"] and x.summary["uw"]["bursts"] > 30
        )
    assert later.summary["uw"]["crc_ok"] > 0
