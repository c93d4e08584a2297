"""A delay between I and Q, found by undoing it in an excerpt."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.config import Settings, with_changes
from testbed.config.choosing import Adjust
from testbed.receiver.results.record import BurstRecord
from testbed.recordings.diagnosis.trials import Trial, excerpt_samples, try_reading
from testbed.recordings.formats.dataset import Dataset, single_run
from testbed.recordings.recording import Recording

_EXCERPT_SAMPLES = 2**16
# These count in samples of the signal. A preamble is still found with half a sample left.
_LARGEST_SKEW, _FIRST_STEP, _LEAST_SKEW = 16, 0.25, 0.2
_FINEST_STEP, _MOST_STEPS = 1 / 32, 8
_CLEARLY_BETTER_DB = 2


class Skew(NamedTuple):
    samples: float
    """Of the file, by which Q as it is stored lags I."""
    trial: Trial
    """With that undone."""


def _merit(trial: Trial) -> tuple[float, float]:
    """It grows with the number of bursts and their SNR.

    Those that decode count first, as the SNR of the others can miss an image.
    """

    def total(bursts: list[BurstRecord]) -> float:
        return sum(math.log1p(10 ** (burst.snr_db / 10)) for burst in bursts)

    return total(trial.decoded), total(trial.failed)


def is_clearly_better(trial: Trial, other: Trial) -> bool:
    """Many more bursts decode, or as many with a clearly higher SNR."""
    count, others = len(trial.decoded), len(other.decoded)
    if count > 1.5 * others or not count:
        return count > 0
    return 1.5 * count >= others and trial.snr_db > other.snr_db + _CLEARLY_BETTER_DB


def _image_db(skew: float) -> float:
    """Relative to 802.11a's flat spectrum, for a skew in its samples."""
    turns = np.pi * skew * np.arange(1, 27) / 64
    return min(10 * math.log10(np.sum(np.sin(turns) ** 2) / np.sum(np.cos(turns) ** 2)), 0)


def _in_memory(recording: Recording, samples: Array) -> Recording:
    """These samples, read with the recording's rate, shift, swap and settings."""
    runs = single_run(len(samples), lambda skip: iter([samples[skip:]]))
    dataset = Dataset(
        recording.format, runs, len(samples), recording.file_rate_hz, settings=recording.settings
    )
    return Recording(recording.path, dataset, replace(recording.options, start=None, duration=None))


def find_skew(
    recording: Recording, first: int, adjust: Adjust | None, may_be_large: bool
) -> Skew | None:
    """From just before this index. A large skew takes many more trials, and lets little decode."""
    per_sample = float(1 / recording.ratio)
    samples = excerpt_samples(recording, first, round(_EXCERPT_SAMPLES * min(per_sample, 4)))
    if not len(samples):
        return None
    samples = np.nan_to_num(samples, nan=0, posinf=0, neginf=0)
    size = 2 ** (len(samples) - 1).bit_length()
    q_spectrum, cycles = np.fft.rfft(samples.imag.astype(float), size), np.fft.rfftfreq(size)

    def uncorrected(settings: Settings) -> Settings:
        """The receiver's own correction of IQ images would blur the best delay."""
        chosen = adjust(settings) if adjust else settings
        return with_changes(chosen, {"receiver.corrections": "tones"})

    @cache
    def undone(skew: float) -> Trial:
        q = np.fft.irfft(q_spectrum * np.exp(2j * np.pi * cycles * skew), size)[: len(samples)]
        return try_reading(_in_memory(recording, samples.real + 1j * q), 0, uncorrected)

    def best_of(*skews: float) -> float:
        return max(skews, key=lambda skew: _merit(undone(skew)))

    reach = _LARGEST_SKEW if may_be_large else 0
    best = best_of(*(n * per_sample for n in sorted(range(-reach, reach + 1), key=abs)))
    step = _FIRST_STEP * per_sample
    while step >= _FINEST_STEP:
        for _ in range(_MOST_STEPS):
            best = best_of(best, best - step, best + step)
        if not best:
            return None
        step /= 2
    delay, trial = abs(best) / per_sample, undone(best)
    if delay < _LEAST_SKEW or not is_clearly_better(trial, undone(0)):
        return None
    # At the edge of decoding, any change can bring a burst more. But a wrong delay adds an image.
    return Skew(best, trial) if trial.snr_db > _CLEARLY_BETTER_DB - _image_db(delay) else None
