"""Unique words and their energy."""

import math

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.waveform.numerology import PAPER, Numerology

WORDS = ("zero", "cazac", "barker", "ieee802.16", "bandlimited")

_BARKER_CODES = ("+", "+-", "++-", "++-+", "+++-+", "+++--+-", "+++---+--+-", "+++++--++-+-+")


def named_word(name: str, length: int = 16, numerology: Numerology = PAPER) -> Array:
    """The unscaled word.

    `cazac` is the Zadoff-Chu sequence of root 1, `barker` the longest Barker code that fits,
    followed by zeros, and `ieee802.16` the Frank sequence. `bandlimited` is `cazac` without what
    lies outside the numerology's band.
    """
    n = np.arange(length)
    if name == "zero":
        return np.zeros(length, complex)
    if name == "cazac":
        return np.exp(1j * np.pi * n * (n + length % 2) / length)
    if name == "bandlimited":
        slepians = _slepian_sequences(length, numerology)
        return slepians @ (slepians.conj().T @ named_word("cazac", length))
    if name == "barker":
        code = [code for code in _BARKER_CODES if len(code) <= length][-1].ljust(length)
        return np.array([{"+": 1, "-": -1, " ": 0}[chip] for chip in code], complex)
    if name == "ieee802.16":
        side = math.isqrt(length)
        if side**2 != length:
            raise SettingError(f"A Frank word needs a square length, not {length}: use cazac.")
        return np.exp(2j * np.pi * (n // side) * (n % side) / side)
    raise SettingError(f"There is no unique word {name!r}: use one of {', '.join(WORDS)}.")


def _slepian_sequences(length: int, numerology: Numerology) -> Array:
    """As columns, those that keep nearly all their energy in the band: ten for the paper's."""
    subcarriers = numerology.subcarriers[numerology.active_bins]
    width = (np.ptp(subcarriers) + 1) / numerology.dft_size
    centre = (subcarriers.min() + subcarriers.max()) / 2 / numerology.dft_size
    n = np.arange(length)
    # This matrix has the eigenvectors of the band's sinc matrix, with eigenvalues well apart.
    diagonal = ((length - 1) / 2 - n) ** 2 * np.cos(np.pi * width)
    _, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(n[1:] * (length - n[1:]) / 2, -1))
    # About length·width of them fit the band, and the last three of those leak.
    count = max(int(length * width) - 3, 1)
    return vectors[:, -count:] * np.exp(2j * np.pi * centre * n)[:, None]


def scale_word(word: Array, energy_fraction: float, other_energy: float) -> Array:
    """Give the word this fraction of the energy of a symbol whose rest has `other_energy`."""
    if not 0 <= energy_fraction < 1:
        raise SettingError(f"The word energy is {energy_fraction}: it must be from 0 to below 1.")
    norm = np.linalg.norm(word)
    if norm == 0:
        return word
    return word / norm * np.sqrt(other_energy * energy_fraction / (1 - energy_fraction))
