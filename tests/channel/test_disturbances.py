"""Collisions, the hopper, slips and IQ skew, each against its closed form."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from testbed.channel import Channel, Impairments
from testbed.config import Settings, load_settings, save_settings, with_changes
from testbed.errors import SettingError
from testbed.experiments.sweep.campaign import run_sweep
from testbed.experiments.sweep.plan import plan_sweep
from testbed.waveform import FrameFormat, make_frame
from tests.channel.test_channel import EVERYTHING, RATE, through, tone, white

ALL_ON = {
    "collision_share": 0.2, "collision_dbc": -5.0, "collision_length_us": 100.0,
    "hopper_share": 0.9, "hopper_dbc": 3.0, "slip_probability": 0.5, "slip_samples": -7,
    "tx_iq_skew_samples": 0.02, "rx_iq_skew_samples": -0.3,
}  # fmt: skip


def packets_in(samples):
    """The start and stop of each stretch that is not silent and lies wholly inside."""
    edges = np.flatnonzero(np.diff(samples != 0)) + 1
    edges = edges[int(samples[0] != 0) :]
    return edges[: len(edges) // 2 * 2].reshape(-1, 2)


def silence(seconds, rate_hz=RATE, **sizes):
    channel = Channel(Impairments(**sizes), rate_hz, 4.0)
    return channel.apply(np.zeros(round(seconds * rate_hz), np.complex64))


@pytest.mark.parametrize(("share", "rate_hz"), [(0.05, 1e6), (0.5, 4e6)])
def test_collisions_have_their_share_level_and_lengths(share, rate_hz):
    sizes = {"collision_share": share, "collision_dbc": -7, "collision_length_us": 200}
    out = silence(3000 * 200e-6 / share / 2, rate_hz, **sizes)  # 1500 packets: 3 % of scatter
    assert np.mean(out != 0) == pytest.approx(share, rel=0.1)
    assert np.mean(abs(out[out != 0]) ** 2) == pytest.approx(4 * 10**-0.7, rel=0.03)
    starts, stops = packets_in(out).T / rate_hz * 1e6
    lengths_us, pauses_us = stops - starts, starts[1:] - stops[:-1]
    assert lengths_us.mean() == pytest.approx(200, rel=0.08)
    assert 23.9 < lengths_us.min() < 26 and lengths_us.max() > 1000
    assert np.mean(lengths_us > 200) == pytest.approx(1 / np.e, abs=0.04)
    assert pauses_us.std() == pytest.approx(200 * (1 - share) / share, rel=0.12)


def test_collisions_fill_52_subcarriers():
    out = silence(0.05, collision_share=1, collision_dbc=0, collision_length_us=100)
    frequencies, density = signal.welch(out, 64, nperseg=256, return_onesided=False, detrend=False)
    # The prefix makes a ripple within each subcarrier, which a mean over its width takes out.
    density = sum(np.roll(density, shift) for shift in range(-2, 2)) / 4
    subcarriers, level_db = abs(frequencies), 10 * np.log10(density / (4 / 52))
    assert abs(level_db[(subcarriers >= 2) & (subcarriers <= 25)]).max() < 0.5
    assert level_db[subcarriers >= 29].max() < -15 and level_db[0] < -4


def test_each_collision_has_a_cfo_and_a_channel_of_its_own():
    out, cfos, gains = silence(0.1, collision_share=0.5, collision_length_us=500), [], []
    for start, stop in packets_in(out):
        if (count := (stop - start) // 80) >= 50:
            symbols = out[start : start + 80 * count].reshape(-1, 80)
            cfos.append(np.angle(np.vdot(symbols[:, 8:16], symbols[:, 72:])) / (2 * np.pi))
            gains.append(np.mean(abs(np.fft.fft(symbols[:, 16:])[:, 10]) ** 2))
    assert np.std(cfos) == pytest.approx(49e3 / 312.5e3 / 3**0.5, rel=0.2)
    assert np.std(gains) > 0.5 * np.mean(gains)


def hops(seconds, rate_hz, share):
    """Each packet in the sampled band, with its start in µs and its mean frequency in MHz."""
    out = silence(seconds, rate_hz, hopper_share=share, hopper_dbc=-3)
    for start, stop in packets_in(out):
        packet = out[start:stop]
        turn = np.angle(np.vdot(packet[:-1], packet[1:]))
        yield packet, start / rate_hz * 1e6, turn / (2 * np.pi) * rate_hz / 1e6


def test_the_hopper_keeps_to_its_slots_and_channels():
    packets, starts_us, mhz = zip(*hops(1.0, 9e6, 0.8), strict=True)
    assert {len(packet) for packet in packets} == {366 * 9}
    assert abs((np.diff(starts_us) + 1) % 625 - 1).max() < 0.2
    inside = [(x, f) for x, f in zip(packets, mhz, strict=True) if abs(f) < 3.5]
    assert {round(f) for _, f in inside} == set(range(-3, 4))
    assert len(inside) == pytest.approx(1600 * 0.8 * 7 / 79, rel=0.25)  # of 113 ± 10
    for packet, frequency_mhz in inside:
        assert abs(frequency_mhz - round(frequency_mhz)) < 0.04
        assert abs(packet[45:-45]) == pytest.approx(2 * 10**-0.15, rel=0.02)


def test_a_hop_is_gfsk_of_1_mhz():
    packet, _, mhz = next(hop for hop in hops(0.05, RATE, 1) if abs(hop[2]) < 5)
    baseband = packet * np.exp(-2j * np.pi * round(mhz) / 20 * np.arange(len(packet)))
    deviations_hz = np.diff(np.unwrap(np.angle(baseband[100:-100]))) * RATE / (2 * np.pi)
    assert np.percentile(abs(deviations_hz), 75) == pytest.approx(0.32 * 1e6 / 2, rel=0.04)
    powers, hz = abs(np.fft.fft(baseband)) ** 2, np.fft.fftfreq(len(packet), 1 / RATE)
    assert 0.98 < powers[abs(hz) < 0.5e6].sum() / powers.sum() < 0.999


def test_hops_outside_the_band_do_not_alias():
    # At 2.5 MS/s, the channels at ±2 MHz would fold to ∓0.5 MHz.
    found = [(np.mean(abs(x) ** 2) / (4 * 10**-0.3), f) for x, _, f in hops(1.0, 2.5e6, 1)]
    assert {round(2 * f) / 2 for power, f in found if power > 1e-3} == {-1, 0, 1}
    assert sum(power > 1e-3 for power, _ in found) == pytest.approx(1600 * 3 / 79, rel=0.3)


def test_other_peoples_packets_run_on_however_the_stream_is_cut():
    sizes = {"collision_share": 0.3, "hopper_share": 1}
    assert np.array_equal(*(through(white(400_000), pieces, **sizes) for pieces in (1, 173)))


def test_hits_are_where_the_samples_changed_and_the_input_is_left_alone():
    channel = Channel(Impairments(collision_share=0.2, hopper_share=1), RATE, 1)
    frame, causes = np.zeros(5000, np.complex64), set()
    for _ in range(60):
        out, hit = channel.apply(frame), np.zeros(len(frame), bool)
        for cause, start, stop in channel.hits:
            hit[start:stop] = True
            causes.add(cause)
        assert not out[~hit].any() and not frame.any()
        assert np.sum(out[hit] == 0) <= 1  # a symbol's points can add up to 0
    assert causes == {"collision", "hopper"}


@pytest.mark.parametrize("count", [1, 3, 250, -1, -6, -250])
def test_slips_lose_or_repeat_samples_at_random_places(count):
    channel = Channel(Impairments(slip_probability=0.1, slip_samples=count), RATE, 1)
    frames = np.arange(1, 400_001).reshape(-1, 100)
    out = np.concatenate([channel.apply(frame) for frame in frames]).real
    out = out[out.tolist().index(1000) :] if count < 0 else out  # before 1, zeros are repeated
    extra = np.diff(out) - 1
    assert not np.any(extra % count) and np.all(extra / count >= 0)
    assert extra.sum() / count == pytest.approx(400, abs=60)  # three standard deviations
    if abs(count) < 10:
        places = out[:-1][extra != 0] % 100
        assert np.histogram(places, 4, (0, 100))[0] == pytest.approx([100] * 4, abs=35)


@pytest.mark.parametrize("count", [5, -5])
def test_a_slip_comes_after_the_converter_and_is_where_its_hit_says(count):
    whole = Channel(EVERYTHING, RATE, 1).apply(white(3000))
    channel = Channel(replace(EVERYTHING, slip_probability=1, slip_samples=count), RATE, 1)
    out = channel.apply(white(3000))
    ((cause, start, stop),) = channel.hits
    assert (cause, stop - start) == ("slip", max(count, 0))
    assert np.array_equal(out, np.r_[whole[:start], whole[start + count :]])


@pytest.mark.parametrize("end", ["tx", "rx"])
@pytest.mark.parametrize("skew", [0.02, -0.3, 0.5, 0.97, -1])
def test_a_skew_gives_an_image_that_grows_with_frequency(end, skew):
    for subcarrier in (-26, -11, 1, 7, 26):
        sent = tone(subcarrier, np.arange(144))
        channel = Channel(Impairments(**{f"{end}_iq_skew_samples": skew}), RATE, 1)
        out = np.concatenate([channel.apply(piece) for piece in np.array_split(sent, 7)])
        spectrum, half_rad = np.fft.fft(out[80:]) / 64, np.pi * subcarrier / 64 * skew
        direct = np.cos(half_rad) * np.exp(-1j * half_rad)  # 16 samples late, which 80 undoes
        assert spectrum[subcarrier] == pytest.approx(direct, abs=1e-4)
        image = -1j * np.sin(half_rad) * np.exp(1j * half_rad)
        assert spectrum[-subcarrier] == pytest.approx(image, rel=2e-3)
        assert np.fft.fft(np.roll(np.r_[channel.taps, np.zeros(31)], -16))[subcarrier] == (
            pytest.approx(direct, abs=1e-4)
        )


@pytest.mark.parametrize(("end", "image_bin"), [("tx", -20 + 2), ("rx", -20 - 2)])
def test_a_skews_image_is_mirrored_about_its_own_ends_carrier(end, image_bin):
    sizes = {f"{end}_iq_skew_samples": 0.1, "cfo_hz": 2 * RATE / 64}
    spectrum = np.fft.fft(through(tone(20, np.arange(128)), **sizes)[64:]) / 64
    assert set(np.flatnonzero(abs(spectrum) > 1e-4)) == {22, 64 + image_bin}


@pytest.mark.parametrize("added", ["collision_share", "hopper_share"])
def test_an_interferer_leaves_the_other_draws_alone(added):
    others = {"snr_db": 10, "delay_spread_ns": 100, "phase_noise_deg": 2, "hopper_share": 0.7}
    others |= {"collision_share": 0.3, added: 0}
    without, both = (through(white(200_000), 20, **others | x) for x in ({}, {added: 0.6}))
    alone = through(np.zeros(200_000), 20, **{added: 0.6})
    assert alone.any() and np.array_equal(both[alone == 0], without[alone == 0])
    np.testing.assert_allclose(both - without, alone, atol=2e-6)


def test_stretches_of_a_run_draw_apart_and_alike_each_time():
    def stretch(frame, samples_before):
        sizes = Impairments(collision_share=0.3, hopper_share=1, slip_probability=1)
        channel = Channel(sizes, RATE, 1)
        channel.apply(np.zeros(samples_before))
        channel.start_draws(frame)
        channel.apply(np.zeros(200_000))
        return set(channel.hits)

    assert stretch(500, 0) == stretch(500, 7777)
    assert not stretch(500, 0) & stretch(1000, 0)


def test_the_office_hits_a_burst_in_about_one_frame_in_eight():
    frame, hit = make_frame(FrameFormat(), 0), []
    channel = Channel(load_settings("loopback-office").channel.impairments(), RATE, 1)
    for _ in range(10_000):
        channel.apply(frame.samples)
        pairs = ((x, burst) for x in channel.hits for burst in (frame.uw, frame.cp))
        hit.append({x.cause for x, burst in pairs if x.start < burst.stop and x.stop > burst.start})
    assert 0.12 < np.mean([bool(causes) for causes in hit]) < 0.15
    assert set().union(*hit) == {"collision", "hopper", "slip"}


def test_settings_reach_the_simulator_and_are_saved(tmp_path):
    settings = with_changes(Settings(), {f"channel.{key}": str(x) for key, x in ALL_ON.items()})
    assert settings.channel.impairments() == Impairments(snr_db=30, **ALL_ON)
    save_settings(settings, tmp_path / "all.toml")
    assert load_settings(tmp_path / "all.toml").channel == settings.channel


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("collision_share", 3), ("collision_length_us", 10), ("hopper_share", -0.1),
        ("slip_probability", np.nan), ("slip_samples", 0.5), ("rx_iq_skew_samples", 1.5),
    ],
)  # fmt: skip
def test_impossible_sizes_are_refused(key, value):
    with pytest.raises(SettingError, match=key):
        with_changes(Settings(), {f"channel.{key}": value})
    with pytest.raises(SettingError):
        Impairments(**{key: value})


def test_a_sweep_counts_every_frame_and_does_not_depend_on_its_workers(tmp_path):
    changes = {f"channel.{key}": x for key, x in ALL_ON.items()}
    changes |= {"waveform.symbols": 8, "channel.collision_dbc": -40, "channel.hopper_dbc": -40}
    changes |= {"channel.slip_probability": 0.1, "channel.rx_iq_skew_samples": 0.01}
    plan = plan_sweep(with_changes(Settings(), changes), ["slip_samples=-1000,0,5000"], 520)
    one, two = (run_sweep(plan, tmp_path / str(n), n, with_report=False)["points"] for n in (1, 2))
    assert json.dumps(one) == json.dumps(two)
    assert [point[name]["sent"] for point in one for name in ("uw", "cp")] == [520] * 6
    repeated, none, lost = (point["cp"]["frame_errors"] for point in one)
    assert none == 0 and 0 < repeated < 70 < lost < 220
