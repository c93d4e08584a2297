"""What the two waveforms cost on air: energy per bit, PAPR and sidelobes."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from testbed.arrays import Array
from testbed.receiver.bounds import bin_noise_variance
from testbed.receiver.summary import Mean
from testbed.waveform import PAPER, FrameFormat, make_frame
from testbed.waveform.frame_format import CP_POINTS, UW_POINTS
from testbed.waveform.rates import BITS_PER_POINT

SYMBOL_SAMPLES = {"uw": 64, "cp": 80}
SIDELOBES_FROM = 28
"""In subcarrier spacings from the centre; the last used subcarrier is 26."""
_POINTS = {"uw": UW_POINTS, "cp": CP_POINTS}
_FRAMES = 100
_SPECTRUM_SYMBOLS = 50
_SEGMENT = 512


def symbol_energy(frame_format: FrameFormat, waveform: str) -> float:
    """Mean payload energy per symbol, where one CP-OFDM subcarrier has 1 in its DFT window.

    It counts pilots, redundancy, prefix and word, also the word that leads the burst.
    """
    if waveform == "cp":
        return len(PAPER.active_bins) * SYMBOL_SAMPLES["cp"] / PAPER.dft_size
    design = frame_format.design
    parts = (design.data_generator, design.pilot_generator @ design.pilots, design.word_spectrum)
    data, pilots, word = (float(np.linalg.norm(part)) ** 2 for part in parts)
    return data + pilots + word * (1 + 1 / frame_format.symbols)


def ebn0_db(frame_format: FrameFormat, waveform: str, snr_db: float, coded: bool = True) -> float:
    """E_b/N_0 for each information bit or, if not `coded`, for each bit on the channel."""
    points = _POINTS[waveform]
    bits = points * BITS_PER_POINT[frame_format.modulation]
    if coded:
        bits = frame_format.rate.data_bits(points)
    return float(
        10 * np.log10(symbol_energy(frame_format, waveform) / bits / bin_noise_variance(snr_db))
    )


@dataclass(frozen=True, eq=False)
class Spectrum:
    subcarriers: Array
    """Frequencies, in subcarrier spacings."""
    density_db: Array
    """Against the mean over the used band."""
    sidelobe_db: float
    """The mean density from `SIDELOBES_FROM` to the edge of the sampled band."""


@lru_cache(maxsize=64)
def payload_spectrum(frame_format: FrameFormat, waveform: str) -> Spectrum:
    """Welch's estimate for the samples that the transmitter makes, without the preamble."""
    frame_format = replace(frame_format, symbols=_SPECTRUM_SYMBOLS)
    length = _SPECTRUM_SYMBOLS * SYMBOL_SAMPLES[waveform]
    payloads = np.array([_burst(frame_format, waveform, n)[-length:] for n in range(_FRAMES)])
    # An odd hop meets the symbols at every offset.
    segments = np.lib.stride_tricks.sliding_window_view(payloads, _SEGMENT, axis=1)[:, ::251]
    spectra = np.fft.fft(segments * np.blackman(_SEGMENT))
    density = np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=(0, 1)))
    subcarriers = np.fft.fftshift(np.fft.fftfreq(_SEGMENT, 1 / PAPER.dft_size))
    density /= density[np.abs(np.abs(subcarriers) - 13.5) <= 13].mean()
    sidelobes = density[np.abs(subcarriers) >= SIDELOBES_FROM].mean()
    return Spectrum(subcarriers, 10 * np.log10(density), float(10 * np.log10(sidelobes)))


@lru_cache(maxsize=64)
def peak_ratios(frame_format: FrameFormat, waveform: str) -> Mean:
    """Peak over mean power of whole bursts as sent, at the sample rate."""
    ratios = Mean()
    for number in range(_FRAMES):
        power = np.abs(_burst(frame_format, waveform, number)) ** 2
        ratios.add(float(power.max() / power.mean()))
    return ratios


def _burst(frame_format: FrameFormat, waveform: str, number: int) -> Array:
    frame = make_frame(frame_format, number, gap_samples=0)
    return frame.samples[getattr(frame, waveform)]
