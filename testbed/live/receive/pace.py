"""Whether the host keeps up with a radio, and which rate or gap would fit if it does not."""

import math
import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from testbed.config import Settings
from testbed.live.receive.levels import LevelMeter
from testbed.radios.protocol import RadioState
from testbed.radios.streams import USUAL_RATES_HZ
from testbed.receiver import Receiver
from testbed.waveform import make_frame

_WINDOW_S = 3.0
_LOAD = 0.7
"""The share of the measured capacity that a suggested setting uses."""
_SHORTFALL = 0.9
_FEW_FAULTS = 2  # a start or a retune may cause as many
_MOST_GAP_SAMPLES = 1_000_000
_IDLE_SAMPLES = 2**16


@dataclass(frozen=True)
class Flow:
    """Totals since the start, or the difference of two."""

    elapsed_s: float = 0.0
    busy_s: float = 0.0
    """Not spent waiting for samples."""
    delivered_samples: float = 0
    processed_samples: float = 0
    received_frames: float = 0
    shed_buffers: float = 0
    overflows: float = 0
    sent_frames: float = 0
    underflows: float = 0
    delivering_s: float = 0.0
    """The time in which the samples were delivered. An outage is no part of it."""

    def __sub__(self, earlier: "Flow") -> "Flow":
        return Flow(*(a - b for a, b in zip(astuple(self), astuple(earlier), strict=True)))


class _Costs(NamedTuple):
    frame_samples: int
    idle_sample_s: float
    """What the receiver spends on a sample between bursts."""


class Pace:
    """Judges the last few seconds of a source that does not wait for its reader."""

    def __init__(self) -> None:
        self._totals: deque[Flow] = deque()
        self._costs_of: tuple[Settings, _Costs] | None = None

    def restart(self) -> None:
        self._totals.clear()

    def recent(self, totals: Flow) -> Flow:
        self._totals.append(totals)
        while len(self._totals) > 2 and totals.elapsed_s - self._totals[1].elapsed_s > _WINDOW_S:
            self._totals.popleft()
        return totals - self._totals[0]

    def receiver_advice(
        self, flow: Flow, settings: Settings, rates_hz: Sequence[float] = USUAL_RATES_HZ
    ) -> str:
        rate_hz = settings.radio_for("rx").sample_rate
        if not flow.processed_samples:
            return ""
        capacity_hz = flow.processed_samples / flow.busy_s
        is_behind = flow.processed_samples < _SHORTFALL * flow.delivered_samples
        if capacity_hz >= rate_hz or not (flow.shed_buffers or is_behind):
            return _pause_advice(flow, capacity_hz)
        choices = [_lower_rate(capacity_hz, rate_hz, rates_hz), self._longer_gap(flow, settings)]
        fitting = " or ".join(filter(None, choices))
        return (
            f"The receiver cannot keep up: it manages {_speed(capacity_hz)} of {_speed(rate_hz)}"
            + (" and is shedding buffers. " if flow.shed_buffers else ". ")
            + (f"It would fit with {fitting}." if fitting else "No rate or gap would fit.")
            + " Fewer estimators also save time."
        )

    def transmitter_advice(
        self, flow: Flow, settings: Settings, rates_hz: Sequence[float] = USUAL_RATES_HZ
    ) -> str:
        if flow.underflows <= _FEW_FAULTS or flow.sent_frames <= 0:
            return ""
        rate_hz = settings.radio_for("tx").sample_rate
        sent_hz = flow.sent_frames * self._costs(settings).frame_samples / flow.elapsed_s
        return (
            f"The transmitter cannot keep up: {flow.underflows:.0f} bursts ran dry or came late in "
            f"{flow.elapsed_s:.1f} s, and it sent {_speed(min(sent_hz, rate_hz))} of "
            f"{_speed(rate_hz)}.{_try_rate(sent_hz, rate_hz, rates_hz)}"
        )

    def _longer_gap(self, flow: Flow, settings: Settings) -> str:
        """A frame costs its bursts' time plus that of its samples, and has two gaps."""
        if flow.received_frames <= 0:
            return ""
        costs = self._costs(settings)
        bursts_s = (
            flow.busy_s - flow.processed_samples * costs.idle_sample_s
        ) / flow.received_frames
        spare_s = _LOAD / settings.radio_for("rx").sample_rate - costs.idle_sample_s
        if spare_s <= 0 or bursts_s <= spare_s * costs.frame_samples:
            return ""
        gap = settings.waveform.gap_samples + (bursts_s / spare_s - costs.frame_samples) / 2
        step = 10 ** max(math.floor(math.log10(max(gap, 1))) - 1, 0)
        gap = math.ceil(gap / step) * step
        return f"--set waveform.gap_samples={gap}" if gap <= _MOST_GAP_SAMPLES else ""

    def _costs(self, settings: Settings) -> _Costs:
        if self._costs_of is None or self._costs_of[0] is not settings:
            waveform = settings.waveform
            frame = make_frame(waveform.frame_format(), 0, waveform.gap_samples)
            self._costs_of = settings, _Costs(len(frame.samples), _idle_sample_s(settings))
        return self._costs_of[1]


