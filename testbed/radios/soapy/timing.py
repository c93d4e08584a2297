"""A device's clock: whether it runs, when each burst is to start, and where samples are missing."""

import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from testbed.radios.checks import RATE_TOLERANCE

CLOCK_CHECK_S = 0.05
_CLOCK_SLACK_S, _CLOCK_TOLERANCE = 0.005, 0.1  # some clocks advance a packet at a time
_BURST_SPACING_NS = 50_000
FIRST_LEAD_NS, _MAX_LEAD_NS = 10_000_000, 80_000_000
_LEAD_HALF_LIFE_NS = 500_000_000
_MARGIN_SHARE = 0.25
_STAMPS_WATCHED, _MOST_BACKWARD_STAMPS = 16, 3


class _Reading(NamedTuple):
    """The host's time is taken on both sides, so that a slow call cannot look like a bad clock."""

    before_s: float
    device_ns: int
    after_s: float


class DeviceClock:
    """A LimeSDR's stands still unless it receives, and a bladeRF's may run at another pace."""

    def __init__(self, read_ns: Callable[[], int]) -> None:
        self._read_ns = read_ns
        self._anchor = self._read()

    def _read(self) -> _Reading:
        return _Reading(time.monotonic(), self._read_ns(), time.monotonic())

    def now_ns(self) -> int | None:
        """None if it has not kept pace with the host's."""
        then, now = self._anchor, self._read()
        passed_s = (now.device_ns - then.device_ns) / 1e9
        least_s, most_s = now.before_s - then.after_s, now.after_s - then.before_s
        if least_s >= CLOCK_CHECK_S:
            self._anchor = now
        is_slow = passed_s < least_s * (1 - _CLOCK_TOLERANCE) - _CLOCK_SLACK_S
        is_fast = passed_s > most_s * (1 + _CLOCK_TOLERANCE) + _CLOCK_SLACK_S
        return None if is_slow or is_fast else now.device_ns


class Timetable:
    """Bursts follow each other directly. The lead is only for starting, and after a delay."""

    def __init__(self) -> None:
        self.lead_ns = FIRST_LEAD_NS
        self._free_from_ns = 0
        self._starts_ns: deque[int] = deque(maxlen=256)

    def book(self, now_ns: int, duration_ns: int) -> int:
        in_time = self._free_from_ns >= now_ns + _MARGIN_SHARE * self.lead_ns
        start_ns = self._free_from_ns if in_time else now_ns + self.lead_ns
        self._free_from_ns = start_ns + duration_ns + _BURST_SPACING_NS
        self._starts_ns.append(start_ns)
        kept = 0.5 ** (duration_ns / _LEAD_HALF_LIFE_NS)
        self.lead_ns = FIRST_LEAD_NS + int((self.lead_ns - FIRST_LEAD_NS) * kept)
        return start_ns

    def note_late_burst(self) -> None:
        self.lead_ns = min(2 * self.lead_ns, _MAX_LEAD_NS)

    def bursts_due_after(self, time_ns: int) -> int:
        """A fault at this time is that of the burst before those."""
        return sum(start_ns > time_ns for start_ns in self._starts_ns)


class Stamps:
    """The time stamps of received samples. On some drivers only they show a loss."""

    def __init__(self, rate_hz: float) -> None:
        self.are_trusted = True
        self._rate_hz = rate_hz
        self._last: tuple[int, int] | None = None
        self._went_back: deque[bool] = deque(maxlen=_STAMPS_WATCHED)

    def restarted(self) -> None:
        """A stream that is started again may count from zero."""
        self._went_back.clear()

    def jump(self, time_ns: int | None, count: int) -> int:
        """The samples between the last read and this one; negative if the clock went back."""
        last = self._last
        if time_ns is None:  # SoapyRemote stamps only the first piece of a datagram
            self._last = last and (last[0], last[1] + count)
            return 0
        self._last = time_ns, count
        if last is None or not self.are_trusted:
            return 0
        last_ns, last_count = last
        jump = (time_ns - last_ns) * self._rate_hz / 1e9 - last_count
        if abs(jump) <= 0.5 + last_count * RATE_TOLERANCE:
            jump = 0
        # A clock may be reset now and then. One that keeps going back is not counting samples.
        self._went_back.append(jump < 0)
        self.are_trusted = sum(self._went_back) <= _MOST_BACKWARD_STAMPS
        return round(jump)
