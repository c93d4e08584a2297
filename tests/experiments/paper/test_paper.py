"""`Recomputed` values are those of a separate implementation of the paper's equations."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from testbed.cli.main import app
from testbed.errors import UserError
from testbed.experiments.paper import model
from testbed.experiments.paper.figures import FIGURES
from testbed.experiments.paper.output import prepare_folder
from testbed.experiments.paper.values import WORDS, published_values
from testbed.waveform.design import design_uw
from testbed.waveform.ici import ici_matrix
from testbed.waveform.numerology import PAPER
from tests.experiments.figure_checks import assert_fit_for_a_paper

PUBLISHED = published_values()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("paper")


@pytest.fixture(scope="module")
def ours(folder):
    result = CliRunner().invoke(app, ["paper", "--json", "--out", str(folder)])
    assert result.exit_code == 0, result.exception
    return json.loads(result.stdout, parse_constant=pytest.fail)


def shapes(values, path=()):
    if not isinstance(values, dict):
        return {(path, np.shape(values))}
    return set().union(*(shapes(item, (*path, key)) for key, item in values.items()))


def test_the_shipped_values_are_the_papers_and_ours_have_their_layout(ours, shared):
    original = json.loads((shared / "paper" / "figures.json").read_text())
    assert all(PUBLISHED[key] == original[key] for key in original if key != "source")
    assert shapes(original) <= shapes(ours)


def test_every_figure_is_saved(ours, folder):
    for name in FIGURES:
        assert_fit_for_a_paper(folder, name, widths_inches=[3.5, 7.16])
    assert json.loads((folder / "values.json").read_text()) == ours
    prepare_folder(folder, force=False)


def test_someone_elses_files_need_force(tmp_path):
    (tmp_path / "cpe_error.png").write_text("mine")
    with pytest.raises(UserError, match="--force"):
        prepare_folder(tmp_path, force=False)
    prepare_folder(tmp_path, force=True)


def test_pilot_energies(ours):
    energies = [round(ours["pilot_energy"][size], 4) for size in ("2", "4", "6", "10", "20")]
    assert energies == [5.4633, 5.2423, 5.1969, 5.1864, 5.1783]
    assert ours["pilot_indices"]["20"] == [17, 14, 3, 0]


def test_ici_row(ours):
    assert ours["ici_row"]["magnitude"] == pytest.approx(
        PUBLISHED["ici_row"]["magnitude"], abs=1e-14
    )


def test_phase_offset_of_the_zero_word_is_one_percent_from_the_papers(ours):
    assert ours["phase_offset_rad"]["zero"][-1] == pytest.approx(-0.07849, abs=5e-6)
    assert PUBLISHED["phase_offset_rad"]["zero"][-1] == pytest.approx(-0.07931, abs=5e-6)


@pytest.mark.parametrize("word", WORDS)
def test_phase_offset_is_affine(ours, word):
    offsets = ours["phase_offset_rad"][word]
    assert offsets == pytest.approx(np.linspace(offsets[0], offsets[-1], 11), abs=1e-3)
    assert (abs(offsets[0]) > 0.01) == (word != "zero")


@pytest.mark.parametrize(("word", "misfit_db"), [("ieee802.16", 0.8), ("barker", 1.3)])
def test_approximation_error_has_the_papers_shape(ours, word, misfit_db):
    errors, theirs = ours["approximation_error_db"], PUBLISHED["approximation_error_db"]
    assert errors["frequency_mhz"] == theirs["frequency_mhz"]
    assert np.std(np.subtract(errors[word], theirs[word])) == pytest.approx(misfit_db, abs=0.05)


def test_ici_powers(ours):
    powers = ours["ici_power"]
    assert powers["data_cp"][-1] == pytest.approx(0.031437, abs=5e-7)
    assert powers["data_uw"][-1] == pytest.approx(0.018508, abs=5e-7)
    assert powers["pilot_cp"] == pytest.approx(PUBLISHED["ici_power"]["pilot_cp"], abs=1e-15)
    assert powers["pilot_uw"][-1] == pytest.approx(2.0e-5, abs=5e-7)


def test_cpe_errors(ours):
    errors = ours["cpe_error"]
    within = {"rel": 0.015}  # three standard errors at 10,000 channels
    assert errors["channels"] == 10_000
    assert errors["cp"][-1] == pytest.approx(0.0638, **within)
    assert errors["cp"] == pytest.approx(PUBLISHED["cpe_error"]["cp"], abs=1e-12, **within)
    assert errors["mean_square"]["cp"][-1] == pytest.approx(0.0064, rel=0.03)
    assert errors["localized"]["zero"][-1] == pytest.approx(0.0524, **within)
    assert errors["unit_scaling"]["localized"]["zero"][-1] == pytest.approx(0.0429, **within)
    assert errors["first_symbol"]["localized"]["zero"][-1] == pytest.approx(0.0599, rel=0.025)
    assert 1 - errors["localized"]["zero"][-1] / errors["cp"][-1] == pytest.approx(0.18, abs=0.01)


def test_descents_reach_the_closed_form(ours):
    runs = ours["descent"]
    assert runs["closed_form_cost"]["localized"] == pytest.approx(16)
    assert runs["permutation"]["cost"] == pytest.approx(16, abs=1e-6)
    assert runs["random"]["cost"] == pytest.approx(16, abs=1e-6)
    assert np.max(runs["permutation"]["magnitude"]) == pytest.approx(0.842, abs=1e-3)
    assert np.max(runs["random"]["magnitude"]) < 0.6
    assert np.max(ours["generator_magnitude"]["localized"]) == pytest.approx(0.834, abs=5e-4)


def test_the_vectorised_error_equals_the_plain_equations():
    rng, design, epsilon = np.random.default_rng(0), design_uw("barker"), 0.07
    channels, data = model.rayleigh_channels(rng, 1), model.qpsk(rng, (1, 3, 32))
    h, pilots = channels[0, PAPER.active_bins], PAPER.rows(PAPER.pilot_bins)

    def estimate(spectrum, offset, cpe=0.0):
        ici = ici_matrix(offset)[np.ix_(PAPER.active_bins, PAPER.active_bins)]
        equalised = np.exp(1j * cpe) * (ici @ (h * spectrum)) / h
        return np.angle(np.vdot(design.pilots, (np.abs(h) ** 2 * equalised)[pilots]))

    truth = 2 * np.pi * epsilon * (64 * np.arange(3) + 16 + 31.5) / 64
    spectra = design.spectra(data[0])[:, PAPER.active_bins]
    raw = np.array([estimate(x, epsilon, cpe) for x, cpe in zip(spectra, truth, strict=True)])
    q = estimate(design.known_spectrum, 0)
    m = (estimate(design.known_spectrum, 0.1) - q) / 0.1
    compensated = raw - m * (raw[0] - q) / (2 * np.pi * 47.5 / 64 + m) - q
    errors = model.Link(channels, design.pilots, np.array([epsilon])).cpe_errors_rad(design, data)
    assert errors.ravel() == pytest.approx(compensated - truth)
