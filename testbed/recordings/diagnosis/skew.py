"""A delay between I and Q, found by undoing it in an excerpt."""

import math
from dataclasses import replace
from functools import cache
from statistics import median
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.config import Settings, with_changes
from testbed.config.choosing import Adjust
from testbed.recordings.diagnosis.trials import Trial, excerpt_samples, try_reading
from testbed.recordings.formats.dataset import Dataset, single_run
from testbed.recordings.recording import Recording

_EXCERPT_SAMPLES = 2**17
# These count in samples of the signal. A preamble is still found with half a sample left.
_LARGEST_SKEW, _FIRST_STEP, _LEAST_SKEW = 16, 0.5, 0.15
_FINEST_STEP = 1 / 32
_CLEARLY_BETTER_DB = 2


class Skew(NamedTuple):
    samples: float
    """Of the file, by which Q as it is stored lags I."""
    before: Trial
    after: Trial


def _snrs_db(trial: Trial) -> list[float]:
    return [burst.snr_db for burst in (*trial.intact, *trial.failed)]


def _merit(trial: Trial) -> float:
    """It grows with the number of bursts and with their SNR, also while none decodes."""
    return sum(math.log1p(10 ** (snr_db / 10)) for snr_db in _snrs_db(trial))


def _is_cured(before: Trial, after: Trial) -> bool:
    if not after.is_better_than(before, _CLEARLY_BETTER_DB):
        return False
    # At the edge of decoding, any change can bring one burst more.
    snrs_db = _snrs_db(before)
    return not snrs_db or median(_snrs_db(after)) > median(snrs_db) + _CLEARLY_BETTER_DB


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
    while step >= _FINEST_STEP and (best or step > _LEAST_SKEW * per_sample):
        for _ in range(4):
            best = best_of(best, best - step, best + step)
        step /= 2
    is_found = abs(best) >= _LEAST_SKEW * per_sample and _is_cured(undone(0), undone(best))
    return Skew(best, undone(0), undone(best)) if is_found else None
