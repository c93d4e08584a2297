import csv
import json

import numpy as np
import pytest
import scipy.io

from testbed.config import Settings
from testbed.errors import UserError
from testbed.receiver import BurstRecord, Receiver
from testbed.recordings.export import ResultsWriter, mat_columns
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


def test_refusals(tmp_path):
    (tmp_path / "a.csv").write_text("precious")
    with pytest.raises(UserError, match="--force"):
        ResultsWriter(tmp_path / "a.csv")
    with pytest.raises(UserError, match=".csv, .jsonl, .mat"):
        ResultsWriter(tmp_path / "a.xlsx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
