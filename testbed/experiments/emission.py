"""What leaves the simulated amplifier: adjacent-channel power, and 802.11a's spectral mask.

Frequencies are in MHz for a sample rate of 20 MS/s, and scale with the rate as the channel does.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.arrays import Array
from testbed.channel import Impairments
from testbed.channel.oversampling import OVERSAMPLING
from testbed.channel.transmitter import Transmitter
from testbed.experiments.transmitted import burst_samples, mean_periodogram
from testbed.waveform import FrameFormat

CHANNEL_MHZ = 20
_MASK_DBR = {9: 0, 11: -20, 20: -28, 30: -40}
_MEASURED_MHZ = 18
# A Hann window of this length has the standard's resolution bandwidth, 100 kHz.
_SEGMENT = 1200
_SAMPLES = 2**17
OWN_FLAWS = (
    "tx_image_db",
    "tx_image_phase_deg",
    "carrier_leakage_dbc",
    "amplifier_backoff_db",
    "amplifier_smoothness",
)


@dataclass(frozen=True, eq=False)
class Emission:
    frequencies_mhz: Array
    density_dbr: Array
    """Against the highest density, as the mask is."""
    acp_db: float
    """The power in the worse adjacent channel over that in its own, each 18 MHz wide."""
    mask_margin_db: float
    """The least distance below the mask from 9 MHz outwards. Negative where it is broken."""


def mask_dbr(frequencies_mhz: Array) -> Array:
    return np.interp(np.abs(frequencies_mhz), list(_MASK_DBR), list(_MASK_DBR.values()))


def emission(
    frame_format: FrameFormat, waveform: str, sizes: Impairments, tx_gain_db: float = 0.0
) -> Emission:
    """Of whole bursts, back to back, after the interpolation filter and the amplifier."""
    own = Impairments(**{name: getattr(sizes, name) for name in OWN_FLAWS})
    gain_db = 0.0 if sizes.amplifier_backoff_db is None else tx_gain_db
    return _emission(frame_format, waveform, own, gain_db)


@lru_cache(maxsize=64)
def _emission(
    frame_format: FrameFormat, waveform: str, sizes: Impairments, gain_db: float
) -> Emission:
    count = math.ceil(_SAMPLES / len(burst_samples(frame_format, waveform, 0)))
    bursts = np.concatenate([burst_samples(frame_format, waveform, n) for n in range(count)])
    return judge(Transmitter(sizes, 1.0, gain_db).on_air(bursts))


def judge(oversampled: Array) -> Emission:
    """Of a signal at four times the sample rate."""
    frequencies, density = mean_periodogram(oversampled[None], np.hanning(_SEGMENT), _SEGMENT // 2)
    mhz = frequencies * OVERSAMPLING * CHANNEL_MHZ
    lower, own, upper = (
        density[np.abs(mhz - centre) <= _MEASURED_MHZ / 2].sum()
        for centre in (-CHANNEL_MHZ, 0, CHANNEL_MHZ)
    )
    density_dbr = 10 * np.log10(density / density.max())
    margins_db = (mask_dbr(mhz) - density_dbr)[np.abs(mhz) >= min(_MASK_DBR)]
    return Emission(
        mhz, density_dbr, 10 * math.log10(max(lower, upper) / own), float(margins_db.min())
    )
