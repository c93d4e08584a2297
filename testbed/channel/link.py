"""The impairments in the order in which a signal meets them."""

import math
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.channel.front_end import (
    add_image,
    clip,
    count_clipped,
    dc_offset,
    imbalance_iq,
    quantise,
)
from testbed.channel.impairments import Impairments
from testbed.channel.interference import Interferer, hopper_packets, wifi_packets
from testbed.channel.noise import add_noise
from testbed.channel.oscillator import add_tone, phase_noise, rotate, shift_frequency
from testbed.channel.paths import Paths
from testbed.channel.sampling import REACH, Resampler
from testbed.channel.skew import IqSkew
from testbed.channel.slips import Slips
from testbed.channel.streams import random_stream
from testbed.channel.transmitter import Transmitter


def warm_up_usual() -> None:
    """Any other impairment takes a moment when it is first used."""
    sizes = Impairments(snr_db=0, cfo_hz=1, delay_spread_ns=1, adc_bits=8)
    Channel(sizes, 1e6, 1).apply(np.zeros(64))


def warm_up() -> None:
    """Compile or load the kernel of every impairment."""
    warm_up_usual()
    for sizes in (
        Impairments(phase_noise_deg=1),
        Impairments(sampling_offset_ppm=1, amplifier_backoff_db=0, doppler_hz=1),
    ):
        Channel(sizes, 1e6, 1).apply(np.zeros(64))


class Hit(NamedTuple):
    """Samples of a frame, as they were before any slip, that something has disturbed."""

    cause: str
    """`collision`, `hopper` or `slip`."""
    start: int
    stop: int


