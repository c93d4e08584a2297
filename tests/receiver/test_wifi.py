"""Other people's packets: real recordings, and a transmitter that shares no code with ours."""

import itertools
import json
import zlib

import numpy as np
import pytest

from testbed.channel import Channel, Impairments
from testbed.receiver.data.rebuild import known_spectra
from tests import plain_wifi
from tests.simulation import complex_noise, only, receive

RECORDINGS = pytest.mark.parametrize("name", [f"wifi_{mbps}mbps.cs16" for mbps in (6, 9, 18, 36)])


def load(shared, name):
    folder = shared / "recordings"
    samples = np.fromfile(folder / name, "<i2").astype(np.float32).view(np.complex64)
    return samples, json.loads((folder / "expected.json").read_text())[name]


def decoded(records):
    return [record.payload_crc32 for record in only(records, "wifi") if record.crc_ok]


def random_packet(seed, mbps, size=200):
    payload = np.random.default_rng(seed).bytes(size)
    return plain_wifi.packet(payload, mbps), f"{zlib.crc32(payload):08x}"


def with_noise(*pieces, level=0.01):
    samples = np.concatenate(pieces)
    return samples + level * complex_noise(len(samples))


@RECORDINGS
def test_real_packets(shared, name):
    samples, expected = load(shared, name)
    for record, packet in zip(receive(samples), expected, strict=True):
        assert (record.waveform, record.crc_ok) == ("wifi", True)
        assert {key: getattr(record, key) for key in ("rate_mbps", "length", "payload_crc32")} == {
            key: packet[key] for key in ("rate_mbps", "length", "payload_crc32")
        }
        assert abs(record.start - packet["start"]) <= 2
        assert abs(record.cfo_hz - packet["cfo_hz"]) <= 500
        assert record.evm_db <= packet["evm_db"] + 1
        assert len(record.cpe_reference_rad) == len(record.cpe_rad["pilot"])


@RECORDINGS
@pytest.mark.parametrize(
    "impairments",
    [
        {"cfo_hz": 486e3, "dc_dbc": 11},
        {"dc_dbc": 11, "sampling_offset_ppm": 31, "phase_noise_deg": 2.6, "iq_gain_db": 0.1},
        {"delay_spread_ns": 50, "snr_db": 28, "cfo_hz": -200e3, "dc_dbc": 0},
        {"clip_dbfs": 3.0},
    ],
    ids=lambda impairments: "-".join(impairments),
)
def test_real_packets_through_a_worse_radio(shared, name, impairments):
    samples, expected = load(shared, name)
    samples = np.pad(samples / np.sqrt(np.mean(abs(samples) ** 2)), (0, 64))
    records = receive(Channel(Impairments(**impairments), 20e6, 1.0).apply(samples))
    assert decoded(records) == [packet["payload_crc32"] for packet in expected]
    assert len(records) == len(expected)


def test_the_dial_works_on_real_packets(shared):
    samples, _ = load(shared, "wifi_6mbps.cs16")
    long = [r for r in receive(samples, residual_cfo=0.1) if r.length == 138]
    assert np.mean([r.residual_cfo_steps for r in long]) == pytest.approx(0.1, abs=5e-4)
    assert np.mean([r.cpe_mae_rad["pilot"] for r in long]) > 0.02


@pytest.mark.parametrize("mbps", plain_wifi.MODES)
@pytest.mark.parametrize("size", [10, 1500])
def test_every_rate_from_the_first_sample_to_the_last(mbps, size):
    samples, crc = random_packet(1, mbps, size)
    (record,) = receive(with_noise(samples) + 3.5)
    assert (record.start, record.sample_count, record.crc_ok) == (0, len(samples), True)
    assert (record.rate_mbps, record.length, record.payload_crc32) == (mbps, size + 4, crc)


def test_stations_of_unlike_power_back_to_back():
    packets = [random_packet(seed, 24, 30 + seed) for seed in range(32)]
    pieces = [np.pad(x, (0, n % 17)) * (4 if n % 2 else 1) for n, (x, _) in enumerate(packets)]
    assert decoded(receive(with_noise(*pieces))) == [crc for _, crc in packets]


