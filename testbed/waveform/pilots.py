"""Pilot symbols of a UW-OFDM symbol, and the search for those of least energy."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.waveform.generators import pilot_generator
from testbed.waveform.numerology import PAPER, Numerology

MAX_CANDIDATES = 10**8
_BATCH = 2**16
# A transmitter or receiver that starts up searches no more than this many at once.
_QUICK_CANDIDATES = 2**18
_TIE = 1e-9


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
    """Try every pilot vector. A common rotation keeps the energy, so the last index stays 0."""
    free = len(numerology.pilot_bins) - 1
    if alphabet < 1 or alphabet**free > MAX_CANDIDATES:
        raise SettingError(
            f"An alphabet of {alphabet} gives {alphabet**free} pilot vectors, and 1 to "
            f"{MAX_CANDIDATES} can be searched: choose another size."
        )
    start = Pilots(alphabet, (0,) * (free + 1))
    return _best_change(start, range(free), numerology, imbalance_cost=0)


@lru_cache(64)
def choose_pilots(alphabet: int, numerology: Numerology = PAPER, balanced: bool = False) -> Pilots:
    """The pilots of least energy, of all or of the balanced ones.

    An IQ image adds Σ conj(p_k·p_−k) to the pilots' sum; balanced pilots make that 0, as those of
    802.11a do. Where there are too many vectors to try, neighbouring pilots are improved in turn.
    """
    if balanced and (alphabet, numerology) == (20, PAPER):
        return Pilots(20, (1, 3, 12, 4))  # of several that tie, the one that the manual names
    free = len(numerology.pilot_bins) - 1
    group = max(size for size in range(free + 1) if alphabet**size <= _QUICK_CANDIDATES)
    pilots, before = Pilots(alphabet, (0,) * (free + 1)), None
    while pilots != before:
        before = pilots
        for first in range(free - group + 1):
            pilots = _best_change(pilots, range(first, first + group), numerology, 1e3 * balanced)
    if balanced and imbalance(pilots.symbols, numerology) > 1e-6:
        raise SettingError(
            f"No balanced pilots were found in an alphabet of {alphabet} for these pilot bins: "
            "use an even alphabet, and at least two pairs of bins at ±k."
        )
    return pilots


def imbalance(symbols: Array, numerology: Numerology = PAPER) -> Array:
    """|Σ p_k·p_−k|, of one pilot vector or of each column."""
    bins = np.array(numerology.pilot_bins)
    mirrors = (bins[:, None] + bins) % numerology.dft_size == 0
    return abs(np.sum(symbols * (mirrors @ symbols), axis=0))


def _best_change(
    pilots: Pilots, places: range, numerology: Numerology, imbalance_cost: float
) -> Pilots:
    """Try every value of the indices in `places`.

    Of vectors that tie, the last in lexical order is taken, whatever the rounding errors.
    """
    alphabet, generator = pilots.alphabet, pilot_generator(numerology)
    gram, count = generator.conj().T @ generator, alphabet ** len(places)
    least, best = np.inf, pilots
    for first in range(0, count, _BATCH):
        numbers = np.arange(first, min(first + _BATCH, count))
        indices = np.repeat(np.array(pilots.indices)[:, None], len(numbers), axis=1)
        for place in reversed(places):
            numbers, indices[place] = np.divmod(numbers, alphabet)
        symbols = np.exp(2j * np.pi * indices / alphabet)
        costs = np.sum(symbols.conj() * (gram @ symbols), axis=0).real
        if imbalance_cost:
            costs += imbalance_cost * imbalance(symbols, numerology)
        least = min(least, costs.min())
        if len(ties := np.flatnonzero(costs < least + _TIE)):
            best = Pilots(alphabet, tuple(indices[:, ties[-1]].tolist()))
    return best
