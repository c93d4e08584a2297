"""The choices that a receiver leaves to its user."""

from dataclasses import dataclass
from typing import Literal

from testbed.errors import SettingError
from testbed.waveform.frame_format import Custom

BUILT_IN_ESTIMATORS = ("pilot", "compensated", "redundancy", "decision")
MAX_RESIDUAL_CFO = 0.5
MAX_WINDOW_ADVANCE = 12


@dataclass(frozen=True)
class ReceiverOptions:
    sample_rate_hz: float = 20e6
    residual_cfo: float | Literal["natural"] = 0.0
    """ε to leave in the payload, in subcarrier spacings, or the link's own offset."""
    estimators: tuple[str, ...] = ("pilot", "compensated")
    """Built-in names, or a user's own as `module:function` or `file.py:function`."""
    data_estimator: str = "compensated"
    """The estimator whose phase corrects the data."""
    window_advance: int = 3
    """Samples by which the DFT window precedes the first path."""
    custom_word: Custom | None = None
    custom_generator: Custom | None = None

    def __post_init__(self) -> None:
        if not self.sample_rate_hz > 0:
            raise SettingError("The sample rate must be above 0 Hz.")
        if self.residual_cfo != "natural" and not abs(self.residual_cfo) <= MAX_RESIDUAL_CFO:
            raise SettingError(
                f"The residual CFO must be within ±{MAX_RESIDUAL_CFO} spacings, or natural."
            )
        if not 0 <= self.window_advance <= MAX_WINDOW_ADVANCE:
            raise SettingError(f"The window advance must be 0 to {MAX_WINDOW_ADVANCE} samples.")
