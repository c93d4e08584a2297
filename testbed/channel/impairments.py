"""The sizes of a simulated link's impairments."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import SettingError

SHORTEST_COLLISION_US = 24
"""An 802.11a acknowledgement: the preamble, SIGNAL and one symbol."""


class Tone(NamedTuple):
    frequency_hz: float
    """From the receiver's centre frequency."""
    level_dbc: float


@dataclass(frozen=True)
class Impairments:
    """Each is off by default."""

    seed: int = 1
    snr_db: float | None = None
    """Signal power over the noise variance in the whole sampled band. None or inf: no noise."""
    cfo_hz: float = 0.0
    """Positive is above the centre frequency."""
    cfo_drift_hz_per_s: float = 0.0
    delay_spread_ns: float = 0.0
    """The time constant of the exponential power delay profile."""
    static_multipath: bool = False
    """One draw for the whole run, in place of one per frame."""
    phase_noise_deg: float = 0.0
    """Root mean square."""
    phase_noise_bandwidth_hz: float = 20e3
    sampling_offset_ppm: float = 0.0
    """Positive when the transmitter's clock is the faster."""
    droop_db: float = 0.0
    """The loss at subcarriers ±26 against the centre."""
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    dc_dbc: float | None = None
    clip_dbfs: float | None = None
    """The level at which I and Q saturate."""
    adc_bits: int | None = None
    tx_image_db: float | None = None
    tx_image_phase_deg: float = 0.0
    """Level and phase of β in the transmitter's x + β·x*."""
    carrier_leakage_dbc: float | None = None
    """A constant that the transmitter adds. The CFO moves it off the receiver's centre."""
    amplifier_backoff_db: float | None = None
    """The amplifier's saturation power over the signal power."""
    amplifier_smoothness: float = 2.0
    """Rapp's p. The higher, the more abrupt the saturation."""
    filter_delay_samples: float | None = None
    """Switches the interpolation and decimation filters on, this much of a sample late."""
    doppler_hz: float = 0.0
    """The largest Doppler shift."""
    tones: tuple[Tone, ...] = ()
    rx_image_db: float | None = None
    rx_image_phase_deg: float = 0.0
    """Level and phase of β in the receiver's y + β·y*."""
    responses: tuple[ArrayLike, ...] = ()
    """Impulse responses that frames take in turn, unscaled, in place of drawn multipath."""
    collision_share: float = 0.0
    """The share of the time that other people's OFDM packets fill."""
    collision_dbc: float = -10.0
    collision_length_us: float = 300.0
    """Their mean power while they last, and their mean length."""
    hopper_share: float = 0.0
    """The share of its slots in which a frequency hopper sends, in the sampled band or not."""
    hopper_dbc: float = -10.0
    slip_probability: float = 0.0
    """The chance for each frame that the receiver's host loses samples unannounced."""
    slip_samples: int = 3
    """How many it loses. A negative number repeats them."""
    tx_iq_skew_samples: float = 0.0
    rx_iq_skew_samples: float = 0.0
    """How much later Q is than I."""

    def __post_init__(self) -> None:
        responses = [np.asarray(taps, complex) for taps in self.responses]
        if not all(taps.ndim == 1 and len(taps) and np.isfinite(taps).all() for taps in responses):
            raise SettingError("Give each impulse response as a vector of one or more finite taps.")
        if not 0 <= (self.filter_delay_samples or 0) <= 1:
            raise SettingError("The filters' delay must be from 0 to 1 sample.")
        if self.doppler_hz < 0 or self.amplifier_smoothness <= 0:
            raise SettingError("The Doppler shift and the amplifier's smoothness must be positive.")
        shares = (self.collision_share, self.hopper_share, self.slip_probability)
        if not all(0 <= share <= 1 for share in shares):
            raise SettingError("A share or a probability must be from 0 to 1.")
        if not self.collision_length_us >= SHORTEST_COLLISION_US:
            raise SettingError(f"Collisions must last {SHORTEST_COLLISION_US} µs or more.")
        if self.slip_samples % 1:
            raise SettingError("A slip must be a whole number of samples.")
        if not (abs(self.tx_iq_skew_samples) <= 1 and abs(self.rx_iq_skew_samples) <= 1):
            raise SettingError("An IQ skew must be from -1 to 1 sample.")
        # Tuples, unlike arrays, let impairments be compared and hashed.
        object.__setattr__(self, "responses", tuple(tuple(taps.tolist()) for taps in responses))
        object.__setattr__(self, "tones", tuple(Tone(*tone) for tone in self.tones))
