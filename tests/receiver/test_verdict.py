"""The verdict, from summaries written by hand."""

import pytest

from testbed.receiver import verdict


@pytest.mark.parametrize(
    ("gain", "estimator", "headline", "detail"),
    [
        ((6.02, 0.1, 900), "pilot", "UW-OFDM wins by 6.02 dB", "5.92 to 6.12 dB: 50 % less"),
        ((-3.0, 1.0, 50), "pilot", "CP-OFDM wins by 3.0 dB", "2.0 to 4.0 dB"),
        ((0.2, 0.3, 50), "pilot", "No clear winner", "−0.10 to +0.50 dB includes 0"),
        ((0.504, 0.5, 50), "pilot", "UW-OFDM wins by 0.504 dB", "0.004 to 1.004 dB"),
        ((9.0, 0.1, 3), "pilot", "Too few frames to tell", "3 frames"),
        ((9.0, 0.1, 900), "decision", "No verdict from “decision”", "is the reference"),
        ((None, None, 0), "pilot", "No comparison yet", ""),
    ],
)
def test_the_verdict_claims_no_more_than_its_interval(gain, estimator, headline, detail):
    gains = {estimator: dict(zip(("db", "ci95_db", "frames"), gain, strict=True))}
    result = verdict({"cpe_gain": gains}, estimator)
    assert result["headline"] == headline and detail in result["detail"]
