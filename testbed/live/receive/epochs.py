"""Statistics that never mix bursts from before and after a change."""

import math
import time
from collections.abc import Iterable

from testbed.receiver.results.neighbours import Neighbours
from testbed.receiver.results.pairing import is_same_frame
from testbed.receiver.results.record import BurstRecord
from testbed.receiver.results.summary import Summary
from testbed.waveform.frame_format import FrameFormat
from testbed.waveform.payload import FRAME_NUMBERS
from testbed.waveform.roles import ROLES

_IN_FLIGHT_S = 2.0


class Epochs:
    """An epoch is a stretch with one set of settings. Only the current one is kept.

    A transmitter names the first frame that it sends after a change. Until that or a later frame
    arrives, bursts may be older ones still in flight, and are left out.
    """

    def __init__(self, neighbours: Neighbours | None = None) -> None:
        self._neighbours = neighbours or Neighbours()
        self.number = -1
        self._held = False
        self._first_sample = 0
        self._first_frame: int | None = None
        self._doubtful_until = -math.inf
        self.start()

    def start(self) -> None:
        self.number += 1
        self.summary = Summary()
        self._has_begun = False
        self.latest: dict[str, BurstRecord] = {}
        """Of each waveform, a recent record with detail; UW and CP of one frame if both came."""
        self._previous: BurstRecord | None = None
        self._format: FrameFormat | None = None

    def hold(self) -> None:
        """A change is on its way to the transmitter, so nothing can be trusted for now."""
        self._held = True

    def release(self) -> None:
        if self._held:
            self._held = False
            self.summary.gap()

    def skip_before(self, position: int) -> None:
        """The radio was retuned here, and the receiver may still hold an earlier burst."""
        self._first_sample = position

    def await_frame(self, first_frame: int | None) -> None:
        self._first_frame = first_frame
        self._doubtful_until = time.monotonic() + _IN_FLIGHT_S

    def add(self, records: Iterable[BurstRecord]) -> None:
        """Sets the epoch of each burst that counts."""
        if self._held:
            return
        counted: list[BurstRecord] = []
        records = list(records)
        for index, record in enumerate(records):
            if record.start < self._first_sample:
                continue
            if self._first_frame is not None and not self._is_new(record, self._first_frame):
                continue
            if record.format is not None and record.header_ok and record.format is not self._format:
                self.summary.add(counted)
                counted = []
                self._follow_format(record.format)
            if not self._has_begun:  # more noise after a change is no collision
                self._neighbours.restart(records[index:])
                self._has_begun = True
            record.epoch = self.number
            counted.append(record)
            previous, self._previous = self._previous, record
            if record.detail or (previous and previous.detail):
                self._keep_latest(previous, record)
        self.summary.add(counted)

    def _keep_latest(self, previous: BurstRecord | None, record: BurstRecord) -> None:
        """A burst waits for the next, so that both waveforms are shown in the same channel."""
        bursts = [] if record.waveform in ROLES else [record]
        if previous is not None and is_same_frame(previous, record):
            self._previous = None
            bursts = [previous, record] if previous.detail and record.detail else []
        elif previous is not None and previous.waveform in ROLES:
            bursts.insert(0, previous)
        self.latest |= {burst.waveform: burst for burst in bursts if burst.detail is not None}

    def _is_new(self, record: BurstRecord, first_frame: int) -> bool:
        if not record.header_ok or record.frame is None:
            # The change may have left no header readable, so the doubt must end by itself.
            return time.monotonic() > self._doubtful_until
        if (record.frame - first_frame) % FRAME_NUMBERS < FRAME_NUMBERS // 2:
            self._first_frame = None
            return True
        self.await_frame(first_frame)
        return False

    def _follow_format(self, frame_format: FrameFormat) -> None:
        """A transmitter that does not report to this receiver can change too."""
        if self._format is not None and frame_format != self._format:
            self.start()
        self._format = frame_format
