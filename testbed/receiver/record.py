"""What the receiver reports about one burst."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Literal

import numpy as np

from testbed.arrays import Array
from testbed.waveform.frame_format import FrameFormat

RESULTS_VERSION = 1

Waveform = Literal["uw", "cp", "wifi", "unknown"]


@dataclass(frozen=True, slots=True, eq=False)
class BurstDetail:
    """Arrays for plots. Those of 64 values are in DFT bin order, zero on unused bins."""

    channel: Array
    """The estimate in the DFT window used, scaled to unit mean power on the active bins."""
    points: Array
    """Equalised data, symbols by 32 (UW) or 48. For `wifi` their order is destroyed."""
    evm_per_point: Array
    """Mean squared error of each of the 32 or 48 data positions, linear."""
    point_subcarriers: Array
    """The signed subcarrier of each position. With a spread generator it is only nominal."""
    offset_curve_epsilon: Array
    offset_curve_rad: Array
    """φ_p at each `offset_curve_epsilon` for this channel, which m·ε + q approximates."""


@dataclass(slots=True, eq=False)
class BurstRecord:
    """One burst. A field is None, or empty, where the burst did not allow that measurement."""

    waveform: Waveform
    start: int
    """Stream index of the first STF sample."""
    sample_count: int
    cfo_hz: float
    snr_db: float
    frame: int | None = None
    header_ok: bool = False
    """False when SIGNAL or header was lost, even if the payload then identified the burst."""
    crc_ok: bool = False
    payload_crc32: str | None = None
    evm_db: float | None = None
    bits: int | None = None
    bit_errors: int | None = None
    """Before decoding."""
    payload_bits: int | None = None
    payload_bit_errors: int | None = None
    """After decoding."""
    rate_mbps: int | None = None
    length: int | None = None
    """Bytes, FCS included."""
    power_dbfs: float | None = None
    papr_db: float | None = None
    net_rate_mbps: float | None = None
    sampling_offset_ppm: float | None = None
    residual_cfo: float | None = None
    """ε left in the payload, in subcarrier spacings."""
    residual_cfo_first_symbol: float | None = None
    residual_cfo_steps: float | None = None
    """The paper's two estimates of ε."""
    offset_slope_rad: float | None = None
    offset_intercept_rad: float | None = None
    """m and q."""
    cpe_reference_rad: Array | None = None
    cpe_rad: dict[str, Array] = field(default_factory=dict)
    """Per estimator, one unwrapped phase per payload symbol."""
    cpe_mae_rad: dict[str, float] = field(default_factory=dict)
    cpe_rmse_rad: dict[str, float] = field(default_factory=dict)
    cpe_bias_rad: dict[str, float] = field(default_factory=dict)
    format: FrameFormat | None = None
    """Of a `uw` burst, from its header."""
    note: str | None = None
    """Why the burst could not be measured, where that is known."""
    detail: BurstDetail | None = None
    epoch: int | None = None
    """In a live run or its recording: which stretch of settings the burst counts in."""

    def to_json(self) -> dict[str, Any]:
        """Every field but `detail`, as strict JSON values."""
        names = (entry.name for entry in fields(self) if entry.name != "detail")
        return {"version": RESULTS_VERSION} | {
            name: jsonable(getattr(self, name)) for name in names
        }


def jsonable(value: Any) -> Any:
    """Plain Python values, with None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        plain = value.tolist()
        return plain if np.isfinite(value).all() else jsonable(plain)
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return value.to_json() if isinstance(value, FrameFormat) else value
