"""The verdict, from summaries and records written by hand."""

import numpy as np
import pytest
from scipy.stats import binomtest

from testbed.receiver import BurstRecord, Summary, verdict
from testbed.waveform import FrameFormat
from tests.simulation import transmit


@pytest.mark.parametrize(
    ("gain", "estimator", "headline", "detail"),
    [
        ((6.02, 0.1, 900), "pilot", "UW-OFDM has 50 % less CPE error", "49.4 to 50.6 %; ratio"),
        ((-3.0, 1.0, 50), "pilot", "CP-OFDM has 29 % less CPE error", "21 to 37 %"),
        ((0.2, 0.3, 50), "pilot", "No clear winner in CPE error", "−0.1 to +0.5 dB includes 0"),
        ((0.504, 0.5, 50), "pilot", "UW-OFDM has 6 % less CPE error", "0.05 to 11 %"),
        ((60.0, 0.5, 50), "pilot", "UW-OFDM has 99.9 % less CPE error", "errors 60.0 dB"),
        ((9.0, 0.1, 3), "pilot", "Too few frames to tell", "3 frames"),
        ((9.0, 0.1, 900), "decision", "No verdict from “decision”", "is the reference"),
        ((None, None, 0), "pilot", "No comparison yet", ""),
    ],
)
def test_the_verdict_claims_no_more_than_its_interval(gain, estimator, headline, detail):
    gains = {estimator: dict(zip(("db", "ci95_db", "frames"), gain, strict=True))}
    result = verdict({"cpe_gain": gains}, estimator)
    assert result["headline"] == headline and detail in result["detail"]


@pytest.mark.parametrize(
    ("options", "codes"),
    [
        ({}, ["rate", "precoding"]),
        ({"numerology": "equal-rate"}, ["bandwidth", "precoding"]),
        ({"generator": "spread", "reference": "dft-spread"}, ["rate"]),
    ],
)
def test_the_differences_between_the_bursts_are_named(options, codes):
    summary = Summary()
    summary.add(transmit(10, FrameFormat(**options), snr_db=30).receive())
    found = {x["code"]: x["text"] for x in summary.to_json()["verdict"]["differences"]}
    found.pop("power", None)
    assert list(found) == codes
    assert "rate" not in found or "17 % less data: 10 against 12 Mb/s" in found["rate"]


@pytest.mark.parametrize(("uw_dbfs", "texts"), [(-15.1, []), (-16.0, ["1.0 dB less power"])])
def test_a_difference_in_power_is_named(uw_dbfs, texts):
    found = verdict({"uw": {"power_dbfs": uw_dbfs}, "cp": {"power_dbfs": -15.0}})["differences"]
    assert [x["text"] for x in found] == [f"UW-OFDM arrives with {text}." for text in texts]


def records_of(outcomes, first=0):
    """An outcome is True, False, or None for a burst that was not found."""
    return [
        BurstRecord(role, 0, 1, 0.0, 10.0, frame, True, bool(is_ok))
        for frame, pair in enumerate(outcomes, first)
        for role, is_ok in zip(("uw", "cp"), pair, strict=True)
        if is_ok is not None
    ]


def frame_errors(outcomes):
    summary = Summary()
    summary.add(records_of(outcomes))
    return summary.to_json()["verdict"]["frame_errors"]


@pytest.mark.parametrize(
    ("only_uw", "only_cp", "winner"), [(3, 15, "uw"), (15, 3, "cp"), (5, 9, None)]
)
def test_frame_errors_are_judged_by_mcnemars_test(only_uw, only_cp, winner):
    outcomes = [(False, True)] * only_uw + [(True, False)] * only_cp + [(False, False)] * 100
    outcomes += [(True, True)] * (400 - len(outcomes))
    found = frame_errors(np.random.default_rng(0).permutation(outcomes).tolist())
    assert (found["uw"], found["cp"]) == ((100 + only_uw) / 400, (100 + only_cp) / 400)
    assert found["p_value"] == pytest.approx(binomtest(only_uw, only_uw + only_cp).pvalue)
    assert found["winner"] == winner


def test_one_run_of_errors_makes_no_winner():
    good = [(True, True)] * 200
    assert frame_errors([*good, *[(True, False)] * 20, *good])["winner"] is None


def test_a_missing_burst_is_a_frame_error_unless_samples_went_unseen():
    good = [(True, True)] * 3
    assert frame_errors([(None, True), *good, (True, None)]) is None
    found = frame_errors([*good, (None, True), *good, (True, None), (True, None), *good])
    assert (found["uw"], found["cp"]) == (1 / 12, 2 / 12)
    summary = Summary()
    summary.add(records_of([*good, (True, None)]))
    summary.gap()
    summary.add(records_of([(None, True), *good], first=50))
    assert summary.to_json()["frame_errors"]["frames"] == 6
    assert summary.to_json()["verdict"]["frame_errors"] is None


def test_a_disturbed_frame_counts_in_the_frame_errors():
    records, summary = records_of([(True, True), (False, True), (True, True)]), Summary()
    records[2].disturbance = "collision"
    summary.add(records)
    counts = summary.to_json()["frame_errors"]
    assert (counts["frames"], counts["uw"], counts["cp"]) == (3, 1, 0)
