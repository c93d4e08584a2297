"""The calls on one channel of a SoapySDR device.

A setter that a driver lacks succeeds silently, so everything is read back. The binding rejects
numpy scalars, so every argument is a built-in number.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar

from testbed.radios.checks import Span, refusal
from testbed.radios.protocol import RadioError
from testbed.radios.sharing import one_line
from testbed.radios.soapy.device import SoapyDevice

log = logging.getLogger(__name__)

Value = TypeVar("Value")


class Channel:
    def __init__(self, device: SoapyDevice, way: int, number: int) -> None:
        self.device, self.way, self.number = device, way, number

    def call(self, method: str, *arguments: object) -> Any:
        return getattr(self.device.sdr, method)(self.way, self.number, *arguments)

    def spans(self, name: str) -> list[Span]:
        """Empty where the driver does not tell."""
        ranges = self.call(f"get{name}Range")
        entries = [ranges] if hasattr(ranges, "minimum") else ranges
        spans = [(entry.minimum(), entry.maximum()) for entry in entries]
        return [span for span in spans if span != (0, 0)]

    def attempt(self, key: str, write: Callable[[], object], read: Callable[[], Value]) -> Value:
        try:
            write()
        except self.device.driver_errors as error:
            read()  # raises too if the device is gone rather than unwilling
            raise RadioError(f"{self.device.uri} refused {key}: {one_line(error)}") from None
        return read()

    def set(self, key: str, name: str, value: float, *more: object) -> float:
        """`key` names the setting for the user. Returns what is read back."""
        return self.attempt(
            key,
            lambda: self.call(f"set{name}", float(value), *more),
            lambda: float(self.call(f"get{name}")),
        )

    def choose(
        self,
        key: str,
        wanted: str,
        names: list[str],
        write: Callable[[str], object],
        read: Callable[[], str],
    ) -> str:
        uri = self.device.uri
        name = next((name for name in names if name.lower() == wanted.lower()), wanted)
        if names and name not in names:
            raise RadioError(f"{uri} has no {key} '{wanted}'. Choose from: {', '.join(names)}.")
        in_force = read()
        if in_force != name:
            in_force = self.attempt(f"{key} = {name}", lambda: write(name), read)
        if not in_force:
            warn_unconfirmed(uri, f"{key} = {name}")
        elif in_force != name:
            raise refusal(uri, key, name, in_force)
        return in_force


def warn_unconfirmed(uri: str, setting: str) -> None:
    log.warning("%s cannot confirm %s: its driver has no such setting.", uri, setting)
