import json
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.receiver import Receiver, ReceiverOptions
from testbed.receiver.chain import Batch
from testbed.waveform import Custom, FrameFormat, Pilots, make_frame
from testbed.waveform.frame_format import symbol_range
from testbed.waveform.generators import spread_generator
from testbed.waveform.rates import RATES
from tests import plain_wifi
from tests.simulation import complex_noise, receive, transmit


def as_json(records):
    return json.dumps([record.to_json() for record in records], allow_nan=False)


def names(records):
    return [f"{record.waveform}{record.frame}" for record in records if record.crc_ok]


@pytest.fixture(scope="module")
def mixed():
    """Good bursts, weak ones, a foreign packet, and a last burst that is cut off."""
    good = transmit(3, snr_db=25, cfo_hz=4e5, delay_spread_ns=100, dc_dbc=5).samples
    weak = transmit(6, first=3, snr_db=-1, delay_spread_ns=100).samples
    samples = np.concatenate([good, weak, plain_wifi.packet(bytes(40), 36), good[:7000]])
    return samples, as_json(receive(samples, residual_cfo=0.05))


@given(st.lists(st.integers(0, 40_000) | st.integers(0, 40), min_size=1, max_size=20))
def test_results_do_not_depend_on_the_chunks(mixed, sizes):
    samples, expected = mixed
    receiver, records, earliest = Receiver(ReceiverOptions(residual_cfo=0.05)), [], 0
    cuts = np.cumsum(np.resize([*sizes, 997], 500))
    for chunk in np.split(samples, cuts[cuts < len(samples)]):
        found = receiver.feed(chunk)
        assert all(record.start >= earliest for record in found)
        records, earliest = records + found, receiver.pending_from
    assert as_json(records + receiver.flush()) == expected
    assert receiver.truncated == 1


@pytest.mark.parametrize("snr_db", [1, 4, 30])
@pytest.mark.parametrize("frame_format", [FrameFormat(), FrameFormat("bpsk", symbols=11)])
def test_bursts_taken_together_or_on_several_cores_give_the_records_of_single_ones(
    snr_db, frame_format, monkeypatch
):
    links = [
        transmit(60, frame_format, 2**32 - 30, 12, snr_db=snr_db, delay_spread_ns=100),
        transmit(20, frame_format, 30 + 127, snr_db=snr_db),
        transmit(20, FrameFormat("16qam", symbols=3), 177, 0, snr_db=snr_db),
    ]
    samples, sizes, measure = np.concatenate([link.samples for link in links]), [], Batch.measure

    def counting(batch):
        sizes.append(len(batch.claims))
        return measure(batch)

    monkeypatch.setattr(Batch, "measure", counting)
    options = {"residual_cfo": 0.05, "estimators": ("compensated", "decision")}
    together = as_json(receive(samples, **options))
    assert sum(size for size in sizes if size > 1) > (150 if snr_db == 30 else 5)
    assert together == as_json(receive(samples, workers=3, **options))
    monkeypatch.setattr("testbed.receiver.schedule.Schedule.foresee", lambda *_: None)
    assert together == as_json(receive(samples, **options))


def test_a_measured_record_has_every_field(mixed):
    """Sheets make records without the constructor, so a new field must be added there too."""
    for record in receive(mixed[0]):
        assert all(hasattr(record, entry.name) for entry in fields(record))


def test_one_sample_at_a_time():
    samples, receiver = transmit(1, snr_db=20).samples, Receiver()
    records = [record for sample in samples for record in receiver.feed([sample])]
    assert as_json(records + receiver.flush()) == as_json(receive(samples))
    assert len(records) == 2


@pytest.mark.parametrize("cut", [500, 1000, 3000, 4400])
def test_no_burst_is_pieced_together_across_a_gap(cut):
    samples, receiver = transmit(2, snr_db=30).samples, Receiver()
    records = receiver.feed(samples[:cut]) + receiver.gap(1001)
    records += receiver.feed(samples[cut:]) + receiver.flush()
    assert len(records) == 3 and names(records) == ["cp0", "uw1", "cp1"]
    assert records[0].start == 4816 + 1001


@pytest.mark.parametrize("rate", RATES, ids=lambda rate: str(rate.mbps))
def test_the_header_is_all_that_a_receiver_needs(rate):
    allowed = symbol_range(rate)
    formats = [
        FrameFormat(rate.modulation, rate.code_rate, allowed[0], "barker", 0.2, "systematic"),
        FrameFormat(rate.modulation, rate.code_rate, allowed[-1], pilots=Pilots(4, (0, 3, 1, 0))),
    ]
    frames = [make_frame(f, 2**32 - 1 + n, gap_samples=0) for n, f in enumerate(formats)]
    records = receive(np.concatenate([frame.samples for frame in frames]))
    assert names(records) == ["uw4294967295", "cp4294967295", "uw0", "cp0"]
    assert [record.format for record in records[::2]] == formats
    assert max(record.evm_db for record in records) < -60


