"""Running statistics over burst records, in constant memory. The burst is the unit."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.receiver.results.frame_errors import FrameErrors
from testbed.receiver.results.gain import ErrorPairs
from testbed.receiver.results.link import LinkSummary
from testbed.receiver.results.means import FrameMeans, Mean, Means, widened
from testbed.receiver.results.onsets import Onsets
from testbed.receiver.results.pairing import is_same_frame
from testbed.receiver.results.record import DISTURBANCES, RESULTS_VERSION, BurstRecord
from testbed.receiver.results.verdict import verdict
from testbed.waveform import kinds
from testbed.waveform.frame_format import FrameFormat
from testbed.waveform.kinds.waveform import Precoding, Waveform
from testbed.waveform.roles import BURST_KEYS, OTHERS, REFERENCE, ROLES, SUBJECT

_AVERAGED = (
    "cfo_hz",
    "sampling_offset_ppm",
    "net_rate_mbps",
    "residual_cfo",
    "payload_rate_mbps",
    "bandwidth_hz",
    "gmi_bits",
)
_AVERAGED_AS_POWER = ("snr_db", "evm_db", "power_dbfs", "papr_db")
CFO_ESTIMATORS = ("first_symbol", "steps")
_COUNTS = ("bits", "bit_errors", "payload_bits", "payload_bit_errors")
_TOTALS = ("bursts", "header_ok", "crc_ok", "lost_frames", "unverified", *_COUNTS)
# A longer jump in the frame number is a restarted transmitter, not a run of losses.
MAX_LOST_RUN = 2**20


def _numbers(record: BurstRecord) -> tuple[float | None, ...]:
    """_AVERAGED, _AVERAGED_AS_POWER and CFO_ESTIMATORS. `attrgetter` takes three times as long."""
    return (
        record.cfo_hz,
        record.sampling_offset_ppm,
        record.net_rate_mbps,
        record.residual_cfo,
        record.payload_rate_mbps,
        record.bandwidth_hz,
        record.gmi_bits,
        record.snr_db,
        record.evm_db,
        record.power_dbfs,
        record.papr_db,
        record.residual_cfo_first_symbol,
        record.residual_cfo_steps,
    )


class _BurstMeans(Means):
    """Of `_numbers`: decibels as powers, and the estimates of ε as their squared errors."""

    def _prepared(self, columns: Array) -> Array:
        plain, decibels, estimates = np.split(columns, [len(_AVERAGED), -len(CFO_ESTIMATORS)])
        errors = estimates - plain[_AVERAGED.index("residual_cfo")]
        return np.vstack([plain, 10 ** (decibels / 10), errors**2])


class _Errors(FrameMeans):
    """Of an estimator's absolute, squared and signed error."""

    def __init__(self) -> None:
        super().__init__(columns=1)


