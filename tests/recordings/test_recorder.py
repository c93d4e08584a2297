import errno
import itertools
import json
import os
import re
import resource
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import sigmf
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.config import Settings, with_changes
from testbed.errors import UserError
from testbed.recordings import (
    Analysis,
    ReadOptions,
    Samples,
    growing_metadata,
    open_recording,
    receive,
)
from testbed.recordings.formats import sigmf_files
from testbed.recordings.recorder import live_run, sigmf_writer, writer_thread
from testbed.recordings.recorder.sigmf_writer import Batch, SigmfWriter, check_recording_path
from tests import children
from tests.recordings.live_run import LiveRun, link

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error:Found undeclared")

ROOT = Path(__file__).parents[2]
FIRST = with_changes(Settings(), {"receiver.residual_cfo": 0.05, "waveform.symbols": 12})
SECOND = with_changes(FIRST, {"receiver.residual_cfo": -0.1, "receiver.estimators": "all"})


def validated(path):
    recording = sigmf.fromfile(path, skip_checksum=True)
    recording.validate()
    return recording


def results(records):
    return [record.to_json() for record in records]


@settings(max_examples=25)
@given(
    st.booleans(),
    st.integers(0, 10**12),
    st.lists(st.tuples(st.integers(1, 9000), st.sampled_from("...cgG")), max_size=12),
)
def test_analysis_repeats_the_live_run(tmp_path_factory, bursts_only, start, steps):
    path = tmp_path_factory.mktemp("run") / "a"
    run, rest = LiveRun(path, FIRST, start, bursts_only=bursts_only), link(FIRST, range(14))
    stream, choices = {}, [SECOND, FIRST]
    for count, event in [*steps, (len(rest), ".")]:
        stream |= dict(enumerate(rest[:count].tolist(), run.receiver.position))
        run.feed(rest[:count])
        rest = rest[count:]
        if event == "c":
            run.change(choices[0])
            choices.reverse()
        elif event != ".":
            run.gap(0 if event == "g" else 1001)
    status = run.close()

    assert len(run.records) >= 16
    assert results(receive(open_recording(path))) == results(run.records)
    assert (status["lost_samples"], status["error"]) == (0, None)
    assert (
        status["samples"] < 0.55 * len(stream) if bursts_only else status["samples"] == len(stream)
    )
    data = np.fromfile(f"{path}.sigmf-data", np.complex64)
    annotations = json.loads(Path(f"{path}.sigmf-meta").read_text())["annotations"]
    assert [a["core:label"] for a in annotations] == [record.waveform for record in run.records]
    marked = [data[annotation["core:sample_start"]] for annotation in annotations]
    assert marked == [stream[record.start] for record in run.records]


@pytest.mark.parametrize("bursts_only", [False, True])
def test_the_metadata_tells_the_whole_run(bursts_only, tmp_path):
    run = LiveRun(tmp_path / "new/a.b", FIRST, bursts_only=bursts_only)
    run.feed(link(FIRST, [0, 1, 3]))
    run.gap(500)
    run.change(SECOND, frequency_hz=915e6)
    changed_at = run.receiver.position
    run.feed(link(FIRST, [8, 9]))
    run.close()

    assert {file.name for file in (tmp_path / "new").iterdir()} == {
        "a.b.sigmf-data",
        "a.b.sigmf-meta",
    }
    recording = validated(tmp_path / "new/a.b.sigmf-meta")
    fields = recording.get_global_info()
    assert (fields["core:hw"], fields["uwofdm:simulated"]) == ("Emulated 17", True)
    assert fields["uwofdm:settings"]["receiver"]["residual_cfo"] == 0.05
    (change,) = (c for c in recording.get_captures() if "uwofdm:settings" in c)
    assert (change["core:frequency"], change["uwofdm:gap"]) == (915e6, "overflow")
    assert change["core:global_index"] == changed_at

    analysis = Analysis(open_recording(tmp_path / "new/a.b"))
    list(analysis)
    summary = analysis.to_json()
    assert (summary["gaps"], summary["uw"]["lost_frames"], summary["notes"]) == (1, 1, [])
    assert [period["uw"]["residual_cfo"] for period in summary["periods"]] == [0.05, -0.1]
    later = ReadOptions(start=Samples(run.records[-2].start - 200))
    assert results(receive(open_recording(tmp_path / "new/a.b", later))) == results(
        run.records[-2:]
    )


