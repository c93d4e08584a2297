"""The statistics of one point, in constant memory."""

import math
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.experiments import transmitted
from testbed.experiments.sweep.statistics import intervals
from testbed.experiments.sweep.statistics.intervals import ErrorRate, Estimate
from testbed.receiver.bounds import bin_noise_variance, cfo_bound, cpe_bounds
from testbed.receiver.record import BurstRecord, jsonable
from testbed.receiver.summary import Mean, Summary
from testbed.waveform import FrameFormat

WAVEFORMS = ("uw", "cp")
CFO_ESTIMATORS = ("first_symbol", "steps")
_POWERS = ("snr_db", "evm_db", "power_dbfs", "papr_db")
_BOUND_BATCH = 64
_MIN_LINE_SYMBOLS = 3


def is_measured(record: BurstRecord) -> bool:
    """Whether the burst is one of ours, and the receiver found out what was sent."""
    return record.waveform in WAVEFORMS and record.frame is not None and record.bits is not None


def _entry(name: str, estimate: Estimate) -> dict[str, Any]:
    return {name: estimate.value, name + "_ci95": estimate.ci95}


def _entries(name: str, estimates: dict[str, Estimate]) -> dict[str, Any]:
    return {
        name: {key: estimate.value for key, estimate in estimates.items()},
        name + "_ci95": {key: estimate.ci95 for key, estimate in estimates.items()},
    }


class _Bounds:
    """The Cramér-Rao bounds, averaged over the channels that the measured bursts met."""

    def __init__(self, waveform: str) -> None:
        self._waveform = waveform
        self._format: FrameFormat | None = None
        self._waiting: list[tuple[Array, float]] = []
        self._count = 0
        self._cpe: defaultdict[str, float] = defaultdict(float)
        self._cfo: defaultdict[str, float] = defaultdict(float)

    def add(self, frame_format: FrameFormat, channel: Array, snr_db: float) -> None:
        if len(self._waiting) == _BOUND_BATCH or frame_format != self._format:
            self._work_off()
        self._format = frame_format
        self._waiting.append((channel, snr_db))

    def _work_off(self) -> None:
        if not self._waiting or self._format is None:
            return
        channels, snr_db = map(np.array, zip(*self._waiting, strict=True))
        design = self._format.design if self._waveform == "uw" else None
        stride = transmitted.SYMBOL_SAMPLES[self._waveform]
        for name, bounds in cpe_bounds(channels, bin_noise_variance(snr_db), design).items():
            self._cpe[name] += bounds.sum()
            if self._format.symbols > 1:
                self._cfo[name] += float(cfo_bound(bounds.sum(), self._format.symbols, stride))
        self._count += len(self._waiting)
        self._waiting = []

    def to_json(self) -> dict[str, Any]:
        self._work_off()
        return {
            key: {name: math.sqrt(total / self._count) for name, total in totals.items()}
            for key, totals in (("cpe_bound_rad", self._cpe), ("residual_cfo_bound", self._cfo))
        }