def common_rates_hz(radios: Iterable[RadioState]) -> list[float]:
    """The usual rates that all of these radios take, from the highest down."""
    lists = [set(radio.usual_rates_hz) for radio in radios if radio.usual_rates_hz is not None]
    return sorted(set.intersection(*lists) if lists else USUAL_RATES_HZ, reverse=True)


def radio_advice(flow: Flow, rate_hz: float, rates_hz: Sequence[float] = USUAL_RATES_HZ) -> str:
    """For losses before the samples reach this process."""
    if not flow.delivering_s:
        return ""
    delivered_hz = min(flow.delivered_samples / flow.delivering_s, rate_hz)
    seen = f"{_speed(delivered_hz)} of {_speed(rate_hz)} arrive from the radio"
    if flow.overflows > _FEW_FAULTS:
        return (
            f"The host cannot keep up: {seen}, with {flow.overflows:.0f} overflows in "
            f"{flow.elapsed_s:.1f} s.{_try_rate(delivered_hz, rate_hz, rates_hz)}"
        )
    if flow.delivering_s >= _WINDOW_S / 2 and 0 < delivered_hz < _SHORTFALL * rate_hz:
        unreported = "" if flow.overflows else " Its driver reports no loss, so none is counted."
        return f"Only {seen}.{unreported}{_try_rate(delivered_hz, rate_hz, rates_hz)}"
    return ""


def _pause_advice(flow: Flow, capacity_hz: float) -> str:
    if not flow.shed_buffers:
        return ""
    return (
        f"The receiver was held up and shed {flow.shed_buffers:.0f} buffers, although it manages "
        f"{_speed(capacity_hz)} on average."
    )


def _idle_sample_s(settings: Settings) -> float:
    """Timed on noise, in a receiver of its own."""
    parts = np.random.default_rng(0).standard_normal(2 * _IDLE_SAMPLES, np.float32)
    noise = (parts / 100).view(np.complex64)
    receiver, meter, times_s = Receiver(settings.receiver_options()), LevelMeter(), []
    for _ in range(3):
        began = time.perf_counter()
        meter.add(noise)
        receiver.feed(noise)
        times_s.append(time.perf_counter() - began)
    return sorted(times_s)[1] / _IDLE_SAMPLES


def _lower_rate(capacity_hz: float, rate_hz: float, rates_hz: Sequence[float]) -> str:
    fitting = (rate for rate in rates_hz if rate <= _LOAD * min(capacity_hz, rate_hz))
    return next((f"--set radio.sample_rate={rate / 1e6:g}M" for rate in fitting), "")


def _try_rate(capacity_hz: float, rate_hz: float, rates_hz: Sequence[float]) -> str:
    lower = _lower_rate(capacity_hz, rate_hz, rates_hz)
    return f" That would fit with {lower}." if lower else ""


def _speed(rate_hz: float) -> str:
    return f"{rate_hz / 1e6:.3g} MS/s"
