"""A data set in HDF5: the arrays of each burst, in a group for each waveform and format."""

import json
import math
import time
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from testbed import __version__
from testbed.arrays import Array
from testbed.receiver.results.record import DISTURBANCES, BurstArrays, BurstRecord
from testbed.recordings.export.origin import Origin
from testbed.recordings.export.staged_hdf5 import StagedHdf5, header_span

DATA_SET_VERSION = 1

_LINK_COLUMNS = {
    "channel": np.complex64,
    "noise_variance": np.float64,
    "start": np.int64,
    "epoch": np.int64,
    "snr_db": np.float64,
    "cfo_hz": np.float64,
}
"""All that is stored of other people's packets."""
_OWN_COLUMNS = _LINK_COLUMNS | {
    "frame": np.int64,
    "residual_cfo": np.float64,
    "cpe_reference_rad": np.float64,
    "spectra": np.complex64,
    "points": np.complex64,
    "bits": np.uint8,
    "estimates": np.complex64,
    "disturbance": np.uint8,
}
_DISTURBANCE_CODES = (None, *DISTURBANCES)
_MATRICES = ("data_generator", "known")
_CHUNK_BYTES, _MAX_CHUNK_ROWS = 2**17, 512
# A commit costs milliseconds, so bursts wait for it until one of these is reached.
_COMMIT_BYTES, _COMMIT_INTERVAL_S = 2**23, 0.25


def _value(record: BurstRecord, name: str) -> Any:
    if name == "disturbance":
        return _DISTURBANCE_CODES.index(record.disturbance)
    value = getattr(record.arrays if name in BurstArrays.__slots__ else record, name)
    if value is None:
        return -1 if name in ("epoch", "frame") else math.nan
    return value


def _append(dataset: h5py.Dataset, rows: Array) -> None:
    count = len(dataset)
    dataset.resize(count + len(rows), axis=0)
    dataset[count:] = rows


class _Group:
    """Bursts of one waveform and format."""

    def __init__(self, group: h5py.Group, first: BurstRecord, origin: Origin | None) -> None:
        self._first, self._epoch = first, -1
        self._waiting: list[BurstRecord] = []
        is_own = first.waveform != "wifi"
        self._columns = {
            name: self._growing(group, name, np.shape(_value(first, name)), np.dtype(kind))
            for name, kind in (_OWN_COLUMNS if is_own else _LINK_COLUMNS).items()
        }
        self._epoch_settings = self._growing(group, "epoch_settings", (), h5py.string_dtype())
        self.headers = header_span([*self._columns.values(), self._epoch_settings])
        self.row_bytes = sum(
            x.dtype.itemsize * math.prod(x.shape[1:]) for x in self._columns.values()
        )
        group.attrs["waveform"] = first.waveform
        if origin:
            group.attrs["settings"] = json.dumps(origin.stored_settings())
        if first.format:
            group.attrs["format"] = json.dumps(first.format.to_json())
        if is_own:
            group.attrs["payload_rate_mbps"] = _value(first, "payload_rate_mbps")
            for name in _MATRICES:
                group[name] = _value(first, name)

    @staticmethod
    def _growing(group: h5py.Group, name: str, shape: tuple, kind: np.dtype) -> h5py.Dataset:
        rows = min(max(_CHUNK_BYTES // (kind.itemsize * math.prod(shape)), 1), _MAX_CHUNK_ROWS)
        return group.create_dataset(
            name, (0, *shape), kind, maxshape=(None, *shape), chunks=(rows, *shape)
        )

    def suits(self, record: BurstRecord) -> bool:
        first = self._first
        return record.waveform == "wifi" or (
            (record.format, record.payload_rate_mbps) == (first.format, first.payload_rate_mbps)
            and _value(record, "bits").shape == _value(first, "bits").shape
            and all(np.array_equal(_value(record, x), _value(first, x)) for x in _MATRICES)
        )

    def add(self, record: BurstRecord, origin: Origin | None) -> None:
        self._waiting.append(record)
        if origin and record.epoch is not None and record.epoch != self._epoch:
            self._epoch = record.epoch
            text = json.dumps({"epoch": record.epoch, "settings": origin.stored_settings()})
            _append(self._epoch_settings, np.array([text], object))

    def store_waiting(self) -> int:
        records, self._waiting = self._waiting, []
        if records:
            for name, dataset in self._columns.items():
                _append(dataset, np.array([_value(x, name) for x in records], dataset.dtype))
        return len(records)


class DataSet:
    """Bursts without `arrays` are left out."""

    def __init__(self, path: Path) -> None:
        self.rows = 0
        self._file = StagedHdf5(path)
        self._file.root.attrs.update(
            version=DATA_SET_VERSION, uwofdm_version=__version__, numpy_version=np.__version__
        )
        self._origin: Origin | None = None
        self._groups: dict[str, _Group] = {}
        """Those that still grow, by waveform."""
        self._format_number = 1
        self._waiting_bytes, self._committed_at = 0, -math.inf
        self._is_sound = True
        """False after a failure, which may have left half a change in memory."""

    def describe(self, origin: Origin) -> None:
        self._origin = origin
        if self._committed_at == -math.inf:
            self._file.root.attrs.update(
                settings=json.dumps(origin.stored_settings()),
                sample_rate_hz=origin.sample_rate_hz,
                simulated=origin.simulated,
                recording=origin.recording.encode(errors="replace").decode(),
            )
            self._commit()

    def write(self, records: list[BurstRecord]) -> None:
        for record in records:
            if record.arrays is not None:
                self._add(record)
            if self._waiting_bytes >= _COMMIT_BYTES:
                self._commit()
        if self._waiting_bytes and time.monotonic() - self._committed_at >= _COMMIT_INTERVAL_S:
            self._commit()

    def _add(self, record: BurstRecord) -> None:
        waveform = record.waveform
        if waveform in self._groups and not self._groups[waveform].suits(record):
            # Both waveforms move on, so that groups of the same number can be compared.
            self._commit()
            self._groups = {name: x for name, x in self._groups.items() if name == "wifi"}
            self._format_number += 1
        self._is_sound = False
        if waveform not in self._groups:
            is_plain = waveform == "wifi" or self._format_number == 1
            name = waveform if is_plain else f"{waveform}_{self._format_number}"
            self._groups[waveform] = _Group(
                self._file.root.create_group(name), record, self._origin
            )
        self._groups[waveform].add(record, self._origin)
        self._waiting_bytes += self._groups[waveform].row_bytes
        self._is_sound = True

    def _commit(self) -> None:
        self._is_sound = False
        rows = sum(group.store_waiting() for group in self._groups.values())
        self._file.commit([group.headers for group in self._groups.values()])
        self.rows += rows
        self._waiting_bytes, self._committed_at, self._is_sound = 0, time.monotonic(), True

    def close(self) -> None:
        try:
            if self._is_sound:
                self._commit()
        finally:
            self._is_sound = False
            self._file.close()
