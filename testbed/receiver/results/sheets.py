"""Bursts as the chain leaves them, and their records, which are made last.

A batch's results stay in a few arrays until then. Those pass between processes at little cost.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.receiver.results.neighbours import Symptoms
from testbed.receiver.results.record import BurstArrays, BurstDetail, BurstRecord, Waveform
from testbed.waveform.frame_format import FrameFormat
from testbed.waveform.payload import Label, read_own

# In the order in which `Sheet.records` unpacks them.
ROW = np.dtype(
    [
        ("cfo_hz", "f8"),
        ("snr_db", "f8"),
        ("power_dbfs", "f8"),
        ("papr_db", "f8"),
        ("sampling_offset_ppm", "f8"),
        ("window_advance", "i8"),
        ("residual_cfo", "f8"),
        ("residual_cfo_first_symbol", "f8"),
        ("residual_cfo_steps", "f8"),
        ("offset_slope_rad", "f8"),
        ("offset_intercept_rad", "f8"),
        ("bit_errors", "i8"),
        ("payload_bit_errors", "i8"),
        ("crc_ok", "?"),
        ("crc", "i8"),
        ("evm_db", "f8"),  # NaN if the detector gave no points
    ],
    align=True,
)
_OUTCOME = ROW[["crc_ok", "payload_bit_errors"]]
_blank = object.__new__


class Kind(NamedTuple):
    """The fields of a record that follow from what the burst is taken to be."""

    waveform: Waveform
    sample_count: int
    rate_mbps: float | None
    length: int | None
    net_rate_mbps: float
    payload_rate_mbps: float
    bandwidth_hz: float
    has_own_payload: bool


class Sheet(NamedTuple):
    """Of bursts whose payload is known. Each array has a row for each."""

    kind: Kind
    bits: int
    payload_bits: int
    rows: Array
    """Of ROW."""
    readings: Array
    references: Array
    estimates: dict[str, Array]
    errors: Array
    """By estimator and burst: mean absolute, rms and mean."""
    payloads: Array | None
    """None for other people's."""
    details: list[BurstDetail] | None
    arrays: list[BurstArrays] | None
    symptoms: list[Symptoms] | list[None]
    keep_disturbed: bool

    def bursts(self) -> list["Burst"]:
        waveform, sample_count = self.kind.waveform, self.kind.sample_count
        outcomes = enumerate(self.rows.view(_OUTCOME).tolist())
        return [
            Burst(self, row, waveform, sample_count, crc_ok, errors)
            for row, (crc_ok, errors) in outcomes
        ]

    def records(self) -> list[BurstRecord]:
        """Without what `finished_records` adds. The constructor would set most fields twice."""
        kind, sizes, records = self.kind[:], (self.bits, self.payload_bits), []
        for row, reference, reading, symptoms in zip(
            self.rows.tolist(), self.references, self.readings, self.symptoms, strict=True
        ):
            record = _blank(BurstRecord)
            (
                record.waveform,
                record.sample_count,
                record.rate_mbps,
                record.length,
                record.net_rate_mbps,
                record.payload_rate_mbps,
                record.bandwidth_hz,
                record.has_own_payload,
            ) = kind
            (
                record.cfo_hz,
                record.snr_db,
                record.power_dbfs,
                record.papr_db,
                record.sampling_offset_ppm,
                record.window_advance,
                record.residual_cfo,
                record.residual_cfo_first_symbol,
                record.residual_cfo_steps,
                record.offset_slope_rad,
                record.offset_intercept_rad,
                record.bit_errors,
                record.payload_bit_errors,
                record.crc_ok,
                crc,
                evm_db,
            ) = row
            record.payload_crc32, record.evm_db = (
                crc.to_bytes(4, "big").hex(),
                evm_db if evm_db == evm_db else None,
            )
            record.bits, record.payload_bits = sizes
            record.cpe_reference_rad, record.reading = reference, reading
            record.cpe_rad, record.cpe_mae_rad = {}, {}
            record.cpe_rmse_rad, record.cpe_bias_rad = {}, {}
            record.note = record.epoch = record.payload = record.place = None
            record.detail = record.arrays = record.disturbance = record.disturbance_at = None
            record.symptoms, record.keep_disturbed = symptoms, self.keep_disturbed
            records.append(record)
        self._add_estimates(records)
        self._add_contents(records)
        return records

    def _add_estimates(self, records: list[BurstRecord]) -> None:
        for (name, phases), errors in zip(
            self.estimates.items(), self.errors.tolist(), strict=True
        ):
            for record, own, (absolute, rms, mean) in zip(records, phases, errors, strict=True):
                record.cpe_rad[name], record.cpe_mae_rad[name] = own, absolute
                record.cpe_rmse_rad[name], record.cpe_bias_rad[name] = rms, mean

    def _add_contents(self, records: list[BurstRecord]) -> None:
        if self.payloads is not None:
            octets, size = self.payloads.tobytes(), self.payloads.shape[1]
            for n, record in enumerate(records):
                if record.crc_ok:
                    record.payload = octets[size * n : size * (n + 1)]
                    if record.has_own_payload:
                        record.payload, record.place = read_own(record.payload)
        for n, detail in enumerate(self.details or ()):
            records[n].detail = detail
        for n, arrays in enumerate(self.arrays or ()):
            records[n].arrays = arrays


@dataclass(slots=True)
class Burst:
    """What it takes to identify a burst, and where the rest of its record is."""

    source: Sheet | BurstRecord
    row: int
    waveform: Waveform
    sample_count: int
    crc_ok: bool = False
    payload_bit_errors: int | None = None
    label: Label | None = None
    """What a packet that was not known beforehand says of itself."""
    note: str | None = None
    start: int = 0
    frame: int | None = None
    header_ok: bool = False
    format: FrameFormat | None = None

    @classmethod
    def of(cls, record: BurstRecord) -> "Burst":
        """For one that is in no sheet."""
        return cls(record, 0, record.waveform, record.sample_count, record.crc_ok, note=record.note)


def finished_records(bursts: list[Burst]) -> list[BurstRecord]:
    records = []
    made: dict[int, list[BurstRecord]] = {}
    for burst in bursts:
        source = burst.source
        if (of_source := made.get(id(source))) is None:
            of_source = made[id(source)] = (
                source.records() if isinstance(source, Sheet) else [source]
            )
        record = of_source[burst.row]
        record.start, record.frame = burst.start, burst.frame
        record.header_ok, record.format = burst.header_ok, burst.format
        records.append(record)
    return records
