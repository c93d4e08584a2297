import json

import numpy as np
import pytest
from scipy import stats

from testbed.receiver import BurstRecord, Summary
from tests.simulation import only, transmit


def burst(waveform, frame, error=0.1):
    errors = {"pilot": error}
    return BurstRecord(
        waveform,
        0,
        0,
        0.0,
        0.0,
        frame,
        cpe_mae_rad=errors,
        cpe_rmse_rad=errors,
        cpe_bias_rad=errors,
    )


def summarise(records):
    summary = Summary()
    summary.add(records)
    return summary.to_json()


def test_an_empty_summary_is_strict_json():
    summary = json.loads(json.dumps(summarise([]), allow_nan=False))
    assert (summary["uw"]["bursts"], summary["uw"]["ber"], summary["cp"]["cfo_hz"]) == (
        0,
        None,
        None,
    )


def test_totals_equal_those_over_all_symbols():
    records = transmit(30, snr_db=8, cfo_hz=5e4).receive(residual_cfo=0.05)
    summary, uw = summarise(records)["uw"], only(records, "uw")
    errors = np.array([r.cpe_rad["pilot"] - r.cpe_reference_rad for r in uw])
    assert summary["cpe_mae_rad"]["pilot"] == pytest.approx(abs(errors).mean())
    assert summary["cpe_rmse_rad"]["pilot"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert summary["cpe_bias_rad"]["pilot"] == pytest.approx(errors.mean())
    half_width = stats.t.ppf(0.975, 29) * stats.sem(abs(errors).mean(axis=1))
    assert summary["cpe_mae_ci95_rad"]["pilot"] == pytest.approx(half_width)
    assert summary["ber"] == sum(r.bit_errors for r in uw) / (30 * 3200) > 0
    assert summary["cfo_hz"] == pytest.approx(5e4, abs=20)


def test_the_interval_of_the_gain_covers_the_truth_95_times_in_100():
    rng, covered = np.random.default_rng(0), []
    for _ in range(400):
        channel = rng.gamma(4, size=(40, 1))  # shared by the two bursts of a frame
        errors = channel * rng.gamma(20, size=(40, 2)) * [1, 2]
        records = [burst(w, n, errors[n, i]) for n in range(40) for i, w in enumerate(("uw", "cp"))]
        gain = summarise(records)["cpe_gain"]["pilot"]
        covered.append(abs(gain["db"] - 20 * np.log10(2)) < gain["ci95_db"])
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


def test_frames_unseen_in_a_gap_or_a_cyclic_wrap_are_not_lost():
    summary = Summary()
    summary.add(burst("uw", frame) for frame in (28, 31, 0, 1))
    summary.gap()
    summary.add(burst("uw", frame) for frame in (9, 11))
    assert summary.to_json()["uw"]["lost_frames"] == 3


def test_an_unreadable_packet_stays_out_of_the_means():
    good = BurstRecord("wifi", 0, 0, -35e3, 30.0, crc_ok=True, payload_crc32="0", evm_db=-30.0)
    bad = BurstRecord("wifi", 0, 0, 80e3, -2.0, payload_crc32="0", evm_db=-2.0)
    both, alone = summarise([good, bad])["wifi"], summarise([bad])["wifi"]
    assert (both["evm_db"], both["cfo_hz"]) == pytest.approx((-30, -35e3))
    assert (both["bursts"], both["unverified"], alone["evm_db"]) == (2, 1, pytest.approx(-2))
