from dataclasses import replace

import numpy as np
import pytest

from testbed.channel import Channel, Impairments
from testbed.channel.filters import multipath_taps
from testbed.channel.noise import add_noise
from testbed.config import Settings, with_changes

RATE = 20e6
EVERYTHING = Impairments(
    snr_db=20, cfo_hz=1e4, cfo_drift_hz_per_s=1e3, delay_spread_ns=100, phase_noise_deg=2,
    sampling_offset_ppm=40, droop_db=11, iq_gain_db=0.1, iq_phase_deg=1, dc_dbc=-10,
    clip_dbfs=-1, adc_bits=12,
)  # fmt: skip


def through(samples, pieces=1, power=1.0, **sizes):
    channel = Channel(Impairments(**sizes), RATE, power)
    return np.concatenate([channel.apply(piece) for piece in np.array_split(samples, pieces)])


def tone(subcarrier, times):
    return np.exp(2j * np.pi * subcarrier / 64 * times)


def white(count):
    return np.random.default_rng(0).standard_normal(2 * count).view(complex).astype(np.complex64)


@pytest.mark.parametrize("snr_db", [None, np.inf])
def test_no_impairment_changes_nothing(snr_db):
    assert np.array_equal(through(white(500), snr_db=snr_db), white(500))


def test_output_is_seeded_complex64_and_the_input_is_kept():
    samples = white(5000) / 8
    first, again, other = (
        Channel(replace(EVERYTHING, seed=seed), RATE, 0.03).apply(samples) for seed in (1, 1, 2)
    )
    assert first.dtype == np.complex64
    assert np.array_equal(first, again) and not np.allclose(first, other, atol=0.01)
    assert np.array_equal(samples, white(5000) / 8)
    assert len(Channel(EVERYTHING, RATE, 1).apply(samples[:0])) == 0


def test_noise_is_white_circular_and_gaussian_at_the_snr():
    noise = through(np.zeros(400_000), 7, power=0.5, snr_db=10).astype(complex)
    assert np.mean(abs(noise) ** 2) == pytest.approx(0.05, rel=0.01)
    assert np.mean(abs(noise) ** 4) == pytest.approx(2 * 0.05**2, rel=0.02)
    assert abs(np.mean(noise**2)) < 5e-4
    assert abs(np.mean(noise[1:] * noise[:-1].conj())) < 5e-4
    assert np.mean(abs(noise) ** 2 > 0.05 * 7) == pytest.approx(np.exp(-7), rel=0.2)


@pytest.mark.parametrize(("cfo_hz", "drift"), [(123e3, 0), (-2.5e6, 1e6), (0, -1e5)])
def test_cfo_phase_is_continuous_across_frames(cfo_hz, drift):
    seconds = np.arange(300_000) / RATE
    out = through(np.ones(len(seconds)), 11, cfo_hz=cfo_hz, cfo_drift_hz_per_s=drift)
    expected = np.exp(2j * np.pi * (cfo_hz * seconds + drift * seconds**2 / 2))
    assert abs(out - expected).max() < 1e-6


def test_multipath_has_16_taps_of_unit_energy_and_exponential_profile():
    rng = np.random.default_rng(1)
    powers = abs(np.array([multipath_taps(2.0, rng) for _ in range(4000)])) ** 2
    assert powers.shape[1] == 16 and np.allclose(powers.sum(axis=1), 1)
    # The scale of each draw drops out of the slope of the mean logarithm.
    assert np.polyfit(np.arange(16), np.log(powers).mean(axis=0), 1)[0] == pytest.approx(
        -0.5, abs=0.005
    )
    assert np.log(powers[:, 3] / powers[:, 9]).var() == pytest.approx(np.pi**2 / 3, rel=0.1)


@pytest.mark.parametrize("static", [False, True])
def test_each_frame_meets_its_own_taps_and_its_tail_reaches_the_next(static):
    channel = Channel(Impairments(delay_spread_ns=100, static_multipath=static), RATE, 1)
    samples, expected, out, draws = white(4000), np.zeros(4015, complex), [], set()
    for start, stop in [(0, 2500), (2500, 2505), (2505, 4000)]:
        out.append(channel.apply(samples[start:stop]))
        expected[start : stop + 15] += np.convolve(samples[start:stop], channel.taps)
        draws.add(channel.taps.tobytes())
    assert np.allclose(np.concatenate(out), expected[:4000], atol=1e-5)
    assert len(draws) == (1 if static else 3)


@pytest.mark.parametrize("droop_db", [1e-300, 1e-3, 3, 11, 20])
def test_droop_at_the_outer_subcarriers_keeps_the_mean_power(droop_db):
    response = abs(np.fft.fft(through(np.eye(64)[0], droop_db=droop_db))) ** 2
    assert 10 * np.log10(response[0] / response[[26, -26]]) == pytest.approx(droop_db, abs=1e-4)
    assert np.r_[response[1:27], response[-26:]].mean() == pytest.approx(1)


