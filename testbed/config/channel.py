"""The [channel] section: the impairments of the simulated link."""

from pydantic import Field

from testbed.config.values import Decibels, Hertz, Section


class ChannelSettings(Section):
    seed: int = Field(1, ge=0)
    snr_db: Decibels = 30.0
    cfo_hz: Hertz = 0.0
    delay_spread_ns: float = Field(0.0, ge=0)
