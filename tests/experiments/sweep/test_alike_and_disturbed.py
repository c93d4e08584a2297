"""A point's statistics where frames are disturbed, repeated, or in a slow channel."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from testbed.cli.sweep_tables import print_results
from testbed.config import load_settings
from testbed.experiments.sweep.campaign import run_sweep
from testbed.experiments.sweep.output.report import report_html
from testbed.experiments.sweep.plan import fingerprint_of, plan_sweep
from testbed.experiments.sweep.running.store import open_store
from testbed.experiments.sweep.simulation import simulate_block
from testbed.experiments.sweep.statistics.gains import find_gain
from testbed.experiments.sweep.statistics.tally import Tally
from testbed.experiments.sweep.statistics.targets import Target
from testbed.experiments.sweep.statistics.waveform_tally import WaveformTally
from testbed.receiver import BurstRecord, Receiver
from tests.receiver.test_disturbed_frames import KINDS, marked
from tests.receiver.test_intervals import FRAMES, slow
from tests.simulation import transmit


def point_of(records):
    tally = Tally()
    for record in records:
        tally.add(record)
    return tally.to_json()


@pytest.mark.parametrize("batch", [3, 250])
def test_disturbed_frames_count_only_in_the_frame_errors(monkeypatch, batch):
    monkeypatch.setattr("testbed.experiments.sweep.statistics.waveform_tally._BATCH", batch)
    receiver = Receiver()
    receiver.keep_detail = True
    records = receiver.feed(transmit(12, snr_db=5).samples) + receiver.flush()
    point, quiet = point_of(marked(records, KINDS)), point_of(records)
    without = point_of(x for x in records if x.frame not in (2, 5, 7))
    for name in ("uw", "cp"):
        for key in ("ber", "bits", "coded_bits", "snr_db", "cpe_mae_rad", "cpe_bound_rad"):
            assert point[name][key] == pytest.approx(without[name][key]), key
        assert (point[name]["sent"], point[name]["fer"]) == (12, quiet[name]["fer"])
        assert sum(point["groups"][name]["bits"]) == point[name]["bits"] < quiet[name]["bits"]
    assert (point["cp"]["disturbances"]["collision"], point["disturbed"]["left_out"]) == (2, 3)
    assert point_of(marked(records, KINDS, keep_disturbed=True))["uw"]["ber"] == quiet["uw"]["ber"]
    none_left = point_of(replace(x, disturbance="other") for x in records)["uw"]
    assert (none_left["snr_db"], none_left["ber"]) == (pytest.approx(quiet["uw"]["snr_db"]), None)


def test_the_counts_are_reported_also_beside_a_point_of_an_earlier_release(tmp_path, capsys):
    plan = plan_sweep(load_settings(), ["word=zero,cazac"], 4)
    old, new = run_sweep(plan, tmp_path, 1, with_report=False)["points"]
    del old["disturbed"]
    for name in ("uw", "cp"):
        del old[name]["disturbed"], old[name]["disturbances"]
    new["disturbed"] |= {"frames": 3, "left_out": 3, "period_samples": 8192}
    new["cp"]["disturbances"]["slip"] = 3
    for index, point in enumerate((old, new)):
        (tmp_path / f"points/0000{index}.json").write_text(json.dumps(point))
    summary = run_sweep(plan, tmp_path, 1, with_report=False)
    print_results(summary)
    for text in (capsys.readouterr().out, report_html(summary, [], "", "")):
        assert all(part in text for part in ("3 of 4", "0 + 3", "8192"))
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert [row["disturbances_slip"] for row in rows] == ["", "", "0", "3"]
    released = list(rows[0])[: list(rows[0]).index("verdict_differences")]
    assert all(name.startswith("disturb") for name in released[-9:])


def test_progress_without_todays_fields_is_measured_again(tmp_path):
    plan = plan_sweep(load_settings(), [], 4)
    with open_store(tmp_path, plan) as store:
        store.save_progress(plan.points[0], 1, simulate_block(load_settings(), 4, 0))
        assert store.load_progress(plan.points[0])
        path = tmp_path / "points/00000.part"
        saved = json.loads(path.read_text().replace('"_outcomes"', '"_absent"'))
        path.write_text(json.dumps(saved | {"digest": fingerprint_of([1, saved["tally"]])}))
        assert store.load_progress(plan.points[0]) is None


def tally_of(numbers, margins_db):
    """A burst fails where its margin is negative, and then has a tenth of its bits wrong."""
    tally = WaveformTally("uw")
    for number, margin_db in zip(numbers.tolist(), margins_db.tolist(), strict=True):
        counts = {"crc_ok": margin_db > 0, "bits": 1000, "bit_errors": 100 * (margin_db <= 0)}
        tally.add(BurstRecord("uw", 0, 0, margin_db, 10 + margin_db, number, **counts))
    tally.settle()
    return tally


def luck_db(rng, case):
    """Normal with a deviation of 3 dB, by payload or by time."""
    if case == "repeated":
        return FRAMES % 32, 3 * rng.standard_normal(32)[FRAMES % 32]
    return FRAMES, 3 * slow(rng, 20)


@pytest.mark.parametrize("case", ["repeated", "slow"])
@pytest.mark.parametrize(("margin_db", "fer"), [(3, 0.1587), (6, 0.02275)])
def test_means_and_error_rates_cover_where_bursts_are_alike(case, margin_db, fer):
    rng, covered = np.random.default_rng(0), []
    truth = {"fer": fer, "ber": fer / 10, "cfo_hz": margin_db}
    for _ in range(80):
        numbers, luck = luck_db(rng, case)
        found = tally_of(numbers, margin_db + luck).to_json()
        covered.append(
            [found[k + "_ci95"][0] <= x <= found[k + "_ci95"][1] for k, x in truth.items()]
        )
    assert np.mean(covered, axis=0).min() >= 0.9


def test_repeats_without_errors_count_as_their_32_frames():
    found = tally_of(FRAMES % 32, np.ones(640)).to_json()
    assert found["fer_ci95"] == pytest.approx((0, 1 - 0.025 ** (1 / 32)))


@pytest.mark.parametrize("case", ["repeated", "slow"])
def test_the_gain_in_db_covers_where_bursts_are_alike(case):
    rng, covered = np.random.default_rng(1), []
    for _ in range(30):
        lucks, points = {name: luck_db(rng, case) for name in ("uw", "cp")}, []
        for ebn0_db in (-6, -2, 2):
            point = {"groups": {}, "group_widening": {}}
            for name, (numbers, luck) in lucks.items():
                tally = tally_of(numbers, ebn0_db + luck + (name == "uw"))
                point[name] = tally.to_json() | {"ebn0_db": ebn0_db}
                point["groups"][name] = tally.groups_json()
                point["group_widening"][name] = tally.widenings_json()
            points.append(point)
        if ci95 := find_gain(points, Target("fer", 0.6))["gain_db_ci95"]:
            covered.append(ci95[0] <= 1 <= ci95[1])
    assert len(covered) >= 25 and np.mean(covered) >= 0.9
