"""What a data set says about where its bursts came from."""

from typing import NamedTuple

from testbed.config import Settings


class Origin(NamedTuple):
    settings: Settings
    sample_rate_hz: float
    """The receiver's."""
    simulated: bool
    recording: str = ""
    """The name of the file, unless the run is live."""