def test_a_recording_carries_its_word_but_loads_no_file_or_code(tmp_path, caplog):
    word, code = tmp_path / "word.npy", tmp_path / "mine.py"
    np.save(word, np.exp(1j * np.arange(16) ** 3 / 7))
    code.write_text("def mine(burst):\n    return [0.0] * 12\n")
    changes = {"waveform.unique_word": str(word), "receiver.estimators": f"pilot,{code}:mine"}
    custom = with_changes(FIRST, changes)
    run = LiveRun(tmp_path / "a", custom)
    run.feed(link(custom, [0]))
    run.close()
    word.rename(tmp_path / "moved.npy")

    uw, _ = receive(open_recording(tmp_path / "a"))
    assert uw.crc_ok and list(uw.cpe_rad) == ["pilot"] and "mine" in run.records[0].cpe_rad
    assert "--estimators" in caplog.text

    meta = json.loads((tmp_path / "a.sigmf-meta").read_text())
    stored = meta["global"]["uwofdm:settings"]
    stored["waveform"]["unique_word"] = str(tmp_path / "moved.npy")
    stored["receiver"] = {"Estimators": [f"{code}:mine"], "data_estimator": f"{code}:mine"}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    opened = open_recording(tmp_path / "a").settings
    assert (opened.waveform.unique_word, opened.receiver) == ("cazac", Settings().receiver)


def test_nothing_is_overwritten_without_force(tmp_path):
    (tmp_path / "a.sigmf-data").write_text("precious")
    for name in ("a", "a.sigmf-meta", "a.sigmf"):
        with pytest.raises(UserError, match="--force"):
            LiveRun(tmp_path / name, FIRST)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
    with pytest.raises(UserError, match="Cannot write"):
        check_recording_path(tmp_path / "a.sigmf-data/b", force=True)
    run = LiveRun(tmp_path / "a", FIRST, force=True)
    run.feed(np.zeros(10, complex))
    assert run.close()["samples"] == validated(tmp_path / "a").sample_count == 10


@pytest.mark.parametrize("simulated", [False, True])
def test_a_slow_disk_loses_nothing_silently(simulated, tmp_path, monkeypatch, caplog):
    frame, disk_ready, write_at = link(FIRST, [0]), threading.Event(), sigmf_writer.write_at
    monkeypatch.setattr(writer_thread, "QUEUE_BYTES", 2 * frame.nbytes)
    monkeypatch.setattr(sigmf_writer, "write_at", lambda *a: disk_ready.wait() and write_at(*a))
    run = LiveRun(tmp_path / "a", FIRST, simulated=simulated)
    if simulated:
        threading.Timer(0.2, disk_ready.set).start()
    for _ in range(5):
        run.feed(frame)
    disk_ready.set()
    while run.recorder._disk._queued_bytes:
        time.sleep(0.01)
    run.feed(frame[:1000])
    status = run.close()

    lost = 0 if simulated else 3 * len(frame)
    assert status["lost_samples"] == open_recording(tmp_path / "a").lost_samples == lost
    assert status["samples"] == 5 * len(frame) + 1000 - lost
    assert ("too slow" in caplog.text) == (not simulated)
    gaps = [capture.get("uwofdm:gap") for capture in validated(tmp_path / "a").get_captures()]
    assert gaps == ([None] if simulated else [None, "disk"])


def start_recording(path, **keywords):
    command = [sys.executable, "-m", "tests.recordings.live_run", str(path)]
    return children.start(command, cwd=ROOT, text=True, **keywords)


def assert_opens(path, note):
    assert len(validated(path).get_annotations()) > 0
    recording = open_recording(path)
    assert recording.samples == Path(f"{path}.sigmf-data").stat().st_size // 8
    assert note in " ".join(recording.notes)
    records = list(receive(recording))
    assert len(records) >= recording.samples // 4608 - 1
    assert all(record.crc_ok for record in records)


