"""The [channel] section: the impairments of the simulated link."""

import math
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from pydantic import Field, field_validator

from testbed.config.values import Decibels, Hertz, Section

if TYPE_CHECKING:
    from testbed.channel import Impairments

_OFF = ("none", "off", "null")


class ChannelSettings(Section):
    seed: int = Field(1, ge=0)
    snr_db: Decibels | None = Field(30.0, ge=-100, le=200)
    cfo_hz: Hertz = Field(0.0, ge=-1e8, le=1e8)
    cfo_drift_hz_per_s: float = Field(0.0, ge=-1e7, le=1e7)
    delay_spread_ns: float = Field(0.0, ge=0, le=10_000)
    static_multipath: bool = False
    phase_noise_deg: float = Field(0.0, ge=0, le=180)
    phase_noise_bandwidth_hz: Hertz = Field(20e3, gt=0, le=1e8)
    sampling_offset_ppm: float = Field(0.0, ge=-1000, le=1000)
    droop_db: Decibels = Field(0.0, ge=0, le=20)
    iq_gain_db: Decibels = Field(0.0, ge=-20, le=20)
    iq_phase_deg: float = Field(0.0, ge=-45, le=45)
    dc_dbc: Decibels | None = Field(None, ge=-200, le=60)
    clip_dbfs: Decibels | None = Field(None, ge=-100, le=0)
    adc_bits: int | None = Field(None, ge=2, le=24)

    drop_probability: float = Field(0.0, ge=0, le=1)
    """The chance that the loopback radio drops a buffer."""
    lossless: bool = True
    """Whether the loopback radio waits for a late receiver, where a real one would overflow."""

    @field_validator("snr_db", "dc_dbc", "clip_dbfs", "adc_bits", mode="before")
    @classmethod
    def _switch_off(cls, value: Any, info: Any) -> Any:
        """TOML has no null, so a word says it, or the infinity at which nothing is left."""
        limit = str(-math.inf if info.field_name == "dc_dbc" else math.inf)
        text = str(value).strip().lower().removeprefix("+").replace("infinity", "inf")
        return None if text in (*_OFF, limit, "false") else value

    def impairments(self) -> "Impairments":
        from testbed.channel import Impairments  # brings in numba, which settings do not need

        return Impairments(**{size.name: getattr(self, size.name) for size in fields(Impairments)})
