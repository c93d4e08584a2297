"""Images, leakage, amplifier, filters, tones and moving paths, each against its closed form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, signal, special

from testbed.channel import Channel, Impairments, Tone
from testbed.channel.oversampling import low_pass_taps
from testbed.channel.paths import Fading
from testbed.channel.transmitter import Transmitter, compress
from testbed.config import Settings, load_settings, save_settings, with_changes
from testbed.errors import SettingError
from tests.channel.test_channel import RATE, through, tone, white


@pytest.mark.parametrize(("end", "image_bin"), [("tx", -5 + 2), ("rx", -5 - 2)])
def test_an_image_is_mirrored_about_the_carrier_of_the_end_that_makes_it(end, image_bin):
    sizes = {f"{end}_image_db": -30, f"{end}_image_phase_deg": 40, "cfo_hz": 2 * RATE / 64}
    expected = np.zeros(64, complex)
    expected[7], expected[image_bin] = 1, 10**-1.5 * np.exp(1j * np.radians(40))
    spectrum = np.fft.fft(through(tone(5, np.arange(64)), **sizes)) / 64
    assert spectrum == pytest.approx(expected, abs=1e-6)


def test_leakage_sits_at_the_cfo_and_follows_the_tx_gain():
    channel = Channel(Impairments(carrier_leakage_dbc=-20, cfo_hz=RATE / 64), RATE, 4, 0, -20)
    out = np.concatenate([channel.apply(np.zeros(50)) for _ in range(3)])
    assert out == pytest.approx(out[0] * tone(1, np.arange(150)), abs=1e-7)
    assert abs(out[0]) == pytest.approx(0.02)


@pytest.mark.parametrize("p", [0.5, 2, 3.3, 100])
def test_the_amplifier_is_rapps(p):
    samples = np.r_[0, np.geomspace(1e-4, 50, 200) * np.exp(0.3j)]
    expected = samples / (1 + (abs(samples) / 2) ** (2 * p)) ** (0.5 / p)
    assert compress(samples.astype(np.complex64), 4, p) == pytest.approx(expected, rel=1e-5)


def test_the_amplifier_has_bussgangs_gain_and_its_products_do_not_fold_back():
    noise = signal.resample(white(20_000), 40_000) / np.sqrt(2)
    out = through(noise, 7, amplifier_backoff_db=6)
    gain, _ = integrate.quad(lambda u: u * np.exp(-u) / (1 + (u / 10**0.6) ** 2) ** 0.25, 0, 60)
    assert np.vdot(noise[:-32], out[32:]) / np.vdot(noise, noise) == pytest.approx(gain, rel=4e-3)

    # Of subcarriers 10 and 26, the products are -6 and 42. The second would fold back to -22.
    pair = tone(10, np.arange(256)) + tone(26, np.arange(256))
    sizes = {"amplifier_backoff_db": 40, "amplifier_smoothness": 1}
    spectrum = abs(np.fft.fft(through(pair, **sizes)[-64:])) / 64
    assert spectrum[-6] == pytest.approx(1e-4 / 2, rel=0.02)
    assert spectrum[-22] < spectrum[-6] / 100


@pytest.mark.parametrize("delay", [0, 0.3, 0.5, 1])
def test_the_filters_delay_the_used_subcarriers_and_little_else(delay):
    response = np.fft.fft(through(np.eye(128)[0], 5, filter_delay_samples=delay))[::2]
    used = np.arange(-26, 27)
    assert response[used] == pytest.approx(tone(used, -32 - delay), abs=0.006)
    # At half the sample rate both filters are 6 dB down, and the two aliases add or cancel.
    assert abs(response[32]) == pytest.approx(abs(np.cos(np.pi * delay)) / 2, abs=0.005)


def test_the_filter_is_as_steep_as_the_plutos():
    """The expected values are the response of the 128 taps in pyadi-iio's adi/ad936x.py."""
    _, response = signal.freqz(low_pass_taps(), worN=[0.40625, 0.47, 0.5, 0.53, 0.56], fs=4)
    assert 20 * np.log10(abs(response)) == pytest.approx([0, -0.96, -6.6, -22.5, -53.2], abs=0.7)


def test_filters_and_amplifier_are_the_plain_oversampled_chain_however_the_stream_is_cut():
    samples, sizes = white(900), {"amplifier_backoff_db": 3, "filter_delay_samples": 0.25}
    fine = signal.upfirdn(4 * low_pass_taps(), samples, up=4)
    fine /= (1 + (abs(fine) ** 2 / 10**0.3) ** 2) ** 0.25
    expected = signal.upfirdn(np.r_[0, 0, low_pass_taps()], fine, down=4)[:900]
    assert through(samples, 37, **sizes) == pytest.approx(expected, abs=1e-5)
    on_air = Transmitter(Impairments(**sizes), 1).on_air(samples)
    assert on_air == pytest.approx(fine[:3600], abs=1e-5)


def test_the_delayed_end_of_a_frame_meets_that_frames_taps():
    channel = Channel(Impairments(delay_spread_ns=100, filter_delay_samples=0.5), RATE, 1)
    frame = np.r_[np.zeros(320), white(400)]
    first, taps = channel.apply(frame), channel.taps
    out = np.r_[first, channel.apply(frame)][:1000]
    assert out == pytest.approx(np.convolve(np.pad(frame, (0, 280)), taps)[:1000], abs=1e-5)


