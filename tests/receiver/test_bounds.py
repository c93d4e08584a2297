import numpy as np
import pytest

from testbed.experiments.paper.model import qpsk, rayleigh_channels
from testbed.receiver.bounds import bin_noise_variance, cfo_bound, cpe_bounds
from testbed.waveform.design import design_uw
from testbed.waveform.numerology import PAPER


@pytest.mark.parametrize(
    ("snr_db", "cp", "uw_redundancy", "all_data"),
    [(10, 0.106, 0.071, 0.027), (20, 0.033, 0.023, 0.009), (30, 0.011, 0.007, 0.003)],
)
def test_bounds_equal_the_errors_of_efficient_estimators(snr_db, cp, uw_redundancy, all_data):
    """The rms errors are those of a separate implementation, with the ICI taken out."""
    channels, noise = rayleigh_channels(np.random.default_rng(1), 3000), bin_noise_variance(snr_db)
    uw_bounds, cp_bounds = cpe_bounds(channels, noise, design_uw()), cpe_bounds(channels, noise)
    variances = [cp_bounds["pilots"], uw_bounds["known"], uw_bounds["data"]]
    rms = np.sqrt(np.mean(variances, axis=1))
    assert rms == pytest.approx([cp, uw_redundancy, all_data], rel=0.02, abs=5e-4)
    assert np.all(uw_bounds["data"] < uw_bounds["known"])
    assert np.all(uw_bounds["known"] < uw_bounds["pilots"])


def test_flat_channel():
    assert cpe_bounds(np.ones(64), 0.1) == pytest.approx(
        {"pilots": 0.1 / 8, "known": 0.1 / 8, "data": 0.1 / 104}
    )


def test_the_best_linear_estimator_attains_the_bound_on_known_parts():
    rng, design, noise = np.random.default_rng(2), design_uw("barker", "spread"), 0.02
    channel = rayleigh_channels(rng, 1)[0]
    h = channel[PAPER.active_bins]
    a, mean = h[:, None] * design.data_generator, h * design.known_spectrum
    weights = np.linalg.solve(a @ a.conj().T + noise * np.eye(52), mean)
    received = qpsk(rng, (20_000, 32)) @ a.T + mean
    received += np.sqrt(noise / 2) * rng.standard_normal((20_000, 104)).view(complex)
    bound = cpe_bounds(channel, noise, design)["known"]
    assert bound == pytest.approx(1 / (2 * np.vdot(mean, weights).real))
    assert np.var(np.angle(received @ weights.conj())) == pytest.approx(bound, rel=0.04)


@pytest.mark.parametrize("symbol_samples", [64, 80])
def test_a_fitted_line_attains_the_cfo_bound(symbol_samples):
    phases = 0.05 * np.random.default_rng(3).standard_normal((12, 20_000))
    slopes = np.polyfit(2 * np.pi * symbol_samples / 64 * np.arange(12), phases, 1)[0]
    assert np.var(slopes) == pytest.approx(cfo_bound(0.05**2, 12, symbol_samples), rel=0.04)
