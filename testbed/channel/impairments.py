"""The sizes of a simulated link's impairments."""

from dataclasses import dataclass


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