def test_tones_keep_their_phase_across_frames_whatever_the_cfo():
    tones = (Tone(2.25e6, -20), Tone(-9.4e6, 0))
    out = through(np.zeros(200_000), 23, power=4, tones=tones, cfo_hz=1e5)
    waves = np.exp(2j * np.pi * np.outer(np.arange(len(out)), [2.25e6, -9.4e6]) / RATE)
    amplitudes = np.linalg.lstsq(waves, out)[0]
    assert abs(amplitudes) == pytest.approx([0.2, 2])
    assert abs(out - waves @ amplitudes).max() < 1e-5


def test_moving_taps_have_clarkes_autocorrelation_and_keep_their_power():
    rng, lags = np.random.default_rng(4), np.array([0, 100, 383, 610, 1500])
    start = rng.standard_normal(40_000).view(complex) / np.sqrt(2)
    taps = Fading(start, np.ones(len(start)), 1e-3, rng).taps_at(lags)
    assert taps[0] == pytest.approx(start)
    assert (taps * start.conj()).mean(1) == pytest.approx(special.j0(2e-3 * np.pi * lags), abs=0.02)
    assert (abs(taps) ** 2).mean(1) == pytest.approx(1, abs=0.03)


def test_doppler_moves_one_static_channel_through_the_frames_within_its_band():
    out = through(np.ones(2**17), 19, doppler_hz=5e3, static_multipath=True, delay_spread_ns=50)
    power = abs(np.fft.fft(out * np.hanning(len(out)))) ** 2
    offset_hz = abs(np.fft.fftfreq(len(out), 1 / RATE))
    assert power[offset_hz > 6e3].sum() < 1e-6 * power.sum()
    assert power[offset_hz > 2.5e3].sum() > 0.3 * power.sum()  # two thirds on average


def test_a_slow_doppler_leaves_each_frames_draw_as_it_was():
    sizes = {"delay_spread_ns": 100, "droop_db": 3}
    moving = through(white(3000), 3, doppler_hz=1e-3, **sizes)
    assert moving == pytest.approx(through(white(3000), 3, **sizes), abs=1e-5)


def test_frames_take_given_responses_in_turn():
    responses = (np.array([1, 0.5j]), np.array([0, 0, 2]))
    out = through(np.tile(np.eye(4)[0], 3), 3, responses=responses, delay_spread_ns=100)
    assert out == pytest.approx([1, 0.5j, 0, 0, 0, 0, 2, 0, 1, 0.5j, 0, 0])
    assert Impairments(responses=responses) == Impairments(responses=([1, 0.5j], [0, 0, 2]))
    with pytest.raises(SettingError, match="impulse response"):
        Impairments(responses=np.ones(3))


def test_a_later_stretch_has_draws_of_its_own_and_what_is_fixed_goes_on():
    def stretch(sizes, frame):
        channel = Channel(sizes, RATE, 1, first_sample=500 * frame)
        channel.start_draws(frame)
        return channel.apply(np.ones(500))[100:]

    fixed = Impairments(
        delay_spread_ns=100, static_multipath=True, doppler_hz=300, cfo_hz=1e4, dc_dbc=-9,
        cfo_drift_hz_per_s=1e7, carrier_leakage_dbc=-9, tones=((1.01e6, -9),),
    )  # fmt: skip
    whole = Channel(fixed, RATE, 1).apply(np.ones(4000))
    assert stretch(fixed, 7) == pytest.approx(whole[3600:], abs=1e-3)
    for sizes in ({"snr_db": 0}, {"delay_spread_ns": 100}, {"phase_noise_deg": 20}):
        drawn = replace(Impairments(), **sizes)
        assert np.array_equal(stretch(drawn, 7), stretch(drawn, 7))
        assert not np.allclose(stretch(drawn, 7), stretch(drawn, 0), atol=0.01)


@pytest.mark.parametrize(
    ("sizes", "count"), [({"clip_dbfs": -20}, 3), ({"adc_bits": 8}, 1), ({}, 0)]
)
def test_clipped_samples_are_counted(sizes, count):
    channel = Channel(Impairments(**sizes), RATE, 1)
    for _ in range(2):
        channel.apply(np.array([0.09 + 0.09j, 2 - 2j, -0.2j, 0.2]))
    assert channel.clipped_samples == 2 * count


@pytest.mark.parametrize(
    "typed",
    [
        "-25@2.25M, 0@-9.4e6",
        "[-25 dBc @ 2.25 MHz; 0 dB @ -9400k]",
        [["2.25M", -25], [-9.4e6, 0]],
        [{"frequency_hz": "2.25 MHz", "level_dbc": -25}, "0@-9.4M"],
    ],
)
def test_tones_as_people_type_them_are_saved_and_read_back(typed, tmp_path):
    save_settings(with_changes(Settings(), {"channel.tones": typed}), tmp_path / "a.toml")
    settings = load_settings(tmp_path / "a.toml")
    assert settings.channel.impairments().tones == ((2.25e6, -25), (-9.4e6, 0))
    assert with_changes(settings, {"channel.tones": "off"}).channel.tones == ()


@pytest.mark.parametrize("typed", ["2.25M", "2.25M@-25", [2.25e6, -25], [{"level_dbc": 1}], 5])
def test_a_malformed_tone_is_refused_with_the_right_form(typed):
    with pytest.raises(SettingError, match="channel.tones.*LEVEL@FREQUENCY"):
        with_changes(Settings(), {"channel.tones": typed})
