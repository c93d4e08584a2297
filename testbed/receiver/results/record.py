"""What the receiver reports about one burst."""

import math
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from testbed.arrays import Array
from testbed.waveform.frame_format import FrameFormat
from testbed.waveform.roles import Role

if TYPE_CHECKING:
    from testbed.waveform.payload import Place

RESULTS_VERSION = 1

Waveform = Literal[Role, "wifi", "unknown"]
Disturbance = Literal["collision", "slip", "level", "other"]
DISTURBANCES: tuple[Disturbance, ...] = get_args(Disturbance)
_NOT_EXPORTED = {"exported": False}


def _tabulated(dtype: str, default: Any = None) -> Any:
    """A field that also gets a column in the rows that kernels fill, which `sheets.py` derives."""
    return field(default=default, metadata={"dtype": dtype})


@dataclass(frozen=True, slots=True, eq=False)
class BurstDetail:
    """Arrays for plots. Those of N values are in DFT bin order, zero on unused bins."""

    channel: Array
    """The estimate in the DFT window used, scaled to unit mean power on the active bins."""
    points: Array
    """Equalised data, symbols by N_d. For `wifi` their order is destroyed."""
    evm_per_point: Array
    """Mean squared error of each of the N_d data positions, linear."""
    point_subcarriers: Array
    """The signed subcarrier of each position. With a spread generator it is only nominal."""
    offset_curve_epsilon: Array
    offset_curve_rad: Array
    """φ_p at each `offset_curve_epsilon` for this channel, which m·ε + q approximates."""


@dataclass(frozen=True, slots=True, eq=False)
class BurstArrays:
    """spectra ≈ exp(j·cpe_reference_rad)·channel·(points·data_generatorᵀ + known), by symbol.

    Of other people's packets, all that could give away their payload is None.
    """

    channel: Array
    noise_variance: float
    cpe_reference_rad: Array
    spectra: Array | None = None
    """L by N, as the estimators got them."""
    points: Array | None = None
    """L by N_d, as sent."""
    bits: Array | None = None
    """L by N_d by bits per point: those of `points`, in the order of a detector's ratios."""
    estimates: Array | None = None
    """The detector's, L by N_d; NaN if it returned only log-likelihood ratios."""
    data_generator: Array | None = None
    known: Array | None = None


@dataclass(slots=True, eq=False)
class BurstRecord:
    """One burst. A field is None, or empty, where the burst did not allow that measurement."""

    waveform: Waveform
    start: int
    """Stream index of the first STF sample."""
    sample_count: int
    cfo_hz: float = field(metadata={"dtype": "f8"})
    snr_db: float = field(metadata={"dtype": "f8"})
    frame: int | None = None
    header_ok: bool = False
    """False when SIGNAL or header was lost, even if the payload then identified the burst."""
    crc_ok: bool = _tabulated("?", False)
    payload_crc32: str | None = _tabulated("i8")
    evm_db: float | None = _tabulated("f8")
    bits: int | None = None
    bit_errors: int | None = _tabulated("i8")
    """Before decoding."""
    payload_bits: int | None = None
    payload_bit_errors: int | None = _tabulated("i8")
    """After decoding."""
    rate_mbps: float | None = None
    """What SIGNAL announces, at this sample rate."""
    length: int | None = None
    """Bytes, FCS included."""
    power_dbfs: float | None = _tabulated("f8")
    papr_db: float | None = _tabulated("f8")
    net_rate_mbps: float | None = None
    sampling_offset_ppm: float | None = _tabulated("f8")
    residual_cfo: float | None = _tabulated("f8")
    """ε left in the payload, in subcarrier spacings."""
    residual_cfo_first_symbol: float | None = _tabulated("f8")
    residual_cfo_steps: float | None = _tabulated("f8")
    """The paper's two estimates of ε."""
    offset_slope_rad: float | None = _tabulated("f8")
    offset_intercept_rad: float | None = _tabulated("f8")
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
    payload_rate_mbps: float | None = None
    """Bits before coding over the symbol's duration: the rate without preamble and header."""
    bandwidth_hz: float | None = None
    """One spacing for each active subcarrier."""
    window_advance: int | None = _tabulated("i8")
    """Samples by which the DFT window preceded the first path."""
    payload: bytes | None = field(default=None, metadata=_NOT_EXPORTED)
    """The bytes of one of the testbed's own bursts, if its CRC is correct."""
    place: "Place | None" = field(default=None, metadata=_NOT_EXPORTED)
    """Where those bytes belong in a file, if the transmitter said so."""
    has_own_payload: bool = field(default=False, metadata=_NOT_EXPORTED)
    """Whether the burst carries a user's bytes, and not those that follow from its frame number."""
    arrays: BurstArrays | None = field(default=None, metadata=_NOT_EXPORTED)
    """With `Receiver.keep_arrays`, of a burst whose payload is known."""
    reading: Any = field(default=None, metadata=_NOT_EXPORTED, repr=False)
    """What the burst says about the link, for the summary."""
    disturbance: Disturbance | None = None
    """What happened to one of the testbed's own bursts on its way, as its residual shows."""
    disturbance_at: int | None = None
    """Samples from `start` to where that began, to about a symbol. None if it began earlier."""
    keep_disturbed: bool = field(default=False, metadata=_NOT_EXPORTED)
    """The receiver's option of that name, for the summary."""
    symptoms: Any = field(default=None, metadata=_NOT_EXPORTED, repr=False)
    """What the burst shows by itself, from which its neighbours decide `disturbance`."""
    gmi_bits: float | None = _tabulated("f8")
    """Generalised mutual information per data point, from the ratios before decoding."""

    @property
    def excludes_frame(self) -> bool:
        """Whether this burst keeps its frame out of the means and the gain."""
        return self.disturbance is not None and not self.keep_disturbed

    def to_json(self) -> dict[str, Any]:
        """Every field but the payload and the arrays for plots and data sets, as strict JSON."""
        return {"version": RESULTS_VERSION} | {
            name: jsonable(getattr(self, name)) for name in EXPORTED_FIELDS
        }


EXPORTED_FIELDS = tuple(
    entry.name
    for entry in fields(BurstRecord)
    if entry.name != "detail" and entry.metadata.get("exported", True)
)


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