def test_after_sigkill_the_recording_opens_and_says_so(tmp_path):
    meta = tmp_path / "a.sigmf-meta"
    with start_recording(tmp_path / "a") as process:
        try:
            while process.poll() is None and not (meta.exists() and "label" in meta.read_text()):
                time.sleep(0.005)
        finally:
            process.kill()
    assert_opens(tmp_path / "a", "never closed")


def test_after_a_full_disk_the_recording_opens_and_says_so(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_003, 3_000_003))

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    output, errors = start_recording(tmp_path / "a", preexec_fn=limit, **pipes).communicate()
    lost, position = map(int, output.split())
    assert "has stopped: File too large" in errors and "Traceback" not in errors
    assert lost + 375_000 == position // 36_964 * 36_864
    assert_opens(tmp_path / "a", f"{lost:,} samples were lost")
    assert validated(tmp_path / "a").get_captures()[-1]["core:sample_start"] < 375_000


def numbered_batch(n):
    capture = {"core:sample_start": 10 * n, "core:global_index": 20 * n}
    return Batch(
        [np.full(10, n, complex)],
        [capture],
        [{"core:sample_start": 10 * n, "core:sample_count": 10}],
    )


@pytest.mark.parametrize("hard_links", [True, False])
def test_the_metadata_is_valid_in_the_middle_of_every_write(hard_links, tmp_path, monkeypatch):
    writer, pwrite, seen = SigmfWriter(tmp_path / "a", {}), os.pwrite, set()

    def torn(descriptor, content, offset):
        count = pwrite(descriptor, content[:29], offset)
        meta = json.loads(writer.path.read_text())
        on_disk = (tmp_path / "a.sigmf-data").stat().st_size / 80
        assert len(meta["annotations"]) <= on_disk <= len(meta["captures"])
        seen.add(len(meta["captures"]))
        return count

    def refuse(*paths):
        raise OSError(errno.EPERM, "no hard links")

    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", torn)
        if not hard_links:
            patch.setattr(os, "link", refuse)
        for n in range(80):
            writer.write(numbered_batch(n))
    writer.close()
    assert seen == set(range(81))
    assert len(validated(writer.path).get_annotations()) == 80


def test_long_metadata_is_written_in_linear_time_and_opens_past_the_limit(tmp_path, monkeypatch):
    written, write_at = [], growing_metadata.write_at
    monkeypatch.setattr(
        growing_metadata, "write_at", lambda f, c, o: written.append(len(c)) or write_at(f, c, o)
    )
    writer = SigmfWriter(tmp_path / "a", {"core:sample_rate": 1e6})
    for first in range(0, 20_000, 200):
        batches = [numbered_batch(n) for n in range(first, first + 200)]
        writer.write(
            Batch(*(sum((getattr(b, part) for b in batches), []) for part in vars(Batch())))
        )
    writer.close()
    assert sum(written) < 6 * writer.path.stat().st_size
    monkeypatch.setattr(sigmf_files, "MAX_METADATA_BYTES", 2**20)
    recording = open_recording(writer.path)
    assert recording.samples == 200_000
    assert sum(block.gap.missing_samples for block in recording.blocks() if block.gap) == 199_990


def test_the_extensions_definition_has_every_field_that_the_code_knows():
    def fields(text):
        return set(re.findall(r"uwofdm:([a-z_]+)", text))

    sources = (path.read_text() for path in (ROOT / "testbed/recordings").rglob("*.py"))
    assert fields("".join(sources)) == fields((ROOT / "docs/uwofdm.sigmf-ext.md").read_text())


@pytest.mark.parametrize("step_s", [0, -3600], ids=["a backlog", "a clock that is set back"])
def test_no_capture_is_dated_before_the_end_of_the_one_before(tmp_path, monkeypatch, step_s):
    clock = itertools.count(1e9, step_s)
    monkeypatch.setattr(live_run, "time", SimpleNamespace(time=lambda: next(clock)))
    run, counts = LiveRun(tmp_path / "a", FIRST), (2000, 200_000, 20_000, 2000)
    for count in counts:
        run.feed(np.zeros(count, np.complex64))
        run.gap(0)
    run.close()
    captures = validated(tmp_path / "a").get_captures()
    times = np.array([capture["core:datetime"][:-1] for capture in captures], "datetime64[us]")
    assert np.diff(times).astype(int) == pytest.approx(np.array(counts[:-1]) / 20, abs=2)
