"""Choose the back end that a URI names. Its driver is imported only then."""

from importlib import import_module
from typing import cast

from testbed.config import Settings
from testbed.radios.protocol import Backend, Direction


def backend_for(settings: Settings, direction: Direction) -> Backend:
    return cast(Backend, import_module(f"testbed.radios.{settings.radio_for(direction).backend}"))


def needs_one_process(settings: Settings) -> bool:
    backend = backend_for(settings, "tx")
    return backend is backend_for(settings, "rx") and backend.is_exclusive(settings)