class Channel:
    """A link that carries one frame per call, and its state from each frame to the next.

    `signal_power` is what `snr_db`, the back-off and every level in dBc refer to. `tx_gain_db` acts
    before the amplifier, and `rx_gain_db` after the noise and before clipping. `first_sample` is
    the time at which to begin, for whatever drifts or turns.
    """

    def __init__(
        self,
        impairments: Impairments,
        sample_rate_hz: float,
        signal_power: float,
        rx_gain_db: float = 0.0,
        tx_gain_db: float = 0.0,
        first_sample: int = 0,
    ) -> None:
        self.impairments = sizes = impairments
        self.sample_rate_hz = sample_rate_hz
        self.rx_gain_db = rx_gain_db
        self.clipped_samples = 0
        """Samples so far whose I or Q saturated."""
        self.noise_variance = 0.0
        if sizes.snr_db is not None:
            self.noise_variance = signal_power * 10 ** (-sizes.snr_db / 10)

        def constant(level_dbc: float, rng: np.random.Generator) -> complex:
            return dc_offset(signal_power * 10 ** (level_dbc / 10), rng)

        dc_rng, tone_rng = (random_stream(sizes.seed, name) for name in ("dc", "tones"))
        self._dc = 0j if sizes.dc_dbc is None else constant(sizes.dc_dbc, dc_rng)
        self._tones = [(hz, constant(level_dbc, tone_rng)) for hz, level_dbc in sizes.tones]
        self._transmitter = Transmitter(sizes, signal_power, tx_gain_db)
        self._paths = Paths(sizes, sample_rate_hz, len(self._transmitter.taps) - 1, first_sample)
        self._resampler = Resampler(sizes.sampling_offset_ppm)
        self._skew = IqSkew(sizes.rx_iq_skew_samples) if sizes.rx_iq_skew_samples else None
        self._signal_power, self._position = signal_power, first_sample
        self.start_draws(0)

    @property
    def taps(self) -> Array:
        """The impulse response that the last frame met, with the filters and without the gains."""
        filters = self._transmitter.taps
        if self._skew:
            filters = np.convolve(filters, self._skew.taps)
        return np.convolve(self._paths.taps, filters) if len(filters) > 1 else self._paths.taps

    @property
    def hits(self) -> list[Hit]:
        """Where the last frame met other people's packets or a slip."""
        hits = [Hit(name, *span) for name, x in self._interferers.items() for span in x.spans]
        return hits + [Hit("slip", *span) for span in (self._slips.spans if self._slips else ())]

    def start_draws(self, frame: int) -> None:
        """Take the next frame for this one of a run, and draw from streams that begin with it.

        Stretches of a run can so be simulated apart. What is fixed for the run stays as it is.
        """
        seed, rms_rad = self.impairments.seed, math.radians(self.impairments.phase_noise_deg)
        self._paths.start_draws(frame)
        self._noise_rng = random_stream(seed, "noise", frame)
        self._phase_rng = random_stream(seed, "phase", frame)
        self._jitter_rad = rms_rad * self._phase_rng.standard_normal()
        self._start_disturbances(frame)

    def _start_disturbances(self, frame: int) -> None:
        sizes, rate_hz, power = self.impairments, self.sample_rate_hz, self._signal_power
        self._interferers: dict[str, Interferer] = {}
        self._slips: Slips | None = None
        if sizes.collision_share:
            rng = random_stream(sizes.seed, "collisions", frame)
            wifi = wifi_packets(sizes.collision_share, sizes.collision_length_us, rate_hz, rng)
            self._interferers["collision"] = Interferer(wifi, power, sizes.collision_dbc)
        if sizes.hopper_share:
            rng = random_stream(sizes.seed, "hopper", frame)
            hops = hopper_packets(sizes.hopper_share, rate_hz, rng)
            self._interferers["hopper"] = Interferer(hops, power, sizes.hopper_dbc)
        if sizes.slip_probability and sizes.slip_samples:
            rng = random_stream(sizes.seed, "slips", frame)
            self._slips = Slips(sizes.slip_probability, int(sizes.slip_samples), rng)

    def apply(self, samples: Array) -> Array:
        """What the receiver gets, as complex64. A sampling offset or a slip changes the length."""
        samples = np.ascontiguousarray(samples, np.complex64)
        faded = self._paths.apply(self._transmitter.apply(samples))
        if self.impairments.sampling_offset_ppm:
            # A frame that starts with a gap is taken to be followed by one.
            gap_follows = len(samples) > REACH and not samples[:REACH].any()
            is_silent = gap_follows and self._transmitter.keeps_gaps_silent
            faded = self._resampler.apply(faded, self._paths.tail if is_silent else None)
        sampled = self._front_end(self._mix(faded))
        return self._slips.apply(sampled) if self._slips else sampled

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
        for frequency_hz, amplitude in self._tones:
            samples = add_tone(samples, amplitude, frequency_hz / self.sample_rate_hz, start)
        for interferer in self._interferers.values():
            samples = interferer.apply(samples)
        return samples

    def _front_end(self, samples: Array) -> Array:
        sizes = self.impairments
        if self.noise_variance:
            samples = add_noise(samples, self.noise_variance, self._noise_rng)
        if sizes.iq_gain_db or sizes.iq_phase_deg:
            samples = imbalance_iq(samples, sizes.iq_gain_db, sizes.iq_phase_deg)
        if sizes.rx_image_db is not None:
            samples = add_image(samples, sizes.rx_image_db, sizes.rx_image_phase_deg)
        if self._skew:
            samples = self._skew.apply(samples)
        if self._dc:
            samples = samples + self._dc
        if self.rx_gain_db:
            samples = samples * float(10 ** (self.rx_gain_db / 20))
        if sizes.clip_dbfs is not None or sizes.adc_bits is not None:
            level = float(10 ** ((sizes.clip_dbfs or 0.0) / 20))
            limit = np.float32(level if sizes.adc_bits is None else min(level, 1))
            clipped = count_clipped(samples.view(np.float32), limit)
            self.clipped_samples += clipped
            if clipped and sizes.clip_dbfs is not None:
                samples = clip(samples, level)
        if sizes.adc_bits is not None:
            samples = quantise(samples, int(sizes.adc_bits))
        return samples
