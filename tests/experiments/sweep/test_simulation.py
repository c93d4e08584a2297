import numpy as np
import pytest
from scipy.special import erfc

from testbed.config import load_settings, with_changes
from testbed.experiments.sweep.simulation import received_frames, simulate_point


def simulate(frames, changes):
    return simulate_point(with_changes(load_settings(), changes), frames)


def test_uncoded_cp_ber_is_near_theory_at_its_energy_per_bit():
    flat = {"channel.delay_spread_ns": 0, "receiver.residual_cfo": 0, "channel.snr_db": 8}
    cp = simulate(100, flat | {"receiver.data_estimator": "decision"})["cp"]
    useful = 10 ** (cp["uncoded_ebn0_db"] / 10) * 48 / 65  # without prefix and pilots
    assert erfc(np.sqrt(useful)) / 2 < cp["ber"] < erfc(np.sqrt(useful / 10**0.1)) / 2
    assert cp["snr_db"] == pytest.approx(8, abs=0.5)


@pytest.mark.parametrize("numerology", ["paper", "equal-rate"])
def test_estimators_approach_their_bounds_from_above(numerology):
    changes = {"receiver.estimators": "all", "receiver.residual_cfo": 0, "channel.snr_db": 20}
    result = simulate(200, changes | {"waveform.numerology": numerology})
    for waveform in ("uw", "cp"):
        errors, bounds = result[waveform]["cpe_line_rmse_rad"], result[waveform]["cpe_bound_rad"]
        for name, bound in (
            ("compensated", "pilots"),
            ("redundancy", "known"),
            ("decision", "data"),
        ):
            assert 0.98 < errors[name] / bounds[bound] < 1.12
        assert result[waveform]["snr_db"] == pytest.approx(20, abs=0.5)
        cfo_bound_hz = result[waveform]["residual_cfo_bound"]["data"] * 312_500
        assert result[waveform]["cfo_rmse_hz"] == pytest.approx(cfo_bound_hz, rel=0.2)


def test_equal_rate_has_cps_payload_rate_in_more_bandwidth():
    result = simulate(2, {"waveform.numerology": "equal-rate"})
    costs = [(result[x]["payload_rate_mbps"], result[x]["bandwidth_hz"]) for x in ("uw", "cp")]
    assert costs == [(12, 17e6), (12, 16.25e6)]


def test_no_gain_is_claimed_where_tracking_has_failed():
    result = simulate(20, {"receiver.residual_cfo": "natural", "channel.cfo_hz": 200e3})
    assert result["verdict"]["headline"] == "No verdict: tracking has failed"
    assert {(x["db"], x["winner"]) for x in result["cpe_gain"].values()} == {(None, None)}
    assert simulate(20, {})["cpe_gain"]["compensated"]["winner"] == "uw"


def test_phase_noise_leaves_no_line_to_judge_by():
    assert simulate(2, {"channel.phase_noise_deg": 1})["uw"]["cpe_line_rmse_rad"] == {}


@pytest.mark.parametrize("snr_db", [-30, -3])
def test_missed_bursts_are_frame_errors(snr_db):
    result = simulate(40, {"channel.snr_db": snr_db})
    for counts in (result["uw"], result["cp"]):
        assert counts["sent"] == counts["bursts"] + counts["missed"] == counts["frame_errors"] == 40
        assert counts["missed"] > 0
        assert (counts["ber"] is None) == (counts["bursts"] == 0)
        assert counts["ebn0_db"] is not None


@pytest.mark.parametrize(
    "changes",
    [
        {"waveform.gap_samples": 0, "waveform.symbols": 6},
        {"channel.snr_db": "off", "channel.sampling_offset_ppm": 40},
        {"channel.cfo_drift_hz_per_s": 1e6, "waveform.symbols": 400},
        {"channel.filter_delay_samples": 0.5, "channel.sampling_offset_ppm": -40},
        {"channel.amplifier_backoff_db": 20, "channel.doppler_hz": 20, "waveform.gap_samples": 0},
    ],
)
def test_a_good_link_loses_nothing(changes):
    result = simulate(20, changes)
    assert (result["uw"]["crc_ok"], result["cp"]["crc_ok"], result["unreadable"]) == (20, 20, 0)
    assert result["cp"]["cfo_rmse_hz"] < 200


def test_points_share_their_draws():
    zero, barker = (simulate(10, {"waveform.unique_word": word}) for word in ("zero", "barker"))
    assert zero["cp"]["cpe_mae_rad"] == pytest.approx(barker["cp"]["cpe_mae_rad"], rel=1e-3)
    other = simulate(10, {"channel.seed": 2})
    assert other["cp"]["cpe_mae_rad"] != pytest.approx(zero["cp"]["cpe_mae_rad"], rel=1e-3)


def test_tx_gain_changes_the_snr():
    lower = simulate(20, {"radio.tx_gain_db": -12, "channel.snr_db": 30})["cp"]
    same = simulate(20, {"channel.snr_db": 18})["cp"]
    for name in ("snr_db", "ebn0_db", "evm_db"):
        assert lower[name] == pytest.approx(same[name], abs=0.01)


def test_clipping_is_counted_without_the_lead_in_and_noted():
    assert simulate(5, {})["clipped_samples"] == 0
    changes = {"waveform.word_energy": 0.9, "channel.snr_db": 30}
    result = simulate(5, changes)
    settings = with_changes(load_settings(), changes)
    parts = np.concatenate([x for x, _ in received_frames(settings, 5)]).view(np.float32)
    at_full_scale = np.count_nonzero((abs(parts) == 1).reshape(-1, 2).any(axis=1))
    assert result["clipped_samples"] == pytest.approx(at_full_scale, abs=3) and at_full_scale > 100
    assert any("clipped" in caveat["text"] for caveat in result["verdict"]["caveats"])
