"""`uwofdm report`, and the folders of the released version."""

import csv
import json
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from testbed.cli.main import app
from testbed.errors import UserError
from testbed.experiments import style
from testbed.experiments.sweep.output.table import notes_of, table_rows

RELEASED = Path(__file__).parents[2] / "released/fa7ddf0/sweep"
SAME_COMMAND = ("sweep", "--vary", "snr=10,20", "--frames", 20, "--workers", 1, "--no-report")


def uwofdm(*arguments):
    result = CliRunner().invoke(app, [*map(str, arguments), "--json"], catch_exceptions=False)
    return json.loads(result.stdout)


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "old")


@pytest.fixture(autouse=True)
def drawn(monkeypatch):
    """The label of each figure's x axis. Writing the files is slow, and tested with the command."""
    labels = {}

    def save_figure(figure, folder, name, title):
        labels[name] = figure.axes[-1].get_xlabel()
        (folder / f"{name}.png").touch()

    monkeypatch.setattr(style, "save_figure", save_figure)
    return labels


def test_a_released_folder_is_redrawn_and_its_results_are_left_alone(released, drawn):
    (released / "report.html").write_text("<pre>uwofdm sweep --vary &#x27;a&lt;b&#x27;</pre>")
    (gain,) = uwofdm("report", released, "--target", "ber=1%")["gains"]
    assert 10.45 < gain["uw"]["ebn0_db"] < 20.45 and gain["gain_db_ci95"] is None
    assert drawn["ber_ebn0"].startswith("Eb/N0") and drawn["cpe_error"] == "SNR (dB)"
    report = (released / "report.html").read_text()
    assert all(text in report for text in ("a&lt;b", "earlier version", "No interval"))
    for name in ("results.json", "results.csv", "plan.json"):
        assert (released / name).read_bytes() == (RELEASED / name).read_bytes()


def test_a_released_sweep_resumes_and_says_which_points_are_older(released):
    (released / "points/00001.json").unlink()
    old, new = uwofdm(*SAME_COMMAND, "-o", released)["points"]
    assert old["uw"] == json.loads((RELEASED / "points/00000.json").read_text())["uw"]
    assert "earlier version" in old["notes"][0] and not new["notes"]
    assert uwofdm(*SAME_COMMAND, "-o", released)["points"] == [old, new]
    with pytest.raises(UserError, match="doppler_hz was 0.0"):
        uwofdm(*SAME_COMMAND, "-o", released, "--set", "channel.doppler_hz=5")


def test_csv_columns_keep_their_places(tmp_path):
    uwofdm(*SAME_COMMAND, "-o", tmp_path)
    old, new = (
        next(csv.reader((folder / "results.csv").read_text().splitlines()))
        for folder in (RELEASED, tmp_path)
    )
    assert new[: len(old)] == old and {"clipped_samples", "acp_db"} < set(new)


def test_only_what_was_swept_goes_along_x(tmp_path, drawn):
    uwofdm(
        "sweep", "--vary", "snr=5", "--vary", "word=zero,barker", *SAME_COMMAND[3:], "-o", tmp_path
    )
    (tmp_path / "ber_ebn0.png").touch()
    uwofdm("report", tmp_path)
    assert set(drawn.values()) == {"word", "frequency (MHz)", "PAPR at 4× oversampling (dB)"}
    assert not (tmp_path / "ber_ebn0.png").exists()
    with pytest.raises(UserError, match="needs a curve"):
        uwofdm("report", tmp_path, "--target", "fer=0.1")


def test_an_unfinished_sweep_is_drawn_elsewhere_with_a_warning(released, tmp_path, caplog):
    for name in ("results.json", "points/00001.json"):
        (released / name).unlink()
    assert len(uwofdm("report", released, "-o", tmp_path / "new")["points"]) == 1
    assert "1 of 2 points are measured" in caplog.text and not (released / "report.html").exists()
    with pytest.raises(UserError, match="report.html exists"):
        uwofdm("report", released, "-o", tmp_path / "new")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "format 2"),
        ({"points": []}, "no point"),
        ({"points": [{"values": {}}]}, "not as a sweep writes"),
        ({"vary": 3}, "not a sweep's folder"),
    ],
)
def test_a_damaged_folder_is_refused(released, change, message):
    summary = json.loads((released / "results.json").read_text())
    (released / "results.json").write_text(json.dumps(summary | change))
    with pytest.raises(UserError, match=message):
        uwofdm("report", released)


def test_link_and_verdict_reach_the_table_and_each_kind_of_caveat_is_noted_once():
    summary = json.loads((RELEASED / "results.json").read_text())
    for point, level in zip(summary["points"], (-25, -24), strict=True):
        point["link"] = {"distortion_db": {"uw": -25, "cp": -29}, "response": {"level_db": [0]}}
        caveats = [{"code": "tones", "text": f"A tone of {level} dBc."}]
        point["verdict"] = {"estimator": "pilot", "winner": None, "caveats": caveats}
    uw, cp, *_ = table_rows(summary["points"])
    assert (uw["link_distortion_db"], cp["link_distortion_db"]) == (-25, -29)
    assert uw["verdict_caveats"] == "tones" and "link_response" not in uw
    assert notes_of(summary) == ["At 2 of 2 points: A tone of -25 dBc."]
