"""A live measurement, fed by hand, against the replay of its recording."""

import json

import numpy as np
import pytest

from testbed.config import Settings, with_changes
from testbed.live.plan import Plan
from testbed.live.receive.measurement import Measurement
from testbed.radios.protocol import Block, Gap
from testbed.recordings import Analysis, ReadOptions, Samples, open_recording
from tests.recordings.live_run import LiveRun, link, radios

SHORT = with_changes(Settings(), {"waveform.symbols": 12})
NOISY = with_changes(SHORT, {"channel.snr_db": 12})
LONGER = with_changes(SHORT, {"waveform.symbols": 14})


def live_run(folder, piece, bursts_only):
    """Returns the summary of each epoch."""
    measurement = Measurement(Plan(SHORT, export=folder / "live.jsonl"), radios()["rx"])
    epochs, summaries = measurement.epochs, {}
    epochs.start()
    measurement.outputs.start_recording(folder / "a", SHORT, radios(), bursts_only=bursts_only)

    def send(numbers, settings=SHORT, noise=0.0):
        x = link(settings, numbers)
        x += np.random.default_rng(1).normal(0, noise, 2 * len(x)).view(complex)
        for first in range(0, len(x), piece):
            summaries[epochs.number] = epochs.summary
            measurement.process(Block(x[first : first + piece]))
        summaries[epochs.number] = epochs.summary

    send([0, 1])
    epochs.hold()  # for a change that is refused
    send([2])
    epochs.release()
    send([3])
    epochs.hold()
    send([4])
    measurement.change(NOISY)
    epochs.await_frame(7)
    epochs.start()
    epochs.release()
    send([5, 6])
    send([7, 8, 10], noise=0.03)
    measurement.gap(Gap("overflow", 999))
    send([14], noise=0.03)
    send([15, 16], LONGER)  # unannounced
    measurement.close()
    return [summary.to_json() | {"epoch": number} for number, summary in summaries.items()]


@pytest.mark.parametrize("bursts_only", [False, True])
@pytest.mark.parametrize("piece", [700, 10**6])
def test_periods_and_bursts_have_their_live_epochs(piece, bursts_only, tmp_path):
    summaries = live_run(tmp_path, piece, bursts_only)
    live = list(map(json.loads, (tmp_path / "live.jsonl").read_text().splitlines()))
    expected = [1, 1, None, 1, None, None, None, 2, 2, 2, 2, 3, 3]
    assert [burst["epoch"] for burst in live[::2]] == expected

    analysis = Analysis(open_recording(tmp_path / "a"))
    assert [burst.to_json() for burst in analysis] == live
    periods = analysis.to_json()["periods"]
    if bursts_only:
        periods, summaries = ([x | {"samples": 0} for x in y] for y in (periods, summaries))
    assert periods == summaries
    assert [period["uw"]["lost_frames"] for period in periods] == [0, 1, 0]
    assert analysis.changes == 2

    later = open_recording(tmp_path / "a", ReadOptions(start=Samples(live[12]["start"] - 200)))
    assert [burst.epoch for burst in Analysis(later)][::2] == expected[6:]


def test_a_recording_from_before_epochs_were_marked_has_one_for_each_change(tmp_path):
    run = LiveRun(tmp_path / "a", SHORT)
    run.feed(np.pad(link(SHORT, [0]), (0, 999)))
    run.change(NOISY)
    run.feed(link(SHORT, [1, 2]))
    run.close()
    meta = json.loads((tmp_path / "a.sigmf-meta").read_text())
    del meta["global"]["uwofdm:epoch"]
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    analysis = Analysis(open_recording(tmp_path / "a"))
    assert [burst.epoch for burst in analysis] == [0, 0, 1, 1, 1, 1]
    assert [period["uw"]["bursts"] for period in analysis.to_json()["periods"]] == [1, 2]
