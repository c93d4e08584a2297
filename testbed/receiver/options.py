"""The choices that a receiver leaves to its user."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from testbed.errors import SettingError
from testbed.waveform.frame_format import Custom
from testbed.waveform.numerology import Numerology
from testbed.waveform.pilots import Pilots

BUILT_IN_ESTIMATORS = ("pilot", "compensated", "redundancy", "decision")
BUILT_IN_DETECTORS = ("lmmse", "zf", "sic", "turbo")
CORRECTIONS = ("image", "leakage", "tones")
MAX_RESIDUAL_CFO = 0.5
MAX_WINDOW_ADVANCE = 12
MAX_WORKERS = 64


def correction_names(wanted: str | Iterable[str]) -> tuple[str, ...]:
    """Some of CORRECTIONS, in their order, from `all`, `none` or names."""
    names = wanted.split(",") if isinstance(wanted, str) else wanted
    chosen = {name.strip().lower() for name in names}
    if chosen - {"all", "none", *CORRECTIONS} or ("none" in chosen and len(chosen) > 1):
        raise SettingError(f"The corrections can be all, none, or any of {', '.join(CORRECTIONS)}.")
    return tuple(name for name in CORRECTIONS if chosen & {name, "all"})


@dataclass(frozen=True)
class ReceiverOptions:
    sample_rate_hz: float = 20e6
    residual_cfo: float | Literal["natural"] = 0.0
    """ε to leave in the payload, in spacings of a 64th of the sample rate, or the link's own."""
    estimators: tuple[str, ...] = ("pilot", "compensated")
    """Built-in names, or a user's own as `module:function` or `file.py:function`."""
    data_estimator: str = "compensated"
    """The estimator whose phase corrects the data."""
    window_advance: int | Literal["auto"] = "auto"
    """Samples by which the DFT window precedes the first path."""
    custom_word: Custom | None = None
    custom_generator: Custom | None = None
    corrections: str | tuple[str, ...] = CORRECTIONS
    """`all`, `none`, or the names of the flaws to take out. It becomes a tuple of those."""
    blind: bool = False
    """Whether data is detected with no help from the known payload."""
    detector: str = "lmmse"
    """A built-in name, or a user's own as for an estimator."""
    custom_numerology: Numerology | None = None
    custom_pilots: Pilots | None = None
    """Of that numerology, if they are neither those of least energy nor the balanced ones."""
    workers: int | Literal["auto"] = 1
    """Threads that measure bursts; `auto` is one for each core. The records do not depend on it."""
    keep_disturbed: bool = False
    """Whether frames with a disturbed burst stay in the means and the gain."""
    track_channel: bool = True
    """Whether the built-in detectors follow a channel that moves within a burst."""
    custom_reference: Custom | None = None
    """A precoder for the reference burst, which the header names only by its hash."""

    def __post_init__(self) -> None:
        if not self.sample_rate_hz > 0:
            raise SettingError("The sample rate must be above 0 Hz.")
        if self.residual_cfo != "natural" and not abs(self.residual_cfo) <= MAX_RESIDUAL_CFO:
            raise SettingError(
                f"The residual CFO must be within ±{MAX_RESIDUAL_CFO} spacings, or natural."
            )
        if self.window_advance not in ("auto", *range(MAX_WINDOW_ADVANCE + 1)):
            raise SettingError(
                f"The window advance must be 0 to {MAX_WINDOW_ADVANCE} samples, or auto."
            )
        if self.workers not in ("auto", *range(1, MAX_WORKERS + 1)):
            raise SettingError(f"The number of workers must be 1 to {MAX_WORKERS}, or auto.")
        object.__setattr__(self, "corrections", correction_names(self.corrections))
