"""A test for 802.11b, whose preamble spreads 1 Msymbol/s with a Barker code at every data rate."""

from collections.abc import Iterable

import numpy as np

from testbed.arrays import Array

_BARKER = np.array([1, -1, 1, 1, -1, 1, 1, 1, -1, -1, -1])
_CHIP_RATE_HZ = 11e6
_SAMPLES_PER_CHIP = 2
_SYMBOL_SAMPLES = _SAMPLES_PER_CHIP * len(_BARKER)
# A short preamble and its header have 96 symbols, so they hold one such stretch wherever it begins.
_STRETCH_SYMBOLS = 48
# The peak of the despread power over its mean: 8 on a cable, and 1 ± 0.15 for noise or OFDM.
_MIN_PEAK = 2.2
# The code reversed has the same spectrum, so it shows what any other signal at 1 Msymbol/s gives.
_MIN_OVER_REVERSED = 1.4


def _peaks(spectrum: Array, code: Array, symbols: int) -> Array:
    """For each stretch, how far the despread power peaks at one place within the symbols."""
    matched = np.fft.fft(np.repeat(code, _SAMPLES_PER_CHIP), len(spectrum)).conj()
    power = np.abs(np.fft.ifft(spectrum * matched)[: symbols * _SYMBOL_SAMPLES]) ** 2
    power = power.reshape(-1, _STRETCH_SYMBOLS, _SYMBOL_SAMPLES)
    # Each symbol counts alike, or the edge of a strong burst would make a peak.
    power /= power.mean(axis=2, keepdims=True) + 1e-6 * power.mean() + 1e-300
    return power.mean(axis=1).max(axis=1)


def holds_barker_code(samples: Array, rate_hz: float, centres_hz: Iterable[float]) -> bool:
    """Whether the code despreads a stretch of the samples at one of these frequencies."""
    symbols = int(len(samples) / rate_hz * _CHIP_RATE_HZ / len(_BARKER))
    symbols -= symbols % _STRETCH_SYMBOLS
    if not symbols or rate_hz < _CHIP_RATE_HZ:
        return False
    # The DFT resamples: `size` samples at two for each chip last as long as `count` of the file.
    size = 2 ** (symbols * _SYMBOL_SAMPLES).bit_length()
    count = round(size * rate_hz / (_SAMPLES_PER_CHIP * _CHIP_RATE_HZ))
    samples = np.nan_to_num(samples, nan=0, posinf=0, neginf=0).astype(complex)
    whole = np.fft.fft(samples - samples.mean(), count)
    bins = np.arange(min(size, count)) - min(size, count) // 2
    for centre_hz in centres_hz:
        spectrum = np.zeros(size, complex)
        spectrum[bins] = whole.take(bins + round(centre_hz / rate_hz * count), mode="wrap")
        peaks = _peaks(spectrum, _BARKER, symbols)
        if peaks.max() > _MIN_PEAK:
            controls = _peaks(spectrum, _BARKER[::-1], symbols)
            if np.any(peaks > np.maximum(_MIN_PEAK, _MIN_OVER_REVERSED * controls)):
                return True
    return False
