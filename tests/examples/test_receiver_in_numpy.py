"""The receiver's kernels against the equations in examples/receiver_in_numpy.py."""

from functools import cache

import numpy as np
import pytest

from examples import receiver_in_numpy as plain
from testbed.experiments.designs import plan_numerology
from testbed.receiver import Receiver, ReceiverOptions
from testbed.waveform import EQUAL_RATE, PAPER, FrameFormat, make_frame
from testbed.waveform.scheme import cp_scheme, uw_scheme
from tests.simulation import SPACING_HZ, transmit

ESTIMATORS = ("pilot", "compensated", "redundancy")
NAMED = {"paper": PAPER, "equal-rate": EQUAL_RATE}
each_numerology = pytest.mark.parametrize("size", [*NAMED, 32, 128])
each_offset = pytest.mark.parametrize("cfo, epsilon", [(3, 0.05), (-3, -0.1)])


@cache
def bursts(size, cfo, epsilon, snr_db):
    """For three frames in multipath: each burst's record, scheme, samples and sent spectra."""
    custom = None if size in NAMED else plan_numerology(size)
    frame_format = FrameFormat(numerology=custom or NAMED[size])
    link = transmit(
        3, frame_format, snr_db=snr_db, cfo_hz=cfo * SPACING_HZ, delay_spread_ns=50, seed=3
    )
    receiver = Receiver(
        ReceiverOptions(residual_cfo=epsilon, estimators=ESTIMATORS, custom_numerology=custom)
    )
    receiver.keep_arrays = True
    records, found = receiver.feed(link.samples) + receiver.flush(), []
    for scheme in uw_scheme(frame_format), cp_scheme(frame_format.rate, frame_format.symbols):
        for number, record in enumerate(link.found(records, scheme.waveform, tolerance=3)):
            frame = make_frame(frame_format, number)
            sent = plain.sent_spectra(frame.samples[getattr(frame, scheme.waveform)], scheme)
            samples = link.samples[record.start - record.window_advance :]
            found.append((record, scheme, samples, sent))
    return found


def largest_difference_rad(phases, others):
    return abs(np.angle(np.exp(1j * (phases - others)))).max()


@each_numerology
@each_offset
def test_given_the_same_spectra_and_channel_only_rounding_differs(size, cfo, epsilon):
    for record, scheme, _, sent in bursts(size, cfo, epsilon, 30):
        assert (record.crc_ok, record.payload_bit_errors) == (True, 0)
        arrays = record.arrays
        seen = arrays.spectra, arrays.channel, arrays.noise_variance, scheme
        estimates, found = plain.estimate_phases(*seen)
        assert record.residual_cfo_steps == pytest.approx(found, abs=1e-6)
        for name in ESTIMATORS:
            assert largest_difference_rad(record.cpe_rad[name], estimates[name]) < 1e-5, name
        points = plain.lmmse(*seen, estimates["compensated"], found)
        np.testing.assert_allclose(arrays.estimates, points, atol=1e-4)
        np.testing.assert_allclose(arrays.points, plain.sent_points(sent, scheme), atol=1e-5)


@each_numerology
@each_offset
@pytest.mark.parametrize("snr_db", [30, 70])
def test_from_the_same_samples_only_noise_differs(size, cfo, epsilon, snr_db):
    """The product smooths its channel estimate and the example does not, so the two differ by a
    share of the noise's amplitude. At 70 dB that leaves no room for an error of the model.
    """
    noise = 10 ** (-snr_db / 20)
    for record, scheme, samples, sent in bursts(size, cfo, epsilon, snr_db):
        *seen, reference = plain.observe(samples, scheme, sent, cfo + 0.01, epsilon)
        assert largest_difference_rad(record.cpe_reference_rad, reference) < noise / 4
        estimates, found = plain.estimate_phases(*seen, scheme)
        for name in ESTIMATORS:
            assert largest_difference_rad(record.cpe_rad[name], estimates[name]) < noise, name
        points = plain.lmmse(*seen, scheme, estimates["compensated"], found)
        assert np.median(abs(record.arrays.estimates - points)) < 10 * noise


@pytest.mark.parametrize("numerology", NAMED)
def test_it_runs_by_itself(numerology, capsys):
    plain.main(numerology)
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    found = [float(x[3].rstrip(",")) for x in lines if x[0] in ("uw:", "cp:")]
    assert found == pytest.approx([0.1, 0.1], abs=0.002)
    assert [float(x[-2]) < 0.02 for x in lines if x[0] == "redundancy"] == [True, True]
