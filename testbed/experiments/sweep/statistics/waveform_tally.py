"""The statistics of one waveform at one point, in constant memory."""

from collections import defaultdict
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Array
from testbed.experiments.sweep.statistics import intervals
from testbed.experiments.sweep.statistics.bounds import MeanBounds
from testbed.experiments.sweep.statistics.intervals import ErrorRate, Estimate
from testbed.receiver import BurstRecord
from testbed.receiver.results.means import Mean
from testbed.receiver.results.summary import CFO_ESTIMATORS

GROUPS = 50
"""Burst n also counts in group n mod 50, which at every point holds the same frames."""
_GROUPED = ("sent", "frame_errors", "bits", "bit_errors", "coded_bits", "coded_bit_errors")
_POWERS = ("snr_db", "evm_db", "power_dbfs", "papr_db")
_RATES = ("net_rate_mbps", "payload_rate_mbps", "bandwidth_hz")
_PER_ESTIMATOR = {
    "cpe_mae_rad": intervals.positive_estimate,
    "cpe_rmse_rad": intervals.root_estimate,
    "cpe_line_rmse_rad": intervals.root_estimate,
    "cpe_bias_rad": intervals.mean_estimate,
    "residual_cfo_rmse": intervals.root_estimate,
}
_BATCH = 250
_MIN_LINE_SYMBOLS = 3


class Truth(NamedTuple):
    """What only a simulator knows about a burst."""

    cfo_hz: float
    has_straight_phase: bool


class _Waiting(NamedTuple):
    record: BurstRecord
    group: int
    truth: Truth | None


def entry(name: str, estimate: Estimate) -> dict[str, Any]:
    return {name: estimate.value, name + "_ci95": estimate.ci95}


def _column(records: Sequence[BurstRecord], name: str) -> Array:
    return np.array([x for x in map(attrgetter(name), records) if x is not None], float)


def _line_errors(records: Sequence[BurstRecord], estimators: Sequence[str]) -> Array:
    """Mean squares against the true phase where that is a line, which the reference then gives.

    The fitted line has taken up two of the L degrees of freedom of the reference's noise. That
    part is put back, so that the mean square is the one against the true line.
    """
    reference = np.array([record.cpe_reference_rad for record in records], float)
    symbols = reference.shape[1]
    time = np.arange(symbols) - (symbols - 1) / 2
    line = reference.mean(1, keepdims=True) + np.outer(reference @ time / (time @ time), time)
    estimates = ([record.cpe_rad[name] for record in records] for name in estimators)
    errors = np.array([reference, *map(np.array, estimates)]) - line
    errors -= 2 * np.pi * np.rint(errors / (2 * np.pi))
    squares = np.einsum("ebs,ebs->eb", errors, errors) / symbols
    return squares[1:] + squares[0] * 2 / (symbols - 2)