class WaveformSummary:
    """Totals for one kind of burst."""

    def __init__(self) -> None:
        self.bursts = self.header_ok = self.crc_ok = self.lost_frames = self.unverified = 0
        self.bits = self.bit_errors = self.payload_bits = self.payload_bit_errors = 0
        self.last_frame: int | None = None
        self.disturbances = dict.fromkeys(DISTURBANCES, 0)
        self._measured, self._others = _BurstMeans(), _BurstMeans()
        self._cpe: defaultdict[str, _Errors] = defaultdict(_Errors)

    def add(self, record: BurstRecord) -> None:
        self.count(record)
        self.measure(record, record.excludes_frame)

    def count(self, record: BurstRecord) -> None:
        """The half of `add` that does not depend on the other burst of the frame."""
        self.bursts += 1
        self.header_ok += record.header_ok
        if record.crc_ok:
            self.crc_ok += 1
        elif not record.cpe_mae_rad:
            self.unverified += record.payload_crc32 is not None
        if (frame := record.frame) is not None:
            if self.last_frame is not None and 1 < frame - self.last_frame < MAX_LOST_RUN:
                self.lost_frames += frame - self.last_frame - 1
            self.last_frame = frame
        if record.disturbance is not None:
            self.disturbances[record.disturbance] += 1

    def measure(self, record: BurstRecord, is_left_out: bool) -> None:
        """The other half. A burst that is left out is in no mean and no BER."""
        if is_left_out:
            self._others.add(_numbers(record))
            return
        self.bits += record.bits or 0
        self.bit_errors += record.bit_errors or 0
        self.payload_bits += record.payload_bits or 0
        self.payload_bit_errors += record.payload_bit_errors or 0
        (self._measured if record.crc_ok or record.cpe_mae_rad else self._others).add(
            _numbers(record)
        )
        for name, mae in record.cpe_mae_rad.items():
            self._cpe[name].add(
                (mae, record.cpe_rmse_rad[name] ** 2, record.cpe_bias_rad[name], record.frame)
            )

    def merge(self, other: "WaveformSummary") -> None:
        for name in _TOTALS:
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.last_frame = other.last_frame
        for kind, count in other.disturbances.items():
            self.disturbances[kind] += count
        self._measured.merge(other._measured)
        self._others.merge(other._others)
        for name, means in other._cpe.items():
            self._cpe[name].merge(means)

    def to_json(self) -> dict[str, Any]:
        """Means are of undisturbed frames with a known payload, or else of the rest."""
        names = (*_AVERAGED, *_AVERAGED_AS_POWER, *CFO_ESTIMATORS)
        columns = self._measured.columns() or self._others.columns()
        means = {name: x.value for name, x in zip(names, columns, strict=False) if x.count}
        cpe = [(name, errors.columns()) for name, errors in self._cpe.items()]
        return {
            "bursts": self.bursts,
            "header_ok": self.header_ok,
            "crc_ok": self.crc_ok,
            "lost_frames": self.lost_frames,
            **{name: means.get(name) for name in _AVERAGED[:4]},
            **{
                name: 10 * math.log10(means[name]) if means.get(name) else None
                for name in _AVERAGED_AS_POWER
            },
            "bits": self.bits,
            "bit_errors": self.bit_errors,
            "ber": self.bit_errors / self.bits if self.bits else None,
            "coded_ber": self.payload_bit_errors / self.payload_bits if self.payload_bits else None,
            "cpe_mae_rad": {name: absolute.value for name, (absolute, _, _) in cpe},
            "cpe_mae_ci95_rad": {
                name: _mae_half_width(self._cpe[name], absolute) for name, (absolute, _, _) in cpe
            },
            "cpe_rmse_rad": {name: math.sqrt(square.value) for name, (_, square, _) in cpe},
            "cpe_bias_rad": {name: bias.value for name, (_, _, bias) in cpe},
            "residual_cfo_rmse": {
                name: math.sqrt(means[name]) for name in CFO_ESTIMATORS if name in means
            },
            **{name: means.get(name) for name in _AVERAGED[4:6]},
            "unverified": self.unverified,
            "disturbed": sum(self.disturbances.values()),
            "disturbances": dict(self.disturbances),
            "gmi_bits": means.get("gmi_bits"),
        }


def _mae_half_width(errors: _Errors, absolute: Mean) -> float | None:
    return widened(absolute.half_width, errors.sums().widening(absolute.squares))


