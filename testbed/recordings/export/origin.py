"""What a data set says about where its bursts came from."""

from typing import Any, NamedTuple

from testbed.config import Settings
from testbed.recordings.stored_settings import settings_to_store


class Origin(NamedTuple):
    settings: Settings
    sample_rate_hz: float
    """The receiver's."""
    simulated: bool
    recording: str = ""
    """The name of the file, unless the run is live."""

    def stored_settings(self) -> dict[str, Any]:
        """An analysis knows nothing of radios and channel, so their defaults would mislead."""
        sections = settings_to_store(self.settings)
        if self.recording:
            return {name: sections[name] for name in ("version", "waveform", "receiver")}
        return sections
