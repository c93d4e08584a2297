"""The statistics of one waveform at one point, in constant memory."""

import math
from collections import defaultdict
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Array
from testbed.experiments.sweep.statistics import intervals
from testbed.experiments.sweep.statistics.bounds import MeanBounds
from testbed.experiments.sweep.statistics.intervals import ErrorRate, Estimate, FrameMean, Likeness
from testbed.receiver import BurstRecord
from testbed.receiver.results.summary import CFO_ESTIMATORS
from testbed.waveform import FrameFormat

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
_LEFT_OUT = "left out"


class Truth(NamedTuple):
    """What only a simulator knows about a burst."""

    cfo_hz: float
    has_straight_phase: bool


class _Waiting(NamedTuple):
    record: BurstRecord
    group: int
    truth: Truth | None
    bound_format: FrameFormat | None
    is_left_out: bool = False


def entry(name: str, estimate: Estimate) -> dict[str, Any]:
    return {name: estimate.value, name + "_ci95": estimate.ci95}


def _column(records: Sequence[BurstRecord], name: str) -> Array:
    """NaN where a record has none."""
    return np.array(list(map(attrgetter(name), records)), float)


def _frames(records: Sequence[BurstRecord]) -> Array:
    return _column(records, "frame")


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
        self._summed_gmi_bits = 0.0
        self.bounds = MeanBounds(waveform)
        self._waiting: list[_Waiting] = []
        self._groups = np.zeros((GROUPS, len(_GROUPED)), np.int64)
        self._uncoded, self._coded, self._frames = ErrorRate(), ErrorRate(), ErrorRate()
        self._outcomes: list[tuple[int | None, bool]] = []
        """The frame number of each burst that waits, missed ones too, and whether it failed."""
        self._last_frame: int | None = None
        self._means: defaultdict[tuple[str, str], FrameMean] = defaultdict(FrameMean)
        """By measure and estimator."""

    @property
    def sent(self) -> int:
        return self.bursts + self.missed

    @property
    def frame_errors(self) -> int:
        return self.sent - self.crc_ok

    def add(
        self,
        record: BurstRecord,
        truth: Truth | None = None,
        bound_format: FrameFormat | None = None,
    ) -> None:
        """With `bound_format`, the bounds take the record's estimates of channel and SNR."""
        if len(self._waiting) == _BATCH:  # only now, so that the last one could still be left out
            self._work_off()
        self._waiting.append(_Waiting(record, self.sent % GROUPS, truth, bound_format))
        self._outcomes.append((record.frame, not record.crc_ok))
        self._last_frame = record.frame
        self.bursts += 1
        self.crc_ok += bool(record.crc_ok)
        self._summed_gmi_bits += record.gmi_bits or 0.0

    def leave_out(self, record: BurstRecord) -> None:
        """If this is the burst that was added last, it counts only in the frame errors."""
        if self._waiting and self._waiting[-1].record is record:
            self._waiting[-1] = self._waiting[-1]._replace(is_left_out=True)

    def miss(self, count: int) -> None:
        """The next bursts were sent and not measured."""
        if count:
            rounds, rest = divmod(count, GROUPS)
            shares = rounds + ((np.arange(GROUPS) - self.sent) % GROUPS < rest)
            self._groups[:, :2] += shares[:, None]
            self.missed += count
            self._note_missed(count)

    def _note_missed(self, count: int) -> None:
        """They take the numbers after the last one seen, which recur where the true ones do."""
        for _ in range(count):
            if self._last_frame is not None:
                self._last_frame += 1
            self._outcomes.append((self._last_frame, True))
            if len(self._outcomes) >= 16 * _BATCH:
                self._count_outcomes()

    def _count_outcomes(self) -> None:
        frames, errors = np.array(self._outcomes, float).reshape(-1, 2).T
        self._frames.add(errors.astype(np.int64), np.ones(len(errors), np.int64), frames)
        self._outcomes = []

    def settle(self) -> None:
        self._work_off()
        self.bounds.settle()

    def _work_off(self) -> None:
        waiting, self._waiting = self._waiting, []
        self._count_outcomes()
        if not waiting:
            return
        self._count_errors(waiting)
        if left_out := [burst.record for burst in waiting if burst.is_left_out]:
            self._add_plain_means(left_out, _LEFT_OUT)
        waiting = [burst for burst in waiting if not burst.is_left_out]
        records = [burst.record for burst in waiting]
        self._add_plain_means(records, "")
        known = [(x.record, x.truth) for x in waiting if x.truth]
        errors_hz = [record.cfo_hz - truth.cfo_hz for record, truth in known]
        self._add_mean("cfo_error", _frames([record for record, _ in known]), np.square(errors_hz))
        self._add_estimators(records)
        self._add_lines([record for record, truth in known if truth.has_straight_phase])
        for burst in waiting:
            if burst.bound_format is not None and (detail := burst.record.detail) is not None:
                self.bounds.add(burst.bound_format, detail.channel, burst.record.snr_db)

    def _add_mean(self, measure: str, frames: Array, samples: ArrayLike, part: str = "") -> None:
        self._means[measure, part].extend(frames, samples)

    def _add_plain_means(self, records: list[BurstRecord], part: str) -> None:
        frames = _frames(records)
        for name in (*_POWERS, "cfo_hz", *_RATES):
            values = _column(records, name)
            values = 10 ** (values / 10) if name in _POWERS else values
            self._add_mean(name, frames[~np.isnan(values)], values[~np.isnan(values)], part)

    def _count_errors(self, waiting: list[_Waiting]) -> None:
        records = [burst.record for burst in waiting]
        rows = [
            (1, not x.crc_ok, x.bits, x.bit_errors, x.payload_bits, x.payload_bit_errors)
            for x in records
        ]
        counts = np.nan_to_num(np.array(rows, float)).astype(np.int64)  # None counts as 0
        counts[[burst.is_left_out for burst in waiting], 2:] = 0
        np.add.at(self._groups, [burst.group for burst in waiting], counts)
        *_, bits, errors, coded_bits, coded_errors = counts.T
        self._uncoded.add(errors, bits, frames := _frames(records))
        self._coded.add(coded_errors, coded_bits, frames)

    def _add_estimators(self, records: list[BurstRecord]) -> None:
        for name in dict.fromkeys(name for record in records for name in record.cpe_mae_rad):
            frames = _frames(having := [x for x in records if name in x.cpe_mae_rad])
            squares = [x.cpe_rmse_rad[name] ** 2 for x in having]
            self._add_mean("cpe_mae_rad", frames, [x.cpe_mae_rad[name] for x in having], name)
            self._add_mean("cpe_rmse_rad", frames, squares, name)
            self._add_mean("cpe_bias_rad", frames, [x.cpe_bias_rad[name] for x in having], name)
        if having := [record for record in records if record.residual_cfo is not None]:
            for name in CFO_ESTIMATORS:
                errors = _column(having, "residual_cfo_" + name) - _column(having, "residual_cfo")
                self._add_mean("residual_cfo_rmse", _frames(having), errors**2, name)

    def _add_lines(self, records: list[BurstRecord]) -> None:
        alike = defaultdict(list)
        for record in records:
            if (reference := record.cpe_reference_rad) is not None:
                alike[tuple(record.cpe_rad), len(reference)].append(record)
        for (names, symbols), bursts in alike.items():
            if symbols >= _MIN_LINE_SYMBOLS:
                for name, squares in zip(names, _line_errors(bursts, names), strict=True):
                    self._add_mean("cpe_line_rmse_rad", _frames(bursts), squares, name)

    def merge(self, other: "WaveformTally") -> None:
        """Take in the bursts that followed."""
        self._groups += np.roll(other._groups, self.sent % GROUPS, axis=0)
        self.bursts += other.bursts
        self.missed += other.missed
        self.crc_ok += other.crc_ok
        self._summed_gmi_bits += other._summed_gmi_bits
        self.bounds.merge(other.bounds)
        self._uncoded.merge(other._uncoded)
        self._coded.merge(other._coded)
        self._frames.merge(other._frames)
        for key, mean in other._means.items():
            self._means[key].merge(mean)

    def delivered_json(self, net_rate_mbps: float | None) -> dict[str, float | None]:
        """Over all bursts sent. A missed one has delivered nothing, so it counts as 0 in both."""
        if not self.sent:
            return {"gmi_bits": None, "goodput_mbps": None}
        return {
            "gmi_bits": self._summed_gmi_bits / self.sent,
            "goodput_mbps": (net_rate_mbps or 0.0) * (self.crc_ok / self.sent),
        }

    def groups_json(self) -> dict[str, list[int]]:
        return dict(zip(_GROUPED, self._groups.T.tolist(), strict=True))

    def widenings_json(self) -> dict[str, float]:
        """By error rate: the factor on an interval that takes the groups as independent."""
        rates = {"fer": self._frames, "ber": self._uncoded, "coded_ber": self._coded}
        found, likeness = {}, self._likeness()
        pairs = self._groups.T.reshape(len(rates), 2, GROUPS)
        for (name, rate), (trials, errors) in zip(rates.items(), pairs, strict=True):
            found[name] = factor = rate.widening(likeness)
            if factor > 1 and rate.squares:
                # Each group has a share of every fade, so they scatter less than single bursts.
                squares = float(np.square(errors - trials * (rate.errors / rate.bits)).sum())
                found[name] = max(factor / math.sqrt(max(squares / rate.squares, 1 / GROUPS)), 1)
        return found

    def _likeness(self) -> Likeness:
        return Likeness.of(self._means.get(("snr_db", ""), FrameMean()))

    def to_json(self) -> dict[str, Any]:
        def mean(name: str) -> FrameMean:
            """Of the bursts that were left out, if there is no other."""
            parts = (self._means.get((name, part), FrameMean()) for part in ("", _LEFT_OUT))
            return next((x for x in parts if x.count), FrameMean())

        errors, sent, likeness = self.frame_errors, self.sent, self._likeness()
        result: dict[str, Any] = {
            "sent": sent,
            "bursts": self.bursts,
            "missed": self.missed,
            "crc_ok": self.crc_ok,
            "frame_errors": errors,
        }
        trials = sent / self._frames.widening(likeness) ** 2
        fer = intervals.proportion_estimate(errors / sent, trials) if sent else Estimate()
        result |= entry("fer", fer)
        for prefix, rate in (("", self._uncoded), ("coded_", self._coded)):
            result |= {prefix + "bits": rate.bits, prefix + "bit_errors": rate.errors}
            result |= entry(prefix + "ber", rate.estimate(likeness))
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
