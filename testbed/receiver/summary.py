"""Running statistics over burst records, in constant memory. The burst is the unit."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from testbed.receiver.record import RESULTS_VERSION, BurstRecord

_AVERAGED = ("cfo_hz", "sampling_offset_ppm", "net_rate_mbps", "residual_cfo")
_AVERAGED_AS_POWER = ("snr_db", "evm_db", "power_dbfs", "papr_db")
_CFO_ESTIMATORS = ("first_symbol", "steps")
_averaged, _averaged_as_power = attrgetter(*_AVERAGED), attrgetter(*_AVERAGED_AS_POWER)
_cfo_estimates = attrgetter(*(f"residual_cfo_{name}" for name in _CFO_ESTIMATORS))
# A longer jump in the frame number is a restarted transmitter, not a run of losses.
_MAX_LOST_RUN = 2**20


class Mean:
    """Mean and variance by Welford's update."""

    __slots__ = ("count", "squares", "value")

    def __init__(self) -> None:
        self.count, self.value, self.squares = 0, 0.0, 0.0

    def add(self, sample: float) -> None:
        self.count += 1
        step = sample - self.value
        self.value += step / self.count
        self.squares += step * (sample - self.value)

    @property
    def variance(self) -> float:
        return self.squares / (self.count - 1)

    @property
    def half_width(self) -> float | None:
        """Of the 95 % confidence interval of the mean."""
        return _half_width(self.variance, self.count) if self.count > 1 else None


def _half_width(variance: float, count: int) -> float:
    from scipy.special import stdtrit  # slow to import, and not needed for the first burst

    return float(stdtrit(count - 1, 0.975)) * math.sqrt(max(variance, 0) / count)


@dataclass(slots=True)
class _CpeTotals:
    absolute: Mean = field(default_factory=Mean)
    squares: float = 0.0
    biases: float = 0.0


class WaveformSummary:
    """Totals for one kind of burst."""

    def __init__(self) -> None:
        self.bursts = self.header_ok = self.crc_ok = self.lost_frames = 0
        self.bits = self.bit_errors = self.payload_bits = self.payload_bit_errors = 0
        self.last_frame: int | None = None
        self._means = dict.fromkeys((*_AVERAGED, *_AVERAGED_AS_POWER, *_CFO_ESTIMATORS), 0.0)
        self._counts = dict.fromkeys(self._means, 0)
        self._cpe: defaultdict[str, _CpeTotals] = defaultdict(_CpeTotals)

    def add(self, record: BurstRecord) -> None:
        self.bursts += 1
        self.header_ok += record.header_ok
        self.crc_ok += record.crc_ok
        self.bits += record.bits or 0
        self.bit_errors += record.bit_errors or 0
        self.payload_bits += record.payload_bits or 0
        self.payload_bit_errors += record.payload_bit_errors or 0
        if record.frame is not None:
            if self.last_frame is not None and 0 < record.frame - self.last_frame < _MAX_LOST_RUN:
                self.lost_frames += record.frame - self.last_frame - 1
            self.last_frame = record.frame

        # Running means, not sums, so that a constant such as ε comes out exactly.
        means, counts = self._means, self._counts
        for name, value in zip(_AVERAGED, _averaged(record), strict=True):
            if value is not None:
                counts[name] += 1
                means[name] += (value - means[name]) / counts[name]
        for name, value in zip(_AVERAGED_AS_POWER, _averaged_as_power(record), strict=True):
            if value is not None:
                counts[name] += 1
                means[name] += (10 ** (value / 10) - means[name]) / counts[name]
        if record.residual_cfo is not None:
            for name, value in zip(_CFO_ESTIMATORS, _cfo_estimates(record), strict=True):
                counts[name] += 1
                means[name] += ((value - record.residual_cfo) ** 2 - means[name]) / counts[name]
        for name, mae in record.cpe_mae_rad.items():
            totals = self._cpe[name]
            totals.absolute.add(mae)
            totals.squares += record.cpe_rmse_rad[name] ** 2
            totals.biases += record.cpe_bias_rad[name]

    def to_json(self) -> dict[str, Any]:
        means = {name: self._means[name] for name, count in self._counts.items() if count}
        cpe = self._cpe.items()
        return {
            "bursts": self.bursts,
            "header_ok": self.header_ok,
            "crc_ok": self.crc_ok,
            "lost_frames": self.lost_frames,
            **{name: means.get(name) for name in _AVERAGED},
            **{
                name: 10 * math.log10(means[name]) if means.get(name) else None
                for name in _AVERAGED_AS_POWER
            },
            "bits": self.bits,
            "bit_errors": self.bit_errors,
            "ber": self.bit_errors / self.bits if self.bits else None,
            "coded_ber": self.payload_bit_errors / self.payload_bits if self.payload_bits else None,
            "cpe_mae_rad": {name: x.absolute.value for name, x in cpe},
            "cpe_mae_ci95_rad": {name: x.absolute.half_width for name, x in cpe},
            "cpe_rmse_rad": {name: math.sqrt(x.squares / x.absolute.count) for name, x in cpe},
            "cpe_bias_rad": {name: x.biases / x.absolute.count for name, x in cpe},
            "residual_cfo_rmse": {
                name: math.sqrt(means[name]) for name in _CFO_ESTIMATORS if name in means
            },
        }