class Summary:
    """Statistics of a run. Whoever feeds the receiver keeps its counts of samples."""

    def __init__(self) -> None:
        self.samples = self.clipped_samples = 0
        self.unknown = 0
        self.waveforms: dict[str, WaveformSummary] = {key: WaveformSummary() for key in BURST_KEYS}
        self._waiting: BurstRecord | None = None
        """A burst that is counted, but not in the means until its partner shows undisturbed."""
        self._can_pair = True
        """False after a gap. The burst still waits, so that a gap changes no sum's rounding."""
        self._is_at_edge = True
        """Whether the next frame to end is the first since samples went unseen."""
        self._format: FrameFormat | None = None
        self._order = "uw-first"
        self._references: dict[str, Waveform] = {}
        self._pairs: defaultdict[str, ErrorPairs] = defaultdict(ErrorPairs)
        self._pairs_by_first: defaultdict[tuple[str, str], ErrorPairs] = defaultdict(ErrorPairs)
        """By estimator and by the role that went first, of frames whose order alternates."""
        self._frame_errors = FrameErrors()
        self._link = LinkSummary()
        self._frames = self._disturbed_frames = self._left_out_frames = 0
        self._onsets = Onsets()

    def add(self, records: Iterable[BurstRecord]) -> None:
        for record in records:
            if (key := record.waveform) not in self.waveforms:
                self.unknown += 1
                continue
            self.waveforms[key].count(record)
            if record.disturbance_at is not None and record.disturbance is not None:
                self._onsets.add(record.start, record.sample_count, record.disturbance_at)
            if record.format is not self._format and record.format is not None:
                self._take_format(record.format)
            waiting = self._waiting
            if key == OTHERS:
                self._measure(record, is_left_out=False)
            elif waiting and self._can_pair and is_same_frame(waiting, record, self._order):
                self._waiting = None
                self._add_frame(waiting, record)
            else:
                if waiting is not None:
                    self._end_waiting(is_cut=not self._can_pair)
                self._waiting, self._can_pair = record, True

    def _take_format(self, frame_format: FrameFormat) -> None:
        self._format, self._order = frame_format, frame_format.order
        reference = frame_format.waveform(REFERENCE)
        self._references[reference.name] = reference

    def _end_waiting(self, is_cut: bool) -> None:
        """`is_cut` says that its partner may be among samples that were not seen."""
        waiting, self._waiting = self._waiting, None
        if waiting is not None:
            self._is_at_edge |= is_cut
            self._add_frame(waiting)
            self._is_at_edge = is_cut

    def _measure(self, record: BurstRecord, is_left_out: bool) -> None:
        self.waveforms[record.waveform].measure(record, is_left_out)
        if record.reading is not None and not is_left_out:
            self._link.add(record.waveform, record.reading)

    def _add_frame(self, first: BurstRecord, second: BurstRecord | None = None) -> None:
        self._frames += 1
        is_left_out = False
        if first.disturbance or (second is not None and second.disturbance):
            is_left_out = first.excludes_frame or (second is not None and second.excludes_frame)
            self._disturbed_frames += 1
            self._left_out_frames += is_left_out
        self._measure(first, is_left_out)
        if second is not None:
            self._measure(second, is_left_out)
            self._is_at_edge = False
            self._add_pair(first, second, is_left_out)
        elif not self._is_at_edge:  # The missing burst is a frame error.
            failed = (role != first.waveform or not first.crc_ok for role in ROLES)
            self._frame_errors.add((*failed, first.frame))

    def _add_pair(self, first: BurstRecord, second: BurstRecord, is_left_out: bool) -> None:
        subject, reference = (first, second) if first.waveform == SUBJECT else (second, first)
        self._frame_errors.add((not subject.crc_ok, not reference.crc_ok, reference.frame))
        if is_left_out:
            return
        for name, error in subject.cpe_mae_rad.items():
            if (other := reference.cpe_mae_rad.get(name)) is not None:
                row = error, other, other - error, reference.frame
                self._pairs[name].add(row)
                if self._order == "alternate":
                    self._pairs_by_first[name, first.waveform].add(row)

    def merge(self, other: "Summary") -> None:
        """Add the bursts of the stretch of the same link that followed."""
        self._end_waiting(is_cut=True)
        self._waiting, self._can_pair = other._waiting, other._can_pair
        self._is_at_edge = other._is_at_edge
        if other._format is not None:
            self._references |= other._references
            self._take_format(other._format)
        self.samples += other.samples
        self.clipped_samples += other.clipped_samples
        self.unknown += other.unknown
        self._frames += other._frames
        self._disturbed_frames += other._disturbed_frames
        self._left_out_frames += other._left_out_frames
        for name, waveform in other.waveforms.items():
            self.waveforms[name].merge(waveform)
        for name, pairs in other._pairs.items():
            self._pairs[name].merge(pairs)
        for key, pairs in other._pairs_by_first.items():
            self._pairs_by_first[key].merge(pairs)
        self._frame_errors.merge(other._frame_errors)
        self._link.merge(other._link)
        self._onsets.merge(other._onsets)

    def gap(self) -> None:
        """Samples went unseen, so the frames among them do not count as lost on the link."""
        self._can_pair = False
        self._is_at_edge |= self._waiting is None
        self._onsets.gap()
        for waveform in self.waveforms.values():
            waveform.last_frame = None

    def to_json(self) -> dict[str, Any]:
        whole = self
        if self._waiting is not None:  # It counts in a copy, as its partner may yet be disturbed.
            whole = Summary()
            whole.merge(self)
            whole._end_waiting(is_cut=True)
        summary: dict[str, Any] = {
            "version": RESULTS_VERSION,
            "samples": self.samples,
            **{name: waveform.to_json() for name, waveform in whole.waveforms.items()},
            "unknown": {"bursts": self.unknown},
            "cpe_gain": {name: whole._gain(name) for name in whole._pairs},
            "link": whole._link.to_json(self.clipped_samples / max(self.samples, 1)),
        }
        for role in ROLES:
            summary[role] |= self._description(role)
        later = {
            "disturbed": {
                "frames": whole._disturbed_frames,
                "of_frames": whole._frames,
                "left_out": whole._left_out_frames,
                "period_samples": self._onsets.period_samples(),
            },
            "frame_errors": whole._frame_errors.to_json(),
        }
        return summary | {"verdict": verdict(summary | later)} | later

    def _gain(self, estimator: str) -> dict[str, Any]:
        parts = [self._pairs_by_first.get((estimator, role)) for role in ROLES]
        by_first = {role: x.gain() for role, x in zip(ROLES, parts, strict=True) if x is not None}
        return self._pairs[estimator].gain() | ({"by_first": by_first} if by_first else {})

    def _description(self, role: str) -> dict[str, Any]:
        """As the headers announced it. A run that changed its reference names all of them."""
        frame_format = self._format
        if frame_format is None:
            return dict.fromkeys(("title", "short_title", "precoding"))
        waveforms = [*self._references.values()] if role == REFERENCE else [kinds.subject()]
        precoding = frame_format.waveform(role).precoding(frame_format)
        if len(waveforms) > 1:
            precoding = Precoding(None, "take turns as the reference")
        return {
            "title": " and ".join(x.title for x in waveforms),
            "short_title": "/".join(x.short_title for x in waveforms),
            "precoding": precoding._asdict(),
        }
