"""Axis ranges that hold still."""

import math
import time
from collections import deque
from collections.abc import Iterable

import numpy as np

from testbed.arrays import Array
from testbed.gui.content.plots import Span

_HOLD_S = 10
_FILLED_SHARE, _UNDERSHOOT = 0.6, 0.04


def round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= value * (1 - 1e-9))


def round_span(low: float, high: float, least: float) -> Span:
    shortfall = max(least - (high - low), 0)
    if low == 0:
        high += shortfall
    else:
        low, high = low - shortfall / 2, high + shortfall / 2
    step = round_up(max(high - low, abs(high) * 1e-9) / 8)
    return math.floor(low / step + 1e-9) * step, math.ceil(high / step - 1e-9) * step


def extent(arrays: Iterable[Array]) -> Span | None:
    values = np.concatenate([np.zeros(0), *arrays])
    values = values[np.abs(values) < 1e100]
    return (float(values.min()), float(values.max())) if len(values) else None


class SteadyRange:
    """It grows at once, and shrinks when ten seconds of data would fit a much smaller one."""

    def __init__(self, least: float, include: float | None = None, symmetric: bool = False) -> None:
        self._least, self._include, self._symmetric = least, include, symmetric
        self.span = self._rounded(include or 0, include or 0)
        self._has_fitted = False
        self.restart()

    def restart(self) -> None:
        self._seconds: deque[tuple[int, float, float]] = deque()

    def follow(self, data: Span | None) -> Span:
        if data is None:
            return self.span
        (low, high), second, seconds = data, int(time.monotonic()), self._seconds
        if seconds and seconds[-1][0] == second:
            _, earlier_low, earlier_high = seconds.pop()
            low, high = min(low, earlier_low), max(high, earlier_high)
        seconds.append((second, low, high))
        while seconds[0][0] < second - _HOLD_S:
            seconds.popleft()
        fitting = self._rounded(min(x[1] for x in seconds), max(x[2] for x in seconds))
        shown_low, shown_high = self.span
        is_loose = fitting[1] - fitting[0] < _FILLED_SHARE * (shown_high - shown_low)
        if is_loose or low < shown_low or high > shown_high or not self._has_fitted:
            self.span, self._has_fitted = fitting, True
        return self.span

    def _rounded(self, low: float, high: float) -> Span:
        if self._symmetric:
            reach = round_span(0, max(-low, high), self._least / 2)[1]
            return -reach, reach
        if self._include is not None:
            low, high = min(low, self._include), max(high, self._include)
            if 0 < -low < _UNDERSHOOT * high:  # not worth a whole step of the axis
                high = round_span(0, high, self._least)[1]
                return -_UNDERSHOOT * high, high
        return round_span(low, high, self._least)
