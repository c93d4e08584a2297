"""The recent past, in bounded memory: values over time, errors, and spectra."""

import math
from collections import deque
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from testbed.arrays import Array
from testbed.gui.content.spectra import BINS, burst_spectra, decibels, periodograms
from testbed.live.telemetry import Mark
from testbed.receiver.results.pairing import is_same_frame
from testbed.receiver.results.record import BurstRecord
from testbed.recordings.imitation import ChannelEstimate
from testbed.waveform.numerology import Numerology
from testbed.waveform.roles import ORDERS, ROLES, SUBJECT

HISTORY_S, POINT_INTERVAL_S = 60.0, 0.2
WATERFALL_ROWS, ROW_INTERVAL_S = 200, 0.1
RECENT_BURSTS = 250
_POINTS = round(HISTORY_S / POINT_INTERVAL_S) + 20
_AVERAGED_SPECTRA, _MOST_REPEATED_ROWS = 20, 10
_FIELDS = ("cfo_hz", "snr_db", "residual_cfo", "residual_cfo_first_symbol", "residual_cfo_steps")


def cpe_errors_rad(record: BurstRecord) -> dict[str, Array]:
    """For each estimator and symbol, the estimate less the reference, within ±π."""
    if record.cpe_reference_rad is None:
        return {}
    return {
        name: (phases - record.cpe_reference_rad + np.pi) % (2 * np.pi) - np.pi
        for name, phases in record.cpe_rad.items()
    }


def left_out_bursts(
    records: Iterable[BurstRecord], keep_disturbed: bool, order: str = ORDERS[0]
) -> set[BurstRecord]:
    """Of bursts in their order, those that the summary leaves out with a disturbed frame."""
    own = [] if keep_disturbed else [x for x in records if x.waveform in ROLES]
    left_out = {record for record in own if record.disturbance}
    for first, second in pairwise(own):
        if (first.disturbance or second.disturbance) and is_same_frame(first, second, order):
            left_out |= {first, second}
    return left_out


class Trends:
    """Values over time outlive a change, with a break at it. Averages start afresh."""

    def __init__(self) -> None:
        self.now_s = 0.0
        self.changes_s: deque[float] = deque(maxlen=_POINTS)
        self.waterfall: deque[Array] = deque(maxlen=WATERFALL_ROWS)
        self._points: dict[tuple[str, str], deque[tuple[float, float]]] = {}
        self.restart_averages()

    def restart_averages(self) -> None:
        self.errors_rad: dict[tuple[str, str], deque[Array]] = {}
        self.peak_errors_rad: deque[float] = deque(maxlen=2 * RECENT_BURSTS)
        self.evm: dict[str, deque[Array]] = {}
        self.channels: deque[ChannelEstimate] = deque(maxlen=RECENT_BURSTS)
        self.spectra: dict[str, Array] = {}
        self._spectra_taken = 0

    def mark_change(self) -> None:
        self.changes_s.append(self.now_s)
        self.break_lines()
        self.restart_averages()

    def forget(self, waveform: str) -> None:
        self._points = {key: points for key, points in self._points.items() if key[0] != waveform}

    def break_lines(self) -> None:
        for points in self._points.values():
            if not math.isnan(points[-1][1]):
                points.append((points[-1][0], math.nan))

    def add_point(self, waveform: str, quantity: str, time_s: float, value: float) -> None:
        points = self._points.setdefault((waveform, quantity), deque(maxlen=_POINTS))
        points.append((time_s, value))

    def add_points(self, record: BurstRecord, time_s: float, with_errors: bool) -> None:
        values = {name: getattr(record, name) for name in _FIELDS}
        if with_errors:
            values |= {f"error {name}": error for name, error in record.cpe_mae_rad.items()}
        for quantity, value in values.items():
            if value is not None:
                self.add_point(record.waveform, quantity, time_s, value)

    def series(self, waveform: str, quantity: str) -> tuple[Array, Array]:
        """Times in seconds, and values. The CPE error of an estimator is `error NAME`."""
        points = np.array(self._points.get((waveform, quantity), ()), float).reshape(-1, 2)
        return points[:, 0], points[:, 1]

    def add_to_averages(self, record: BurstRecord) -> None:
        errors_rad = cpe_errors_rad(record)
        if errors_rad:
            self.peak_errors_rad.append(float(np.abs(list(errors_rad.values())).max()))
        for name, errors in errors_rad.items():
            key = (record.waveform, name)
            self.errors_rad.setdefault(key, deque(maxlen=RECENT_BURSTS)).append(errors)
        if record.detail is not None:
            recent = self.evm.setdefault(record.waveform, deque(maxlen=RECENT_BURSTS))
            recent.append(np.array(record.detail.evm_per_point))  # a view would keep its message
            if record.waveform != SUBJECT and record.window_advance is not None:
                bins, power = np.array(record.detail.channel), 10 ** ((record.power_dbfs or 0) / 10)
                self.channels.append(ChannelEstimate(bins, record.window_advance, power))

    def add_spectra(self, samples: Array, marks: Iterable[Mark], numerology: Numerology) -> None:
        self._spectra_taken += 1
        weight = 1 / min(self._spectra_taken, _AVERAGED_SPECTRA)
        for name, power in burst_spectra(samples, marks, numerology).items():
            earlier = self.spectra.get(name, power)
            self.spectra[name] = earlier + weight * (power - earlier)

    def add_waterfall_rows(self, samples: Array, count: int) -> None:
        """The last row is of these samples. Those before it were missed: many stay blank."""
        rows, blank = periodograms(samples[: 32 * BINS]), np.full(BINS, np.nan, np.float32)
        row = decibels(rows.mean(axis=0)).astype(np.float32) if len(rows) else blank
        filler = row if count <= _MOST_REPEATED_ROWS else blank
        self.waterfall.extend([*[filler] * min(count - 1, WATERFALL_ROWS), row])