def test_custom_designs_are_identified_by_their_hash():
    word, generator = Custom.of(complex_noise(16)), Custom.of(spread_generator()[:, ::-1])
    link = transmit(1, FrameFormat(unique_word=word, generator=generator), snr_db=30)
    assert names(link.receive(custom_word=word, custom_generator=generator)) == ["uw0", "cp0"]
    other = Custom.of(np.ones(16))
    uw, cp = link.receive(custom_word=other, custom_generator=generator)
    assert (uw.waveform, uw.frame, uw.crc_ok, cp.crc_ok) == ("uw", 0, False, True)
    assert str(word) in uw.note and str(other) in uw.note and "waveform.unique_word" in uw.note


@pytest.mark.parametrize("word_energy", [4 / 52, 0.6])
def test_a_lost_header_is_made_up_for_by_the_payload(word_energy):
    link = transmit(4, FrameFormat(word_energy=word_energy), snr_db=30)
    for start in link.starts["uw"][[0, 3]]:
        link.samples[start + 480 : start + 960] = 0
    link.samples[2 * 9216 : 3 * 9216] = 0
    link.samples[link.starts["cp"][3] + 320 :][:80] = 0
    records = link.receive()
    assert (records[0].waveform, records[0].frame, records[0].note) == (
        "uw",
        None,
        "The header is damaged.",
    )
    assert names(records) == ["cp0", "uw1", "cp1", "uw3", "cp3"]
    assert [record.header_ok for record in records[-2:]] == [False, False]


def test_a_reference_burst_of_another_frame_is_not_taken_for_the_expected_one():
    """Frames 127 apart share a scrambler seed, and a short burst is nearly all MAC header."""
    first, other = (make_frame(FrameFormat(symbols=6), number) for number in (0, 127))
    records = receive(np.concatenate([first.samples[: first.cp.start], other.samples[other.cp]]))
    assert names(records) == ["uw0", "cp127"]
    assert records[1].bit_errors == 0


def test_a_bare_preamble_is_unknown():
    samples = np.pad(make_frame(FrameFormat(), 0).samples[:640], (0, 2000))
    assert [(record.waveform, record.start) for record in receive(samples)] == [("unknown", 320)]


@pytest.mark.parametrize("scale", [1e-12, 1e-3, 32768, 1e12])
def test_any_amplitude(scale):
    samples = transmit(1, snr_db=25, dc_dbc=0).samples
    for scaled, plain in zip(receive(samples * scale), receive(samples), strict=True):
        assert scaled.crc_ok and scaled.evm_db == pytest.approx(plain.evm_db, abs=0.01)
        assert scaled.power_dbfs == pytest.approx(plain.power_dbfs + 20 * np.log10(scale), abs=0.01)


@pytest.mark.parametrize("level", [0, 1 + 1j, np.nan, np.inf, 1e300])
def test_constant_input_gives_nothing(level):
    assert receive(np.full(100_000, level, complex)) == []


@pytest.mark.parametrize("cycles_per_sample", [0.001, 1 / 16, 0.1234, -0.25])
@pytest.mark.parametrize("noise", [0, 0.1, 1])
def test_keyed_tones_give_nothing(cycles_per_sample, noise):
    n = np.arange(300_000)
    tone = np.exp(2j * np.pi * cycles_per_sample * n) * (n % 1000 < n // 300)
    assert receive(tone + noise * complex_noise(len(n))) == []


@given(
    st.integers(0, 9215),
    st.integers(1, 3000),
    st.sampled_from([np.nan, np.inf, 0, 1e14, -1e14j, 1e38]),
    st.sampled_from([1e-12, 1.0]),
)
def test_damage_stays_within_its_frame(first, count, value, scale):
    samples = transmit(3, snr_db=30).samples * scale
    samples[first : min(first + count, 9216)] = value
    records = receive(samples, estimators=("compensated", "decision"))
    assert names(records)[-4:] == ["uw1", "cp1", "uw2", "cp2"]
    for record in records:
        values = [record.cfo_hz, record.snr_db, record.evm_db or 0, *record.cpe_mae_rad.values()]
        assert np.isfinite(values).all()


def test_heavy_clipping():
    assert len(names(transmit(10, snr_db=30, clip_dbfs=-20).receive())) == 20


def test_detail_shows_the_channel_but_not_a_foreign_payload():
    samples = transmit(1, snr_db=40, droop_db=6).samples
    receiver = Receiver()
    receiver.keep_detail = True
    receiver.options = ReceiverOptions(residual_cfo=0.0)
    uw, cp, wifi = (
        receiver.feed(np.append(samples, plain_wifi.packet(bytes(99), 12))) + receiver.flush()
    )
    assert (uw.detail.points.shape, cp.detail.points.shape) == ((50, 32), (50, 48))
    assert 20 * np.log10(abs(cp.detail.channel[1] / cp.detail.channel[26])) == pytest.approx(
        6, abs=0.3
    )
    assert 10 * np.log10(cp.detail.evm_per_point.mean()) == pytest.approx(cp.evm_db, abs=0.01)
    at = np.interp([0, 0.1], uw.detail.offset_curve_epsilon, uw.detail.offset_curve_rad)
    assert at == pytest.approx(
        uw.offset_intercept_rad + np.array([0, 0.1]) * uw.offset_slope_rad, abs=1e-5
    )
    assert (np.diff(wifi.detail.points.real.ravel()) >= 0).all()