class WaveformTally:
    """Bursts wait in a batch, as arrays are quicker. `settle` it before merging or reading it."""

    def __init__(self, waveform: str) -> None:
        self.bursts = self.missed = self.crc_ok = 0
        self.bounds = MeanBounds(waveform)
        self._waiting: list[_Waiting] = []
        self._groups = np.zeros((GROUPS, len(_GROUPED)), np.int64)
        self._uncoded, self._coded = ErrorRate(), ErrorRate()
        self._means: defaultdict[tuple[str, str], Mean] = defaultdict(Mean)
        """By measure and estimator."""

    @property
    def sent(self) -> int:
        return self.bursts + self.missed

    @property
    def frame_errors(self) -> int:
        return self.sent - self.crc_ok

    def add(self, record: BurstRecord, truth: Truth | None = None) -> None:
        self._waiting.append(_Waiting(record, self.sent % GROUPS, truth))
        self.bursts += 1
        self.crc_ok += bool(record.crc_ok)
        if len(self._waiting) == _BATCH:
            self._work_off()

    def miss(self, count: int) -> None:
        """The next bursts were sent and not measured."""
        if count:
            rounds, rest = divmod(count, GROUPS)
            shares = rounds + ((np.arange(GROUPS) - self.sent) % GROUPS < rest)
            self._groups[:, :2] += shares[:, None]
            self.missed += count

    def settle(self) -> None:
        self._work_off()
        self.bounds.settle()

    def _work_off(self) -> None:
        waiting, self._waiting = self._waiting, []
        if not waiting:
            return
        records = [burst.record for burst in waiting]
        self._count_errors(records, [burst.group for burst in waiting])
        for name in _POWERS:
            self._add_mean(name, 10 ** (_column(records, name) / 10))
        for name in ("cfo_hz", *_RATES):
            self._add_mean(name, _column(records, name))
        errors_hz = [record.cfo_hz - truth.cfo_hz for record, _, truth in waiting if truth]
        self._add_mean("cfo_error", np.square(errors_hz))
        self._add_estimators(records)
        self._add_lines([x.record for x in waiting if x.truth and x.truth.has_straight_phase])

    def _add_mean(self, measure: str, samples: ArrayLike, estimator: str = "") -> None:
        self._means[measure, estimator].merge(intervals.mean_of(samples))

    def _count_errors(self, records: list[BurstRecord], groups: list[int]) -> None:
        rows = [
            (1, not x.crc_ok, x.bits, x.bit_errors, x.payload_bits, x.payload_bit_errors)
            for x in records
        ]
        counts = np.nan_to_num(np.array(rows, float)).astype(np.int64)  # None counts as 0
        np.add.at(self._groups, groups, counts)
        *_, bits, errors, coded_bits, coded_errors = counts.T
        self._uncoded.add(errors, bits)
        self._coded.add(coded_errors, coded_bits)

    def _add_estimators(self, records: list[BurstRecord]) -> None:
        for name in dict.fromkeys(name for record in records for name in record.cpe_mae_rad):
            having = [record for record in records if name in record.cpe_mae_rad]
            self._add_mean("cpe_mae_rad", [x.cpe_mae_rad[name] for x in having], name)
            self._add_mean("cpe_rmse_rad", [x.cpe_rmse_rad[name] ** 2 for x in having], name)
            self._add_mean("cpe_bias_rad", [x.cpe_bias_rad[name] for x in having], name)
        if having := [record for record in records if record.residual_cfo is not None]:
            for name in CFO_ESTIMATORS:
                errors = _column(having, "residual_cfo_" + name) - _column(having, "residual_cfo")
                self._add_mean("residual_cfo_rmse", errors**2, name)

    def _add_lines(self, records: list[BurstRecord]) -> None:
        alike = defaultdict(list)
        for record in records:
            if (reference := record.cpe_reference_rad) is not None:
                alike[tuple(record.cpe_rad), len(reference)].append(record)
        for (names, symbols), bursts in alike.items():
            if symbols >= _MIN_LINE_SYMBOLS:
                for name, squares in zip(names, _line_errors(bursts, names), strict=True):
                    self._add_mean("cpe_line_rmse_rad", squares, name)

    def merge(self, other: "WaveformTally") -> None:
        """Take in the bursts that followed."""
        self._groups += np.roll(other._groups, self.sent % GROUPS, axis=0)
        self.bursts += other.bursts
        self.missed += other.missed
        self.crc_ok += other.crc_ok
        self.bounds.merge(other.bounds)
        self._uncoded.merge(other._uncoded)
        self._coded.merge(other._coded)
        for key, mean in other._means.items():
            self._means[key].merge(mean)

    def groups_json(self) -> dict[str, list[int]]:
        return dict(zip(_GROUPED, self._groups.T.tolist(), strict=True))

    def to_json(self) -> dict[str, Any]:
        def mean(name: str) -> Mean:
            return self._means.get((name, ""), Mean())

        errors, sent = self.frame_errors, self.sent
        result: dict[str, Any] = {
            "sent": sent,
            "bursts": self.bursts,
            "missed": self.missed,
            "crc_ok": self.crc_ok,
            "frame_errors": errors,
        }
        fer = intervals.proportion_estimate(errors / sent, sent) if sent else Estimate()
        result |= entry("fer", fer)
        for prefix, rate in (("", self._uncoded), ("coded_", self._coded)):
            result |= {prefix + "bits": rate.bits, prefix + "bit_errors": rate.errors}
            result |= entry(prefix + "ber", rate.estimate())
        for name, estimate in _PER_ESTIMATOR.items():
            found = {key[1]: estimate(x) for key, x in self._means.items() if key[0] == name}
            result[name] = {key: x.value for key, x in found.items()}
            result[name + "_ci95"] = {key: x.ci95 for key, x in found.items()}
        result |= self.bounds.to_json()
        result |= entry("cfo_hz", intervals.mean_estimate(mean("cfo_hz")))
        result |= entry("cfo_rmse_hz", intervals.root_estimate(mean("cfo_error")))
        for name in _POWERS:
            result |= entry(name, intervals.decibel_estimate(mean(name)))
        return result | {name: intervals.mean_estimate(mean(name)).value for name in _RATES}
