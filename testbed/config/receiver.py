"""The [receiver] section."""

from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from testbed.config.paths import locate
from testbed.config.values import Section
from testbed.errors import SettingError
from testbed.receiver.options import (
    BUILT_IN_DETECTORS,
    BUILT_IN_ESTIMATORS,
    CORRECTIONS,
    MAX_RESIDUAL_CFO,
    MAX_WINDOW_ADVANCE,
    MAX_WORKERS,
    ReceiverOptions,
    correction_names,
)

Spacings = Annotated[float, Field(ge=-MAX_RESIDUAL_CFO, le=MAX_RESIDUAL_CFO)]
Advance = Annotated[int, Field(ge=0, le=MAX_WINDOW_ADVANCE)]
Workers = Annotated[int, Field(ge=1, le=MAX_WORKERS)]


def _stage(name: str, info: ValidationInfo) -> str:
    """Only the name is checked: a user's code is loaded by the receiver that runs it."""
    name = name.strip()
    source, colon, function = name.rpartition(":")
    if colon:
        path = locate(source, info) if source.lower().endswith(".py") else None
        return f"{path}:{function}" if path else name
    is_detector = info.field_name == "detector"
    if name.lower() in (BUILT_IN_DETECTORS if is_detector else BUILT_IN_ESTIMATORS):
        return name.lower()
    from testbed.receiver.data.detectors import find_detector
    from testbed.receiver.phase.estimators import find_estimator

    (find_detector if is_detector else find_estimator)(name)  # A script may have registered it.
    return name


class ReceiverSettings(Section):
    residual_cfo: Spacings | Literal["natural"] = 0.0
    estimators: tuple[str, ...] = ReceiverOptions.estimators
    data_estimator: str = ReceiverOptions.data_estimator
    window_advance: Advance | Literal["auto"] = "auto"
    corrections: tuple[str, ...] = ("all",)
    blind: bool = False
    detector: str = ReceiverOptions.detector
    workers: Workers | Literal["auto"] = "auto"
    keep_disturbed: bool = False
    track_channel: bool = True

    @field_validator("estimators")
    @classmethod
    def _known_estimators(cls, names: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        chosen: list[str] = []
        for name in names:
            chosen += BUILT_IN_ESTIMATORS if name.lower() == "all" else [_stage(name, info)]
        if not chosen:
            raise SettingError(f"Name one or more of {', '.join(BUILT_IN_ESTIMATORS)}, or all.")
        return tuple(dict.fromkeys(chosen))

    @field_validator("corrections")
    @classmethod
    def _known_corrections(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        chosen = correction_names(names)
        return ("all",) if chosen == CORRECTIONS else chosen or ("none",)

    @field_validator("data_estimator", "detector")
    @classmethod
    def _known_stage(cls, name: str, info: ValidationInfo) -> str:
        return _stage(name, info)
