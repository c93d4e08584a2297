"""The channel between the two ends of a loopback radio, which simulated sweeps use too."""

import math
from dataclasses import replace

from testbed.channel import Channel
from testbed.config import Settings


def simulated_channel(
    settings: Settings,
    rate_hz: float,
    detuning_hz: float,
    tx_gain_db: float,
    rx_gain_db: float,
    first_sample: int = 0,
) -> Channel:
    """Its converter clips at full scale, and a signal outside the sampled band is not received."""
    sizes = settings.channel.impairments()
    sizes = replace(sizes, cfo_hz=sizes.cfo_hz + detuning_hz, clip_dbfs=sizes.clip_dbfs or 0.0)
    if abs(detuning_hz) >= rate_hz / 2:
        tx_gain_db = -math.inf
    power = 10 ** (settings.waveform.level_dbfs / 10)
    return Channel(sizes, rate_hz, power, rx_gain_db, tx_gain_db, first_sample)
