"""Power spectra of received samples, and the delay profile of the channel."""

from collections.abc import Iterable

import numpy as np

from testbed.arrays import Array
from testbed.live.telemetry import Mark
from testbed.recordings.imitation import ChannelEstimate
from testbed.waveform.numerology import PAPER, Numerology
from testbed.waveform.preamble import DFT_SIZE, GUARD, PREAMBLE_SAMPLES
from testbed.waveform.roles import SUBJECT

BINS = 256
_WINDOW = np.hanning(BINS + 1)[:-1].astype(np.float32)
_WINDOW /= np.sqrt(np.sum(_WINDOW**2))
_SIGNAL_AND_HEADER_SAMPLES = 400
DELAYS = np.arange(-GUARD, DFT_SIZE - GUARD, 0.25)
"""Of a delay profile, in samples."""
_SUBCARRIERS = np.arange(-26, 27)
_TO_DELAYS = np.kaiser(len(_SUBCARRIERS), 6)[:, None] * np.exp(
    2j * np.pi * np.outer(_SUBCARRIERS, DELAYS) / DFT_SIZE
)


def delay_profile(estimates: Iterable[ChannelEstimate]) -> Array:
    """The mean power at each of DELAYS after the first path, against its peak."""
    bins, advances, _ = map(np.array, zip(*estimates, strict=True))
    turns = np.outer(advances, _SUBCARRIERS) / DFT_SIZE
    responses = bins[:, _SUBCARRIERS] * np.exp(2j * np.pi * turns)
    centre = len(_SUBCARRIERS) // 2  # left empty, it would put a floor under the whole profile
    responses[:, centre] = responses[:, centre + np.array([-2, -1, 1, 2])] @ [-1, 4, 4, -1] / 6
    power = np.mean(np.abs(responses @ _TO_DELAYS) ** 2, axis=0)
    return power / max(power.max(), 1e-30)


def resolution_hz(sample_rate_hz: float) -> float:
    """The noise bandwidth of a periodogram's bin."""
    return sample_rate_hz / float(_WINDOW.sum()) ** 2


def decibels(power: Array) -> Array:
    return 10 * np.log10(np.nan_to_num(power, posinf=0) + 1e-30)


def periodograms(samples: Array) -> Array:
    """One row for each BINS samples, lowest frequency first. A row's mean is the mean power."""
    pieces = samples[: len(samples) // BINS * BINS].reshape(-1, BINS)
    with np.errstate(all="ignore"):
        power = np.abs(np.fft.fft(pieces * _WINDOW)).astype(float) ** 2
    power[~np.isfinite(power)] = 0
    return np.fft.fftshift(power, axes=1)


def burst_spectra(
    samples: Array, marks: Iterable[Mark], numerology: Numerology
) -> dict[str, Array]:
    """Of each waveform's payloads, or of the whole bursts where those are too short."""
    pieces: dict[str, list[Array]] = {}
    for mark in marks:
        front = PREAMBLE_SAMPLES + _SIGNAL_AND_HEADER_SAMPLES
        if mark.waveform == SUBJECT and numerology != PAPER:  # its own training, with their guard
            front += 2 * numerology.dft_size + max(2 * GUARD, numerology.word_length)
        first = mark.start + (front if mark.sample_count >= front + BINS else 0)
        burst = samples[max(first, 0) : max(mark.start + mark.sample_count, 0)]
        if len(burst) >= BINS:
            pieces.setdefault(mark.waveform, []).append(burst[: len(burst) // BINS * BINS])
    return {name: periodograms(np.concatenate(x)).mean(axis=0) for name, x in pieces.items()}
