"""The paths from transmitter to receiver: which taps a frame meets, and how they move."""

import math

import numpy as np

from testbed.arrays import Array
from testbed.channel.filters import convolve, droop_taps, multipath_powers, multipath_taps
from testbed.channel.impairments import Impairments
from testbed.channel.streams import random_stream
from testbed.kernels.jit import kernel

_RAYS = 32
# Taps are computed each time the fastest ray has turned this far, with straight lines between.
_KNOT_RAD = 0.05
_MAX_KNOT_SAMPLES = 1024


class Fading:
    """Clarke's model: each tap is a sum of rays from all round, with autocorrelation J₀(2π·f·τ).

    The rays are Gaussian with the taps' mean `powers`, given that they add up to `taps` at time 0.
    `doppler` is f in cycles per sample.
    """

    def __init__(
        self, taps: Array, powers: Array, doppler: float, rng: np.random.Generator
    ) -> None:
        rays = rng.standard_normal((_RAYS, 2 * len(taps))).view(complex)
        rays *= np.sqrt(powers / (2 * _RAYS))
        self.rays = rays - rays.mean(axis=0) + taps / _RAYS
        self._steps_rad = math.tau * doppler * np.cos(np.pi * (np.arange(_RAYS) + 0.5) / _RAYS)
        self._knot_samples = math.ceil(min(_KNOT_RAD / (math.tau * doppler), _MAX_KNOT_SAMPLES))

    def taps_at(self, times: Array | float) -> Array:
        return np.exp(1j * np.multiply.outer(times, self._steps_rad)) @ self.rays

    def apply(self, samples: Array, time: int, tail: Array) -> tuple[Array, Array]:
        """As `convolve`, with the taps of the time at which each sample is sent."""
        step = self._knot_samples
        knots = self.taps_at(time + np.arange(0, len(samples) + step, step))
        full = _convolve_moving(samples, knots.astype(np.complex64), step, tail)
        return full[: len(samples)], full[len(samples) :].copy()


@kernel
def _convolve_moving(samples: Array, knots: Array, step: int, tail: Array) -> Array:
    full = np.zeros(len(samples) + max(knots.shape[1] - 1, len(tail)), np.complex64)
    for n in range(len(tail)):
        full[n] = tail[n]
    for knot in range(len(knots) - 1):
        piece = samples[knot * step : (knot + 1) * step]
        for delay in range(knots.shape[1]):
            tap, echo = knots[knot, delay], full[knot * step + delay :]
            slope = (knots[knot + 1, delay] - tap) * np.float32(1 / step)
            for n in range(len(piece)):
                echo[n] += piece[n] * (tap + slope * np.float32(n))
    return full


class Paths:
    """Multipath, or given responses, and the droop. `taps` are those in the last frame's middle.

    A frame's first `late_samples` are the end of the one before, and meet that frame's taps.
    """

    def __init__(
        self, sizes: Impairments, sample_rate_hz: float, late_samples: int, first_sample: int
    ) -> None:
        self._sizes, self._late_samples, self._time = sizes, late_samples, first_sample
        self._spread_samples = sizes.delay_spread_ns * 1e-9 * sample_rate_hz
        self._doppler = sizes.doppler_hz / sample_rate_hz
        self._droop = droop_taps(sizes.droop_db) if sizes.droop_db else np.ones(1)
        self._is_flat = not (sizes.delay_spread_ns or sizes.responses or sizes.doppler_hz)
        self._is_static = sizes.static_multipath or self._is_flat
        self.taps: Array = self._droop
        self.tail: Array = np.zeros(0, np.complex64)
        self._fading: Fading | None = None
        self._has_drawn = False
        self.start_draws(0)
        if self._is_static and not self._is_flat:
            self._draw()

    def start_draws(self, frame: int) -> None:
        self._frame = frame
        self._rng = random_stream(self._sizes.seed, "multipath", frame)
        self._rays_rng = random_stream(self._sizes.seed, "doppler", frame)

    def apply(self, samples: Array) -> Array:
        if self._is_flat and not self._sizes.droop_db:
            return samples
        if self._is_static:
            return self._filter(samples)
        late = self._late_samples if self._has_drawn else 0
        before = [self._filter(samples[:late])] if late else []
        self._draw()
        self._time = 0
        own = self._filter(samples[late:])
        return np.concatenate([*before, own]) if before else own

    def _draw(self) -> None:
        responses = self._sizes.responses
        if responses:
            taps = np.array(responses[self._frame % len(responses)], complex)
            powers = np.abs(taps) ** 2
        else:
            taps = multipath_taps(self._spread_samples, self._rng)
            powers = multipath_powers(self._spread_samples)
        self._frame, self._has_drawn = self._frame + 1, True
        self.taps = np.convolve(taps, self._droop) if self._sizes.droop_db else taps
        if self._doppler:
            self._fading = fading = Fading(taps, powers, self._doppler, self._rays_rng)
            if self._sizes.droop_db:
                fading.rays = np.array([np.convolve(ray, self._droop) for ray in fading.rays])

    def _filter(self, samples: Array) -> Array:
        if self._fading is None:
            out, self.tail = convolve(samples, self.taps, self.tail)
        else:
            out, self.tail = self._fading.apply(samples, self._time, self.tail)
            self.taps = self._fading.taps_at(self._time + len(samples) / 2)
        self._time += len(samples)
        return out
