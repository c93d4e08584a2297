"""What every waveform says of itself."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

from testbed.arrays import Array
from testbed.waveform.roles import Role

if TYPE_CHECKING:
    from testbed.waveform.frame_format import FrameFormat
    from testbed.waveform.scheme import Scheme


class Precoding(NamedTuple):
    is_spread: bool | None
    """Whether each data point goes over the whole band. None for a user's own matrix."""
    text: str
    """A phrase that can follow the waveform's title."""


class Waveform(ABC):
    name: str
    """As the settings and the results have it."""
    title: str
    short_title: str
    """For a legend or a narrow column."""
    role: Role
    header_code: int = 0
    """What stands for a reference in the header, from 0 to 15. It never changes once released."""

    @abstractmethod
    def scheme(self, frame_format: "FrameFormat") -> "Scheme":
        """How bits become symbols. Transmitter and receiver both use it."""

    @abstractmethod
    def head(self, frame_format: "FrameFormat", gain: float) -> Array:
        """The samples before the payload that all frames share. `gain` is that of the preamble."""

    @abstractmethod
    def precoding(self, frame_format: "FrameFormat") -> Precoding: ...

    @abstractmethod
    def symbol_energy(self, frame_format: "FrameFormat") -> float:
        """Mean payload energy per symbol, where a bin that holds a 1 has 1 in its DFT window."""
