"""The statistics of one point, or of a block of its frames."""

from collections import Counter
from typing import Any

from testbed.experiments import transmitted
from testbed.experiments.sweep.statistics import intervals
from testbed.experiments.sweep.statistics.frame_pairs import FramePairs
from testbed.experiments.sweep.statistics.intervals import Estimate
from testbed.experiments.sweep.statistics.waveform_tally import Truth, WaveformTally, entry
from testbed.receiver import BurstRecord, Summary, verdict
from testbed.receiver.results.pairing import is_same_frame
from testbed.receiver.results.record import jsonable
from testbed.waveform import FrameFormat
from testbed.waveform.roles import BURST_KEYS, ORDERS, OTHERS, ROLES, Order

WAVEFORMS = ROLES
"""The name under which the roles were released."""
_TITLES = ("title", "short_title")


def is_measured(record: BurstRecord) -> bool:
    """Whether the burst is one of ours, and the receiver found out what was sent."""
    return record.waveform in ROLES and record.frame is not None and record.bits is not None


def format_costs(frame_format: FrameFormat, waveform: str) -> dict[str, Any]:
    ratios = intervals.mean_of(transmitted.peak_ratios(frame_format, waveform))
    sidelobes = {"sidelobe_db": transmitted.payload_spectrum(frame_format, waveform).sidelobe_db}
    return sidelobes | entry("tx_papr_db", intervals.decibel_estimate(ratios))


def _judged_gain(summary: dict[str, Any], estimator: str) -> dict[str, Any]:
    """With its verdict's winner. Where tracking has failed, the errors' ratio is no gain."""
    answer, gain = verdict(summary, estimator), summary["cpe_gain"][estimator]
    if any(caveat["code"] == "tracking_failed" for caveat in answer["caveats"]):
        gain = gain | {"db": None, "ci95_db": None}
    return gain | {"winner": answer["winner"]}


