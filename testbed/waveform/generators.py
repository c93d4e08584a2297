"""Generator matrices whose symbols end in N_u zero samples, which the unique word then fills.

Each has one row per active bin. Data generators are scaled as in the paper, to
tr(G_dᴴ G_d) = N_d + N_r: the data power per subcarrier of the CP-OFDM reference.
"""

from collections.abc import Callable

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.waveform.numerology import PAPER, Numerology

MAX_CONDITION = 1e8
# Relative to the symbol's amplitude; passes a matrix that was saved with four decimals.
ZERO_WORD_TOLERANCE = 1e-3


def tail_matrix(numerology: Numerology = PAPER) -> Array:
    """The last N_u rows of F⁻¹B, which take a spectrum to the end of its symbol."""
    size = numerology.dft_size
    tail = np.arange(size - numerology.word_length, size)
    return np.exp(2j * np.pi * (np.outer(tail, numerology.active_bins) % size) / size) / size


def scale_data_generator(generator: Array, numerology: Numerology = PAPER) -> Array:
    return generator * np.sqrt(len(numerology.non_pilot_bins)) / np.linalg.norm(generator)


def systematic_generator(numerology: Numerology = PAPER) -> Array:
    """G_d = B_p P [I; T_d] with T_d = -M₂₂⁻¹ M₂₁: data on its own bins, redundancy on I_r."""
    tail = tail_matrix(numerology)
    data = numerology.rows(numerology.data_bins)
    redundant = numerology.rows(numerology.redundant_bins)
    if np.linalg.cond(tail[:, redundant]) > MAX_CONDITION:
        raise SettingError("The redundant bins are too close together: spread them over the band.")
    generator = np.zeros((tail.shape[1], len(data)), complex)
    generator[data] = np.eye(len(data))
    generator[redundant] = -np.linalg.solve(tail[:, redundant], tail[:, data])
    return scale_data_generator(generator, numerology)


def localized_generator(numerology: Numerology = PAPER) -> Array:
    """G'_d: the polar factor of the systematic matrix.

    Orthogonal columns of equal norm minimise the paper's cost, and the polar factor is unique,
    so it is the same on every host.
    """
    rows = numerology.rows(numerology.non_pilot_bins)
    generator = systematic_generator(numerology)
    left, _, right = np.linalg.svd(generator[rows], full_matrices=False)
    generator[rows] = left @ right
    return scale_data_generator(generator, numerology)


def spread_generator(numerology: Numerology = PAPER) -> Array:
    """G''_d: G'_d times the unitary DFT matrix, which spreads each data symbol over the band."""
    return np.fft.fft(localized_generator(numerology), axis=1, norm="ortho")


def pilot_generator(numerology: Numerology = PAPER) -> Array:
    """G_p = P_p [I; T_p] with T_p = -M₂₂† M₂₁, the least energy that keeps the zero word."""
    tail = tail_matrix(numerology)
    pilots = numerology.rows(numerology.pilot_bins)
    others = numerology.rows(numerology.non_pilot_bins)
    generator = np.zeros((tail.shape[1], len(pilots)), complex)
    generator[pilots] = np.eye(len(pilots))
    generator[others] = -np.linalg.pinv(tail[:, others]) @ tail[:, pilots]
    return generator


def custom_generator(matrix: Array, numerology: Numerology = PAPER) -> Array:
    """Check and scale a user's G_d, whose rows are all bins, the active or the non-pilot ones."""
    layouts = (np.arange(numerology.dft_size), numerology.active_bins, numerology.non_pilot_bins)
    columns = len(numerology.data_bins)
    bins = next((bins for bins in layouts if matrix.shape == (len(bins), columns)), None)
    if bins is None:
        shapes = ", ".join(f"{len(bins)}x{columns}" for bins in layouts)
        found = "x".join(map(str, matrix.shape))
        raise SettingError(f"The generator matrix is {found}: its shape must be one of {shapes}.")
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix) < columns:
        raise SettingError("The generator matrix needs finite entries and independent columns.")

    full = np.zeros((numerology.dft_size, columns), complex)
    full[bins] = matrix / np.linalg.norm(matrix)
    reserved = list(numerology.zero_bins + numerology.pilot_bins)
    if np.linalg.norm(full[reserved]) > ZERO_WORD_TOLERANCE:
        raise SettingError(
            "The generator matrix puts data on pilot or zero subcarriers: those rows must be "
            "zero, with rows in DFT bin order."
        )
    full[reserved] = 0
    generator = full[numerology.active_bins]
    leak = np.linalg.norm(tail_matrix(numerology) @ generator) * np.sqrt(numerology.dft_size)
    if leak > ZERO_WORD_TOLERANCE:
        raise SettingError(
            f"The generator matrix leaves {leak:.1%} of the amplitude in the last "
            f"{numerology.word_length} samples, which must be zero. Check that its rows are in "
            "DFT bin order and that it was saved with enough digits."
        )
    return scale_data_generator(generator, numerology)


GENERATORS: dict[str, Callable[[Numerology], Array]] = {
    "localized": localized_generator,
    "spread": spread_generator,
    "systematic": systematic_generator,
}