@pytest.mark.parametrize("delay", [40, 150, 250, 350, 500, 2001])
def test_a_stronger_packet_cuts_in(delay):
    (weak, _), (strong, crc), (after, last_crc) = (
        random_packet(n, 12, 400 // (n + 1)) for n in range(3)
    )
    weak[delay : delay + len(strong)] += 5 * strong * np.exp(0.02j * np.arange(len(strong)))
    assert decoded(receive(with_noise(np.zeros(100), weak, after))) == [crc, last_crc]


def test_802_11n_packets_are_named_and_passed_over():
    rng = np.random.default_rng(0)
    packets = [random_packet(seed, 18) for seed in range(20)]
    pieces = [
        piece
        for n, (samples, _) in enumerate(packets)
        for piece in (plain_wifi.high_throughput_packet(rng), np.zeros(12 + n), samples)
    ]
    records = receive(with_noise(*pieces))
    assert [record.waveform for record in records] == ["unknown", "wifi"] * 20
    assert decoded(records) == [crc for _, crc in packets]
    assert "802.11n" in records[0].note


@pytest.mark.parametrize("snr_db", [8, 30])
def test_802_11ax_packets_are_named_and_passed_over(snr_db):
    rng = np.random.default_rng(0)
    packets = [random_packet(seed, 6, 40 + seed) for seed in range(8)]
    pieces = [
        np.r_[plain_wifi.high_efficiency_packet(rng, 1 + n), np.zeros(100), samples]
        for n, (samples, _) in enumerate(packets)
    ]
    samples = np.convolve(np.concatenate(pieces), [0.8, 0.5j, 0, 0.3])
    records = receive(
        with_noise(samples * np.exp(0.05j * np.arange(len(samples))), level=10 ** (-snr_db / 20))
    )
    assert [record.waveform for record in records] == ["unknown", "wifi"] * 8
    assert {record.note for record in records[::2]} == {"An 802.11n or later packet."}
    assert decoded(records) == [crc for _, crc in packets]


def test_a_packet_whose_first_symbol_equals_its_signal_field_still_decodes():
    """The scrambler's state and the first byte can be such that it does."""
    state, scrambled = next(
        (state, bits)
        for state in itertools.product((0, 1), repeat=7)
        if list((bits := plain_wifi.scrambler(state, 24))[:5]) == [1, 1, 0, 1, 0]
    )
    length = int(scrambled[5:16] @ 2 ** np.arange(11))
    first = np.packbits(scrambled[16:] ^ plain_wifi.signal_bits(6, length)[16:], bitorder="little")
    samples = plain_wifi.packet(bytes(first) + bytes(length - 5), 6, state)
    np.testing.assert_allclose(samples[400:480], samples[320:400], atol=1e-9)
    (record,) = receive(with_noise(samples))
    assert (record.waveform, record.crc_ok) == ("wifi", True)


def test_damaged_6_mbps_packets_are_not_taken_for_802_11ax():
    rng = np.random.default_rng(0)
    packets = [
        plain_wifi.packet(rng.bytes(12), 6, [1, *rng.integers(2, size=6)]) for _ in range(40)
    ]
    for samples in packets:
        samples[560:720] = 0
    records = receive(with_noise(*packets, level=0.3))
    assert [(record.waveform, record.crc_ok) for record in records] == [("wifi", False)] * 40


@pytest.mark.parametrize(
    ("tone_hz", "tone_dbc"),
    # A pilot has -17 dBc, and a tone that sits on it must be the weaker.
    [(0.4e6, -12), (1.25e6, -12), (5.1e6, -12), (9e6, -12), (-7 * 312.5e3, -20)],
)
def test_packets_beside_a_tone(tone_hz, tone_dbc):
    packets = [random_packet(seed, 12) for seed in range(6)]
    samples = with_noise(*(np.pad(samples, (500, 0)) for samples, _ in packets))
    samples += 10 ** (tone_dbc / 20) * np.exp(2j * np.pi * tone_hz / 20e6 * np.arange(len(samples)))
    records = receive(samples)
    assert decoded(records) == [crc for _, crc in packets]
    assert len(records) == 6


def test_a_recording_may_begin_inside_the_first_training_period():
    samples, crc = random_packet(0, 36)
    (record,) = receive(with_noise(samples[14:]) + 3)
    assert (record.start, record.crc_ok, record.payload_crc32) == (0, True, crc)


def test_a_second_try_recovers_marginal_packets(monkeypatch):
    samples = with_noise(*[random_packet(0, 54, 1000)[0]] * 60, level=0.14)
    with_second_try = len(decoded(receive(samples)))
    monkeypatch.setattr("testbed.receiver.data.foreign._LTF_WEIGHT", 1e9)
    monkeypatch.setattr(
        "testbed.receiver.data.foreign.rebuild_spectra", lambda _, s: known_spectra(s)
    )
    assert with_second_try >= len(decoded(receive(samples))) + 5


def test_a_damaged_packet_has_no_reference():
    samples, _ = random_packet(0, 54, 600)
    samples[1000:1200] = 0
    (record,) = receive(with_noise(samples))
    assert (record.waveform, record.crc_ok, record.rate_mbps) == ("wifi", False, 54)
    assert record.cpe_reference_rad is None and record.bit_errors is None


@pytest.mark.parametrize(("mbps", "at_half_rate"), [(9, 4.5), (12, 6)])
def test_the_rate_follows_the_sample_rate(mbps, at_half_rate):
    (record,) = receive(with_noise(random_packet(0, mbps)[0]), sample_rate_hz=10e6)
    assert record.rate_mbps == at_half_rate
