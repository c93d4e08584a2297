"""Bursts as the chain leaves them, and their records, which are made last.

A batch's results stay in a few arrays until then. Those pass between processes at little cost.
"""

from collections.abc import Iterable
from dataclasses import MISSING, dataclass, fields
from functools import lru_cache
from itertools import islice, repeat
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.receiver.results.neighbours import Symptoms
from testbed.receiver.results.record import BurstArrays, BurstDetail, BurstRecord, Waveform
from testbed.waveform.frame_format import FrameFormat
from testbed.waveform.payload import Label, read_own

ROW = np.dtype(
    [(x.name, x.metadata["dtype"]) for x in fields(BurstRecord) if "dtype" in x.metadata],
    align=True,
)
"""The CRC is a number here, and the EVM is NaN if the detector gave no points."""
_OUTCOME = ROW[["crc_ok", "payload_bit_errors"]]
_DEFAULTS: dict[str, Iterable] = {
    x.name: repeat(x.default) if x.default_factory is MISSING else iter(x.default_factory, MISSING)
    for x in fields(BurstRecord)
}
"""For each field, in their order, an endless column of its default."""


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


@lru_cache(256)
def _same_columns(
    kind: Kind, bits: int, payload_bits: int, keep_disturbed: bool
) -> dict[str, Iterable]:
    sizes = {"bits": bits, "payload_bits": payload_bits, "keep_disturbed": keep_disturbed}
    return _DEFAULTS | {name: repeat(value) for name, value in (kind._asdict() | sizes).items()}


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
        """Without what `finished_records` adds."""
        columns = _same_columns(self.kind, self.bits, self.payload_bits, self.keep_disturbed).copy()
        columns.update(zip(ROW.names or (), zip(*self.rows.tolist(), strict=True), strict=True))
        columns["payload_crc32"] = [
            crc.to_bytes(4, "big").hex() for crc in columns["payload_crc32"]
        ]
        columns["evm_db"] = [evm_db if evm_db == evm_db else None for evm_db in columns["evm_db"]]
        columns["cpe_reference_rad"], columns["reading"] = self.references, self.readings
        columns["symptoms"] = self.symptoms
        if self.details or self.arrays:
            columns["detail"] = self.details or repeat(None)
            columns["arrays"] = self.arrays or repeat(None)
        records = list(islice(map(BurstRecord, *columns.values()), len(self.rows)))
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