class WaveformTally:
    def __init__(self, waveform: str) -> None:
        self.waveform = waveform
        self.bursts = self.missed = self.crc_ok = 0
        self.bounds = _Bounds(waveform)
        self._uncoded, self._coded = ErrorRate(), ErrorRate()
        self._means: defaultdict[str, Mean] = defaultdict(Mean)
        self._groups: defaultdict[str, defaultdict[str, Mean]] = defaultdict(
            lambda: defaultdict(Mean)
        )

    @property
    def sent(self) -> int:
        return self.bursts + self.missed

    def add(self, record: BurstRecord, true_cfo_hz: float | None = None) -> None:
        self.bursts += 1
        self.crc_ok += bool(record.crc_ok)
        if record.bits:
            self._uncoded.add(record.bit_errors or 0, record.bits)
        if record.payload_bits:
            self._coded.add(record.payload_bit_errors or 0, record.payload_bits)
        means, groups = self._means, self._groups
        for name in _POWERS:
            if (value := getattr(record, name)) is not None:
                means[name].add(10 ** (value / 10))
        means["cfo_hz"].add(record.cfo_hz)
        if record.net_rate_mbps is not None:
            means["net_rate_mbps"].add(record.net_rate_mbps)
        if true_cfo_hz is not None:
            means["cfo_error"].add((record.cfo_hz - true_cfo_hz) ** 2)
        for name, error in record.cpe_mae_rad.items():
            groups["cpe_mae_rad"][name].add(error)
            groups["cpe_rmse_rad"][name].add(record.cpe_rmse_rad[name] ** 2)
            groups["cpe_bias_rad"][name].add(record.cpe_bias_rad[name])
        if record.residual_cfo is not None:
            for name in CFO_ESTIMATORS:
                error = getattr(record, "residual_cfo_" + name) - record.residual_cfo
                groups["residual_cfo_rmse"][name].add(error**2)

    def add_line_errors(self, record: BurstRecord) -> None:
        """For a link whose true phase is a straight line, which the reference phases then give.

        The fitted line has taken up two of the L degrees of freedom of their noise. That part is
        put back, so that the mean square is the one against the true line.
        """
        reference = record.cpe_reference_rad
        if reference is None or len(reference) < _MIN_LINE_SYMBOLS:
            return
        symbols = len(reference)
        time = np.arange(symbols) - (symbols - 1) / 2
        line = reference.mean() + time * (time @ reference) / (time @ time)
        errors = np.array([reference, *record.cpe_rad.values()]) - line
        own, *squares = np.mean(((errors + np.pi) % (2 * np.pi) - np.pi) ** 2, axis=1).tolist()
        for name, square in zip(record.cpe_rad, squares, strict=True):
            self._groups["cpe_line_rmse_rad"][name].add(square + own * 2 / (symbols - 2))

    def to_json(self) -> dict[str, Any]:
        errors, sent, means = self.sent - self.crc_ok, self.sent, self._means
        result: dict[str, Any] = {
            "sent": sent,
            "bursts": self.bursts,
            "missed": self.missed,
            "crc_ok": self.crc_ok,
            "frame_errors": errors,
        }
        fer = intervals.proportion_estimate(errors / sent, sent) if sent else Estimate()
        result |= _entry("fer", fer)
        for prefix, rate in (("", self._uncoded), ("coded_", self._coded)):
            result |= {prefix + "bits": rate.bits, prefix + "bit_errors": rate.errors}
            result |= _entry(prefix + "ber", rate.estimate())
        for name, estimate in (
            ("cpe_mae_rad", intervals.positive_estimate),
            ("cpe_rmse_rad", intervals.root_estimate),
            ("cpe_line_rmse_rad", intervals.root_estimate),
            ("cpe_bias_rad", intervals.mean_estimate),
            ("residual_cfo_rmse", intervals.root_estimate),
        ):
            result |= _entries(name, {k: estimate(mean) for k, mean in self._groups[name].items()})
        result |= self.bounds.to_json()
        result |= _entry("cfo_hz", intervals.mean_estimate(means["cfo_hz"]))
        result |= _entry("cfo_rmse_hz", intervals.root_estimate(means["cfo_error"]))
        for name in _POWERS:
            result |= _entry(name, intervals.decibel_estimate(means[name]))
        return result | {"net_rate_mbps": intervals.mean_estimate(means["net_rate_mbps"]).value}


class Tally:
    """Whoever feeds it also counts the bursts that were sent and never measured."""

    def __init__(self, frame_format: FrameFormat | None = None) -> None:
        self.waveforms = {name: WaveformTally(name) for name in (*WAVEFORMS, "wifi")}
        self.unreadable = 0
        self.gaps: Counter[str] = Counter()
        self._format = frame_format
        self._format_changed = False
        self._pairs = Summary()

    def add(
        self,
        record: BurstRecord,
        true_cfo_hz: float | None = None,
        true_link: tuple[Array, float] | None = None,
    ) -> None:
        """`true_link` is H and the SNR in dB. Without it, the bounds use the estimates of both."""
        if record.waveform == "wifi":
            self.waveforms["wifi"].add(record)
            return
        if not is_measured(record):
            self.unreadable += 1
            return
        if record.format is not None and record.format != self._format:
            self._format_changed = self._format is not None
            self._format = record.format
        tally = self.waveforms[record.waveform]
        tally.add(record, true_cfo_hz)
        self._pairs.add([record])
        if true_link is None and record.detail is not None:
            true_link = (record.detail.channel, record.snr_db)
        if true_link is not None and self._format is not None:
            tally.bounds.add(self._format, *true_link)

    def to_json(self, true_snr_db: float | None = None) -> dict[str, Any]:
        """E_b/N_0 comes from the measured SNR unless the true one is given."""
        result: dict[str, Any] = {name: self.waveforms[name].to_json() for name in WAVEFORMS}
        for name in WAVEFORMS:
            snr_db = result[name]["snr_db"] if true_snr_db is None else true_snr_db
            result[name] |= self._costs(name, snr_db)
        if self.waveforms["wifi"].bursts:
            result["wifi"] = self.waveforms["wifi"].to_json()
        result["cpe_gain"] = self._pairs.to_json()["cpe_gain"]
        return jsonable(result | {"unreadable": self.unreadable, "gaps": dict(self.gaps)})

    def _costs(self, waveform: str, snr_db: float | None) -> dict[str, Any]:
        """A recording whose format changes has no one value for these."""
        costs = dict.fromkeys(("ebn0_db", "uncoded_ebn0_db", "sidelobe_db"))
        if self._format is None or self._format_changed:
            return costs | _entry("tx_papr_db", Estimate())
        if snr_db is not None:
            costs["ebn0_db"] = transmitted.ebn0_db(self._format, waveform, snr_db)
            costs["uncoded_ebn0_db"] = transmitted.ebn0_db(self._format, waveform, snr_db, False)
        costs["sidelobe_db"] = transmitted.payload_spectrum(self._format, waveform).sidelobe_db
        ratios = transmitted.peak_ratios(self._format, waveform)
        return costs | _entry("tx_papr_db", intervals.decibel_estimate(ratios))
