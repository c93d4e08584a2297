"""Other numerologies, a user's own bytes, and detection without the payload's help."""

import numpy as np
import pytest

from testbed.errors import SettingError
from testbed.experiments.designs import plan_numerology
from testbed.receiver import Summary
from testbed.receiver.data.rebuild import counted_packets
from testbed.receiver.options import BUILT_IN_ESTIMATORS
from testbed.waveform import (
    EQUAL_RATE,
    PAPER,
    FrameFormat,
    Pilots,
    Place,
    make_frame,
    payload_capacity,
)
from testbed.waveform.pilots import choose_pilots, imbalance
from testbed.waveform.rates import RATES
from tests import radio_flaws
from tests.simulation import SPACING_HZ, complex_noise, only, receive, transmit

NUMEROLOGIES = {
    "equal-rate": EQUAL_RATE,
    "32": plan_numerology(32),
    "45": plan_numerology(45, word_length=10),
    "128": plan_numerology(128),
    "256": plan_numerology(256, word_length=32),
    "lopsided": plan_numerology(60, "25:38", "3,11,17,44,50,56", word_length=12),
}


@pytest.mark.parametrize("spacings", [-3, 3])
@pytest.mark.parametrize("name", NUMEROLOGIES)
def test_any_numerology_decodes_in_multipath(name, spacings):
    numerology, epsilon = NUMEROLOGIES[name], 0.02
    frame_format = FrameFormat(numerology=numerology)
    channel = {"delay_spread_ns": 50, "cfo_hz": spacings * SPACING_HZ, "sampling_offset_ppm": 20}
    options = {"residual_cfo": epsilon, "estimators": BUILT_IN_ESTIMATORS}
    link = transmit(12, frame_format, snr_db=30, **channel)
    records = link.receive(custom_numerology=numerology, **options)
    assert [(r.crc_ok, r.payload_bit_errors) for r in records] == [(True, 0)] * 24
    uw, size = only(records, "uw"), numerology.dft_size
    assert all(record.format == frame_format for record in uw)
    assert np.mean([r.cfo_hz for r in uw]) == pytest.approx(spacings * SPACING_HZ, abs=20)
    assert np.mean([r.snr_db for r in uw]) == pytest.approx(30, abs=1)
    # The same offset in hertz as for CP-OFDM.
    times = size * np.arange(50) + numerology.word_length + (size - 1) / 2
    errors = np.array([r.cpe_rad["redundancy"] for r in uw]) - 2 * np.pi * epsilon * times / 64
    assert np.sqrt(np.mean(errors**2)) < 0.015
    for estimate in ("residual_cfo_steps", "residual_cfo_first_symbol"):
        assert np.mean([getattr(r, estimate) for r in uw]) == pytest.approx(epsilon, abs=0.006)


@pytest.mark.parametrize("rate", RATES, ids=lambda rate: str(rate.mbps))
@pytest.mark.parametrize("name", ["equal-rate", "32", "45"])
def test_every_rate_in_every_numerology(name, rate):
    numerology = NUMEROLOGIES[name]
    frame_format = FrameFormat(
        rate.modulation, rate.code_rate, 31, "bandlimited", numerology=numerology
    )
    uw, cp = transmit(1, frame_format, snr_db=40).receive(custom_numerology=numerology)
    assert (uw.crc_ok, uw.bit_errors, cp.crc_ok) == (True, 0, True)
    if name == "equal-rate":
        assert uw.payload_rate_mbps == cp.payload_rate_mbps == rate.mbps
        assert (uw.payload_bits, uw.bandwidth_hz, cp.bandwidth_hz) == (
            cp.payload_bits,
            17e6,
            16.25e6,
        )


@pytest.mark.parametrize("name", ["equal-rate", "128", "lopsided"])
def test_corrections_work_in_any_numerology(name):
    numerology = NUMEROLOGIES[name]
    flaws = {
        "tx_image_db": -28,
        "rx_image_db": -30,
        "leakage_dbc": -15,
        "tones": ((7.4, -25), (30.3, 0)),
    }
    errors = []
    for added in ({}, flaws):
        samples = radio_flaws.link(20, FrameFormat(numerology=numerology), cfo_hz=5e4, **added)
        records = only(receive(samples, custom_numerology=numerology), "uw")
        errors.append(np.mean([record.cpe_mae_rad["compensated"] for record in records]))
        assert len(records) == 20
    assert 20 * np.log10(errors[1] / errors[0]) == pytest.approx(0, abs=0.5)


def test_a_custom_numerology_that_the_receiver_lacks_is_named():
    sent, other = NUMEROLOGIES["128"], NUMEROLOGIES["32"]
    uw, cp = transmit(1, FrameFormat(numerology=sent), snr_db=30).receive(custom_numerology=other)
    assert (uw.waveform, uw.frame, uw.crc_ok, cp.crc_ok) == ("uw", 0, False, True)
    assert sent.name in uw.note and other.name in uw.note and "waveform.numerology" in uw.note
    pilots = Pilots(20, (1, 2, 3, 4))
    link = transmit(1, FrameFormat(pilots=pilots, numerology=sent), snr_db=30)
    assert "pilot_indices" in link.receive(custom_numerology=sent)[0].note
    assert link.receive(custom_numerology=sent, custom_pilots=pilots)[0].crc_ok


def test_the_longest_burst_is_received_and_sizes_past_the_limits_are_refused():
    numerology = NUMEROLOGIES["256"]
    link = transmit(
        2,
        FrameFormat("bpsk", symbols=512, numerology=numerology),
        snr_db=30,
        sampling_offset_ppm=80,
    )
    assert [record.crc_ok for record in link.receive(custom_numerology=numerology)] == [True] * 4
    with pytest.raises(SettingError, match="11 to 512"):
        FrameFormat("bpsk", symbols=513, numerology=numerology)
    with pytest.raises(SettingError, match="32 to 256"):
        FrameFormat(numerology=plan_numerology(512, word_length=32))


