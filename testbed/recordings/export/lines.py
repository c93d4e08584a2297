"""JSON Lines and CSV: files that hold whole lines only, even after a full disk."""

import csv
import io
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import orjson

from testbed.datafiles.output import never_a_formula, replacing
from testbed.receiver.options import BUILT_IN_ESTIMATORS
from testbed.receiver.results.record import BurstRecord, jsonable
from testbed.recordings.export.rows import Row, json_lines, least_names, raw_row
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
    *("note", "epoch"),
)
_EMPTY = orjson.Fragment(b"")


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
def _text_cell(text: str) -> orjson.Fragment:
    if text.isalnum():
        return orjson.Fragment(text)
    quoted = _csv_line([never_a_formula(text)])
    return orjson.Fragment(quoted[:-1]) if text else _EMPTY


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return _text_cell(value)
    if isinstance(value, int):
        return int(value)
    plain = jsonable(value)
    if isinstance(plain, list):
        return orjson.Fragment(_csv_line([" ".join(map(str, plain))])[:-1]) if plain else _EMPTY
    return _EMPTY if plain is None else float(plain) if isinstance(plain, float) else int(plain)


def _row_line(row: Row, columns: Iterable[str]) -> bytes:
    """A JSON array without its brackets: orjson prints numbers many times faster than Python."""
    cells = [
        _EMPTY
        if x is None
        else x
        if (type(x) is float and x - x == 0) or type(x) is int
        else _cell(x)
        for x in map(row.get, columns)
    ]
    return orjson.dumps(cells)[1:-1] + b"\n"


class Csv(_Lines):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        errors = (f"{error}_{name}" for error in _CPE_ERRORS for name in BUILT_IN_ESTIMATORS)
        format_keys = (f"format_{key}" for key in FrameFormat().to_json())
        usual = (*_FIRST_COLUMNS, *least_names(per_symbol=False), *errors, *format_keys)
        self._columns = dict.fromkeys(usual)
        try:
            self._append(_csv_line(self._columns), 0)
        except OSError:
            self.close()
            raise

    def write(self, records: list[BurstRecord]) -> None:
        rows = [raw_row(record, per_symbol=False) for record in records]
        if set().union(*rows) - self._columns.keys():
            self._add_columns({x: None for row in rows for x in row if x not in self._columns})
        self._append(b"".join([_row_line(row, self._columns) for row in rows]), len(rows))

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
