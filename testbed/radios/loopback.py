"""A simulated radio between two processes. `loopback:NAME` is a link apart from the others."""

from testbed.config import Settings
from testbed.radios.loopback_sink import LoopbackSink
from testbed.radios.loopback_source import LoopbackSource


def open_sink(settings: Settings) -> LoopbackSink:
    return LoopbackSink(settings)


def open_source(settings: Settings) -> LoopbackSource:
    return LoopbackSource(settings)


def is_exclusive(settings: Settings) -> bool:
    return False


def silence(settings: Settings) -> None:
    """A simulated transmitter ends with its process."""
