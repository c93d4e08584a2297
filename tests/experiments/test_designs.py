import json

import numpy as np
import pytest
import scipy.io
from typer.testing import CliRunner

from testbed.cli.main import app
from testbed.config import Settings, with_changes
from testbed.errors import UserError
from testbed.experiments.designs import parse_bins, plan_numerology
from testbed.waveform import PAPER, design_uw


def design(path, *arguments):
    command = ["design", "--json", "--out", str(path), *arguments]
    return json.loads(CliRunner().invoke(app, command, catch_exceptions=False).stdout)


@pytest.mark.parametrize("suffix", ["npz", "npy", "mat", "csv", "MAT"])
def test_an_export_loads_back_as_settings(tmp_path, suffix):
    design(tmp_path / f"my design.{suffix}", "--generator", "spread", "--word", "barker")
    files = {
        "waveform.generator": str(tmp_path / f"my design.{suffix}"),
        "waveform.unique_word": str(tmp_path / f"my design.word.{suffix}"),
    }
    loaded = with_changes(Settings(), files).waveform.frame_format().design
    expected = design_uw("barker", "spread")
    assert np.allclose(loaded.data_generator, expected.data_generator, atol=1e-12)
    assert np.allclose(loaded.word, expected.word, atol=1e-12)


@pytest.mark.parametrize(
    ("size", "generator"), [(128, "localized"), (32, "descent"), (32, "descent-random")]
)
def test_another_numerology_keeps_the_zero_word_at_the_least_cost(tmp_path, size, generator):
    facts = design(tmp_path / "g.mat", "--dft-size", str(size), "--generator", generator)
    matrix = scipy.io.loadmat(tmp_path / "g.mat")["data_generator"]
    spectra = np.zeros((size, facts["data_symbols"]), complex)
    spectra[facts["active_bins"]] = matrix
    assert np.abs(np.fft.ifft(spectra, axis=0)[-size // 4 :]).max() < 1e-12
    assert facts["cost"] == pytest.approx(facts["data_symbols"] / 2, rel=1e-4)
    assert json.loads((tmp_path / "g.json").read_text()) == facts


def test_bins():
    assert parse_bins("0, 27:29 -7,3-4", 64) == (0, 27, 28, 29, 57, 3, 4)
    assert plan_numerology(zero_bins="0,27:37") == PAPER


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--dft-size 100000", "from 8 to"),
        ("--dft-size 1024", "shorter --word-length"),
        ("--zero-bins 0:99", "outside the DFT"),
        ("--pilot-bins seven", "no bin"),
        ("--pilot-bins 0", "listed twice"),
        ("--word-length 60", "free bins"),
        ("--word-length 3 --redundant-bins 2,5", "as many"),
        ("--generator best", "descent-random"),
        ("--out design.txt", "must end in"),
    ],
)
def test_refusals_write_nothing(tmp_path, arguments, message):
    with pytest.raises(UserError, match=message):
        design(tmp_path / "g.npz", *arguments.split())
    assert not list(tmp_path.iterdir())


def test_overwriting_needs_force(tmp_path):
    (tmp_path / "g.word.csv").write_text("mine")
    with pytest.raises(UserError, match="--force"):
        design(tmp_path / "g.csv")
    design(tmp_path / "g.csv", "--force")
    assert len((tmp_path / "g.word.csv").read_text().splitlines()) == 16
