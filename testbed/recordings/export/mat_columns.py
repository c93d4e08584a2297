"""A level 5 MAT file of columns, gathered on disk. scipy would need them all in memory."""

import re
import struct
import tempfile
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from testbed import __version__
from testbed.datafiles.matlab import MATRIX
from testbed.datafiles.output import replacing
from testbed.errors import UserError
from testbed.receiver.results.record import BurstRecord
from testbed.recordings.export.rows import Row, least_names, raw_row
from testbed.recordings.growing_metadata import write_at

MAX_VARIABLE_BYTES = 2**31 - 2**10
_INT8, _INT32, _UINT32, _DOUBLE, _UTF16 = 1, 5, 6, 9, 17
_CELL_CLASS, _CHAR_CLASS, _DOUBLE_CLASS = 1, 4, 6
_COPY_BYTES = 2**20
_BATCH_ROWS = 256
# These are cell arrays even if they never get a value.
_CELL_COLUMNS = re.compile(
    "waveform|payload_crc32|note|disturbance|cpe_reference_rad|cpe_rad_.*"
    "|format_(modulation|code_rate|unique_word|generator|pilot_indices)"
)


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def _matrix_head(matlab_class: int, shape: tuple[int, int], name: str, content_bytes: int) -> bytes:
    head = _element(_UINT32, struct.pack("<II", matlab_class, 0))
    head += _element(_INT32, struct.pack("<ii", *shape)) + _element(_INT8, name.encode())
    return struct.pack("<II", MATRIX, len(head) + content_bytes) + head


@lru_cache(maxsize=256)
def _cell_head(matlab_class: int, count: int) -> bytes:
    kind, size = (_UTF16, 2 * count) if matlab_class == _CHAR_CLASS else (_DOUBLE, 8 * count)
    head = _matrix_head(matlab_class, (min(count, 1), count), "", 8 + size + -size % 8)
    return head + struct.pack("<II", kind, size)


def _cell(value: Any) -> bytes:
    if value is None:
        return _cell_head(_DOUBLE_CLASS, 0)
    if isinstance(value, str):
        text = value.encode("utf-16-le", "replace")
        return _cell_head(_CHAR_CLASS, len(text) // 2) + text + bytes(-len(text) % 8)
    numbers = np.asarray(value, "<f8")
    return _cell_head(_DOUBLE_CLASS, numbers.size) + numbers.tobytes()


class _Column:
    def __init__(self, name: str, folder: Path, rows_before: int, example: Any) -> None:
        is_number = example is None or isinstance(example, int | float | np.number | np.bool_)
        self.is_cells = bool(_CELL_COLUMNS.fullmatch(name)) or not is_number
        self.spool = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self.rows_before, self.size = rows_before, 0

    def encode(self, values: list[Any]) -> bytes:
        if self.is_cells:
            return b"".join(map(_cell, values))
        numbers = np.array([np.nan if x is None else x for x in values], "<f8")
        numbers[np.isinf(numbers)] = np.nan
        return numbers.tobytes()

    def copy_to(self, file: IO[bytes], name: str, rows: int) -> None:
        missing = self.encode([None])
        size = self.rows_before * len(missing) + self.size
        if self.is_cells:
            file.write(_matrix_head(_CELL_CLASS, (rows, 1), name, size))
        else:
            file.write(_matrix_head(_DOUBLE_CLASS, (rows, 1), name, 8 + size))
            file.write(struct.pack("<II", _DOUBLE, size))
        for _ in range(self.rows_before):
            file.write(missing)
        for done in range(0, self.size, _COPY_BYTES):
            file.write(self.spool.read(min(_COPY_BYTES, self.size - done)))
        self.spool.close()  # which makes room for the next


class MatColumns:
    """Numbers become column vectors with NaN where missing; text and lists become cell arrays."""

    def __init__(self, path: Path) -> None:
        self.rows = 0
        self._path, self._spooled = path, 0
        self._columns: dict[str, _Column] = {}
        self._waiting: list[Row] = []
        self._is_closed = False

    def write(self, records: list[BurstRecord]) -> None:
        self._waiting += [raw_row(record, per_symbol=True) for record in records]
        if len(self._waiting) >= _BATCH_ROWS:
            self._spool()

    def _include(self, name: str, example: Any) -> None:
        if name not in self._columns:
            self._columns[name] = _Column(name, self._path.parent, self._spooled, example)

    def _spool(self) -> None:
        """All of the waiting rows or none. A column begins with its first value."""
        rows, self._waiting = self._waiting, []
        for name in sorted(set().union(*rows) - self._columns.keys()):
            if values := [x for row in rows if (x := row.get(name)) is not None]:
                self._include(name, values[0])
        encoded = [
            (column, column.encode([row.get(name) for row in rows]))
            for name, column in self._columns.items()
        ]
        for column, content in encoded:
            if column.size + len(content) + 64 * column.rows_before > MAX_VARIABLE_BYTES:
                raise UserError(
                    f"{self._path} is full after {self._spooled} bursts, as a MAT variable holds "
                    "2 GB: export long runs to .csv or .jsonl."
                )
            write_at(column.spool, content, column.size)
        for column, content in encoded:
            column.size += len(content)
        self._spooled += len(rows)

    def close(self) -> None:
        if self._is_closed:
            return
        self._spool()
        self._is_closed = True
        try:
            self._write_file()
        finally:
            for column in self._columns.values():
                column.spool.close()
        self.rows = self._spooled

    def _write_file(self) -> None:
        for name in least_names(per_symbol=True):
            self._include(name, None)
        title = f"MATLAB 5.0 MAT-file, written by uwofdm-testbed {__version__}"
        used: set[str] = set()
        with replacing(self._path) as file:
            file.write(title.encode().ljust(116) + bytes(8) + b"\x00\x01IM")
            for number, (name, column) in enumerate(self._columns.items()):
                variable = re.sub(r"[^A-Za-z0-9]", "_", name)[:63]
                variable = f"{variable[:58]}_{number}" if variable in used else variable
                used.add(variable)
                column.copy_to(file, variable, self._spooled)
