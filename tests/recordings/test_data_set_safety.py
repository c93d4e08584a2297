"""A data set whose writing is cut short. As a script, this writes one until it is killed."""

import io
import json
import sys
import time
from dataclasses import replace
from itertools import count

import h5py
import numpy as np
import pytest

from testbed.config import Settings
from testbed.errors import UserError
from testbed.receiver import BurstArrays, BurstRecord
from testbed.recordings.export import Origin, ResultsWriter, data_set, staged_hdf5
from tests import children

ORIGIN = Origin(Settings(), 20e6, True)
COLUMNS = ("frame", "spectra", "channel", "cpe_reference_rad", "points", "estimates", "start")


def burst(number, symbols=2, size=4, word=0):
    """Every value is the frame number, so that a row which is torn or misplaced shows."""
    grid = np.full((symbols, size), number, np.complex64)
    arrays = BurstArrays(
        *(grid[0], 1.0, grid[:, 0].real, grid, grid, np.ones((symbols, size, 2), np.uint8), grid),
        data_generator=np.eye(size),
        known=np.full((symbols, size), word),
    )
    return BurstRecord("uw", number, 1, 0.0, 30.0, number, arrays=arrays, epoch=number // 50)


def frames_in(source, columns=COLUMNS):
    """Opened as a user would, with no flag."""
    frames = []
    with h5py.File(source, "r") as file:
        assert json.loads(file.attrs["settings"])["version"] == 1
        for group in map(file.get, set(file)):
            numbers = group["frame"][:]
            assert group["known"][:].size and "receiver" in json.loads(group.attrs["settings"])
            stated = [json.loads(text)["epoch"] for text in group["epoch_settings"][:]]
            assert stated == sorted(set(numbers // 50))
            for name in columns:
                rows = group[name][:]
                assert len(rows) == len(numbers) and (numbers == rows.T).all(), name
            frames += numbers.tolist()
    assert sorted(frames) == list(range(len(frames)))
    return len(frames)


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(data_set, "_COMMIT_INTERVAL_S", 0)


@pytest.mark.parametrize("batches, rows, words", [(6, 45, 0), (11, 1, 1)], ids=["rows", "groups"])
def test_it_is_whole_after_every_single_write(batches, rows, words, at_once, tmp_path, monkeypatch):
    """Enough rows, or groups, that the nodes which index them are split."""
    path, put, seen = tmp_path / "a.h5", staged_hdf5._put, []
    monkeypatch.setattr(data_set, "_MAX_CHUNK_ROWS", 2)
    monkeypatch.setattr(data_set, "_OWN_COLUMNS", {"frame": int, "spectra": np.complex64})

    def put_and_read(disk, write):
        put(disk, write)
        if write.address < size:  # Nothing refers yet to what lies beyond.
            seen.append(frames_in(io.BytesIO(path.read_bytes()), ["spectra"]))

    with ResultsWriter(path) as writer:
        writer.origin = ORIGIN
        monkeypatch.setattr(staged_hdf5, "_put", put_and_read)
        for n in range(batches):
            size = path.stat().st_size
            writer.write([burst(n * rows + row, word=n * words) for row in range(rows)])
    assert seen == sorted(seen) and set(seen) == set(range(0, batches * rows + 1, rows))


@pytest.mark.parametrize("size", [1, 300_000, 3_000_000, 20_000_000])
def test_kill_9(size, tmp_path):
    path, deadline = tmp_path / "a.h5", time.monotonic() + 60
    with children.start([sys.executable, "-m", __name__, path]) as child:
        try:
            while not (path.exists() and path.stat().st_size > max(size, 20_000)):
                assert child.poll() is None and time.monotonic() < deadline
                time.sleep(0.001)
        finally:
            child.kill()
    assert frames_in(path) >= size // 1_000_000


def test_bursts_wait_in_memory_only_up_to_a_size(tmp_path, monkeypatch):
    monkeypatch.setattr(data_set, "_COMMIT_INTERVAL_S", np.inf)
    with ResultsWriter(tmp_path / "a.h5") as writer:
        writer.origin = ORIGIN
        writer.write([burst(n, 50, 64) for n in range(250)])  # 21 MB
        assert frames_in(tmp_path / "a.h5") >= 150
    assert frames_in(tmp_path / "a.h5") == 250


@pytest.mark.parametrize("room", [1_500_000, 2_000_001, 3_333_333])
def test_a_disk_that_fills_keeps_what_the_message_says(room, at_once, room_for, tmp_path):
    (tmp_path / "a.h5").write_text("precious")
    with (
        pytest.raises(UserError, match=f"Cannot write {tmp_path / 'a.h5'}: File too") as refusal,
        room_for(room),
        ResultsWriter(tmp_path / "a.h5", force=True) as writer,
    ):
        writer.origin = ORIGIN
        for n in range(100):
            writer.write([burst(n, 50, 64)])
    kept = tmp_path / "a.partial.h5"
    assert str(refusal.value).endswith(f"The first {frames_in(kept)} burst(s) are in {kept}.")
    assert (tmp_path / "a.h5").read_text() == "precious"


def test_ctrl_c_keeps_the_bursts_that_were_waiting(tmp_path):
    with pytest.raises(KeyboardInterrupt), ResultsWriter(tmp_path / "a.h5") as writer:
        writer.origin = ORIGIN
        writer.write([burst(0), replace(burst(9), arrays=None), burst(1)])
        raise KeyboardInterrupt
    assert frames_in(tmp_path / "a.h5") == 2


if __name__ == "__main__":
    data_set._COMMIT_INTERVAL_S = 0
    with ResultsWriter(sys.argv[1]) as endless:
        endless.origin = ORIGIN
        for frame in count():
            endless.write([burst(frame, 50, 64, word=frame // 70)])
