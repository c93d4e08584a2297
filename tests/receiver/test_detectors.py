"""The built-in detectors through the whole receiver."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from testbed.channel import Channel, Impairments
from testbed.experiments.transmitted import ebn0_db
from testbed.receiver import Receiver, ReceiverOptions
from testbed.receiver.data.detection import Detection, decode_detection
from testbed.receiver.data.rebuild import counted_packets
from testbed.receiver.options import BUILT_IN_DETECTORS
from testbed.waveform import FrameFormat, Numerology, make_frame
from testbed.waveform.coding import scramble
from testbed.waveform.scheme import uw_scheme
from tests.simulation import SAMPLE_RATE_HZ, SIGNAL_POWER, only, receive, transmit

SPREAD = FrameFormat("qpsk", "3/4", 50, "zero", generator="spread", numerology="equal-rate")


def lost(records, waveform, frames):
    return frames - sum(bool(record.crc_ok) for record in only(records, waveform))


def outcomes(records):
    return [(r.start, r.crc_ok, r.payload_crc32, r.bit_errors, r.evm_db) for r in records]


def even_numerology(size, word_length):
    zero = (0, *range(size // 2 - size // 16, size // 2 + size // 16 + 1))
    active = np.setdiff1d(range(size), zero)
    pilots = active[len(active) * np.arange(1, 8, 2) // 8]
    rest = np.setdiff1d(active, pilots)
    redundant = rest[len(rest) * np.arange(1, 2 * word_length, 2) // (2 * word_length)]
    return Numerology(size, zero, pilots, redundant)


@pytest.fixture(scope="module")
def link():
    return transmit(40, SPREAD, snr_db=8, delay_spread_ns=100, cfo_hz=3e4)


def test_with_turbo_uw_needs_3_db_less_than_cp():
    frames, snr_db = 500, 8.0
    more_db = 3 + ebn0_db(SPREAD, "uw", 0) - ebn0_db(SPREAD, "cp", 0)
    low, high = (
        transmit(frames, SPREAD, snr_db=snr, delay_spread_ns=100).receive(detector="turbo")
        for snr in (snr_db, snr_db + more_db)
    )
    assert lost(low, "uw", frames) < 0.02 * frames < lost(high, "cp", frames)


def test_turbo_keeps_what_lmmse_decodes_and_reports_its_uncoded_errors(link):
    plain, turbo = link.receive(), link.receive(detector="turbo")
    for before, after in zip(plain, turbo, strict=True):
        assert (after.bit_errors, after.evm_db) == (before.bit_errors, before.evm_db)
        assert after.crc_ok >= before.crc_ok and after.crc_ok == (after.payload_bit_errors == 0)
    assert lost(turbo, "cp", 40) < 0.75 * lost(plain, "cp", 40)


def test_sic_changes_uw_alone(link):
    plain, sic = link.receive(), link.receive(detector="sic")
    assert outcomes(only(sic, "cp")) == outcomes(only(plain, "cp"))
    assert lost(sic, "uw", 40) < lost(plain, "uw", 40)
    assert sum(r.bit_errors for r in only(sic, "uw")) < sum(r.bit_errors for r in plain[::2]) * 0.6


@pytest.mark.parametrize(
    ("changes", "channel", "options"),
    [
        ({"modulation": "bpsk"}, {"snr_db": 4}, {}),
        ({"modulation": "16qam"}, {"snr_db": 16}, {}),
        ({"modulation": "64qam", "code_rate": "2/3"}, {"snr_db": 21}, {}),
        ({"code_rate": "1/2"}, {"snr_db": 5}, {}),
        ({"generator": "localized", "unique_word": "cazac", "numerology": "paper"}, {}, {}),
        ({"numerology": even_numerology(32, 8)}, {"snr_db": 7, "delay_spread_ns": 50}, {}),
        ({"numerology": even_numerology(45, 9)}, {"delay_spread_ns": 50}, {}),
        ({"numerology": even_numerology(256, 16), "symbols": 8}, {}, {}),
        ({}, {"cfo_hz": 3e4, "sampling_offset_ppm": 20}, {"blind": True}),
        ({}, {"snr_db": 9, "phase_noise_deg": 8}, {"residual_cfo": 0.05}),
        ({}, {"snr_db": 12, "tones": [(2.1e6, -12)]}, {"corrections": "none"}),
    ],
)
def test_iterating_helps_with_every_format_and_link(changes, channel, options):
    given = {"code_rate": "3/4", "unique_word": "zero", "generator": "spread"}
    frame_format = FrameFormat(**given | {"numerology": "equal-rate"} | changes)
    link = transmit(30, frame_format, **{"snr_db": 8, "delay_spread_ns": 100} | channel)
    if not isinstance(changes.get("numerology", ""), str):
        options = options | {"custom_numerology": frame_format.numerology}
    plain, sic, turbo = (link.receive(detector=x, **options) for x in ("lmmse", "sic", "turbo"))
    share = 0.5 if frame_format.generator == "spread" else 1  # localized points interfere less
    assert lost(turbo, "uw", 30) < share * lost(plain, "uw", 30)
    assert lost(turbo, "cp", 30) < lost(plain, "cp", 30)
    before, after = (sum(r.bit_errors or 0 for r in only(x, "uw")) for x in (plain, sic))
    assert after < before


def test_turbo_delivers_a_users_payload():
    channel = Channel(Impairments(snr_db=8, delay_spread_ns=100), SAMPLE_RATE_HZ, SIGNAL_POWER)
    payloads = [np.random.default_rng(n).bytes(300) for n in range(30)]
    frames = [make_frame(SPREAD, n, payload=payload).samples for n, payload in enumerate(payloads)]
    samples = np.concatenate([channel.apply(x) for x in [*frames, np.zeros(64, np.complex64)]])
    plain, turbo = (only(receive(samples, detector=name), "uw") for name in ("lmmse", "turbo"))
    assert lost(turbo, "uw", 30) < lost(plain, "uw", 30) / 4
    assert all(record.payload == payloads[record.frame] for record in turbo if record.crc_ok)


@pytest.mark.parametrize("detector", ["sic", "turbo"])
def test_records_depend_on_neither_chunks_nor_threads(link, detector):
    receiver = Receiver(ReceiverOptions(detector=detector))
    records = [r for chunk in np.array_split(link.samples, 97) for r in receiver.feed(chunk)]
    threaded = link.receive(detector=detector, workers=3)
    assert outcomes(records + receiver.flush()) == outcomes(threaded)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("detector", BUILT_IN_DETECTORS)
def test_no_noise_a_dead_subcarrier_and_a_lost_payload(detector):
    notch = [1, -np.exp(2j * np.pi * 5 / 80)]
    link = transmit(2, replace(SPREAD, modulation="16qam"), responses=[notch])
    assert [r.crc_ok for r in only(link.receive(detector=detector), "uw")] == [True, True]
    link.samples[link.starts["uw"][1] + 1500 :][:2000] = 0
    first, second = only(link.receive(detector=detector), "uw")
    assert first.crc_ok and not second.crc_ok and np.isfinite(second.evm_db)


def test_a_misread_seed_is_put_right_where_the_true_one_is_known():
    scheme = uw_scheme(SPREAD)
    sent, misread = counted_packets(scheme, [7]), counted_packets(scheme, [7])
    size = sent.data.shape[1]
    misread.data[0] = scramble(scramble(sent.data[0], sent.seeds[0], size), 99, size)
    misread.seeds[0], misread.are_intact[0] = 99, False
    found = Detection(None, None, packets=misread)
    assert not decode_detection(found, scheme, size - 2, np.array([-1])).are_intact[0]
    packets = decode_detection(found, scheme, size - 2, sent.seeds)
    assert packets.are_intact[0] and np.array_equal(packets.data, sent.data)


def test_kernels_are_loaded_when_their_detector_is_chosen_and_not_before_or_after():
    script = """
import sys
from testbed.receiver import Receiver, ReceiverOptions
from tests.receiver.test_detectors import SPREAD, transmit

def loaded():
    modules = [module for name, module in sys.modules.items() if "data.iterative." in name]
    kernels = {f for module in modules for f in vars(module).values() if hasattr(f, "overloads")}
    return sum(len(kernel.overloads) for kernel in kernels)

link = transmit(10, SPREAD, snr_db=6, delay_spread_ns=100)
link.receive()
assert not any("data.iterative" in name for name in sys.modules)
for name in ("turbo", "sic"):
    Receiver(ReceiverOptions(detector=name))
    ready = loaded()
    link.receive(detector=name)
    assert loaded() == ready > 0
"""
    subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2], check=True)
