"""Pilot symbols of a UW-OFDM symbol, and the search for those of least energy."""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.waveform.generators import pilot_generator
from testbed.waveform.numerology import PAPER, Numerology

MAX_CANDIDATES = 10**8
_BATCH = 2**16


@dataclass(frozen=True)
class Pilots:
    """p[i] = exp(j2π·indices[i] / alphabet). The default is the paper's choice."""

    alphabet: int = 20
    indices: tuple[int, ...] = (17, 14, 3, 0)

    def __post_init__(self) -> None:
        if not all(0 <= index < self.alphabet for index in self.indices):
            raise SettingError(
                f"Pilot indices {list(self.indices)} must be from 0 to {self.alphabet - 1}, "
                f"as the pilot alphabet has {self.alphabet} points."
            )

    @property
    def symbols(self) -> Array:
        return np.exp(2j * np.pi * np.array(self.indices) / self.alphabet)

    def energy(self, numerology: Numerology = PAPER) -> float:
        """N·E_p = pᴴ G_pᴴ G_p p."""
        return float(np.linalg.norm(pilot_generator(numerology) @ self.symbols) ** 2)


def search_pilots(alphabet: int, numerology: Numerology = PAPER) -> Pilots:
    """Try every pilot vector. A common rotation keeps the energy, so the last index stays 0.

    Of vectors that tie, the last in lexical order is taken, whatever the rounding errors.
    """
    shape = (alphabet,) * (len(numerology.pilot_bins) - 1) + (1,)
    count = alphabet ** (len(shape) - 1)
    if alphabet < 1 or count > MAX_CANDIDATES:
        raise SettingError(
            f"An alphabet of {alphabet} gives {count} pilot vectors, and 1 to {MAX_CANDIDATES} "
            "can be searched: choose another size."
        )
    generator = pilot_generator(numerology)
    gram = generator.conj().T @ generator
    least, best = np.inf, Pilots()
    for first in range(0, count, _BATCH):
        indices = np.array(np.unravel_index(np.arange(first, min(first + _BATCH, count)), shape))
        symbols = np.exp(2j * np.pi * indices / alphabet)
        energies = np.sum(symbols.conj() * (gram @ symbols), axis=0).real
        least = min(least, energies.min())
        if len(ties := np.flatnonzero(energies < least + 1e-9)):
            best = Pilots(alphabet, tuple(indices[:, ties[-1]].tolist()))
    return best
