"""Bursts are blanked out of a clean stream, and must be counted as missed."""

import numpy as np
import pytest

from testbed.config import Settings
from testbed.experiments.sweep.sources import bench
from testbed.experiments.sweep.sources.census import Census
from testbed.experiments.sweep.statistics.tally import Tally
from testbed.radios.protocol import Block, Gap
from testbed.receiver import Receiver
from testbed.waveform import FrameFormat, make_frame

LAYOUT = make_frame(FrameFormat(), 0)
PERIOD = len(LAYOUT.samples)


def stream(numbers, blanked=()):
    frames = [make_frame(FrameFormat(), number) for number in numbers]
    for position, waveform in blanked:
        frames[position].samples[getattr(frames[position], waveform)] = 0
    return np.concatenate([*(frame.samples for frame in frames), np.zeros(600, np.complex64)])


def counts(tally):
    return [(tally.waveforms[name].bursts, tally.waveforms[name].missed) for name in ("uw", "cp")]


def listen(blocks, frames, is_cyclic, numbers=range(100)):
    listener = bench.Listener(Settings(), frames, LAYOUT, is_cyclic)
    for block in blocks:
        listener.take(block, numbers)
    return listener


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(bench, "PATIENCE_S", 1e9)


def test_frame_numbers_show_losses_but_a_restart_is_none():
    tally = Tally()
    census = Census(tally, None)
    samples = stream([0, 1, 2, 3, 900, 901, 5], [(1, "uw"), (1, "cp"), (2, "cp")])
    for record in Receiver().feed(samples):
        census.add(record)
    assert counts(tally) == [(6, 1), (5, 2)]


@pytest.mark.parametrize("is_cyclic", [True, False])
def test_losses_at_the_edges_of_snapshots_count_and_cut_bursts_do_not(is_cyclic):
    blanked = [(3, "cp"), (4, "uw"), (6, "cp"), (7, "uw"), (8, "cp")]
    samples = stream(range(10), blanked)
    first = samples[: 4 * PERIOD + LAYOUT.cp.start + 1000]  # cuts the CP burst of frame 4
    second = samples[6 * PERIOD + 1000 :]  # cuts the UW burst of frame 6
    listener = listen([Block(first), Block(second, Gap("snapshot"))], 100, is_cyclic)
    assert counts(listener.tally) == [(5, 2), (5, 3)]  # the very first burst only starts the count


def test_a_cyclic_buffer_may_wrap_within_a_loss():
    samples = stream([30, 31, 0, 1], [(1, "cp"), (2, "uw")])
    assert counts(listen([Block(samples)], 100, True).tally) == [(2, 1), (3, 1)]


def test_bursts_of_the_previous_point_are_ignored():
    listener = listen([Block(stream(range(8)))], 2, False, numbers=range(5, 9))
    assert counts(listener.tally) == [(2, 0), (2, 0)]
    assert listen([Block(stream(range(5)))], 2, False, range(5, 9)).tally.waveforms["cp"].sent == 0


@pytest.mark.parametrize("gap", [None, Gap("overflow"), Gap("snapshot")])
def test_a_dead_link_ends_with_every_burst_missed(monkeypatch, gap):
    monkeypatch.setattr(bench, "PATIENCE_S", -1)
    listener = listen([Block(np.zeros(4 * PERIOD, np.complex64), gap)] * 6, 10, False)
    assert listener.census.is_complete
    assert counts(listener.tally) == [(0, 10), (0, 10)]


def test_counting_ends_once_both_waveforms_have_their_errors():
    tally = Tally()
    census = Census(tally, None, errors=2)
    samples = stream(range(9), [(1, "uw"), (2, "uw"), (3, "uw"), (4, "cp"), (6, "cp")])
    for record in Receiver().feed(samples):
        census.add(record)
    assert census.is_complete and counts(tally) == [(4, 3), (5, 2)]


def test_the_pause_and_the_cut_burst_at_a_reload_are_not_missed():
    listener = listen([Block(stream(range(4))[:-600])], 100, True, range(32))
    listener.pause()
    rest = [stream([4, 5])[: PERIOD + 2000], np.zeros(5 * PERIOD + 77), stream(range(32, 36))]
    listener.take(Block(np.concatenate(rest).astype(np.complex64)), range(32, 64))
    (uw, uw_missed), (cp, cp_missed) = counts(listener.tally)
    assert (uw_missed, cp_missed, listener.tally.waveforms["uw"].frame_errors) == (0, 0, 0)
    assert uw == 6 and cp >= 7
