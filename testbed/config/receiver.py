"""The [receiver] section."""

from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator

from testbed.config.paths import locate
from testbed.config.values import Section
from testbed.errors import SettingError
from testbed.receiver.options import (
    BUILT_IN_ESTIMATORS,
    MAX_RESIDUAL_CFO,
    MAX_WINDOW_ADVANCE,
    ReceiverOptions,
)

Spacings = Annotated[float, Field(ge=-MAX_RESIDUAL_CFO, le=MAX_RESIDUAL_CFO)]


def _estimator(name: str, info: ValidationInfo) -> str:
    """Only the name is checked: a user's code is loaded by the receiver that runs it."""
    name = name.strip()
    source, colon, function = name.rpartition(":")
    if colon:
        path = locate(source, info) if source.endswith(".py") else None
        return f"{path}:{function}" if path else name
    if name.lower() in BUILT_IN_ESTIMATORS:
        return name.lower()
    from testbed.receiver.estimators import find_estimator

    find_estimator(name)  # It may be one that a script has registered.
    return name


class ReceiverSettings(Section):
    residual_cfo: Spacings | Literal["natural"] = 0.0
    estimators: tuple[str, ...] = ReceiverOptions.estimators
    data_estimator: str = ReceiverOptions.data_estimator
    window_advance: int = Field(ReceiverOptions.window_advance, ge=0, le=MAX_WINDOW_ADVANCE)

    @field_validator("estimators")
    @classmethod
    def _known_estimators(cls, names: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        chosen: list[str] = []
        for name in names:
            chosen += BUILT_IN_ESTIMATORS if name.lower() == "all" else [_estimator(name, info)]
        if not chosen:
            raise SettingError(f"Name one or more of {', '.join(BUILT_IN_ESTIMATORS)}, or all.")
        return tuple(dict.fromkeys(chosen))

    @field_validator("data_estimator")
    @classmethod
    def _known_estimator(cls, name: str, info: ValidationInfo) -> str:
        return _estimator(name, info)
