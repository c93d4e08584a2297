"""The [live] section: how the processes and the window reach each other."""

import ipaddress
import re
from dataclasses import dataclass

from pydantic import Field, field_validator

from testbed.config.values import Section
from testbed.errors import SettingError

DEFAULT_PORT = 24680
DEFAULT_ADDRESS = f"tcp://127.0.0.1:{DEFAULT_PORT}"
_ADDRESS = re.compile(r"(?:tcp://)?(\[[0-9a-f:.]+\]|[a-z0-9._-]+|\*)(?::([0-9]{1,5}))?")


@dataclass(frozen=True)
class Address:
    """Where a receiver publishes telemetry. It takes commands on the next port."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        match = _ADDRESS.fullmatch(text.strip().lower())
        if not match or int(match[2] or 0) > 65534:
            raise SettingError(
                f"{text!r} is no address: write HOST or HOST:PORT, with a port below 65535."
            )
        host = {"localhost": "127.0.0.1", "*": "0.0.0.0"}.get(match[1], match[1])
        return cls(host, int(match[2] or DEFAULT_PORT))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return False

    def reachable(self) -> "Address":
        """Where a client on this host finds a receiver that listens here."""
        return Address(
            {"0.0.0.0": "127.0.0.1", "[::]": "[::1]"}.get(self.host, self.host), self.port
        )

    @property
    def control(self) -> str:
        return f"tcp://{self.host}:{self.port + 1}"

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"


class LiveSettings(Section):
    address: str = DEFAULT_ADDRESS
    """The receiver's. With port 0 it picks a free one."""
    keys: str | None = None
    """A folder made by `uwofdm keys`. Any address but loopback needs one."""
    captures: str = "captures"
    """The folder for recordings that a window starts."""
    reconnect_attempts: int = Field(8, ge=0, le=1000)
    signal_timeout_s: float = Field(15.0, gt=0, le=1e6)
    """How long `--frames` waits for the next frame."""

    @field_validator("address")
    @classmethod
    def _check_address(cls, address: str) -> str:
        return str(Address.parse(address))
