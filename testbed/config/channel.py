"""The [channel] section: the impairments of the simulated link."""

import math
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_serializer

from testbed.config.responses import read_responses
from testbed.config.values import Decibels, Hertz, Section
from testbed.datafiles.text import excerpt
from testbed.errors import SettingError

if TYPE_CHECKING:
    from testbed.channel import Impairments

_OFF = ("none", "off", "null")
_OFF_WHEN_HIGH = ("snr_db", "clip_dbfs", "adc_bits", "amplifier_backoff_db", "filter_delay_samples")
_OFF_WHEN_LOW = ("dc_dbc", "tx_image_db", "rx_image_db", "carrier_leakage_dbc")
_NOT_OF_THE_LINK = ("seed", "drop_probability", "lossless", "like", "imitates")
MAX_TONES = 16
_TONE_FORM = (
    "write LEVEL@FREQUENCY as in -25@2.25M, or { frequency_hz = 2.25e6, level_dbc = -25 }, with "
    "up to 60 dBc and ±100 MHz"
)


class ToneSettings(Section):
    frequency_hz: Hertz = Field(ge=-1e8, le=1e8)
    level_dbc: Decibels = Field(ge=-200, le=60)


def _tone(given: Any) -> ToneSettings:
    """From `LEVEL@FREQUENCY`, a table, or a pair of frequency and level."""
    parts = given.split("@")[::-1] if isinstance(given, str) else given
    if isinstance(parts, list | tuple) and len(parts) == 2:
        parts = dict(zip(ToneSettings.model_fields, parts, strict=True))
    try:
        return ToneSettings.model_validate(parts)
    except ValidationError:
        raise SettingError(f"{excerpt(given)} is not a tone: {_TONE_FORM}.") from None


def names_recording(like: Any) -> bool:
    return like is not None and str(like).strip().lower() not in ("", *_OFF)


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

    tx_image_db: Decibels | None = Field(None, ge=-200, le=-6)
    tx_image_phase_deg: float = Field(0.0, ge=-360, le=360)
    carrier_leakage_dbc: Decibels | None = Field(None, ge=-200, le=60)
    amplifier_backoff_db: Decibels | None = Field(None, ge=-20, le=100)
    amplifier_smoothness: float = Field(2.0, ge=0.5, le=100)
    filter_delay_samples: float | None = Field(None, ge=0, le=1)
    doppler_hz: Hertz = Field(0.0, ge=0, le=1e4)
    tones: tuple[ToneSettings, ...] = ()
    rx_image_db: Decibels | None = Field(None, ge=-200, le=-6)
    rx_image_phase_deg: float = Field(0.0, ge=-360, le=360)
    responses: str | None = None
    """Measured ones, which frames meet in turn unless there is a delay spread."""
    like: str | None = None
    """A recording. `testbed.recordings.imitation.imitated` puts its link in place of its name."""
    imitates: str | None = Field(None, max_length=400)
    """What that link was measured on. It is only a label."""

    collision_share: float = Field(0.0, ge=0, le=1)
    collision_dbc: Decibels = Field(-10.0, ge=-200, le=60)
    collision_length_us: float = Field(300.0, ge=24, le=5000)
    hopper_share: float = Field(0.0, ge=0, le=1)
    hopper_dbc: Decibels = Field(-10.0, ge=-200, le=60)
    slip_probability: float = Field(0.0, ge=0, le=1)
    slip_samples: int = Field(3, ge=-10_000, le=10_000)
    tx_iq_skew_samples: float = Field(0.0, ge=-1, le=1)
    rx_iq_skew_samples: float = Field(0.0, ge=-1, le=1)

    @field_validator("like")
    @classmethod
    def _absolute(cls, name: str | None, info: ValidationInfo) -> str | None:
        if name is None or not names_recording(name):
            return None
        folder = (info.context or {}).get("folder") or Path()
        try:
            return str((folder / Path(name.replace("\\", "/")).expanduser()).absolute())
        except RuntimeError:
            raise SettingError(f"{excerpt(name)} names a user who has no home folder.") from None

    @model_serializer(mode="wrap")
    def _without_what_is_to_be_measured(self, dump: Any) -> Any:
        """So that it stays known which keys the user has set beside `like`."""
        pending = set(MEASURABLE_KEYS) - self.model_fields_set if self.like else ()
        return {key: value for key, value in dump(self).items() if key not in pending}

    @field_validator("responses")
    @classmethod
    def _readable(cls, text: str | None) -> str | None:
        if text is None or text.lower() in _OFF:
            return None
        read_responses(text)
        return text

    @field_validator("tones", mode="before")
    @classmethod
    def _tones_as_typed(cls, value: Any) -> Any:
        given = value if isinstance(value, list | tuple) else [value]
        if len(given) > MAX_TONES:
            raise SettingError(f"There are {len(given)} tones: give {MAX_TONES} at most.")
        return [_tone(tone) for tone in given if str(tone).lower() not in (*_OFF, "false")]

    @field_validator(*_OFF_WHEN_HIGH, *_OFF_WHEN_LOW, mode="before")
    @classmethod
    def _switch_off(cls, value: Any, info: Any) -> Any:
        """TOML has no null, so a word says it, or the infinity at which nothing is left."""
        limit = str(-math.inf if info.field_name in _OFF_WHEN_LOW else math.inf)
        text = str(value).strip().lower().removeprefix("+").replace("infinity", "inf")
        return None if text in (*_OFF, limit, "false") else value

    def impairments(self) -> "Impairments":
        from testbed.channel import Impairments  # brings in numba, which settings do not need

        if self.like:
            raise SettingError(
                "channel.like is not measured yet: pass the settings through "
                "testbed.recordings.imitation.imitated."
            )
        sizes = self.model_dump(include={size.name for size in fields(Impairments)})
        sizes["tones"] = [(tone.frequency_hz, tone.level_dbc) for tone in self.tones]
        is_measured = self.responses and not self.delay_spread_ns
        sizes["responses"] = tuple(read_responses(sizes["responses"])) if is_measured else ()
        return Impairments(**sizes)


MEASURABLE_KEYS = tuple(key for key in ChannelSettings.model_fields if key not in _NOT_OF_THE_LINK)
"""Those that an imitation of a measured link sets, if only to switch them off."""
