"""Packets whose STF lacks its head, as after an AGC or a trigger."""

import numpy as np
import pytest

from testbed.receiver import Receiver
from testbed.receiver.sync.detect import find_candidates
from testbed.receiver.sync.front import read_fronts
from tests import plain_wifi
from tests.simulation import complex_noise, receive, transmit

SHORT, EARLIER = plain_wifi.packet(bytes(range(10)), 24), plain_wifi.packet(bytes(60), 36)
CFO_HZ, DC = -170e3, 0.4 - 0.3j
# What comes before the rest of the STF, given the head that it lacks.
LEADS = {
    "silence": lambda head: np.r_[np.zeros(300), 0 * head],
    "a lower level": lambda head: np.r_[np.zeros(300), 0.1 * head],
    "the start": lambda head: head[:0],
    "another packet": lambda _: np.r_[np.zeros(300), EARLIER],
    "a stronger packet": lambda _: np.r_[np.zeros(300), 3 * EARLIER, np.zeros(5)],
}


def cut_packet(lead, cut, noise=0.03):
    """The samples, and where the packet would have started."""
    before = LEADS[lead](SHORT[:cut])
    x = np.r_[before, np.convolve(SHORT, [0.9, 0.3j, 0, -0.2])[cut:], np.zeros(400)]
    x = x * np.exp(2j * np.pi * CFO_HZ / 20e6 * np.arange(len(x))) + DC
    return (x + noise * complex_noise(len(x), cut)).astype(np.complex64), len(before) - cut


@pytest.mark.parametrize("lead", LEADS)
@pytest.mark.parametrize("cut", [32, 45, 64, 80, 99, 112])
def test_a_short_packet_is_found_once_and_decodes(lead, cut):
    samples, start = cut_packet(lead, cut)
    *earlier, record = receive(samples)
    assert [x.crc_ok for x in earlier] == [True] * ("packet" in lead)
    assert (record.crc_ok, record.length, record.start) == (True, 14, max(start, 0))
    assert record.cfo_hz == pytest.approx(CFO_HZ, abs=1500)
    assert record.evm_db < -25


@pytest.mark.parametrize("lead", ["silence", "a lower level", "a stronger packet"])
@pytest.mark.parametrize("cut", [40, 75, 112])
def test_dc_comes_from_what_is_left(lead, cut):
    samples, start = cut_packet(lead, cut, noise=1e-4)
    samples = np.pad(samples, (0, 500))
    (front,) = read_fronts(samples, samples, np.array([start + 8]))
    assert (front["start"], front["dc"]) == (start, pytest.approx(DC, abs=2e-4))


@pytest.mark.parametrize("chunk", [1, 37, 500])
def test_the_records_do_not_depend_on_the_chunks_or_on_a_gap(chunk):
    pieces = [cut_packet(lead, 105)[0] for lead in ("the start", "a stronger packet", "silence")]
    samples, receiver, records = np.concatenate(pieces), Receiver(), []
    for _ in range(2):
        for first in range(0, len(samples), chunk):
            records += receiver.feed(samples[first : first + chunk])
        records += receiver.gap(7)
    assert [x.to_json() for x in records[:4]] == [x.to_json() for x in receive(samples)]
    assert [x.start - len(samples) - 7 for x in records[4:]] == [x.start for x in records[:4]]
    assert sum(x.crc_ok for x in records) == 8 and receiver.truncated == 0


def test_a_whole_preamble_is_only_one_candidate():
    """Each candidate costs the time of reading a front."""
    link = transmit(20, snr_db=30, delay_spread_ns=50)
    samples, starts = link.samples.astype(np.complex64), np.concatenate([*link.starts.values()])
    candidates = find_candidates(samples, 64, (len(samples) - 600) // 16, 0)
    assert (np.sum(abs(candidates[:, None] - starts) < 160, axis=0) == 1).all()
