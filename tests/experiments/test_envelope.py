"""PAPR and back-off, against closed forms and models in plain NumPy."""

import numpy as np
import pytest
from scipy.special import erfc

from testbed.channel import Impairments
from testbed.channel.transmitter import Transmitter
from testbed.experiments.envelope import Envelope, oversample, payload_envelope
from testbed.waveform import FrameFormat, make_frame

DATA = [k for k in range(-26, 27) if k not in (0, -21, -7, 7, 21)]


def test_ofdm_follows_the_level_crossing_approximation():
    """Ochiai and Imai's 1 - exp(-N √(πγ/3) exp(-γ)), for 52 subcarriers."""
    envelope = payload_envelope(FrameFormat(modulation="16qam"), "cp")
    levels_db = np.arange(7, 13, 0.01)
    ratios = 10 ** (levels_db / 10)
    ccdf = 1 - np.exp(-52 * np.sqrt(np.pi * ratios / 3) * np.exp(-ratios))
    for share in (0.1, 0.01, 0.001):
        expected_db = np.interp(-share, -ccdf, levels_db)
        assert envelope.papr_db_at(share) == pytest.approx(expected_db, abs=0.3)
        assert envelope.ccdf(np.array([envelope.papr_db_at(share)])) == pytest.approx([share])


def test_dft_spread_qpsk_is_as_in_a_plain_model():
    random, symbols = np.random.default_rng(1), 10_000
    points = np.exp(0.5j * np.pi * (random.integers(4, size=(symbols, 48)) + 0.5))
    bins = np.zeros((symbols, 64), complex)
    bins[:, DATA] = np.fft.fft(points, norm="ortho")
    bins[:, [-21, -7, 7, 21]] = random.choice([-1, 1], (symbols, 1)) * [1, 1, 1, -1]
    stream = np.fft.ifft(bins)[:, np.arange(-16, 64)].ravel()
    spectrum, half = np.fft.fft(stream), len(stream) // 2
    fine = np.fft.ifft(np.r_[spectrum[:half], np.zeros(6 * half), spectrum[half:]])
    power = abs(fine.reshape(symbols, -1)) ** 2
    papr_db = 10 * np.log10(power.max(axis=1) / power.mean())
    envelope = payload_envelope(FrameFormat(reference="dft-spread"), "cp")
    for share, tolerance_db in ((0.5, 0.05), (0.1, 0.05), (0.01, 0.1), (0.001, 0.25)):
        expected_db = np.quantile(papr_db, 1 - share)
        assert envelope.papr_db_at(share) == pytest.approx(expected_db, abs=tolerance_db)


def test_a_peak_between_the_samples_is_found_in_its_own_symbol():
    pulse = np.sinc(0.75 * (np.arange(640) - 321.375))
    peaks = abs(oversample(pulse.reshape(10, 64))).max(axis=1)
    assert pulse.max() < 0.9 and peaks[5] == pytest.approx(1, abs=0.01) and peaks[4] < 0.3


@pytest.mark.parametrize("backoff_db", [0, 3, 6])
def test_a_gaussian_signal_in_a_limiter_has_bussgangs_distortion(backoff_db):
    amplitudes = np.sqrt(-np.log((np.arange(200_000) + 0.5) / 200_000))
    ratio = 10 ** (backoff_db / 10)
    out_power = 1 - np.exp(-ratio)
    gain = out_power + np.sqrt(np.pi * ratio) / 2 * erfc(np.sqrt(ratio))
    distortion_db = 10 * np.log10(out_power / gain**2 - 1)
    drive = Envelope.of([0.7 * amplitudes[None]]).drive_for(distortion_db, smoothness=100)
    assert drive.input_backoff_db == pytest.approx(backoff_db, abs=0.02)
    assert drive.output_backoff_db == pytest.approx(10 * np.log10(ratio / out_power), abs=0.02)


def test_a_constant_envelope_has_no_distortion_to_back_off_from():
    assert Envelope.of([np.exp(1j * np.arange(100))[None]]).drive_for(-25, 2) is None


def test_the_channels_amplifier_distorts_as_much_at_that_back_off():
    frame_format = FrameFormat(unique_word="zero")
    frames = (make_frame(frame_format, 1000 + n, level_dbfs=0) for n in range(40))
    payloads = np.concatenate([frame.samples[frame.uw][-50 * 64 :] for frame in frames])
    drive = payload_envelope(frame_format, "uw").drive_for(-25, 2)
    clean, out = (
        Transmitter(Impairments(amplifier_backoff_db=x), np.var(payloads)).on_air(payloads)
        for x in (None, drive.input_backoff_db)
    )
    copy = clean * np.vdot(clean, out) / np.vdot(clean, clean)
    assert 10 * np.log10(np.var(out - copy) / np.var(copy)) == pytest.approx(-25, abs=0.15)
