"""Worker processes against one receiver, with segments so short that seams fall everywhere."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import fields

import numpy as np
import pytest

from testbed.config import Settings, with_changes
from testbed.errors import UserError
from testbed.parallel import team, workers
from testbed.receiver import Receiver
from testbed.recordings import Analysis, ReadOptions, open_recording, parallel
from testbed.waveform import FrameFormat, make_frame
from tests.children import pids_of
from tests.live.helpers import is_running
from tests.recordings.live_run import LiveRun, link

SHORT = with_changes(Settings(), {"waveform.symbols": 12})


@pytest.fixture(autouse=True)
def short_segments(monkeypatch):
    monkeypatch.setattr(parallel, "SHARED_SAMPLES", 150_012)
    monkeypatch.setattr(team, "SEAM_SAMPLES", 9001)
    monkeypatch.setattr(parallel, "can_fork", lambda: True)  # other tests leave idle threads
    monkeypatch.setattr("testbed.recordings.formats.sample_types.BLOCK_VALUES", 7001)
    before = set(pids_of(os.getpid()))
    yield
    assert set(pids_of(os.getpid())) <= before


def noise(count, level=0.01):
    return np.random.default_rng(count).normal(0, level, 2 * count).view(complex)


def raw(folder, *parts, **options):
    np.concatenate(parts).astype(np.complex64).tofile(folder / "a.cf32")
    return open_recording(folder / "a.cf32", ReadOptions(20e6, **options))


def analysis_with(count, recording, **changes):
    changes = {f"receiver.{key}": x for key, x in (changes | {"workers": count}).items()}
    return Analysis(recording, lambda settings: with_changes(settings, changes))


def exact(value):
    if isinstance(value, np.ndarray | np.void):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, dict):
        return [(key, exact(item)) for key, item in value.items()]
    return value if isinstance(value, FrameFormat) else repr(value)


def every_field(records):
    return [[exact(getattr(record, x.name)) for x in fields(record)] for record in records]


def same_for_any_number(recording, **changes):
    one = analysis_with(1, recording, **changes)
    records = list(one)
    for count in (2, 3):
        several = analysis_with(count, recording, **changes)
        assert every_field(several) == every_field(records)
        assert several.to_json() == one.to_json()
    return records


@pytest.mark.parametrize("options", [{}, {"signal_rate_hz": 20.001e6, "shift_hz": 1e4}])
def test_seams_inside_bursts(options, tmp_path, taken):
    recording = raw(tmp_path, link(SHORT, range(120), 320)[:-1000], **options)
    assert len(same_for_any_number(recording, estimators="all", residual_cfo=0.05)) == 239
    assert len(taken) > 50


def test_resampling(tmp_path, taken):
    from scipy.signal import resample_poly

    samples = resample_poly(link(SHORT, range(80), 320), 5, 4)
    records = same_for_any_number(raw(tmp_path, samples, signal_rate_hz=16e6))
    assert sum(x.crc_ok for x in records) == 160
    assert taken


@pytest.mark.parametrize("shared", [150_012, 1_200_000])
def test_the_longest_bursts(shared, tmp_path, taken, monkeypatch):
    monkeypatch.setattr(parallel, "SHARED_SAMPLES", shared)
    longest = with_changes(SHORT, {"waveform.modulation": "bpsk", "waveform.symbols": 1365})
    recording = raw(tmp_path, link(longest, range(7)), link(SHORT, range(7, 30)))
    assert [x.crc_ok for x in same_for_any_number(recording)] == [True] * 60
    assert taken


def test_lost_headers_are_guessed_across_silences(tmp_path, taken):
    parts = [link(SHORT, [0])]
    for number in range(1, 12):
        frame = link(SHORT, [number])
        frame[3320:3720] = 0  # SIGNAL and header
        parts += [noise(17_000 * number), frame]
    records = same_for_any_number(raw(tmp_path, *parts))
    assert [x.frame for x in records if x.waveform == "uw" and not x.header_ok] == [*range(1, 12)]
    assert taken


def test_low_snr_beside_a_strong_tone(tmp_path, taken):
    samples = link(SHORT, range(200), 320)
    index = np.arange(len(samples))
    tone = 0.3 * np.exp(0.9j * index) * (index // 70_000 % 2)
    level = np.linspace(0.1, 0.2, len(samples))
    records = same_for_any_number(raw(tmp_path, samples + level * noise(len(samples), 1) + tone))
    assert sum(x.frame is not None and not x.header_ok for x in records) > 10
    assert taken


def test_other_peoples_packets_among_payloads_of_another_numerology(real, tmp_path, taken):
    frame_format = FrameFormat(numerology="equal-rate")
    ours = [make_frame(frame_format, n, payload=bytes([n]) * 50).samples for n in range(12)]
    recording = raw(tmp_path, *ours[:6], *[real] * (1 + 200_000 // len(real)), *ours[6:])
    records = same_for_any_number(recording)
    assert sum(x.waveform == "wifi" and x.crc_ok for x in records) > 10
    assert [x.payload[0] for x in records if x.waveform == "uw"] == [*range(12)]
    assert taken


@pytest.mark.parametrize("bursts_only", [False, True])
def test_gaps_and_changes_of_settings(bursts_only, tmp_path, taken):
    run = LiveRun(tmp_path / "a", SHORT, start=12345, bursts_only=bursts_only)
    changes = [{"receiver.residual_cfo": 0.1}, {"receiver.corrections": "none"}, {}]
    for n, samples in enumerate(np.array_split(link(SHORT, range(100)), 23)):
        run.feed(samples)
        if n % 3 == 0:
            run.gap(77 * n)
        if n % 7 == 6:
            run.change(with_changes(SHORT, changes.pop()))
    run.close()
    records = same_for_any_number(open_recording(tmp_path / "a"))
    assert [x.start for x in records] == [x.start for x in run.records]
    assert run.receiver.truncated
    assert taken


def test_an_amplitude_that_passes_full_scale_midway(tmp_path, monkeypatch):
    recording = raw(tmp_path, link(SHORT, range(30)), 100 * link(SHORT, range(30, 60)))
    for can_fork in (True, False):
        monkeypatch.setattr(parallel, "can_fork", lambda can_fork=can_fork: can_fork)
        records = same_for_any_number(recording)
        assert [x.power_dbfs is None for x in records] == [False] * 60 + [True] * 60


def test_a_receiver_resumes_from_another_at_any_sample():
    samples = link(SHORT, range(12), 320)
    samples += noise(len(samples), 0.05) + 0.3 * np.exp(0.9j * np.arange(len(samples)))
    expected, records, receivers = Receiver().feed(samples), [], [Receiver(), Receiver()]
    for end in range(331, len(samples) + 331, 331):
        records += receivers[0].feed(samples[end - 331 : end])
        receivers[1].resume(receivers[0].carry(), samples[:end])
        receivers.reverse()
    assert len(expected) > 20
    assert every_field(records) == every_field(expected)


def test_a_users_estimator_stays_in_this_process(tmp_path, taken):
    (tmp_path / "own.py").write_text("def flat(burst):\n    return [0.0] * len(burst.spectra)\n")
    recording = raw(tmp_path, link(SHORT, range(30)))
    assert len(list(analysis_with(2, recording, estimators=f"{tmp_path}/own.py:flat"))) == 60
    assert not taken


def test_a_killed_worker_costs_no_burst(tmp_path, caplog):
    recording, before = raw(tmp_path, link(SHORT, range(100))), set(pids_of(os.getpid()))
    bursts = iter(analysis_with(2, recording))
    records = [next(bursts)]
    os.kill(min(set(pids_of(os.getpid())) - before), signal.SIGKILL)
    assert every_field([*records, *bursts]) == every_field(analysis_with(1, recording))
    assert caplog.text.count("ended early") == 1


def test_what_was_read_before_a_fault_counts(tmp_path):
    recording, found = raw(tmp_path, link(SHORT, range(100))), {1: [], 2: []}
    os.truncate(recording.path, 8 * 300_000)
    for count, records in found.items():
        with pytest.raises(UserError, match="end early"):
            records.extend(analysis_with(count, recording))
    assert len(found[1]) > 50
    assert every_field(found[2]) == every_field(found[1])


def test_no_fork_beside_another_thread():
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as thread:
        assert not thread.submit(workers.can_fork).result()


@pytest.mark.parametrize("ending", ["ctrl-c", "kill", "closed pipe"])
def test_the_command_leaves_nothing_behind(ending, tmp_path):
    path = raw(tmp_path, link(SHORT, range(200), 320)).path
    os.truncate(path, 2**28)
    command = [sys.executable, "-m", "testbed", "analyze", path, "--sample-rate=20M", "--jsonl"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*command, "--workers=3"], start_new_session=True, **pipes) as process:
        process.stdout.readline()  # the rest fills the pipe, which holds the command up
        forks = pids_of(process.pid)
        if ending == "closed pipe":
            process.stdout.close()
        elif ending == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert len(forks) == 2
    assert errors == b""
    deadline = time.monotonic() + 30
    while any(map(is_running, forks)):
        assert time.monotonic() < deadline
        time.sleep(0.01)
