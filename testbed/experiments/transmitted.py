"""What the two waveforms cost on air: energy per bit, PAPR and sidelobes."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.receiver.bounds import bin_noise_variance
from testbed.waveform import FrameFormat, Numerology, make_frame

SIDELOBES_FROM = 28 / 64
"""As a fraction of the sample rate: two subcarriers beyond the last that 802.11a uses."""
_FRAMES = 100
_SPECTRUM_SYMBOLS = 50
_SEGMENT = 512


class SymbolSizes(NamedTuple):
    numerology: Numerology
    samples: int
    """From one symbol to the next."""
    points: int


def symbol_sizes(frame_format: FrameFormat, waveform: str) -> SymbolSizes:
    """`waveform` is a role, here and below."""
    scheme = frame_format.waveform(waveform).scheme(frame_format)
    return SymbolSizes(scheme.numerology, scheme.stride, scheme.points)


def burst_samples(frame_format: FrameFormat, waveform: str, number: int) -> Array:
    """At the level where the reference burst has power 1."""
    frame = make_frame(frame_format, number, gap_samples=0, level_dbfs=0)
    return frame.samples[getattr(frame, waveform)]


def symbol_energy(frame_format: FrameFormat, waveform: str) -> float:
    """Mean payload energy per symbol, where a bin that holds a 1 has 1 in its DFT window.

    It counts pilots, redundancy, prefix and word, also the word that leads the burst.
    """
    return frame_format.waveform(waveform).symbol_energy(frame_format)


def ebn0_db(frame_format: FrameFormat, waveform: str, snr_db: float, coded: bool = True) -> float:
    """E_b/N_0 for each information bit or, if not `coded`, for each bit on the channel."""
    scheme = frame_format.waveform(waveform).scheme(frame_format)
    bits = scheme.data_bits if coded else scheme.points * scheme.bits_per_point
    energy = symbol_energy(frame_format, waveform) / bin_noise_variance(0)
    return snr_db + float(10 * np.log10(energy / bits))


@dataclass(frozen=True, eq=False)
class Spectrum:
    frequencies: Array
    """As fractions of the sample rate."""
    density_db: Array
    """Against the mean over the used band."""
    sidelobe_db: float
    """The mean density from `SIDELOBES_FROM` to the edge of the sampled band."""


def mean_periodogram(rows: Array, window: Array, hop: int) -> tuple[Array, Array]:
    """Welch's estimate over each row: ascending frequencies in cycles per sample, and densities."""
    segments = np.lib.stride_tricks.sliding_window_view(rows, len(window), axis=1)[:, ::hop]
    density = np.mean(np.abs(np.fft.fft(segments * window)) ** 2, axis=(0, 1))
    return np.fft.fftshift(np.fft.fftfreq(len(window))), np.fft.fftshift(density)


@lru_cache(maxsize=64)
def payload_spectrum(frame_format: FrameFormat, waveform: str) -> Spectrum:
    """Of the samples that the transmitter makes, without the preamble."""
    frame_format = replace(frame_format, symbols=_SPECTRUM_SYMBOLS)
    numerology, stride, _ = symbol_sizes(frame_format, waveform)
    length = _SPECTRUM_SYMBOLS * stride
    payloads = [burst_samples(frame_format, waveform, n)[-length:] for n in range(_FRAMES)]
    # An odd hop meets the symbols at every offset.
    frequencies, density = mean_periodogram(np.array(payloads), np.blackman(_SEGMENT), 251)
    used = np.abs(numerology.subcarriers[numerology.active_bins])
    distance = np.abs(frequencies) * numerology.dft_size
    density /= density[(used.min() - 0.5 <= distance) & (distance <= used.max() + 0.5)].mean()
    sidelobes = density[np.abs(frequencies) >= SIDELOBES_FROM].mean()
    return Spectrum(frequencies, 10 * np.log10(density), float(10 * np.log10(sidelobes)))


@lru_cache(maxsize=64)
def peak_ratios(frame_format: FrameFormat, waveform: str) -> tuple[float, ...]:
    """Peak over mean power of whole bursts as sent, at the sample rate."""
    powers = (np.abs(burst_samples(frame_format, waveform, n)) ** 2 for n in range(_FRAMES))
    return tuple(float(power.max() / power.mean()) for power in powers)
