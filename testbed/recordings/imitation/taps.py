"""Impulse responses from channel estimates.

The 52 subcarriers say nothing of the guard bins, and what a response does there decides how long
it rings. So taps are a Wiener estimate, whose delay profile is learnt from all the estimates.
"""

from collections.abc import Sequence

import numpy as np

from testbed.arrays import Array
from testbed.recordings.imitation.measured import ChannelEstimate
from testbed.waveform.preamble import ACTIVE_BINS, CP_STRIDE, DFT_SIZE

# In samples from the first path.
_DELAYS = np.arange(-16, 36)
_STEERING = np.exp(-2j * np.pi * np.outer(ACTIVE_BINS, _DELAYS) / DFT_SIZE)
_GUARD = CP_STRIDE - DFT_SIZE
_LEARNING_ROUNDS = 12
# Taps on either side for what a low-pass adds.
_RINGING = 6
# Against the response's power: errors that change no result, and taps not worth convolving with.
_LEAST_NOISE, _MISFIT, _NEGLIGIBLE = 1e-5, 3e-3, 1e-8
# A burst far above the mean, as of a nearer station, would clip in the simulated converter.
_MAX_POWER = 2.5


def _band_edge() -> Array:
    """A radio's low-pass: flat on the subcarriers, and closed at half the sample rate."""
    times = np.arange(-24, 25)
    return 0.93 * np.sinc(0.93 * times) * np.kaiser(len(times), 5)


def _wiener(profile: Array, noise: float) -> Array:
    """Bins by taps."""
    weighted = _STEERING * profile
    covariance = weighted @ _STEERING.conj().T + noise * np.eye(len(ACTIVE_BINS))
    return np.linalg.solve(covariance, weighted).conj()


def _learn_profile(responses: Array, noise: float) -> Array:
    """By MacKay's update, which soon empties the taps that only noise would fill."""
    profile = np.full(len(_DELAYS), 1 / len(_DELAYS))
    for _ in range(_LEARNING_ROUNDS):
        weights = _wiener(profile, noise)
        determined = np.sum(weights * _STEERING, axis=0).real
        profile = np.mean(abs(responses @ weights) ** 2, axis=0) / np.maximum(determined, 1e-12)
    return profile


class TapFit:
    """`noise` is the variance of an estimate on one bin."""

    def __init__(self, estimates: Sequence[ChannelEstimate], noise: float) -> None:
        advances = np.array([x.window_advance for x in estimates])
        powers = np.array([x.power for x in estimates])
        self._amplitudes = np.sqrt(np.minimum(powers / powers.mean(), _MAX_POWER))[:, None]
        turns = np.exp(2j * np.pi * np.outer(advances, ACTIVE_BINS) / DFT_SIZE)
        responses = np.array([x.channel[ACTIVE_BINS] for x in estimates]) * turns
        noise = max(noise, _LEAST_NOISE)
        profile = _learn_profile(responses, noise)
        self._whole = responses @ _wiener(profile, noise)
        self._confined = np.empty_like(self._whole)
        for advance in np.unique(advances):
            in_guard = (_DELAYS + advance >= 0) & (_DELAYS + advance <= _GUARD)
            rows = advances == advance
            self._confined[rows] = responses[rows] @ _wiener(profile * in_guard, noise)
        misfit = np.mean(abs((self._whole - self._confined) @ _STEERING.T) ** 2)
        self.fits_guard = bool(misfit < max(_MISFIT, noise))
        """Whether taps that make no interference between symbols give the measured responses."""

    def taps(self, overhang: float) -> Array:
        """A row for each estimate: inside the guard for an `overhang` of 0, and whole for 1.

        Where the guard would have done, it is the radios' steep filters that reach beyond it.
        """
        confined = np.pad(self._confined, ((0, 0), (_RINGING, _RINGING)))
        whole = np.pad(self._whole, ((0, 0), (_RINGING, _RINGING)))
        if self.fits_guard:
            whole = np.array([np.convolve(row, _band_edge(), "same") for row in whole])
        taps = confined + overhang * (whole - confined)
        used = np.flatnonzero(np.mean(abs(taps) ** 2, axis=0) > _NEGLIGIBLE)
        return self._amplitudes * taps[:, used[0] : used[-1] + 1]
