"""JSON Lines and CSV: files that hold whole lines only, even after a full disk."""

import csv
import io
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from operator import itemgetter
from pathlib import Path
from typing import Any

import orjson

from testbed.datafiles.output import never_a_formula, replacing
from testbed.receiver.options import BUILT_IN_ESTIMATORS
from testbed.receiver.results.record import BurstRecord, jsonable
from testbed.recordings.export.rows import Layout, json_lines, layout_of, least_names
from testbed.waveform.frame_format import FrameFormat

_CPE_ERRORS = ("cpe_mae_rad", "cpe_rmse_rad", "cpe_bias_rad")
# Scripts count on the places of these, so any other column follows them.
_FIRST_COLUMNS = (
    *("version", "waveform", "start", "sample_count", "cfo_hz", "snr_db", "frame", "header_ok"),
    *("crc_ok", "payload_crc32", "evm_db", "bits", "bit_errors", "payload_bits"),
    *("payload_bit_errors", "rate_mbps", "length", "power_dbfs", "papr_db", "net_rate_mbps"),
    *("sampling_offset_ppm", "residual_cfo", "residual_cfo_first_symbol", "residual_cfo_steps"),
    *("offset_slope_rad", "offset_intercept_rad"),
    *(f"{x}_{y}" for x in _CPE_ERRORS for y in ("pilot", "compensated", "redundancy", "decision")),
    *("format_modulation", "format_code_rate", "format_symbols", "format_unique_word"),
    *("format_word_energy", "format_generator", "format_pilot_alphabet", "format_pilot_indices"),
    *("note", "epoch", "payload_rate_mbps", "bandwidth_hz", "window_advance", "format_numerology"),
    *("disturbance", "disturbance_at", "gmi_bits", "format_reference", "format_order"),
)
_EMPTY = orjson.Fragment(b"")
_KEPT_PLACINGS = 16


class _Lines:
    def __init__(self, path: Path) -> None:
        self.rows = 0
        self._path = path
        self._file = path.open("wb", buffering=0)
        self._size = 0

    def _append(self, content: bytes, rows: int) -> None:
        rest = memoryview(content)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except BaseException:
            with suppress(OSError):  # A device cannot be cut.
                self._file.truncate(self._size)
                self._file.seek(self._size)
            raise
        self._size += len(content)
        self.rows += rows

    def close(self) -> None:
        self._file.close()


class JsonLines(_Lines):
    def write(self, records: list[BurstRecord]) -> None:
        self._append(json_lines(records), len(records))


def _csv_line(cells: Iterable[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(cells)
    return text.getvalue().removesuffix("\r\n").encode(errors="replace") + b"\n"


@lru_cache(maxsize=256)
def _quoted_cell(text: str) -> orjson.Fragment:
    return orjson.Fragment(_csv_line([never_a_formula(text)])[:-1]) if text else _EMPTY


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return orjson.Fragment(value) if value.isalnum() else _quoted_cell(value)
    if isinstance(value, int):
        return int(value)
    plain = jsonable(value)
    if isinstance(plain, list):
        return orjson.Fragment(_csv_line([" ".join(map(str, plain))])[:-1]) if plain else _EMPTY
    return _EMPTY if plain is None else float(plain) if isinstance(plain, float) else int(plain)


class _Placing:
    """Where the values of records of one layout go in a line."""

    def __init__(self, layout: Layout, columns: Iterable[str]) -> None:
        self._values, self._shared = layout.values, [*map(_cell, layout.shared), _EMPTY]
        places = {name: place for place, name in enumerate(layout.names)}
        self._in_order = itemgetter(*(places.get(name, -1) for name in columns))

    def line(self, record: BurstRecord) -> bytes:
        """A JSON array without its brackets: orjson prints numbers far faster than Python."""
        cells = [
            x
            if (type(x) is float and x - x == 0) or type(x) is int
            else _EMPTY
            if x is None
            else _cell(x)
            for x in self._values(record)
        ]
        return orjson.dumps(self._in_order(cells + self._shared))[1:-1] + b"\n"


class Csv(_Lines):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        errors = (f"{error}_{name}" for error in _CPE_ERRORS for name in BUILT_IN_ESTIMATORS)
        format_keys = (f"format_{key}" for key in FrameFormat().to_json())
        usual = (*_FIRST_COLUMNS, *least_names(per_symbol=False), *errors, *format_keys)
        self._columns = dict.fromkeys(usual)
        self._placings: dict[Layout, _Placing] = {}
        try:
            self._append(_csv_line(self._columns), 0)
        except OSError:
            self.close()
            raise

    def write(self, records: list[BurstRecord]) -> None:
        layouts = [layout_of(record) for record in records]
        if unplaced := [x for x in dict.fromkeys(layouts) if x not in self._placings]:
            if new := {x: None for y in unplaced for x in y.columns if x not in self._columns}:
                self._add_columns(new)
            kept = [*self._placings][-_KEPT_PLACINGS:]
            self._placings = {x: _Placing(x, self._columns) for x in dict.fromkeys(kept + layouts)}
        lines = [self._placings[x].line(record) for x, record in zip(layouts, records, strict=True)]
        self._append(b"".join(lines), len(lines))

    def _add_columns(self, new: dict[str, None]) -> None:
        """A user's own estimator has appeared."""
        if not self._path.is_file():
            return  # What has gone into a pipe cannot be widened.
        with self._path.open(encoding="utf-8", newline="") as old, replacing(self._path) as wider:
            rows = csv.reader(old)
            wider.write(_csv_line([*next(rows), *new]))
            wider.writelines(_csv_line(row + [""] * len(new)) for row in rows)
        self._file.close()
        self._file = self._path.open("r+b", buffering=0)
        self._size = self._file.seek(0, io.SEEK_END)
        self._columns |= new
