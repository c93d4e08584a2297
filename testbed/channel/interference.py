"""Other people's signals: Wi-Fi packets and a frequency hopper, at times of their own."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.channel.filters import convolve, multipath_taps
from testbed.channel.impairments import SHORTEST_COLLISION_US
from testbed.channel.oscillator import shift_frequency

_DFT_SIZE, _PREFIX_SAMPLES = 64, 16
_SUBCARRIERS = np.r_[1:27, -26:0]
_QPSK = np.exp(0.5j * np.pi * (np.arange(4) + 0.5)).astype(np.complex64)
_DELAY_SPREAD_SAMPLES = 1.0
# 802.11a allows 20 ppm, which at 2.45 GHz is this many subcarrier spacings.
_MAX_CFO_SPACINGS = 0.157
_NEVER = 2.0**62

# Bluetooth's basic rate sends one bit in a microsecond.
_SLOT_US, _HOP_US, _RAMP_US = 625, 366, 2
_CHANNELS, _CHANNEL_HZ = 79, 1e6
_MODULATION_INDEX, _BANDWIDTH_TIME = 0.32, 0.5
_SAMPLES_PER_BIT, _HOP_DFT_SIZE = 8, 4096
# The receiver's filter is flat up to this fraction of the sample rate, and closed at a half.
_PASSBAND = 0.45

_NO_SAMPLES = np.zeros(0, np.complex64)


class Packet(NamedTuple):
    start: int
    samples: Array
    """Of unit mean power."""


class Interferer:
    """Adds packets, which come in order and without end, to a stream that is cut anywhere."""

    def __init__(self, packets: Iterator[Packet], signal_power: float, level_dbc: float) -> None:
        self._packets = packets
        self._amplitude = np.float32(math.sqrt(signal_power * 10 ** (level_dbc / 10)))
        self._packet, self._position = next(packets), 0
        self.spans: list[tuple[int, int]] = []
        """The start and stop of each packet's part in the last piece."""

    def apply(self, samples: Array) -> Array:
        first, self.spans = self._position, []
        self._position += len(samples)
        while self._packet.start < self._position:
            start, packet = self._packet.start - first, self._packet.samples
            low, high = max(start, 0), min(start + len(packet), len(samples))
            if low < high:
                samples = samples if self.spans else samples.copy()
                samples[low:high] += packet[low - start : high - start] * self._amplitude
                self.spans.append((low, high))
            if start + len(packet) > len(samples):
                break
            self._packet = next(self._packets)
        return samples


def wifi_packets(
    share: float, mean_us: float, sample_rate_hz: float, rng: np.random.Generator
) -> Iterator[Packet]:
    """Packets that fill this share of the time. The stations wait for each other, but not for us.

    Pauses are exponential, and so is what a packet has beyond the length of an acknowledgement.
    """
    samples_per_us, start = sample_rate_hz * 1e-6, 0
    pause_samples = min(mean_us * samples_per_us * (1 - share) / share, _NEVER)
    # The stream begins within a packet as often as any other moment lies within one.
    is_busy = rng.random() < share
    while True:
        start += 0 if is_busy else round(rng.exponential(pause_samples))
        length_us = SHORTEST_COLLISION_US + rng.exponential(mean_us - SHORTEST_COLLISION_US)
        count = max(round(length_us * samples_per_us), 1)
        yield Packet(start, _ofdm_packet(count, rng))
        start, is_busy = start + count, False


def _ofdm_packet(count: int, rng: np.random.Generator) -> Array:
    """Random QPSK in 802.11a's symbols, with no preamble, and a channel and CFO of its own."""
    symbols = -(-count // (_DFT_SIZE + _PREFIX_SAMPLES))
    spectra = np.zeros((symbols, _DFT_SIZE), np.complex64)
    spectra[:, _SUBCARRIERS] = _QPSK[rng.integers(4, size=(symbols, len(_SUBCARRIERS)))]
    bodies = np.fft.ifft(spectra, norm="forward")
    sent = np.hstack([bodies[:, -_PREFIX_SAMPLES:], bodies]).ravel()[:count]
    taps = multipath_taps(_DELAY_SPREAD_SAMPLES, rng) / math.sqrt(len(_SUBCARRIERS))
    step_rad = math.tau * rng.uniform(-_MAX_CFO_SPACINGS, _MAX_CFO_SPACINGS) / _DFT_SIZE
    return shift_frequency(convolve(sent, taps, _NO_SAMPLES)[0], 0.0, step_rad, 0.0)


def hopper_packets(
    share: float, sample_rate_hz: float, rng: np.random.Generator
) -> Iterator[Packet]:
    """One for each slot. It is empty if the slot is unused or the hop is out of the sampled band.

    The 79 channels are centred on the receiver's frequency.
    """
    slot_samples, begun_slots = _SLOT_US * 1e-6 * sample_rate_hz, rng.random()
    for slot in itertools.count():
        is_used, channel = rng.random() < share, int(rng.random() * _CHANNELS)
        frequency_hz = (channel - _CHANNELS // 2) * _CHANNEL_HZ
        is_heard = is_used and abs(frequency_hz) < sample_rate_hz / 2 + _CHANNEL_HZ
        samples = _hop(frequency_hz, sample_rate_hz, rng) if is_heard else _NO_SAMPLES
        yield Packet(round((slot - begun_slots) * slot_samples), samples)


def _hop(frequency_hz: float, sample_rate_hz: float, rng: np.random.Generator) -> Array:
    """It moves to its frequency as a spectrum, so that what is out of the band cannot alias."""
    count = math.ceil(_HOP_US * 1e-6 * sample_rate_hz)
    size = 2 ** (count + count // 16).bit_length()  # with room for the filter to ring
    duration_s = size / sample_rate_hz
    baseband = _gfsk(np.arange(_HOP_DFT_SIZE) * (duration_s * 1e6 / _HOP_DFT_SIZE), rng)
    bins = np.arange(_HOP_DFT_SIZE) - _HOP_DFT_SIZE // 2 + round(frequency_hz * duration_s)
    gains = np.minimum((0.5 - np.abs(bins) / size) / (0.5 - _PASSBAND), 1)
    passed, spectrum = gains > 0, np.zeros(size, np.complex64)
    spectrum[bins[passed]] = np.fft.fftshift(np.fft.fft(baseband))[passed] * gains[passed]
    return np.fft.ifft(spectrum)[:count] * (size / _HOP_DFT_SIZE)


def _gfsk(times_us: Array, rng: np.random.Generator) -> Array:
    """One packet of random bits at these times, with its power ramped at both ends."""
    deviation_bits = math.sqrt(math.log(2)) / (math.tau * _BANDWIDTH_TIME)
    pulse = np.exp(-0.5 * (np.linspace(-1, 1, 2 * _SAMPLES_PER_BIT + 1) / deviation_bits) ** 2)
    signs = np.repeat(rng.integers(2, size=_HOP_US) * 2 - 1, _SAMPLES_PER_BIT)
    steps_rad = math.pi * _MODULATION_INDEX / _SAMPLES_PER_BIT * signs
    phases_rad = np.cumsum(np.convolve(steps_rad, pulse / pulse.sum(), "same"))
    phases_rad = np.interp(times_us * _SAMPLES_PER_BIT, np.arange(len(signs)), phases_rad)
    ramp = np.clip(np.minimum(times_us, _HOP_US - times_us) / _RAMP_US, 0, 1)
    return ramp * np.exp(1j * (phases_rad + rng.uniform(0, math.tau)))
