"""GMI against the mutual information of a Gaussian channel, by quadrature."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from testbed.kernels.grid import to_grid
from testbed.receiver import Summary
from testbed.receiver.data.detection import from_points, soft_bits_of
from testbed.receiver.data.information import gmi_bits
from testbed.waveform import FrameFormat, make_frame
from tests.simulation import complex_noise, receive

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(120)


def loss_bits(signed_ratios):
    return np.mean(np.logaddexp(0, -signed_ratios) @ WEIGHTS) / WEIGHTS.sum() / np.log(2)


def closed_form(modulation, snr_db):
    """Exact for QPSK. For 16-QAM it is of the piecewise linear ratios, at their best scale."""
    snr = 10 ** (snr_db / 10)
    if modulation == "qpsk":
        return 2 * (1 - loss_bits(2 * snr + 2 * np.sqrt(snr) * NODES))
    inner, outer = (level + np.sqrt(5 / snr) * NODES for level in (1, 3))
    ratios = np.array([inner, outer, 2 - abs(inner), abs(outer) - 2])
    best = minimize_scalar(lambda s: loss_bits(s * ratios), bounds=(0, 50), method="bounded")
    return 4 * (1 - best.fun)


@pytest.mark.parametrize("claimed_variance", [0.7, 1, 1.5])
@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("qpsk", -3), ("qpsk", 2), ("qpsk", 7), ("16qam", 6), ("16qam", 12)]
)
def test_gmi_is_the_closed_form_whatever_the_scale(modulation, snr_db, claimed_variance):
    frame_format = FrameFormat(modulation, symbols=203)
    scheme = frame_format.waveform("cp").scheme(frame_format)
    levels = np.array([-1, 1]) / 2**0.5 if modulation == "qpsk" else np.arange(-3, 4, 2) / 10**0.5
    sent = np.random.default_rng(1).choice(levels, (20, 203, 96)).view(complex)
    variance = 10 ** (-snr_db / 10)
    seen = sent + variance**0.5 * complex_noise(sent.size, 2).reshape(sent.shape)
    found = from_points(seen, np.full(sent.shape, claimed_variance * variance), scheme)
    soft = soft_bits_of(found, scheme)
    measured = gmi_bits(soft, to_grid(sent), np.ones(20, int), scheme.tables).mean()
    assert measured == pytest.approx(closed_form(modulation, snr_db), abs=0.01)


@pytest.mark.parametrize("reference", ["802.11a", "dft-spread"])
@pytest.mark.parametrize("snr_db", [4, 8])
def test_on_a_flat_channel_the_receiver_is_within_a_decibel_of_it(reference, snr_db):
    """The loss is that of estimating the channel and each symbol's phase."""
    frames = [make_frame(FrameFormat(reference=reference), n, level_dbfs=-20) for n in range(30)]
    clean = np.concatenate([*(x.samples for x in frames), np.zeros(400)])
    noise = complex_noise(len(clean)) * 0.1 * np.sqrt(64 / 52) * 10 ** (-snr_db / 20)
    summary = Summary()
    summary.add(receive((clean + noise).astype("c8")))
    measured = summary.to_json()["cp"]["gmi_bits"]
    assert closed_form("qpsk", snr_db - 1) < measured < closed_form("qpsk", snr_db)
