"""The receiver's estimators with a known channel, against a separate implementation's errors."""

import numpy as np
import pytest

from testbed.experiments.paper.model import qpsk, rayleigh_channels
from testbed.kernels.grid import to_grid
from testbed.receiver.bounds import bin_noise_variance
from testbed.receiver.observation import Observation
from testbed.receiver.phase import estimators
from testbed.waveform import PAPER, FrameFormat
from testbed.waveform.ici import ici_matrix
from testbed.waveform.scheme import cp_scheme, uw_scheme

EPSILON, CHANNELS = 0.1, 500


def rms_errors(scheme, snr_db):
    rng, noise = np.random.default_rng(1), float(bin_noise_variance(snr_db))
    truth = 2 * np.pi * EPSILON * (scheme.stride * np.arange(scheme.symbols) + 47.5) / 64
    ici, errors = ici_matrix(EPSILON), {}
    known, generator = (
        np.outer(scheme.polarity, scheme.known),
        np.zeros((64, scheme.points), complex),
    )
    generator[scheme.data_bins] = np.eye(48) if scheme.generator is None else scheme.generator
    for channel in rayleigh_channels(rng, CHANNELS):
        sent = qpsk(rng, (len(truth), scheme.points)) @ generator.T + known
        awgn = np.sqrt(noise / 2) * rng.standard_normal((len(truth), 128)).view(complex)
        received = np.exp(1j * truth)[:, None] * (sent * channel) @ ici.T + awgn
        channel[list(PAPER.zero_bins)] = 0
        grid = to_grid(received.astype(np.complex64))
        burst = Observation(grid, scheme, channel.astype(np.complex64), noise)
        phases = {
            "compensated": estimators.compensated(burst),
            "redundancy": estimators.redundancy(burst),
            "data known": np.angle(np.sum(burst.spectra_without_ici * np.conj(sent * channel), 1)),
        }
        for name, phase in phases.items():
            errors.setdefault(name, []).append(np.angle(np.exp(1j * (phase - truth))))
    return {name: np.sqrt(np.mean(np.square(values))) for name, values in errors.items()}


@pytest.mark.parametrize(
    ("snr_db", "expected"),
    [
        (10, [0.134, 0.111, 0.106, 0.071, 0.027]),
        (20, [0.086, 0.063, 0.033, 0.023, 0.009]),
        (30, [0.079, 0.056, 0.011, 0.007, 0.003]),
    ],
)
def test_rms_error_by_snr(snr_db, expected):
    frame_format = FrameFormat()
    uw = rms_errors(uw_scheme(frame_format), snr_db)
    cp = rms_errors(cp_scheme(frame_format.rate, frame_format.symbols), snr_db)
    ours = [cp["compensated"], uw["compensated"], cp["redundancy"], uw["redundancy"]]
    # The table's rounding, plus the scatter of this many channels.
    np.testing.assert_allclose([*ours, uw["data known"]], expected, rtol=0.03, atol=5e-4)
