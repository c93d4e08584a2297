"""A live measurement with worker processes against one without."""

import os
import signal
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

from testbed.config import Settings, with_changes
from testbed.live.plan import Plan
from testbed.live.receive import relief as relief_module
from testbed.live.receive.loop import ReceiverLoop
from testbed.live.receive.measurement import Measurement
from testbed.live.receive.relief import relief_for
from testbed.radios.protocol import Block, Gap
from tests import children, plain_wifi
from tests.live.helpers import is_running, own_link, wait_for
from tests.recordings.live_run import link, radios

SHORT = with_changes(Settings(), {"waveform.symbols": 12, "receiver.workers": 2})
LATE = 10**9


@pytest.fixture(autouse=True)
def short_segments(monkeypatch):
    monkeypatch.setattr(relief_module, "SHARED_SAMPLES", 200_012)
    monkeypatch.setattr(relief_module, "HOLD_S", 1e9)


@pytest.fixture
def measure():
    def make(is_shared, **choices):
        plan = Plan(SHORT, transmit=False, **choices)
        return Measurement(plan, radios()["rx"], relief_for(plan, stack) if is_shared else None)

    with ExitStack() as stack:
        yield make


def blocks(numbers, count):
    return map(Block, np.array_split(link(SHORT, numbers, 320), count))


def test_results_and_recording_are_those_of_one_process(measure, tmp_path, taken):
    outcomes = []
    for is_shared in (False, True):
        (folder := tmp_path / str(is_shared)).mkdir()
        measurement = measure(is_shared, export=folder / "a.jsonl")
        measurement.outputs.start_recording(folder / "a", SHORT, radios(), bursts_only=True)
        for n, block in enumerate(blocks(range(300), 83)):
            gap = Gap("overflow", 77 * n) if n % 19 == 18 else None
            measurement.process(Block(block.samples, gap), LATE if n > 3 else 0)
            if n == 40:
                measurement.change(with_changes(SHORT, {"receiver.residual_cfo": 0.1}))
                measurement.epochs.start()
        measurement.catch_up()
        measurement.close()
        files = [(folder / name).read_bytes() for name in ("a.jsonl", "a.sigmf-data")]
        outcomes.append(
            (*files, measurement.epochs.summary.to_json(), measurement.receiver.truncated)
        )
    assert outcomes[0] == outcomes[1]
    assert outcomes[0][0].count(b"\n") > 590
    assert len(taken) > 30


def test_a_run_stops_at_its_last_frame(measure, taken):
    measurement = measure(True, frames=150)
    for block in blocks(range(300), 40):
        measurement.process(block, LATE)
    measurement.catch_up()
    assert measurement.bursts == {"uw": 150, "cp": 150}
    assert taken


def test_the_plots_get_new_bursts_while_the_workers_run(measure, taken):
    measurement, shown = measure(True), []
    for numbers in (range(100), range(100, 200)):
        measurement.details_wanted = 3
        for block in blocks(numbers, 20):
            measurement.process(block, LATE)
        measurement.catch_up()
        shown.append([measurement.epochs.latest[name].frame for name in ("uw", "cp")])
    assert shown[0][0] == shown[0][1] < 99 <= shown[1][0] == shown[1][1]
    assert len(taken) > 15


def test_bursts_that_can_have_no_detail_are_left_to_the_workers(measure, taken):
    measurement, packet = measure(True), plain_wifi.packet(bytes(99), 12)
    packet[-600:-200] *= 1j ** np.arange(400)
    damaged = np.tile(np.pad(packet, 100) / 10, 50).astype(np.complex64)
    for _ in range(10):
        measurement.process(Block(damaged), LATE)
    measurement.catch_up()
    assert measurement.details_wanted == 3 and measurement.burst_at > 0
    assert len(taken) > 20


def test_telemetry_slows_down_while_samples_pile_up():
    loop = SimpleNamespace(_published_at=0.0, _strained_until=-1.0)
    published = []
    for tick in range(1, 76):
        loop._reader = SimpleNamespace(backlog_share=0.5 if 10 < tick <= 25 else 0.1)
        if ReceiverLoop._has_time_to_publish(loop, tick * 0.04):
            loop._published_at = tick * 0.04
            published.append(tick)
    assert published == [*range(1, 11), *range(15, 51, 5), *range(51, 76)]


def test_the_scope_shows_the_samples_that_were_counted(measure, taken):
    measurement, stream = measure(True), link(SHORT, range(300), 320)
    for samples in np.array_split(stream, 97):
        measurement.process(Block(samples), LATE)
        shown = measurement.scope.stretch(measurement.receiver.pending_from - 150_000)
        expected = stream[shown["samples_start"] :][: len(shown["samples"])]
        np.testing.assert_array_equal(shown["samples"], expected)
    assert len(expected) == 2**15 and taken


def test_a_receiver_that_keeps_up_answers_at_once(measure, taken):
    measurement = measure(True)
    for block in blocks(range(100), 20):
        measurement.process(block)
    assert measurement.bursts["uw"] == 100 and not taken


def test_what_the_workers_hold_is_counted_when_the_radio_falls_silent(measure, monkeypatch):
    monkeypatch.setattr(relief_module, "HOLD_S", 0.0)
    measurement = measure(True)
    for block in blocks(range(30), 5):
        measurement.process(block, LATE)
    assert measurement.bursts["uw"] < 30
    measurement.poll()
    assert measurement.bursts["uw"] == 30


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_no_worker_outlives_the_receiver(start, number):
    rx = start("rx", own_link(), "--listen=127.0.0.1:0", "--workers=3")
    assert rx.address
    pid = rx.children()["uwofdm-rx"]
    workers = children.pids_of(pid)
    assert len(workers) == 2
    os.kill(pid, number)
    rx.finish(1)
    wait_for(lambda: not any(map(is_running, workers)))