class Tally:
    """Whoever feeds it also counts the samples, and the bursts that were never measured."""

    def __init__(
        self, frame_format: FrameFormat | None = None, true_snr_db: float | None = None
    ) -> None:
        """E_b/N_0 comes from the measured SNR unless the true one is given."""
        self.waveforms = {name: WaveformTally(name) for name in BURST_KEYS}
        self.unreadable = self.samples = 0
        self.clipped_samples: int | None = None
        self.gaps: Counter[str] = Counter()
        self.notes: list[str] = []
        self.costs: dict[str, dict[str, Any]] = {}
        """By waveform: `format_costs` and the like, if they are known already."""
        self._format, self._true_snr_db = frame_format, true_snr_db
        self._format_changed = False
        self._summary = Summary()
        self._pairs = FramePairs()
        self._unpaired: BurstRecord | None = None
        """The last burst, unless it completed a frame."""
        self.order: Order = frame_format.order if frame_format else ORDERS[0]
        """Of the bursts in a frame, as far as it is known."""

    def has_errors(self, count: int | None) -> bool:
        """Whether both waveforms have this many frame errors."""
        return count is not None and all(self.waveforms[x].frame_errors >= count for x in ROLES)

    def add(self, record: BurstRecord, truth: Truth | None = None) -> None:
        """Without the truth, the bounds use the record's estimates of channel and SNR."""
        self.summarise([record])
        self.count(record, truth)

    def summarise(self, records: list[BurstRecord]) -> None:
        """One half of `add`, which is quicker for many at once."""
        self._summary.add(records)

    def count(self, record: BurstRecord, truth: Truth | None = None) -> None:
        """The other half."""
        if record.waveform == OTHERS:
            self.waveforms[OTHERS].add(record)
            return
        if record.format is not None:
            self.order = record.format.order
        if not is_measured(record):
            self.unreadable += 1
        else:
            if truth is None and record.format is not None and record.format != self._format:
                self._format_changed = self._format is not None
                self._format = record.format
            self.waveforms[record.waveform].add(record, truth, None if truth else self._format)
            self._pairs.add(record.waveform, not record.crc_ok, frame=record.frame)
        if record.waveform in ROLES:
            self._pair(record)

    def miss(self, role: str, count: int) -> None:
        """The next bursts of this role were sent and not measured."""
        self.waveforms[role].miss(count)
        self._pairs.add(role, True, count)

    def _pair(self, record: BurstRecord) -> None:
        """A disturbed burst takes the other one of its frame out of the means too."""
        first, self._unpaired = self._unpaired, record
        bursts = [record]
        if first is not None and is_same_frame(first, record, self.order):
            bursts, self._unpaired = [first, record], None
            if is_measured(first) and is_measured(record):
                self._pairs.match()
        if any(burst.excludes_frame for burst in bursts):
            for burst in bursts:
                self.waveforms[burst.waveform].leave_out(burst)

    def gap(self) -> None:
        """Samples went unseen."""
        self._unpaired = None
        self._summary.gap()

    def settle(self) -> None:
        """Work off the bursts that wait, which leaves little to send to another process or save."""
        for tally in self.waveforms.values():
            tally.settle()
        self._pairs.match()
        self.gap()
        waiting, self._summary = self._summary, Summary()
        self._summary.merge(waiting)

    def merge(self, other: "Tally") -> None:
        """Take in the block that followed. Rounding depends on the order, so keep to it."""
        self.settle()
        other.settle()
        for name, tally in self.waveforms.items():
            tally.merge(other.waveforms[name])
        self.unreadable += other.unreadable
        self.samples += other.samples
        if other.clipped_samples is not None:
            self.clipped_samples = (self.clipped_samples or 0) + other.clipped_samples
        self.gaps += other.gaps
        self._pairs.merge(other._pairs)
        self._summary.merge(other._summary)

    def to_json(self) -> dict[str, Any]:
        self.settle()
        result: dict[str, Any] = {name: self.waveforms[name].to_json() for name in ROLES}
        for name in ROLES:
            result[name] |= self._costs(name, result[name]["snr_db"])
        if self.waveforms[OTHERS].bursts:
            result[OTHERS] = self.waveforms[OTHERS].to_json()
        self._summary.samples = self.samples
        self._summary.clipped_samples = self.clipped_samples or 0
        summary = self._summary.to_json() | {"frame_errors": self._pairs.to_json()}
        for name in ROLES:
            if summary[name]["title"] is None and self._format is not None:  # no header was read
                waveform = self._format.waveform(name)
                summary[name] |= {key: getattr(waveform, key) for key in _TITLES}
                summary[name]["precoding"] = waveform.precoding(self._format)._asdict()
        result["cpe_gain"] = {name: _judged_gain(summary, name) for name in summary["cpe_gain"]}
        result |= {"link": summary["link"], "verdict": verdict(summary)}
        result |= {"unreadable": self.unreadable, "gaps": dict(self.gaps), "notes": self.notes}
        if self.clipped_samples is not None:
            result["clipped_samples"] = self.clipped_samples
        result["disturbed"] = summary["disturbed"]
        for name in ROLES:
            keys = ("disturbed", "disturbances", *_TITLES)
            result[name] |= {key: summary[name][key] for key in keys}
            result[name] |= self.waveforms[name].delivered_json(result[name]["net_rate_mbps"])
        groups = {name: self.waveforms[name].groups_json() for name in ROLES}
        result["group_widening"] = {x: self.waveforms[x].widenings_json() for x in ROLES}
        return jsonable(result) | {"groups": groups}

    def _costs(self, waveform: str, measured_snr_db: float | None) -> dict[str, Any]:
        """A recording whose format changes has no one value for these."""
        costs = dict.fromkeys(("ebn0_db", "uncoded_ebn0_db", "sidelobe_db"))
        if self._format is None or self._format_changed:
            return costs | entry("tx_papr_db", Estimate())
        snr_db = measured_snr_db if self._true_snr_db is None else self._true_snr_db
        if snr_db is not None:
            costs["ebn0_db"] = transmitted.ebn0_db(self._format, waveform, snr_db)
            costs["uncoded_ebn0_db"] = transmitted.ebn0_db(self._format, waveform, snr_db, False)
        return costs | (self.costs.get(waveform) or format_costs(self._format, waveform))
