"""Files into frames, and records back into files."""

import errno
import os
import random
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.config import Settings, with_changes
from testbed.errors import UserError
from testbed.receiver.results.record import BurstRecord
from testbed.transfer import FrameSource, PayloadFile, PayloadWriter
from testbed.waveform import Place

DATA = random.Random(1).randbytes(400)


def burst(piece, place=None, frame=0, waveform="uw", is_own=True):
    record = BurstRecord(waveform, 0, 0, 0.0, 30.0, frame, True, piece is not None)
    record.payload, record.place, record.has_own_payload = piece, place, is_own
    return record


def placed(start, stop, data=DATA):
    return burst(data[start:stop], Place(start, len(data), 7))


def names(folder):
    return [path.name for path in folder.iterdir()]


def collect(path, records, force=False):
    with PayloadWriter(path, force) as writer:
        writer.write(records)
    return writer.report


@given(st.lists(st.tuples(st.integers(0, 399), st.integers(0, 150)), min_size=1, max_size=25))
def test_pieces_in_any_order_and_overlap_leave_exactly_the_rest_missing(tmp_path_factory, spans):
    path = tmp_path_factory.mktemp("pieces") / "out"
    report = collect(path, [placed(start, start + count) for start, count in spans])
    had = {n for start, count in spans for n in range(start, min(start + count, 400))}
    assert [n for gap in report.missing for n in range(*gap)] == sorted(set(range(400)) - had)
    assert all(a[1] < b[0] for a, b in zip(report.missing, report.missing[1:], strict=False))
    assert path.read_bytes() == bytes(x * (n in had) for n, x in enumerate(DATA))
    assert (report.received_bytes, report.complete) == (len(had), len(had) == 400)


def test_strange_pieces_do_no_harm(tmp_path):
    strangers = [
        burst(b"x", Place(2**40 - 2, 2**62, 1)),  # more than any disk holds
        burst(b"xx", Place(399, 400, 7)),
        burst(b"x", Place(500, 400, 7)),
    ]
    later = [burst(b"x", Place(300, 400, 8)), burst(b"x", Place(300, 401, 7)), burst(b"x")]
    forged = burst(bytes(100), Place(0, 400, 7))
    reference = burst(bytes(100), Place(200, 400, 7), waveform="cp")
    records = [*strangers, placed(0, 200), *later, forged, reference, placed(200, 400)]
    report = collect(tmp_path / "out", records)
    assert (report.complete, report.ignored_pieces) == (True, 6)
    assert (tmp_path / "out").read_bytes() == DATA and names(tmp_path) == ["out"]


def test_a_file_larger_than_the_disk_is_refused_at_once(tmp_path):
    with pytest.raises(UserError, match="the disk has .* free"):
        collect(tmp_path / "out", [burst(b"x", Place(n, 2**62, 1)) for n in range(2)])
    assert not names(tmp_path)


def test_a_disk_that_fills_leaves_a_partial_file_and_its_gap(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with pytest.raises(UserError, match="No space"), PayloadWriter(tmp_path / "a.bin") as writer:
        writer.write([placed(0, 100)])
        monkeypatch.setattr(os, "pwrite", full)
        writer.write([placed(100, 400)])
    assert (writer.report.complete, writer.report.missing) == (False, [[100, 400]])
    assert names(tmp_path) == ["a.partial.bin"]


def test_an_earlier_file_gives_way_only_by_force_and_to_a_whole_one(tmp_path):
    (path := tmp_path / "a.bin").write_bytes(b"earlier")
    with pytest.raises(UserError, match="--force"):
        PayloadWriter(path)
    assert collect(path, [placed(0, 9)], force=True).path == str(tmp_path / "a.partial.bin")
    assert collect(path, [burst(None)], force=True).path is None
    assert path.read_bytes() == b"earlier"
    assert collect(path, [placed(0, 400)], force=True).complete and path.read_bytes() == DATA


def test_more_gaps_than_fit_the_terminal_are_all_in_a_list(tmp_path):
    report = collect(tmp_path / "a.bin", [placed(n, n + 1) for n in range(0, 400, 2)])
    assert "199:200 and 100 more" in report.describe()
    rows = (tmp_path / "a.bin.missing.csv").read_text().split()
    assert rows == ["start,stop", *(f"{n},{n + 1}" for n in range(1, 400, 2))]


@pytest.mark.parametrize("first", [0, 2**32 - 2])
def test_payloads_without_a_place_come_out_by_frame_number(tmp_path, first):
    pieces = [(1, b"bb"), (0, b"a"), (4, b"e"), (1, b"bb"), (6, b"g"), (7, None)]
    records = [burst(piece, frame=(first + n) % 2**32) for n, piece in pieces]
    records.append(burst(b"counted", frame=(first + 5) % 2**32, is_own=False))
    report = collect(tmp_path / "out", records)
    assert (tmp_path / "out").read_bytes() == b"abbeg" and not report.complete
    at = [(first + n) % 2**32 for n in (2, 7)]
    assert report.missing_frames == [[at[0], at[0] + 2, 3], [at[1], at[1] + 1, 5]]


def test_one_frame_number_with_two_payloads_is_not_whole(tmp_path):
    assert collect(tmp_path / "a", [burst(b"a"), burst(b"a")]).complete
    assert not collect(tmp_path / "b", [burst(b"a"), burst(b"b")]).complete


def test_a_payload_that_cannot_be_sent_is_refused(tmp_path):
    (path := tmp_path / "a").write_bytes(DATA)
    os.mkfifo(tmp_path / "pipe")
    for name, words in (("absent", "No such file"), ("pipe", "ordinary"), (".", "ordinary")):
        with pytest.raises(UserError, match=words):
            PayloadFile.of(tmp_path / name)
    with closing(FrameSource(Settings().waveform, PayloadFile.of(path))) as source:
        with pytest.raises(UserError, match="raise waveform.symbols"):
            source.change(
                with_changes(
                    Settings(), {"waveform.modulation": "bpsk", "waveform.symbols": 11}
                ).waveform
            )
        source.next_frame()
        path.write_bytes(DATA[::-1])
        os.utime(path, ns=(0, 0))
        with pytest.raises(UserError, match="changed while it was sent"):
            source.next_frame()
