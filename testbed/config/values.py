"""The base of every settings section, and the kinds of value that they hold."""

from typing import Annotated, TypeAlias

from pydantic import BaseModel, ConfigDict

Hertz: TypeAlias = Annotated[float, "Hz"]
Decibels: TypeAlias = Annotated[float, "dB"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
