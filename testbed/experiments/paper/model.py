"""The paper's idealised link: y_l = e^{jφ_l} Λ H (G_d d_l + k), with H known and no noise."""

import numpy as np

from testbed.arrays import Array
from testbed.waveform.design import UwDesign
from testbed.waveform.ici import ici_matrix
from testbed.waveform.numerology import PAPER

SAMPLE_RATE_HZ = 20e6
DELAY_SPREAD_SAMPLES = 2.0
FIT_EPSILON = 0.1
"""m and q are those of the line through φ_p at 0 and here."""
_FIRST_CPE_PER_EPSILON = 2 * np.pi * (PAPER.word_length + (PAPER.dft_size - 1) / 2) / PAPER.dft_size


def cp_reference() -> UwDesign:
    """CP-OFDM as the paper models it: identity generators, pilots of all ones and no word."""
    identity = np.eye(len(PAPER.active_bins), dtype=complex)
    data, pilots = (identity[:, PAPER.rows(b)] for b in (PAPER.non_pilot_bins, PAPER.pilot_bins))
    return UwDesign(PAPER, data, pilots, np.ones(pilots.shape[1]), np.zeros(PAPER.word_length))


def rayleigh_channels(rng: np.random.Generator, count: int) -> Array:
    """H on N bins for `count` unit-energy draws of 16 taps with a delay spread of 100 ns."""
    amplitudes = np.exp(-np.arange(PAPER.word_length) / DELAY_SPREAD_SAMPLES / 2)
    taps = amplitudes * rng.standard_normal((count, 2 * len(amplitudes))).view(complex)
    return np.fft.fft(taps / np.linalg.norm(taps, axis=1, keepdims=True), PAPER.dft_size)


def qpsk(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    return np.exp(0.5j * np.pi * (np.arange(4) + 0.5))[rng.integers(4, size=shape)]


def _pilot_leakage(epsilon: float) -> Array:
    """E_p Λ_stat: what each active bin adds to each pilot bin."""
    return ici_matrix(epsilon)[list(PAPER.pilot_bins)][:, PAPER.active_bins]


class Link:
    """The pilot estimator arg(pᴴ W p̂) with W = |H_p|², for many channels and offsets at once."""

    def __init__(self, channels: Array, pilots: Array, epsilons: Array) -> None:
        self._epsilons = epsilons
        leakage = np.stack([_pilot_leakage(e) for e in (*epsilons, 0, FIT_EPSILON)], axis=-1)
        weights = np.conj(pilots * channels[:, PAPER.pilot_bins])
        # pᴴ W E_p H⁻¹ Λ_stat H, of shape (channels, active bins, offsets).
        combiners = np.tensordot(weights, leakage, 1) * channels[:, PAPER.active_bins, None]
        self._combiners, self._at_fit_points = combiners[..., :-2], combiners[..., -2:]

    def phase_offsets_rad(self, design: UwDesign) -> Array:
        """φ_p, channels by ε: the estimate for a symbol without data or CPE."""
        return np.angle(design.known_spectrum @ self._combiners)

    def cpe_errors_rad(self, design: UwDesign, data: Array, compensate: bool = True) -> Array:
        """Of shape (channels, symbols, ε), for data of shape (channels, symbols, N_d).

        Compensation subtracts m·ε̂ + q, with ε̂ taken from symbol 0.
        """
        spectra = np.tensordot(data, design.data_generator.T, 1) + design.known_spectrum
        # The CPE multiplies this sum, so the sum's own angle is the error of the estimate.
        errors = np.angle(spectra @ self._combiners)
        if not compensate:
            return errors
        intercept, fitted = np.angle(design.known_spectrum @ self._at_fit_points).T[..., None]
        slope = _wrap(fitted - intercept) / FIT_EPSILON
        first = _wrap(errors[:, 0] + _FIRST_CPE_PER_EPSILON * self._epsilons - intercept)
        estimates = first / (_FIRST_CPE_PER_EPSILON + slope)
        return _wrap(errors - (slope * estimates + intercept)[:, None])


def _wrap(phase_rad: Array) -> Array:
    return phase_rad - 2 * np.pi * np.rint(phase_rad / (2 * np.pi))


def approximation_error_db(design: UwDesign, epsilon: float) -> Array:
    """On each active bin, the word's leakage from the zero bins over the modelled signal; H = I."""
    ici = ici_matrix(epsilon)[PAPER.active_bins]
    active, zero = ici[:, PAPER.active_bins], list(PAPER.zero_bins)
    signal = np.sum(np.abs(active @ design.data_generator) ** 2, axis=1)
    signal += np.abs(active @ design.known_spectrum) ** 2
    return 10 * np.log10(np.abs(ici[:, zero] @ design.word_spectrum[zero]) ** 2 / signal)


def data_ici_power(design: UwDesign, epsilon: float) -> float:
    """σ²_d,ICI: the mean power that the data leaks onto a pilot; H = I."""
    leaked = _pilot_leakage(epsilon) @ design.data_generator
    return float(np.sum(np.abs(leaked) ** 2) / len(leaked))


def pilot_ici_power(design: UwDesign, epsilon: float) -> float:
    """σ²_p,ICI: the mean power that the other pilots leak onto a pilot; H = I."""
    leaked = _pilot_leakage(epsilon) @ design.pilot_generator
    np.fill_diagonal(leaked, 0)
    return float(np.mean(np.abs(leaked @ design.pilots) ** 2))