def test_balanced_pilots_have_the_least_energy_of_their_kind():
    named = choose_pilots(20, PAPER, balanced=True)
    symbols = np.exp(2j * np.pi * np.indices((20, 20, 20, 1)).reshape(4, -1) / 20)
    balanced = np.flatnonzero(abs(symbols[0] * symbols[3] + symbols[1] * symbols[2]) < 1e-9)
    least = min(Pilots(20, np.unravel_index(n, (20, 20, 20, 1))).energy() for n in balanced)
    assert named.energy() == pytest.approx(least) == pytest.approx(5.4228, abs=1e-4)
    assert imbalance(named.symbols) < 1e-9
    assert imbalance(choose_pilots(20, EQUAL_RATE, True).symbols, EQUAL_RATE) < 1e-9


def test_an_image_biases_balanced_pilots_no_more_than_those_of_cp():
    def worst_difference(pilots):
        sent, differences = (
            radio_flaws.frames(40, FrameFormat(unique_word="zero", pilots=pilots)),
            [],
        )
        for phase_rad in np.arange(6):
            samples = radio_flaws.image(sent.ravel(), -30, phase_rad) + 1e-3 * complex_noise(
                sent.size
            )
            records = receive(samples, corrections="none")
            uw, cp = (
                [r.cpe_bias_rad["compensated"] for r in only(records, x)] for x in ("uw", "cp")
            )
            differences.append(abs(np.mean(uw) - np.mean(cp)))
        return max(differences)

    assert worst_difference(choose_pilots(20, PAPER, balanced=True)) < 1.5e-3
    assert worst_difference(Pilots()) > 25e-3


def own_frames(frame_format, payloads, place=None):
    frames = [make_frame(frame_format, n, payload=x, place=place) for n, x in enumerate(payloads)]
    samples = np.concatenate([frame.samples for frame in frames])
    return samples + 3e-3 * complex_noise(len(samples)), frames


@pytest.mark.parametrize("numerology", ["paper", "equal-rate"])
@pytest.mark.parametrize("place", [None, Place(2**33, 2**34, 7)])
def test_own_bytes_arrive_and_give_the_reference(numerology, place):
    frame_format = FrameFormat(numerology=numerology)
    most = payload_capacity(frame_format, with_place=place is not None)
    payloads = [b"", b"\0" * most, np.random.default_rng(0).bytes(most), b"hello"]
    records = receive(own_frames(frame_format, payloads, place)[0], residual_cfo=0.05)
    assert [(r.waveform, r.frame) for r in records] == [
        (x, n) for n in range(4) for x in ("uw", "cp")
    ]
    assert [(r.payload, r.place) for r in records[::2]] == [(x, place) for x in payloads]
    assert records[-1].payload == b"hello" and "payload" not in records[-1].to_json()
    assert all(0.005 < record.cpe_mae_rad["compensated"] < 0.05 for record in records)
    with pytest.raises(SettingError, match=f"holds {most}"):
        make_frame(frame_format, 0, payload=bytes(most + 1), place=place)


def test_own_bytes_with_a_wrong_crc_are_withheld_and_the_verdict_says_so():
    samples, frames = own_frames(FrameFormat(), [b"some bytes"] * 12)
    for n in (3, 4):
        samples[n * 9216 + frames[0].uw.start + 2000 :][:600] = 0
    samples[5 * 9216 + frames[0].cp.start + 2000 :][:600] = 0
    records, summary = receive(samples), Summary()
    failed = [record for record in records if not record.crc_ok]
    assert [(r.waveform, r.frame) for r in failed] == [("uw", 3), ("uw", 4), ("cp", 5)]
    assert all(r.payload is None and r.cpe_reference_rad is None for r in failed)
    summary.add(records)
    assert [x["code"] for x in summary.to_json()["verdict"]["caveats"]] == ["left_out"]


def test_own_bytes_get_the_corrections_too():
    samples, _ = own_frames(FrameFormat("64qam"), [bytes(range(250))] * 6)
    samples = radio_flaws.image(samples, -28, 1) + radio_flaws.tone(len(samples), 30.3, 0)
    records = receive(samples + radio_flaws.tone(len(samples), 12.2, -25))
    assert [record.payload for record in records] == [bytes(range(250))] * 12
    assert max(record.evm_db for record in records) < -32


def test_records_of_counted_frames_hold_their_bytes():
    uw, cp = transmit(1, snr_db=30).receive()
    assert (len(uw.payload), len(cp.payload), uw.has_own_payload) == (193, 293 - 24, False)


def test_blind_detection_does_not_depend_on_what_the_receiver_expects(monkeypatch):
    link = transmit(
        6, snr_db=12, delay_spread_ns=100, cfo_hz=4e4, sampling_offset_ppm=30, iq_phase_deg=4
    )

    def decoded(**options):
        records = only(link.receive(**options), "uw")
        return [(record.payload_crc32, record.crc_ok) for record in records]

    aided, blind = decoded(), decoded(blind=True)
    assert blind == aided and all(crc_ok for _, crc_ok in blind)

    monkeypatch.setattr(
        "testbed.receiver.chain.counted_packets",
        lambda scheme, numbers: counted_packets(scheme, [n + 50 for n in numbers]),
    )
    assert decoded(blind=True) == blind and not any(crc_ok for _, crc_ok in decoded())
