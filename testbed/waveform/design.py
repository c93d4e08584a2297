"""A complete symbol design: where data, pilots and word go."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.waveform.generators import GENERATORS, custom_generator, pilot_generator
from testbed.waveform.numerology import PAPER, Numerology
from testbed.waveform.pilots import Pilots
from testbed.waveform.words import named_word, scale_word

DEFAULT_WORD_ENERGY = 4 / 52


@dataclass(frozen=True, eq=False)
class UwDesign:
    """The symbol x = F⁻¹B(G_d d + G_p p) + [0; x_u], with F the unnormalised DFT."""

    numerology: Numerology
    data_generator: Array
    """G_d, active bins by N_d."""
    pilot_generator: Array
    """G_p, active bins by N_p."""
    pilots: Array
    """p."""
    word: Array
    """x_u, N_u time samples."""

    @cached_property
    def word_spectrum(self) -> Array:
        """x̃_u on all N bins."""
        return np.fft.fft(np.pad(self.word, (self.numerology.dft_size - len(self.word), 0)))

    @cached_property
    def known_spectrum(self) -> Array:
        """k = G_p p + Bᵀx̃_u on the active bins: what every symbol has in common."""
        return self.pilot_generator @ self.pilots + self.word_spectrum[self.numerology.active_bins]

    def spectra(self, data: Array) -> Array:
        """Symbols by N bins, from symbols by N_d data values."""
        spectra = np.tile(self.word_spectrum, (len(data), 1))
        spectra[:, self.numerology.active_bins] = data @ self.data_generator.T + self.known_spectrum
        return spectra


def design_uw(
    word: str | Array = "cazac",
    generator: str | Array = "localized",
    word_energy: float = DEFAULT_WORD_ENERGY,
    pilots: Pilots | None = None,
    numerology: Numerology = PAPER,
) -> UwDesign:
    """Build a design from names or arrays. `word_energy` is a fraction of the symbol energy."""
    pilots = pilots or Pilots()
    if len(pilots.indices) != len(numerology.pilot_bins):
        raise SettingError(f"Give {len(numerology.pilot_bins)} pilot indices, one per pilot bin.")
    if not isinstance(generator, str):
        data_generator = custom_generator(generator, numerology)
    elif generator in GENERATORS:
        data_generator = GENERATORS[generator](numerology)
    else:
        raise SettingError(f"There is no generator {generator!r}: use {', '.join(GENERATORS)}.")

    length = numerology.word_length
    if isinstance(word, str):
        word = named_word(word, length, numerology)
    samples = np.ravel(word).astype(complex)
    if len(samples) != length or not np.isfinite(samples).all():
        raise SettingError(f"The unique word has {len(samples)} values: give {length} finite ones.")
    other_energy = (
        len(numerology.non_pilot_bins) + pilots.energy(numerology)
    ) / numerology.dft_size
    return UwDesign(
        numerology,
        data_generator,
        pilot_generator(numerology),
        pilots.symbols,
        scale_word(samples, word_energy, other_energy),
    )
