"""The [receiver] section."""

from typing import Annotated, Literal

from pydantic import Field

from testbed.config.values import Section
from testbed.receiver.options import MAX_RESIDUAL_CFO, MAX_WINDOW_ADVANCE, ReceiverOptions

Spacings = Annotated[float, Field(ge=-MAX_RESIDUAL_CFO, le=MAX_RESIDUAL_CFO)]


class ReceiverSettings(Section):
    residual_cfo: Spacings | Literal["natural"] = 0.0
    estimators: tuple[str, ...] = ReceiverOptions.estimators
    data_estimator: str = ReceiverOptions.data_estimator
    window_advance: int = Field(ReceiverOptions.window_advance, ge=0, le=MAX_WINDOW_ADVANCE)
