"""The 802.11a training fields and subcarrier plan. Spectra are in DFT bin order."""

import numpy as np

from testbed.arrays import Array
from testbed.waveform.numerology import PAPER, Numerology

DFT_SIZE, GUARD, CP_STRIDE = 64, 16, 80
STF_SAMPLES, PREAMBLE_SAMPLES = 160, 320
FIRST_LTF_SYMBOL = 192
"""Where the first of the two long training symbols starts."""

ACTIVE_BINS = PAPER.active_bins
SUBCARRIERS = PAPER.subcarriers
PILOT_BINS = np.array(PAPER.pilot_bins)
CP_PILOTS = np.array([1, -1, 1, 1])
CP_DATA_BINS = np.fft.fftshift(PAPER.non_pilot_bins)
"""From the lowest frequency to the highest, the order in which 802.11a fills them."""


def _spectrum(signs: str, subcarriers: range) -> Array:
    spectrum = np.zeros(64, np.complex64)
    spectrum[list(subcarriers)] = [{"+": 1, "-": -1, "0": 0}[sign] for sign in signs]
    return spectrum


STF_SPECTRUM = _spectrum("+-+--+0--++++", range(-24, 25, 4)) * (1 + 1j) * (13 / 6) ** 0.5
LTF_SPECTRUM = _spectrum("++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++", range(-26, 27))

PREAMBLE = np.concatenate(
    [
        np.fft.ifft(STF_SPECTRUM, norm="forward")[np.arange(160) % 64],
        np.fft.ifft(LTF_SPECTRUM, norm="forward")[np.arange(-32, 128) % 64],
    ]
).astype(np.complex64)
"""Scaled as the unnormalised inverse DFT, to a mean power of 52."""


def training_spectrum(numerology: Numerology) -> Array:
    """The LTF, or for other numerologies a chirp over their active bins, which has low peaks."""
    if numerology == PAPER:
        return LTF_SPECTRUM
    subcarriers = numerology.subcarriers[numerology.active_bins]
    spectrum = np.zeros(numerology.dft_size, np.complex64)
    spectrum[numerology.active_bins] = np.exp(
        1j * np.pi * subcarriers**2 / (np.ptp(subcarriers) + 1)
    )
    return spectrum
