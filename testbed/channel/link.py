"""The impairments in the order in which a signal meets them."""

import math
import zlib

import numpy as np

from testbed.arrays import Array
from testbed.channel.filters import convolve, droop_taps, multipath_taps
from testbed.channel.front_end import clip, dc_offset, imbalance_iq, quantise
from testbed.channel.impairments import Impairments
from testbed.channel.noise import add_noise
from testbed.channel.oscillator import phase_noise, rotate, shift_frequency
from testbed.channel.sampling import REACH, Resampler


def random_stream(seed: int, name: str) -> np.random.Generator:
    """Each impairment has its own, so that changing one leaves the draws of the others alone."""
    return np.random.Generator(np.random.SFC64([zlib.crc32(name.encode()), seed]))


def warm_up() -> None:
    """Compile or load the kernel of every impairment."""
    sizes = Impairments(
        snr_db=0, cfo_hz=1, delay_spread_ns=1, phase_noise_deg=1, sampling_offset_ppm=1
    )
    Channel(sizes, 1e6, 1).apply(np.zeros(64))


class Channel:
    """A link that carries one frame per call, and its state from each frame to the next.

    `signal_power` is what `snr_db` and `dc_dbc` refer to. `rx_gain_db` acts after the noise and
    before clipping. `taps` is the impulse response that the last frame met.
    """

    def __init__(
        self,
        impairments: Impairments,
        sample_rate_hz: float,
        signal_power: float,
        rx_gain_db: float = 0.0,
    ) -> None:
        self.impairments = sizes = impairments
        self.sample_rate_hz = sample_rate_hz
        self.rx_gain_db = rx_gain_db
        self.noise_variance = 0.0
        if sizes.snr_db is not None:
            self.noise_variance = signal_power * 10 ** (-sizes.snr_db / 10)
        self._noise_rng, self._multipath_rng, self._phase_rng, dc_rng = (
            random_stream(sizes.seed, name) for name in ("noise", "multipath", "phase", "dc")
        )
        self._dc = 0j
        if sizes.dc_dbc is not None:
            self._dc = dc_offset(signal_power * 10 ** (sizes.dc_dbc / 10), dc_rng)
        self._resampler = Resampler(sizes.sampling_offset_ppm)
        self._droop = droop_taps(sizes.droop_db) if sizes.droop_db else np.ones(1)
        self.taps: Array = self._droop
        self._tail: Array = np.zeros(0, np.complex64)
        self._frames = self._position = 0
        self._jitter_rad = math.radians(sizes.phase_noise_deg) * self._phase_rng.standard_normal()

    def apply(self, samples: Array) -> Array:
        """What the receiver samples, as complex64. Only a sampling offset changes the length."""
        samples = np.ascontiguousarray(samples, np.complex64)
        faded = self._filter(samples)
        if self.impairments.sampling_offset_ppm:
            # A frame that starts with a gap is taken to be followed by one.
            gap_follows = len(samples) > REACH and not samples[:REACH].any()
            faded = self._resampler.apply(faded, self._tail if gap_follows else None)
        return self._front_end(self._mix(faded))

    def _filter(self, samples: Array) -> Array:
        sizes = self.impairments
        if sizes.delay_spread_ns and not (sizes.static_multipath and self._frames):
            spread_samples = sizes.delay_spread_ns * 1e-9 * self.sample_rate_hz
            self.taps = multipath_taps(spread_samples, self._multipath_rng)
            if sizes.droop_db:
                self.taps = np.convolve(self.taps, self._droop)
        self._frames += 1
        if sizes.delay_spread_ns or sizes.droop_db:
            samples, self._tail = convolve(samples, self.taps, self._tail)
        return samples

    def _mix(self, samples: Array) -> Array:
        sizes, start = self.impairments, self._position
        self._position += len(samples)
        if sizes.cfo_hz or sizes.cfo_drift_hz_per_s:
            step = math.tau * sizes.cfo_hz / self.sample_rate_hz
            chirp = math.tau * sizes.cfo_drift_hz_per_s / self.sample_rate_hz**2
            phase = start * (step + chirp * start / 2) % math.tau
            samples = shift_frequency(samples, phase, step + chirp * start, chirp)
        if sizes.phase_noise_deg and len(samples):
            rms_rad = math.radians(sizes.phase_noise_deg)
            bandwidth = sizes.phase_noise_bandwidth_hz / self.sample_rate_hz
            phase = self._jitter_rad
            jitter = phase_noise(len(samples), rms_rad, bandwidth, phase, self._phase_rng)
            samples, self._jitter_rad = rotate(samples, jitter), jitter[-1]
        return samples

    def _front_end(self, samples: Array) -> Array:
        sizes = self.impairments
        if self.noise_variance:
            samples = add_noise(samples, self.noise_variance, self._noise_rng)
        if sizes.iq_gain_db or sizes.iq_phase_deg:
            samples = imbalance_iq(samples, sizes.iq_gain_db, sizes.iq_phase_deg)
        if self._dc:
            samples = samples + self._dc
        if self.rx_gain_db:
            samples = samples * float(10 ** (self.rx_gain_db / 20))
        if sizes.clip_dbfs is not None:
            samples = clip(samples, float(10 ** (sizes.clip_dbfs / 20)))
        if sizes.adc_bits is not None:
            samples = quantise(samples, int(sizes.adc_bits))
        return samples
