import csv
import json
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
import scipy.io

from testbed.config import Settings
from testbed.errors import UserError
from testbed.receiver import BurstRecord, Receiver
from testbed.recordings.export import ResultsWriter, mat_columns
from testbed.recordings.generate import generate_recording
from tests.recordings.live_run import link


@pytest.fixture(scope="module")
def records():
    late = BurstRecord("unknown", 2**40, 320, float("nan"), 3.0, note="=1+1, é")
    late.cpe_mae_rad["mine"] = 0.25
    return [*Receiver().feed(np.pad(link(Settings(), [5]), (0, 999))), late]


def export(path, records):
    with ResultsWriter(path) as writer:
        for record in records:
            writer.write([record])
    return path


def test_json_lines(records, tmp_path):
    lines = export(tmp_path / "a.jsonl", records).read_text().splitlines()
    assert list(map(json.loads, lines)) == [record.to_json() for record in records]


def test_csv_gains_columns_and_keeps_text_text(records, tmp_path):
    with export(tmp_path / "a.CSV", records).open(encoding="utf-8") as file:
        uw, cp, late = csv.DictReader(file)
    assert (uw["waveform"], uw["frame"], uw["crc_ok"], uw["format_symbols"]) == (
        "uw",
        "5",
        "1",
        "50",
    )
    assert float(cp["cpe_mae_rad_pilot"]) == records[1].cpe_mae_rad["pilot"]
    assert [row["cpe_mae_rad_mine"] for row in (uw, cp, late)] == ["", "", "0.25"]
    assert (late["note"], late["cfo_hz"]) == ("'=1+1, é", "")


def test_mat(records, tmp_path):
    mat = scipy.io.loadmat(export(tmp_path / "a.mat", records), squeeze_me=True)
    assert list(mat["waveform"]) == ["uw", "cp", "unknown"]
    assert list(mat["start"]) == [record.start for record in records]
    np.testing.assert_array_equal(mat["cpe_mae_rad_mine"], [np.nan, np.nan, 0.25])
    np.testing.assert_array_equal(mat["cpe_rad_pilot"][1], records[1].cpe_rad["pilot"])
    assert mat["note"][2] == "=1+1, é"
    assert scipy.io.loadmat(export(tmp_path / "none.mat", []))["cfo_hz"].size == 0


def test_a_full_mat_file_keeps_what_it_has(records, tmp_path, monkeypatch):
    monkeypatch.setattr(mat_columns, "MAX_VARIABLE_BYTES", 1000)
    monkeypatch.setattr(mat_columns, "_BATCH_ROWS", 1)
    with pytest.raises(UserError, match="full after 2 bursts"):
        export(tmp_path / "a.mat", records[:2] * 2)
    assert scipy.io.loadmat(tmp_path / "a.mat")["start"].shape == (2, 1)


@dataclass(slots=True, eq=False)
class Extended(BurstRecord):
    inner: float = field(default=1.5, metadata={"exported": False})
    label: str | None = None


def test_new_fields_come_last_and_internal_ones_not_at_all(tmp_path):
    records = [Extended("uw", 0, 1, np.float32(0.5), np.inf, epoch=3, label=x) for x in (None, "a")]
    line = json.loads(export(tmp_path / "a.jsonl", records).read_text().splitlines()[1])
    assert [line[key] for key in ("cfo_hz", "snr_db", "epoch", "label")] == [0.5, None, 3, "a"]
    _, row = csv.DictReader(export(tmp_path / "a.csv", records).read_text().splitlines())
    assert list(row.items())[-1] == ("label", "a")
    assert [row[key] for key in ("cfo_hz", "snr_db", "epoch")] == ["0.5", "", "3"]
    mat = scipy.io.loadmat(export(tmp_path / "a.mat", records), squeeze_me=True)
    assert (mat["label"][1], list(mat["epoch"])) == ("a", [3, 3])
    assert not {"inner", "detail"} & {*line, *row, *mat}


@pytest.mark.parametrize("note", ['null, "true"', "two\nlines", "a\rb", "bad \udcff name"])
def test_any_note_survives(note, records, tmp_path):
    noted = [replace(records[0], note=note)]
    assert json.loads(export(tmp_path / "a.jsonl", noted).read_text())["note"] == note
    with export(tmp_path / "a.csv", noted).open(newline="") as file:
        assert [row["note"] for row in csv.DictReader(file)] == [note.replace("\udcff", "?")]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.mat", "a.h5"])
@pytest.mark.parametrize("room", [0, 1100])
@pytest.mark.parametrize("has_earlier", [False, True])
def test_a_full_disk_leaves_the_folder_as_it_was(
    name, room, has_earlier, records, room_for, tmp_path
):
    if has_earlier:
        (tmp_path / name).write_text("precious")
    before = contents(tmp_path)
    refusal = pytest.raises(UserError, match=f"Cannot write {tmp_path / name}: File too large")
    with refusal, room_for(room), ResultsWriter(tmp_path / name, force=True) as writer:
        writer.write(records)
    assert contents(tmp_path) == before


def test_a_disk_that_fills_later_costs_neither_the_rows_nor_the_earlier_file(
    records, room_for, tmp_path
):
    (tmp_path / "a.csv").write_text("precious")
    refusal = pytest.raises(UserError, match=r"first 2 burst\(s\) are in .*a.partial.csv")
    with refusal, room_for(4000), ResultsWriter(tmp_path / "a.csv", force=True) as writer:
        writer.write(records[:2])
        writer.write(records[:2] * 9)
    assert (tmp_path / "a.csv").read_text() == "precious"
    assert (tmp_path / "a.partial.csv").read_text().count("\n") == 3
    with ResultsWriter(tmp_path / "a.csv", force=True) as writer:
        writer.write(records[:1])
    assert [text.count(b"\n") for _, text in sorted(contents(tmp_path).items())] == [2, 3]


@pytest.mark.parametrize("room", [0, 20_000])
def test_a_recording_that_fails_keeps_the_earlier_one(room, room_for, tmp_path):
    generate_recording(tmp_path / "a", Settings(), 1)
    before = contents(tmp_path)
    with pytest.raises(UserError, match="Cannot write"), room_for(room):
        generate_recording(tmp_path / "a", Settings(), 2, force=True)
    assert contents(tmp_path) == before
    generate_recording(tmp_path / "a", Settings(), 2, force=True)
    assert contents(tmp_path).keys() == before.keys() and contents(tmp_path) != before


def test_refusals(tmp_path):
    (tmp_path / "a.csv").write_text("precious")
    with pytest.raises(UserError, match="--force"):
        ResultsWriter(tmp_path / "a.csv")
    with pytest.raises(UserError, match=".csv, .jsonl, .mat"):
        ResultsWriter(tmp_path / "a.xlsx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