def test_phase_noise_levels_off_as_a_pll_does():
    phase = np.angle(through(np.ones(2_000_000), 5000, phase_noise_deg=2))
    for lag in (1, 80, 320, 3000):
        expected = 2 * np.radians(2) ** 2 * (1 - np.exp(-2 * np.pi * 20e3 / RATE * lag))
        assert np.mean((phase[lag:] - phase[:-lag]) ** 2) == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize("ppm", [40, -500])
@pytest.mark.parametrize("subcarrier", [1, -26, 28])
def test_sampling_offset_resamples_a_tone(ppm, subcarrier):
    out = through(tone(subcarrier, np.arange(60_000)), 13, sampling_offset_ppm=ppm)
    assert len(out) == pytest.approx((60_000 - 32) / (1 + ppm * 1e-6), abs=1)
    expected = tone(subcarrier, np.arange(len(out)) * (1 + ppm * 1e-6))
    assert abs(out - expected)[32:].max() < 5e-4


@pytest.mark.parametrize(("gap", "added"), [(320, 3), (0, 3 - 32)])
def test_sampling_offset_treats_faded_frames_as_one_stream(gap, added):
    frames = np.tile(np.r_[np.zeros(gap), white(3320 - gap)], 9)
    apart = through(frames, 9, sampling_offset_ppm=-100, delay_spread_ns=100)
    together = through(through(frames, 9, delay_spread_ns=100), sampling_offset_ppm=-100)
    assert len(apart) == len(frames) + added
    apart, together = apart[:-64], together[: len(apart) - 64]
    assert np.allclose(apart, together, atol=3e-3)


def test_iq_imbalance_gives_the_textbook_image():
    spectrum = abs(np.fft.fft(through(tone(5, np.arange(64)), iq_gain_db=0.5, iq_phase_deg=3)))
    gain, cosine = 10 ** (0.5 / 20), np.cos(np.radians(3))
    image = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert (spectrum[-5] / spectrum[5]) ** 2 == pytest.approx(image, rel=1e-4)


def test_dc_is_constant_whatever_the_cfo():
    out = through(np.zeros(100), 3, power=0.01, dc_dbc=10, cfo_hz=1e5)
    assert np.all(out == out[0]) and abs(out[0]) ** 2 == pytest.approx(0.1)


def test_clipping_acts_on_i_and_q_apart():
    assert np.allclose(through(np.array([3 + 0.05j, -1j]), clip_dbfs=-20), [0.1 + 0.05j, -0.1j])


def test_quantisation_has_the_textbook_error_and_saturates():
    samples = white(50_000) / 8
    error = through(samples, adc_bits=12) - samples
    assert np.mean(abs(error) ** 2) == pytest.approx(2 / 2048**2 / 12, rel=0.02)
    assert through(np.array([2 - 2j]), adc_bits=12)[0] == 2047 / 2048 - 1j


def test_one_impairment_leaves_the_draws_of_the_others_alone():
    silence = np.zeros(3000)
    others = {"delay_spread_ns": 100, "phase_noise_deg": 1, "cfo_hz": 5e3}
    assert np.array_equal(through(silence, 3, snr_db=9), through(silence, 3, snr_db=9, **others))
    quiet, noisy = (Channel(Impairments(snr_db=snr, **others), RATE, 1) for snr in (None, 0))
    for _ in range(3):
        quiet.apply(silence), noisy.apply(silence)
    assert np.array_equal(quiet.taps, noisy.taps)


def test_noise_kernel_is_the_box_muller_transform():
    def splitmix(state):
        while True:
            word = state = (state + 0x9E3779B97F4A7C15) % 2**64
            word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
            word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
            yield word ^ word >> 31

    assert next(splitmix(1234567)) == 6457827717110365317  # the generator's published first word
    state = np.random.default_rng(3).bit_generator.random_raw()
    words = np.fromiter(splitmix(state), np.uint64, 100_000).view(np.int32)
    radius = np.sqrt(-0.3 * np.log(abs(words[::2] + 0.5) / 2**31))
    noise = add_noise(np.zeros(100_000, np.complex64), 0.3, np.random.default_rng(3))
    assert abs(noise - radius * np.exp(2j * np.pi * (words[1::2] / 2**32))).max() < 2e-5


@pytest.mark.parametrize("off", ["inf", "Off", "none", float("inf"), None])
def test_settings_can_switch_the_noise_off(off):
    settings = with_changes(Settings(), {"channel.snr_db": off, "channel.dc_dbc": "-inf"})
    assert settings.channel.impairments() == Impairments()
    assert Settings().channel.impairments() == Impairments(snr_db=30)