def _three_means() -> tuple[Mean, Mean, Mean]:
    return Mean(), Mean(), Mean()


def _gain(uw: Mean, cp: Mean, difference: Mean) -> dict[str, Any]:
    """20·log10 of CP's mean absolute error over UW's, with a paired delta-method interval."""
    gain: dict[str, Any] = {"db": None, "ci95_db": None, "frames": uw.count}
    if uw.value > 0 and cp.value > 0:
        gain["db"] = 20 * math.log10(cp.value / uw.value)
        if uw.count > 1:
            covariance = (uw.variance + cp.variance - difference.variance) / 2
            variance = uw.variance / uw.value**2 + cp.variance / cp.value**2
            variance -= 2 * covariance / (uw.value * cp.value)
            gain["ci95_db"] = 20 / math.log(10) * _half_width(variance, uw.count)
    return gain


class Summary:
    """Statistics of a run. Whoever feeds the receiver keeps `samples` up to date."""

    def __init__(self) -> None:
        self.samples = 0
        self.unknown = 0
        self.waveforms = {name: WaveformSummary() for name in ("uw", "cp", "wifi")}
        self._unpaired: BurstRecord | None = None
        self._pairs: defaultdict[str, tuple[Mean, Mean, Mean]] = defaultdict(_three_means)

    def add(self, records: Iterable[BurstRecord]) -> None:
        for record in records:
            if record.waveform == "unknown":
                self.unknown += 1
                continue
            self.waveforms[record.waveform].add(record)
            if record.waveform == "uw":
                self._unpaired = record
            elif self._unpaired is not None and record.frame == self._unpaired.frame:
                self._add_pair(self._unpaired, record)
                self._unpaired = None

    def _add_pair(self, uw_record: BurstRecord, cp_record: BurstRecord) -> None:
        for name, uw_error in uw_record.cpe_mae_rad.items():
            if (cp_error := cp_record.cpe_mae_rad.get(name)) is not None:
                uw, cp, difference = self._pairs[name]
                uw.add(uw_error)
                cp.add(cp_error)
                difference.add(cp_error - uw_error)

    def gap(self) -> None:
        """Samples went unseen, so the frames among them do not count as lost on the link."""
        self._unpaired = None
        for waveform in self.waveforms.values():
            waveform.last_frame = None

    def to_json(self) -> dict[str, Any]:
        return {
            "version": RESULTS_VERSION,
            "samples": self.samples,
            **{name: waveform.to_json() for name, waveform in self.waveforms.items()},
            "unknown": {"bursts": self.unknown},
            "cpe_gain": {name: _gain(*means) for name, means in self._pairs.items()},
        }
