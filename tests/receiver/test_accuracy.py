"""The whole chain against closed forms and the simulator's truth."""

from functools import cache

import numpy as np
import pytest
from scipy.special import erfc

from testbed.channel import Channel, Impairments
from testbed.receiver import Receiver
from testbed.receiver.options import BUILT_IN_ESTIMATORS
from testbed.waveform import FrameFormat, make_frame
from testbed.waveform.generators import GENERATORS
from testbed.waveform.rates import RATES
from tests.simulation import (
    SIGNAL_POWER,
    SPACING_HZ,
    closed_form_cpe,
    complex_noise,
    cpe_errors,
    only,
    receive,
    transmit,
)

BOTH = pytest.mark.parametrize("waveform", ["uw", "cp"])


@cache
def multipath(snr_db, word="cazac", frames=500, **options):
    frame_format = FrameFormat(unique_word=word)
    link = transmit(frames, frame_format, snr_db=snr_db, delay_spread_ns=100, cfo_hz=71e3)
    return link, link.receive(**options)


@pytest.mark.parametrize(("waveform", "expected"), [("cp", 0.063), ("uw", 0.052)])
def test_cpe_error_is_the_recomputed_papers(waveform, expected):
    _, records = multipath(40, "zero", 1000, residual_cfo=0.1)
    errors = cpe_errors(records, waveform, "compensated", 0.1)
    assert len(errors) == 1000
    assert np.abs(errors).mean() == pytest.approx(expected, rel=0.05)
    reported = np.mean([record.cpe_mae_rad["compensated"] for record in only(records, waveform)])
    assert reported == pytest.approx(np.abs(errors).mean(), rel=0.01)


@pytest.mark.parametrize("word", ["cazac", "barker", "ieee802.16"])
def test_compensation_removes_the_bias_of_the_pilots(word):
    _, records = multipath(40, word, 200, residual_cfo=0.1)
    before, after = (cpe_errors(records, "uw", name, 0.1) for name in ("pilot", "compensated"))
    assert np.abs(before.mean(axis=1)).mean() > 0.05
    # Fifty symbols of ICI leave about 0.01 rad in a burst's mean.
    assert np.abs(after.mean(axis=1)).mean() < 0.015
    assert abs(after.mean()) < 0.005


def test_better_estimators_beat_the_papers():
    _, records = multipath(30, residual_cfo=0.1, estimators=BUILT_IN_ESTIMATORS)
    for waveform in ("uw", "cp"):
        error = {
            n: np.abs(cpe_errors(records, waveform, n, 0.1)).mean() for n in BUILT_IN_ESTIMATORS
        }
        assert error["redundancy"] <= error["compensated"] / 5
        assert error["decision"] <= error["compensated"] / 10


@BOTH
@pytest.mark.parametrize("epsilon", [-0.1, 0.03])
def test_both_cfo_estimators_find_the_dial(waveform, epsilon):
    records = only(multipath(30, frames=200, residual_cfo=epsilon)[1], waveform)
    assert np.mean([r.residual_cfo_first_symbol for r in records]) == pytest.approx(
        epsilon, abs=4e-3
    )
    assert np.std([r.residual_cfo_steps - epsilon for r in records]) < 1e-3
    assert np.mean([r.residual_cfo_steps for r in records]) == pytest.approx(epsilon, abs=1e-4)


@BOTH
def test_reference_phase_is_far_better_than_the_pilots(waveform):
    records = multipath(20)[1]
    reference = np.std([record.cpe_reference_rad for record in only(records, waveform)])
    assert reference < 0.35 * cpe_errors(records, waveform, "compensated", 0).std()


@BOTH
def test_reference_phase_follows_phase_noise(waveform):
    link = transmit(1, snr_db=40)
    wobble = 0.1 * np.sin(2 * np.pi * np.arange(len(link.samples)) / 1100)
    record = only(receive(link.samples * np.exp(1j * wobble)), waveform)[0]
    window, stride = (976, 64) if waveform == "uw" else (416, 80)
    centres = record.start + window + 27 + stride * np.arange(50)
    difference = record.cpe_reference_rad - wobble[centres]
    line = np.polyval(np.polyfit(centres, difference, 1), centres)  # counted as CFO
    assert np.std(difference - line) < 0.005


@BOTH
def test_natural_residual_cfo_is_the_links_own(waveform):
    records = transmit(3, snr_db=40, cfo_hz=0.08 * SPACING_HZ).receive(residual_cfo="natural")
    for record in only(records, waveform):
        assert record.residual_cfo == pytest.approx(0.08, abs=1e-5)
        np.testing.assert_allclose(
            record.cpe_reference_rad, closed_form_cpe(waveform, 0.08), atol=0.005
        )
        assert record.cpe_mae_rad["compensated"] > 0.02  # the ICI is there


