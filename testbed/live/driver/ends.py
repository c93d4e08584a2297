"""A sink and a source whose calls are made in the driver's process."""

import threading
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np

from testbed.arrays import Array
from testbed.config import Settings
from testbed.live.driver.line import Message
from testbed.live.driver.process import driver_process
from testbed.live.processes import Stop
from testbed.radios.backends import needs_one_process
from testbed.radios.hardware import warn_not_silenced
from testbed.radios.protocol import Block, Direction, Gap, RadioError, RadioLost, RadioState
from testbed.radios.streams import KERNEL_BUFFERS, RadioPart, block_samples

_OPENING_S = 120.0  # a B210 on USB 2 takes long to load its FPGA
_SILENCING_S = 30.0
_SPARE_S = 1.0


class IsolatedBackend:
    def __init__(self, stop: Stop) -> None:
        self._stop = stop

    def open_sink(self, settings: Settings) -> "IsolatedSink":
        return IsolatedSink(settings, self._stop)

    def open_source(self, settings: Settings) -> "IsolatedSource":
        return IsolatedSource(settings, self._stop)

    def is_exclusive(self, settings: Settings) -> bool:
        return needs_one_process(settings)

    def silence(self, settings: Settings) -> None:
        _silence(settings)


def _sections(settings: Settings) -> Message:
    return RadioPart.of(settings).model_dump(mode="json", exclude_unset=True)


def _value(answer: Message) -> Any:
    if "lost" in answer:
        raise RadioLost(answer["lost"])
    if "refused" in answer:
        raise RadioError(answer["refused"])
    return answer["value"]


def _silence(settings: Settings) -> None:
    process = driver_process(settings, "tx", Stop())
    try:
        _value(process.ask("tx", "silence", [_sections(settings)], _SILENCING_S, Stop()))
    finally:
        process.release()


class _IsolatedEnd:
    direction: ClassVar[Direction]
    state: RadioState

    def __init__(self, settings: Settings, stop: Stop) -> None:
        self._settings, self._stop = settings, stop
        self._closed = False
        self._longest_block = 0
        self._calling = threading.RLock()
        self._process = driver_process(settings, self.direction, stop)
        self._line = self._process.lines[self.direction]
        try:
            self._call("open", _sections(settings), patience_s=_OPENING_S)
        except BaseException:
            self._process.release()
            raise

    @property
    def _patience_s(self) -> float:
        """Longer than the back end's own, whose message says more."""
        radio = self._settings.radio_for(self.direction)
        queued_s = KERNEL_BUFFERS * self._longest_block / radio.sample_rate
        return 2 * radio.stall_timeout_s + _SPARE_S + queued_s

    def _call(self, call: str, *arguments: object, patience_s: float | None = None) -> Any:
        with self._calling:
            answer = self._process.ask(
                self.direction, call, list(arguments), patience_s or self._patience_s, self._stop
            )
        if answer["state"]:
            self.state = RadioState.from_json(answer["state"])
        return _value(answer)

    def adjust(self, settings: Settings) -> None:
        self._call("adjust", _sections(settings))
        self._settings = settings

    def close(self) -> None:
        if self._closed:
            return
        self._closed, self._stop = True, Stop()  # closing is given its full time
        was_closed = False
        try:
            with suppress(RadioError):
                self._call("close")
                was_closed = True
        finally:
            self._process.release()
        if not was_closed:
            self._left_open()

    def _left_open(self) -> None:
        """The driver has ended without closing the radio."""


class IsolatedSink(_IsolatedEnd):
    direction = "tx"
    _underflows = 0

    @property
    def underflows(self) -> int:
        if not self._closed:
            self._underflows = self._call("underflows")
        return self._underflows

    def send(self, frames: list[Array]) -> None:
        if count := sum(map(len, frames)):
            self._longest_block = max(self._longest_block, count)
            with self._calling:
                np.concatenate(frames, out=self._line.samples(count))
                self._call("send", count)

    def _left_open(self) -> None:
        try:
            _silence(self._settings)
        except RadioError:
            warn_not_silenced(self.state.uri)


class IsolatedSource(_IsolatedEnd):
    direction = "rx"

    def __init__(self, settings: Settings, stop: Stop) -> None:
        super().__init__(settings, stop)
        self._allow_for_blocks()

    def adjust(self, settings: Settings) -> None:
        super().adjust(settings)
        self._allow_for_blocks()

    def _allow_for_blocks(self) -> None:
        self._longest_block = block_samples(self._settings, self.state.mode == "snapshot")

    def receive(self) -> Block | None:
        if (block := self._call("receive")) is None:
            return None
        gap = block["gap"] and Gap(**block["gap"])
        return Block(self._line.samples(block["count"]).copy(), gap)
