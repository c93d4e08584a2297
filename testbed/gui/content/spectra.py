"""Power spectra of received samples."""

from collections.abc import Iterable

import numpy as np

from testbed.arrays import Array
from testbed.live.telemetry import Mark
from testbed.waveform.preamble import PREAMBLE_SAMPLES

BINS = 256
_WINDOW = np.hanning(BINS + 1)[:-1].astype(np.float32)
_WINDOW /= np.sqrt(np.sum(_WINDOW**2))
_SIGNAL_AND_HEADER_SAMPLES = 400


def decibels(power: Array) -> Array:
    return 10 * np.log10(np.nan_to_num(power, posinf=0) + 1e-30)


def periodograms(samples: Array) -> Array:
    """One row for each BINS samples, lowest frequency first. A row's mean is the mean power."""
    pieces = samples[: len(samples) // BINS * BINS].reshape(-1, BINS)
    with np.errstate(all="ignore"):
        power = np.abs(np.fft.fft(pieces * _WINDOW)).astype(float) ** 2
    power[~np.isfinite(power)] = 0
    return np.fft.fftshift(power, axes=1)


def burst_spectra(samples: Array, marks: Iterable[Mark]) -> dict[str, Array]:
    """Of each waveform's payloads, or of the whole bursts where those are too short."""
    pieces: dict[str, list[Array]] = {}
    for mark in marks:
        front = PREAMBLE_SAMPLES + _SIGNAL_AND_HEADER_SAMPLES
        first = mark.start + (front if mark.sample_count >= front + BINS else 0)
        burst = samples[max(first, 0) : max(mark.start + mark.sample_count, 0)]
        if len(burst) >= BINS:
            pieces.setdefault(mark.waveform, []).append(burst[: len(burst) // BINS * BINS])
    return {name: periodograms(np.concatenate(x)).mean(axis=0) for name, x in pieces.items()}