@BOTH
@pytest.mark.parametrize(("snr_db", "share"), [(3, 0.99), (0, 0.90)])
def test_detection_in_multipath(waveform, snr_db, share):
    link, records = multipath(snr_db, frames=1000)
    found = enumerate(link.found(records, waveform))
    assert np.mean([bool(r) and (r.waveform, r.frame) == (waveform, n) for n, r in found]) >= share
    assert all(r.frame in (None, r.start // 9216) for r in records)


def test_acquisition_within_eight_spacings():
    acquired = []
    for seed, spacings in enumerate(np.linspace(-8, 8, 65)):
        cfo_hz = spacings * SPACING_HZ
        link = transmit(8, snr_db=20, delay_spread_ns=100, cfo_hz=cfo_hz, dc_dbc=0, seed=seed)
        acquired.append(sum(r.crc_ok and abs(r.cfo_hz - cfo_hz) < 100 for r in link.receive()) / 16)
    assert np.mean(acquired) >= 0.99
    assert min(acquired) > 0.9


@BOTH
@pytest.mark.parametrize("snr_db", [10, 3])
def test_cfo_accuracy(waveform, snr_db):
    records = only(multipath(snr_db, frames=1000)[1], waveform)
    errors = [record.cfo_hz - 71e3 for record in records if record.frame is not None]
    # No burst may slip a cycle, so the error grows only with the noise.
    assert np.sqrt(np.mean(np.square(errors))) / SPACING_HZ < 1e-4 * 10 ** ((10 - snr_db) / 20)


@BOTH
@pytest.mark.parametrize("snr_db", [0, 10, 30])
def test_snr_is_that_of_the_cp_burst(waveform, snr_db):
    records = only(transmit(50, snr_db=snr_db).receive(), waveform)
    assert np.mean([record.snr_db for record in records]) == pytest.approx(snr_db, abs=0.2)


def test_nothing_is_detected_in_noise_and_dc():
    assert receive(complex_noise(10**7) + 3) == []


@pytest.mark.parametrize(("modulation", "snr_db"), [("bpsk", 4), ("qpsk", 4), ("qpsk", 9)])
def test_uncoded_ber_is_within_1_db_of_theory(modulation, snr_db):
    def theory(snr_db):
        per_bit = 10 ** (snr_db / 10) * 64 / 52 / (2 if modulation == "qpsk" else 1)
        return erfc(np.sqrt(per_bit)) / 2

    records = only(transmit(300, FrameFormat(modulation), snr_db=snr_db).receive(), "cp")
    ber = sum(record.bit_errors for record in records) / sum(record.bits for record in records)
    assert len(records) == 300
    assert theory(snr_db) < ber < theory(snr_db - 1)


@pytest.mark.parametrize("generator", GENERATORS)
@pytest.mark.parametrize("cfo_hz", [0, 98e3, 4 * SPACING_HZ])
def test_64qam_through_a_poor_front_end(generator, cfo_hz):
    frame_format = FrameFormat("64qam", generator=generator)
    front_end = {"droop_db": 11, "sampling_offset_ppm": 40, "dc_dbc": 10, "cfo_hz": cfo_hz}
    records = only(transmit(30, frame_format, snr_db=35, **front_end).receive(), "uw")
    assert [(record.crc_ok, record.bit_errors) for record in records] == [(True, 0)] * 30
    assert np.mean([record.sampling_offset_ppm for record in records]) == pytest.approx(40, abs=0.5)


@pytest.mark.parametrize("ppm", [-100, 100])
def test_longest_burst_drifts_by_ten_samples(ppm):
    link = transmit(1, FrameFormat("bpsk", symbols=1365), snr_db=25, sampling_offset_ppm=ppm)
    records = link.receive()
    assert [record.crc_ok for record in records] == [True, True]
    assert max(record.evm_db for record in records) < -23


@pytest.mark.parametrize("rate", RATES, ids=lambda rate: str(rate.mbps))
@pytest.mark.parametrize("estimator", ["redundancy", "decision"])
def test_removing_the_ici_lets_every_rate_through(rate, estimator):
    link = transmit(2, FrameFormat(rate.modulation, rate.code_rate), snr_db=35)
    records = link.receive(residual_cfo=0.1, data_estimator=estimator)
    assert [(record.crc_ok, record.bit_errors) for record in records] == [(True, 0)] * 4


def test_no_burst_is_missed_or_invented_in_a_long_channel():
    """In these draws some payloads mimic a preamble, and some STFs are found 32 samples early."""
    channel = Channel(Impairments(snr_db=30, cfo_hz=24500, delay_spread_ns=200), 20e6, SIGNAL_POWER)
    receiver, frame_format, found = Receiver(), FrameFormat(), []
    for number in range(4100):
        records = receiver.feed(channel.apply(make_frame(frame_format, number).samples))
        found += [(record.waveform, record.frame) for record in records]
    assert found == [(waveform, n) for n in range(4100) for waveform in ("uw", "cp")][:-1]
