"""The transmitter reports to the receiver's control port, and gets changes back on it."""

import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import zmq
from pydantic import BaseModel, ConfigDict, Field

from testbed.config.live import Address, LiveSettings
from testbed.live.client import connect
from testbed.live.wire.keys import keys_for
from testbed.live.wire.messages import MAX_COMMAND_BYTES, MalformedMessage, decode, encode
from testbed.radios.protocol import RadioState

REPORT_INTERVAL_S = 0.25


class Report(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    session: str
    link: str
    """A receiver attends only to a transmitter on its own link."""
    revision: int
    """Goes up with each change."""
    first_frame: int
    """The first to be sent under this revision."""
    answered: int
    error: str
    """The id of the last change asked for, and why it was refused, if it was."""
    values: dict[str, Any]
    radio: RadioState
    lost: str
    leaving: bool = False
    frames: int = Field(ge=0)
    underflows: int = Field(ge=0)
    reconnects: int = Field(ge=0)


class TransmitterLine:
    def __init__(self, settings: LiveSettings) -> None:
        address = Address.parse(settings.address)
        keys = keys_for(address, settings.keys)
        self._context = zmq.Context()
        try:
            if address.port:
                self._socket = connect(self._context, zmq.DEALER, address, keys)
            else:  # the receiver's port is unknown, so no report goes anywhere
                self._socket = self._context.socket(zmq.DEALER)
        except BaseException:
            self.close()
            raise
        self._reported_at = 0.0

    @property
    def report_due(self) -> bool:
        return time.monotonic() - self._reported_at > REPORT_INTERVAL_S

    def report(self, report: Report) -> bool:
        """Whether a receiver was connected to take it."""
        self._reported_at = time.monotonic()
        message = {"command": "transmitter", "report": report.model_dump(mode="json")}
        try:
            self._socket.send(encode(message), zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def messages(self, timeout_s: float = 0.0) -> Iterator[dict[str, Any]]:
        if self._socket.poll(round(timeout_s * 1000)):
            with suppress(MalformedMessage):
                yield decode(self._socket.recv(), MAX_COMMAND_BYTES)

    def close(self) -> None:
        self._context.destroy(linger=100)
