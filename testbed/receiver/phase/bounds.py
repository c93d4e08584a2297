"""Cramér-Rao bounds on the variance of CPE and CFO estimates.

One symbol is y = e^{jφ} H (k + G d) + v on the active bins, with the channel H known, the ICI taken
out and white noise v. The bounds differ in what an estimator may use:

- `pilots`: the pilot bins alone.
- `known`: all bins, with the data unknown and taken as Gaussian. For UW-OFDM that adds the word and
  the zero-word redundancy; for CP-OFDM it adds nothing.
- `data`: all bins, with the data known. The data's energy is taken at its mean.
"""

import numpy as np

from testbed.arrays import Array
from testbed.waveform.design import UwDesign
from testbed.waveform.numerology import PAPER, Numerology

BOUNDS = ("pilots", "known", "data")


def bin_noise_variance(snr_db: float | Array, numerology: Numerology = PAPER) -> Array:
    """σ_v² on a bin, where a CP-OFDM subcarrier has power 1 and the SNR is over the whole band."""
    return len(numerology.active_bins) / numerology.dft_size * 10 ** (-np.asarray(snr_db) / 10)


def cpe_bounds(
    channel: Array, noise_variance: float | Array, design: UwDesign | None = None
) -> dict[str, Array]:
    """The least variance of one symbol's phase in rad², for UW-OFDM or, without a design, CP-OFDM.

    `channel` holds H on all N bins along its last axis, and the result has its other axes.
    """
    numerology = design.numerology if design else PAPER
    gains = np.abs(channel[..., numerology.active_bins]) ** 2
    noise = np.broadcast_to(noise_variance, gains.shape[:-1])
    pilots = numerology.rows(numerology.pilot_bins)
    if design is None:
        on_pilots = gains[..., pilots].sum(-1)
        energies = (on_pilots, on_pilots, gains.sum(-1))
    else:
        known = gains * np.abs(design.known_spectrum) ** 2
        data = gains @ np.sum(np.abs(design.data_generator) ** 2, axis=1)
        total = known.sum(-1)
        energies = (known[..., pilots].sum(-1), total - _masked(gains, noise, design), total + data)
    with np.errstate(divide="ignore"):
        return {name: noise / (2 * energy) for name, energy in zip(BOUNDS, energies, strict=True)}


def _masked(gains: Array, noise: Array, design: UwDesign) -> Array:
    """The energy of Hk that unknown data hides: bᴴ(AᴴA + σ_v²I)⁻¹b with A = HG and b = AᴴHk."""
    generator = design.data_generator
    weighted = generator.conj().T * gains[..., None, :]
    gram = weighted @ generator + noise[..., None, None] * np.eye(generator.shape[1])
    overlap = weighted @ design.known_spectrum
    return np.sum(overlap.conj() * np.linalg.solve(gram, overlap[..., None])[..., 0], -1).real


def cfo_bound(
    cpe_variance: float | Array, symbols: int, symbol_samples: int, dft_size: int = 64
) -> float | Array:
    """The least variance of ε, in spacings², from one phase per symbol and an unknown first phase.

    It is that of a straight line's slope; `symbol_samples` is 64 for UW-OFDM and 80 for CP-OFDM.
    """
    radians_per_symbol = 2 * np.pi * symbol_samples / dft_size
    return 12 * cpe_variance / (radians_per_symbol**2 * symbols * (symbols**2 - 1))
