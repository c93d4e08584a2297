import numpy as np
import pytest

from testbed.experiments.sweep.statistics.intervals import (
    ErrorRate,
    mean_of,
    proportion_estimate,
    root_estimate,
)


def error_rate(errors, bits=3200):
    rate = ErrorRate()
    rate.add(np.array(errors, int), np.full(len(errors), bits))
    return rate.estimate()


def coverage(estimates, truth):
    return np.mean([low <= truth <= high for _, (low, high) in estimates])


def test_no_errors_give_an_upper_limit_in_bursts():
    assert error_rate([0] * 200) == proportion_estimate(0, 200)
    assert proportion_estimate(0, 200).ci95 == pytest.approx((0, 1 - 0.025 ** (1 / 200)))
    assert proportion_estimate(1, 200).ci95 == pytest.approx((0.025 ** (1 / 200), 1))
    assert error_rate([]) == (None, None)


@pytest.mark.parametrize("bad_share", [0.01, 0.1, 1])
def test_ber_intervals_cover_the_truth_when_errors_come_in_bursts(bad_share):
    rng = np.random.default_rng(1)
    rates = (rng.random((500, 200)) < bad_share) * rng.uniform(0, 0.1, (500, 200))
    covered = coverage(map(error_rate, rng.binomial(3200, rates)), 0.05 * bad_share)
    assert 0.93 <= covered <= (0.98 if bad_share == 1 else 1)


def test_independent_errors_give_the_binomial_interval():
    value, (low, high) = error_rate(np.random.default_rng(2).binomial(3200, 0.01, 2000))
    assert (high - low) / 2 == pytest.approx(1.96 * np.sqrt(value / 6.4e6), rel=0.06)


def test_rms_intervals_cover_the_truth():
    estimates = []
    for squares in np.random.default_rng(3).exponential(4, (500, 100)):
        estimates.append(root_estimate(mean_of(squares)))
    assert coverage(estimates, 2) == pytest.approx(0.95, abs=0.025)


def test_moments_of_pieces_are_those_of_the_whole():
    values, moments = 1e6 + np.random.default_rng(4).standard_normal(100), mean_of([])
    for piece in np.split(values, [0, 1, 30, 30]):
        moments.merge(mean_of(piece))
    assert moments.value == pytest.approx(values.mean(), rel=1e-15)
    assert moments.half_width == pytest.approx(1.98422 * values.std(ddof=1) / 10, rel=1e-5)
