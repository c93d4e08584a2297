import json

import numpy as np
import pytest

from testbed.errors import SettingError
from testbed.waveform import PAPER, Numerology, Pilots, design_uw, search_pilots
from testbed.waveform.generators import (
    GENERATORS,
    custom_generator,
    localized_generator,
    pilot_generator,
)
from testbed.waveform.ici import ici_matrix
from testbed.waveform.words import WORDS, named_word

SMALL = Numerology(32, (0, 14, 15, 16, 17, 18), (5, 27), (2, 9, 13, 19, 23, 30))
LARGE = Numerology(
    128, (0, *range(59, 70)), (11, 39, 89, 117), (*range(2, 58, 8), *range(71, 127, 7))
)


def time_domain(matrix, numerology):
    full = np.zeros((numerology.dft_size, matrix.shape[1]), complex)
    full[numerology.active_bins] = matrix
    return np.fft.ifft(full, axis=0, norm="ortho")


@pytest.mark.parametrize(
    ("alphabet", "energy"), [(2, 5.4633), (4, 5.2423), (6, 5.1969), (10, 5.1864), (20, 5.1783)]
)
def test_pilot_search_finds_the_papers_energies(alphabet, energy):
    assert round(search_pilots(alphabet).energy(), 4) == energy


def test_default_pilots_are_the_search_result():
    assert search_pilots(20) == Pilots() == Pilots(20, (17, 14, 3, 0))


@pytest.mark.parametrize("numerology", [PAPER, SMALL, LARGE])
@pytest.mark.parametrize("build", [*GENERATORS.values(), pilot_generator])
def test_generators_keep_the_zero_word(numerology, build):
    tail = time_domain(build(numerology), numerology)[-numerology.word_length :]
    assert np.abs(tail).max() < 1e-12


@pytest.mark.parametrize("numerology", [PAPER, SMALL, LARGE])
@pytest.mark.parametrize("name", GENERATORS)
def test_data_has_the_power_of_cp_ofdm_and_avoids_the_pilots(numerology, name):
    generator = GENERATORS[name](numerology)
    assert np.linalg.norm(generator) ** 2 == pytest.approx(len(numerology.non_pilot_bins))
    assert not generator[numerology.rows(numerology.pilot_bins)].any()


@pytest.mark.parametrize(("name", "largest"), [("localized", 0.834), ("spread", 0.3)])
def test_optimal_generators_have_orthogonal_columns(name, largest):
    generator = GENERATORS[name](PAPER)
    np.testing.assert_allclose(generator.conj().T @ generator, 1.5 * np.eye(32), atol=1e-12)
    peak = np.abs(generator).max() / np.sqrt(1.5)
    assert peak == pytest.approx(largest, abs=1e-3) if name == "localized" else peak < largest


def test_ici_row_is_the_papers(shared):
    published = json.loads((shared / "paper" / "figures.json").read_text())["ici_row"]
    row = np.abs(ici_matrix(published["epsilon"])[published["row"]])
    np.testing.assert_allclose(row, published["magnitude"], atol=1e-13)


@pytest.mark.parametrize("word", WORDS[1:])
@pytest.mark.parametrize("fraction", [4 / 52, 0.3])
def test_word_has_its_share_of_the_symbol_energy(word, fraction):
    design = design_uw(word, word_energy=fraction)
    data = np.sqrt(32) * np.concatenate([np.eye(32), -np.eye(32)])  # unit covariance, zero mean
    symbols = np.fft.ifft(design.spectra(data))
    np.testing.assert_allclose(symbols[:, 48:], np.tile(design.word, (64, 1)), atol=1e-12)
    energy = np.mean(np.abs(symbols) ** 2, axis=0)
    assert energy[48:].sum() / energy.sum() == pytest.approx(fraction)


@pytest.mark.parametrize(("word", "length"), [("cazac", 16), ("cazac", 15), ("ieee802.16", 16)])
def test_polyphase_words_have_a_flat_spectrum(word, length):
    np.testing.assert_allclose(np.abs(np.fft.fft(named_word(word, length))), np.sqrt(length))


def test_barker_word_has_sidelobes_of_one():
    word = named_word("barker")
    assert sorted(np.abs(np.correlate(word, word, "full")))[-2:] == [1, 13]


def test_custom_generator_is_read_in_any_row_layout_and_scale():
    generator = localized_generator()
    full = np.zeros((64, 32), complex)
    full[PAPER.active_bins] = generator
    for matrix in (generator, 3 * full, full[PAPER.non_pilot_bins] / 7):
        np.testing.assert_allclose(custom_generator(matrix), generator, atol=1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: custom_generator(np.eye(48)[:, :32]), "last 16 samples"),
        (lambda: custom_generator(np.eye(52)[:, :32]), "pilot or zero"),
        (lambda: custom_generator(np.ones((52, 32))), "independent"),
        (lambda: custom_generator(np.eye(5)), "52x32"),
        (lambda: design_uw(np.ones(15)), "give 16"),
        (lambda: design_uw("gold"), "cazac"),
        (lambda: Numerology(pilot_bins=(0, 7)), "listed twice"),
        (lambda: Numerology(dft_size=32), "outside"),
        (lambda: search_pilots(1000), "can be searched"),
    ],
)
def test_bad_designs_are_refused_with_the_reason(build, message):
    with pytest.raises(SettingError, match=message):
        build()
