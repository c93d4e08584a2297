"""Points in blocks of 20 frames, so that a few frames make many blocks."""

import json
import random
from collections import Counter, defaultdict, deque
from concurrent.futures import Future

import numpy as np
import pytest

from testbed.config import load_settings, with_changes
from testbed.errors import UserError
from testbed.experiments.sweep import plan as planning
from testbed.experiments.sweep import simulation
from testbed.experiments.sweep.campaign import run_sweep
from testbed.experiments.sweep.running import blocks, workers
from testbed.experiments.sweep.running.state import from_state, to_state
from testbed.experiments.sweep.running.store import open_store
from testbed.experiments.sweep.statistics.tally import Tally
from testbed.experiments.sweep.statistics.waveform_tally import Truth
from testbed.receiver import Receiver


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    for module in (planning, simulation):
        monkeypatch.setattr(module, "BLOCK_FRAMES", 20)


def plan_of(*vary, frames=90, errors=None):
    return planning.plan_sweep(load_settings(), vary, frames, errors=errors)


def points_of(plan, folder, worker_count=1):
    return run_sweep(plan, folder, worker_count, with_report=False)["points"]


class Shuffling:
    """A pool whose blocks end in any order."""

    def __init__(self):
        self.rng = random.Random(1)

    def capacity(self):
        return 5

    def submit(self, point, block):
        future = Future()
        future.set_result(workers.measure_block(point, block))
        return future

    def wait(self, futures):
        return [self.rng.choice(list(futures))]


def test_points_end_with_their_errors_at_the_same_block_for_any_workers(tmp_path):
    plan = plan_of("snr=0,5,30", errors=9)
    alone = points_of(plan, tmp_path / "one")
    sent = [point["uw"]["sent"] for point in alone]
    assert sent[0] == 20 and sent[1] in (40, 60, 80) and sent[2] == 90
    assert min(alone[1][name]["frame_errors"] for name in ("uw", "cp")) >= 9
    shorter = simulation.simulate_point(plan.points[1].settings(), sent[1] - 20)
    assert min(shorter[name]["frame_errors"] for name in ("uw", "cp")) < 9

    assert points_of(plan, tmp_path / "two", 2) == alone
    with open_store(tmp_path / "any", plan) as store:
        for point, result in blocks.measure_in_blocks(plan.points, Shuffling(), store, float):
            assert result.items() <= alone[point.index].items()


def test_one_point_uses_every_worker(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import os, pathlib, time\n"
        "def mine(burst):\n"
        "    folder, end = pathlib.Path(__file__).parent, time.monotonic() + 60\n"
        "    (folder / f'{os.getpid()}.pid').touch()\n"
        "    while len(list(folder.glob('*.pid'))) < 2:\n"
        "        assert time.monotonic() < end\n"
        "        time.sleep(0.01)\n"
        "    return burst.track.phases_rad\n"
    )
    (point,) = points_of(plan_of(f"estimators={tmp_path}/mine.py:mine"), tmp_path / "out", 2)
    assert point["uw"]["bursts"] == 90 and len(list(tmp_path.glob("*.pid"))) == 2


@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_point_resumes_from_its_last_saved_block(tmp_path, monkeypatch, is_damaged):
    plan, measured, measure = plan_of("snr=6"), [], workers.measure_block
    whole = points_of(plan, tmp_path / "whole")

    def interrupted(point, block):
        measured.append(block)
        if measured == [0, 1, 2, 3]:
            raise KeyboardInterrupt
        return measure(point, block)

    monkeypatch.setattr(blocks, "SAVE_INTERVAL_S", 0)
    monkeypatch.setattr(workers, "measure_block", interrupted)
    with pytest.raises(KeyboardInterrupt):
        points_of(plan, tmp_path / "cut")
    saved = tmp_path / "cut/points/00000.part"
    if is_damaged:
        saved.write_text(saved.read_text().replace('"bursts", 60', '"bursts", 61'))
    assert points_of(plan, tmp_path / "cut") == whole
    assert measured[4:] == ([0, 1, 2, 3, 4] if is_damaged else [3, 4]) and not saved.exists()


def test_merged_tallies_are_the_tally_of_all_their_bursts():
    settings = with_changes(load_settings(), {"channel.snr_db": 5})
    receiver = Receiver(settings.receiver_options())
    records = [r for x, _ in simulation.received_frames(settings, 70) for r in receiver.feed(x)]
    whole, first, second = (Tally(settings.waveform.frame_format(), 5) for _ in range(3))
    for record in records:
        for tally in (whole, first if record.frame < 23 else second):
            tally.add(record, Truth(24500, True))
    first.merge(second)
    merged, expected = first.to_json(), whole.to_json()
    assert merged["groups"] == expected["groups"] and 0 < expected["uw"]["frame_errors"] < 70
    for name, value in expected["uw"].items():
        found = merged["uw"][name]
        for key in value if isinstance(value, dict) else [None]:
            assert (found[key] if key else found) == pytest.approx(value[key] if key else value)
    assert merged["cpe_gain"]["pilot"] == pytest.approx(expected["cpe_gain"]["pilot"])


def test_blocks_draw_anew_and_share_a_static_channel_and_a_drift():
    def blocks_of(changes):
        settings = with_changes(load_settings(), changes)
        return [simulation.simulate_block(settings, 99, n).to_json()["cp"] for n in (0, 3)]

    first, later = blocks_of({})
    assert first["cpe_bound_rad"] != pytest.approx(later["cpe_bound_rad"], rel=0.01)
    first, later = blocks_of({"channel.static_multipath": True, "channel.cfo_drift_hz_per_s": 1e5})
    assert first["cpe_bound_rad"] == pytest.approx(later["cpe_bound_rad"])
    assert first["snr_db"] != later["snr_db"]
    assert later["cfo_hz"] - first["cfo_hz"] == pytest.approx(1e5 * 60 * 9216 / 20e6, abs=5)
    assert later["cfo_rmse_hz"] < 20


def test_state_keeps_kinds_and_refuses_what_is_not_a_tallys():
    plain = [1j, (1, 2.5), {("a", 1): {3}}, Counter(a=2), deque([1], 3), Truth(1.0, True)]
    plain += [defaultdict(float, a=float("inf")), np.float32(0.1), b"\0a"]
    plain += [np.ones(1, [("a", "f4", 2), ("b", [("c", "i4")])])[0]]
    *found, array = from_state(json.loads(json.dumps(to_state([*plain, np.eye(2) * 1j]))))
    assert repr(found) == repr(plain) and np.array_equal(array, np.eye(2) * 1j)
    for name in ("subprocess:Popen", "testbed.experiments.sweep.statistics.tally:Counter"):
        with pytest.raises(TypeError, match="cannot hold"):
            from_state(["object", name, to_state({})])


@pytest.mark.parametrize(
    ("body", "message"), [("os._exit(1)", "worker process died"), ("1 / 0", "ZeroDivision|by zero")]
)
def test_a_failure_in_a_worker_ends_the_sweep_with_its_cause(tmp_path, body, message):
    (tmp_path / "mine.py").write_text(f"import os\ndef mine(burst):\n    {body}\n")
    with pytest.raises(UserError, match=message):
        points_of(plan_of(f"estimators={tmp_path}/mine.py:mine"), tmp_path / "out", 2)
