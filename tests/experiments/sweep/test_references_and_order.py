"""Sweeps with a precoded reference and with alternating order, and what each role delivers."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import dft, hadamard
from scipy.stats import binomtest

from testbed.config import Settings, load_settings, with_changes
from testbed.errors import UserError
from testbed.experiments import transmitted
from testbed.experiments.sweep.campaign import run_sweep
from testbed.experiments.sweep.plan import RecordingSource, fingerprint_of, plan_sweep
from testbed.experiments.sweep.running.store import open_store
from testbed.experiments.sweep.simulation import simulate_point
from testbed.experiments.sweep.sources import bench
from testbed.experiments.sweep.sources.census import Census
from testbed.experiments.sweep.sources.recorded import analyse_point
from testbed.experiments.sweep.statistics.frame_pairs import FramePairs
from testbed.experiments.sweep.statistics.tally import Tally
from testbed.radios.protocol import Block, Gap
from testbed.receiver import Receiver
from testbed.recordings import ReadOptions
from testbed.waveform import FrameFormat, make_frame

ROLES = ("uw", "cp")
BOTH = {"waveform.reference": "dft-spread", "waveform.order": "alternate"}
FORMAT = FrameFormat(reference="dft-spread", order="alternate")
PERIOD = len(make_frame(FORMAT, 0).samples)


def settings(changes):
    return with_changes(load_settings(), changes)


def stream(numbers, blanked=()):
    frames = {number: make_frame(FORMAT, number) for number in numbers}
    for number, role in blanked:
        frames[number].samples[frames[number].bursts[role]] = 0
    return np.concatenate([*(x.samples for x in frames.values()), np.zeros(600, np.complex64)])


def counts(tally):
    return [(tally.waveforms[role].bursts, tally.waveforms[role].missed) for role in ROLES]


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(bench, "PATIENCE_S", 1e9)


def test_a_good_link_delivers_everything_under_the_right_names():
    point = simulate_point(settings(BOTH | {"channel.delay_spread_ns": 0}), 21)
    for role, titles in (("uw", ["UW-OFDM", "UW"]), ("cp", ["DFT-s-OFDM", "DFT-s"])):
        own = point[role]
        assert (own["sent"], own["crc_ok"]) == (21, 21)
        assert list(own.values())[-4:] == [*titles, 2, own["net_rate_mbps"]]
        assert list(own)[-4:] == ["title", "short_title", "gmi_bits", "goodput_mbps"]
    gain = point["cpe_gain"]["compensated"]
    assert [gain["by_first"][role]["frames"] for role in ROLES] == [11, 10]
    assert point["unreadable"] == 0 and point["verdict"]["frame_errors"] is None
    assert {"rate", "precoding"} <= {x["code"] for x in point["verdict"]["differences"]}


def test_a_dead_link_delivers_nothing_and_still_names_its_reference():
    point = simulate_point(settings(BOTH | {"channel.snr_db": -30}), 10)
    assert list(point["cp"].values())[-4:] == ["DFT-s-OFDM", "DFT-s", 0, 0]
    errors = point["verdict"]["frame_errors"]
    assert (errors["uw"], errors["cp"], errors["frames"], errors["winner"]) == (1, 1, 10, None)
    assert "CP-OFDM" not in json.dumps(point)


@pytest.mark.parametrize(
    "changes",
    [{"channel.snr_db": 1}, BOTH | {"channel.snr_db": 4}, BOTH | {"channel.collision_share": 0.3}],
)
def test_the_verdict_has_the_points_own_frame_errors(changes):
    point = simulate_point(settings(changes), 60)
    errors = point["verdict"]["frame_errors"]
    assert [errors[key] for key in ("frames", *ROLES)] == [60, *(point[x]["fer"] for x in ROLES)]
    for own in (point[role] for role in ROLES):
        assert own["goodput_mbps"] == pytest.approx(own["net_rate_mbps"] * (1 - own["fer"]))


def test_bursts_are_matched_by_frame_although_one_role_begins_earlier():
    failed = np.random.default_rng(1).random((300, 2)) < (0.2, 0.05)
    failed[::7] = True
    pairs = FramePairs()
    pairs.add("cp", False)
    for number, outcomes in enumerate(failed.tolist()):
        for role, has_failed in zip(ROLES, outcomes, strict=True):
            pairs.add(role, has_failed, frame=number)
        pairs.match()
    pairs.add("uw", False)
    pairs.match()
    found, both = pairs.to_json(), failed.all(axis=1).sum()
    assert [found[key] for key in ("frames", *ROLES, "both")] == [301, *failed.sum(axis=0), both]
    only = failed.sum(axis=0) - both
    assert binomtest(only[0], only.sum()).pvalue * 0.999 < found["p_value"] < 0.01


BLANKED = [(1, "cp"), (2, "uw"), (3, "uw"), (4, "uw"), (4, "cp"), (5, "cp"), (5, "uw"), (7, "uw")]


def test_frame_numbers_show_which_role_was_missed():
    tally = Tally()
    census = Census(tally, None)
    for record in Receiver().feed(stream(range(10), BLANKED)):
        census.add(record)
    assert counts(tally) == [(5, 5), (7, 3)]
    point = tally.to_json()
    assert [point[role]["gmi_bits"] for role in ROLES] == pytest.approx([1.0, 1.4])
    errors = point["verdict"]["frame_errors"]
    assert [errors[key] for key in ("frames", *ROLES)] == [10, 0.5, 0.3]


def test_a_recording_is_counted_likewise(tmp_path):
    stream(range(10), BLANKED).tofile(path := tmp_path / "frames.cf32")
    source = RecordingSource(str(path), ReadOptions(sample_rate_hz=20e6))
    tally = analyse_point(Settings(), source, None, None)
    assert counts(tally) == [(5, 5), (7, 3)]
    assert tally.to_json()["cp"]["title"] == "DFT-s-OFDM"


@pytest.mark.parametrize("is_cyclic", [True, False])
@pytest.mark.parametrize("layout_number", [0, 1])
def test_silent_time_shows_which_role_was_missed(is_cyclic, layout_number):
    samples = stream(range(10), [(2, "cp"), (3, "cp"), (7, "cp"), (8, "uw")])
    first = samples[: 3 * PERIOD + make_frame(FORMAT, 3).uw.start + 1000]  # cuts frame 3's UW
    second = samples[6 * PERIOD + make_frame(FORMAT, 6).cp.start + 1000 :]  # cuts frame 6's CP
    layout = make_frame(FORMAT, layout_number)
    listener = bench.Listener(with_changes(Settings(), BOTH), 100, layout, is_cyclic)
    for block in (Block(first), Block(second, Gap("snapshot"))):
        listener.take(block, range(10))
    assert counts(listener.tally) == [(4, 1), (4, 3)]  # the very first burst only starts the count


def test_a_disturbed_burst_takes_its_own_partner_out_in_either_order():
    point = simulate_point(settings(BOTH | {"channel.collision_share": 0.3}), 60)
    kept = 60 - point["disturbed"]["left_out"]
    assert 0 < kept < 60 and point["uw"]["missed"] == point["cp"]["missed"] == 0
    assert [point[role]["bits"] for role in ROLES] == [kept * 50 * 2 * n for n in (32, 48)]


@pytest.mark.parametrize("reference", ["802.11a", "dft-spread"])
def test_eb_counts_the_energy_that_is_sent(reference):
    frame_format = FrameFormat(reference=reference)
    payloads = [transmitted.burst_samples(frame_format, "cp", n)[-4000:] for n in range(40)]
    energy_per_bit = np.mean(np.abs(payloads) ** 2) * 80 / 48
    expected_db = 10 * np.log10(energy_per_bit)  # at 0 dB the noise has power 1
    assert transmitted.ebn0_db(frame_format, "cp", 0) == pytest.approx(expected_db, abs=0.03)


def test_a_precoded_reference_reaches_its_bounds():
    changes = {"receiver.estimators": "all", "receiver.residual_cfo": 0, "channel.snr_db": 25}
    own = simulate_point(settings(BOTH | changes), 200)["cp"]
    for name, bound in (("compensated", "pilots"), ("redundancy", "known"), ("decision", "data")):
        assert 0.97 < own["cpe_line_rmse_rad"][name] / own["cpe_bound_rad"][bound] < 1.15


def test_a_precoder_file_is_swept_and_its_content_identifies_the_sweep(tmp_path):
    np.save(path := tmp_path / "mine.npy", np.kron(hadamard(16) / 4, dft(3, "sqrtn")))
    vary = [f"reference=802.11a,dft-spread,{path}"]
    plan = plan_sweep(load_settings(), vary, 4)
    points = run_sweep(plan, tmp_path / "out", 1, with_report=False)["points"]
    assert [x["cp"]["title"] for x in points] == ["CP-OFDM", "DFT-s-OFDM", "Precoded OFDM"]
    assert [x["cp"]["crc_ok"] for x in points] == [4, 4, 4]
    np.save(path, np.kron(dft(3, "sqrtn"), hadamard(16) / 4))
    changed = plan_sweep(load_settings(), vary, 4)
    assert changed.fingerprint != plan.fingerprint
    with pytest.raises(UserError, match=r"mine\.npy was"):
        run_sweep(changed, tmp_path / "out", 1, with_report=False)


def test_default_settings_keep_their_released_fingerprint():
    released = Path(__file__).parents[2] / "released/4451da8/sweep/plan.json"
    saved = json.loads(released.read_text())
    plan = plan_sweep(settings({"waveform.symbols": 8}), ["snr=10,20"], 520).to_json()
    assert fingerprint_of(plan | {"release": saved["release"]}) == fingerprint_of(saved)
    moving = plan_sweep(load_settings(), ["doppler=0,100"], 1).to_json()
    assert moving["settings"]["receiver"]["track_channel"] is True


@pytest.mark.parametrize("key", BOTH)
def test_a_folder_with_another_reference_or_order_is_refused_both_ways(key, tmp_path):
    plans = [plan_sweep(settings(x), ["snr=10"], 1) for x in ({}, {key: BOTH[key]})]
    for number, (first, second) in enumerate((plans, plans[::-1])):
        with open_store(folder := tmp_path / str(number), first) as store:
            store.save(first.points[0], {})
        message = key.replace(".", " ") + ' was ".*" and is now ".*"'
        with pytest.raises(UserError, match=message), open_store(folder, second):
            pass
