"""A level 5 MAT file of columns, gathered on disk. scipy would need them all in memory."""

import re
import struct
import tempfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from testbed import __version__
from testbed.datafiles.matlab import MATRIX
from testbed.datafiles.output import replacing
from testbed.errors import UserError
from testbed.recordings.growing_metadata import Json, write_at

MAX_VARIABLE_BYTES = 2**31 - 2**10
_INT8, _INT32, _UINT32, _DOUBLE, _UTF16 = 1, 5, 6, 9, 17
_CELL_CLASS, _CHAR_CLASS, _DOUBLE_CLASS = 1, 4, 6
_COPY_BYTES = 2**20
# A column's kind is fixed before its first value, which may be missing.
_CELL_COLUMNS = re.compile(
    "waveform|payload_crc32|note|cpe_reference_rad|cpe_rad_.*"
    "|format_(modulation|code_rate|unique_word|generator|pilot_indices)"
)


def _element(kind: int, content: bytes) -> bytes:
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def _matrix_head(matlab_class: int, shape: tuple[int, int], name: str, content_bytes: int) -> bytes:
    head = _element(_UINT32, struct.pack("<II", matlab_class, 0))
    head += _element(_INT32, struct.pack("<ii", *shape)) + _element(_INT8, name.encode())
    return struct.pack("<II", MATRIX, len(head) + content_bytes) + head


def _cell(value: Any) -> bytes:
    if isinstance(value, str):
        text = value.encode("utf-16-le", "replace")
        matlab_class, count, content = _CHAR_CLASS, len(text) // 2, _element(_UTF16, text)
    else:
        numbers = np.array(value or [], "<f8")
        matlab_class, count = _DOUBLE_CLASS, len(numbers)
        content = _element(_DOUBLE, numbers.tobytes())
    return _matrix_head(matlab_class, (min(count, 1), count), "", len(content)) + content


class _Column:
    def __init__(self, name: str, folder: Path, rows_before: int) -> None:
        self.is_cells = bool(_CELL_COLUMNS.fullmatch(name))
        self.spool = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self.rows_before, self.size = rows_before, 0

    def encode(self, values: list[Any]) -> bytes:
        return b"".join(map(_cell, values)) if self.is_cells else np.array(values, "<f8").tobytes()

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
        self.spool.close()


class MatColumns:
    """Numbers become column vectors with NaN where missing; text and lists become cell arrays."""

    def __init__(self, path: Path) -> None:
        self._path, self._rows = path, 0
        self._columns: dict[str, _Column] = {}

    def _include(self, names: list[str]) -> None:
        for name in names:
            if name not in self._columns:
                self._columns[name] = _Column(name, self._path.parent, self._rows)

    def add(self, rows: list[Json]) -> None:
        """All of the rows or none."""
        self._include([name for row in rows for name in row])
        encoded = [
            (column, column.encode([row.get(name) for row in rows]))
            for name, column in self._columns.items()
        ]
        for column, content in encoded:
            if column.size + len(content) + 64 * column.rows_before > MAX_VARIABLE_BYTES:
                raise UserError(
                    f"{self._path} is full after {self._rows} bursts, as a MAT variable holds "
                    "2 GB: export long runs to .csv or .jsonl."
                )
            write_at(column.spool, content, column.size)
        for column, content in encoded:
            column.size += len(content)
        self._rows += len(rows)

    def close(self, least_names: list[str]) -> None:
        self._include(least_names)
        title = f"MATLAB 5.0 MAT-file, written by uwofdm-testbed {__version__}"
        used: set[str] = set()
        with replacing(self._path) as file:
            file.write(title.encode().ljust(116) + bytes(8) + b"\x00\x01IM")
            for number, (name, column) in enumerate(self._columns.items()):
                variable = re.sub(r"[^A-Za-z0-9]", "_", name)[:63]
                variable = f"{variable[:58]}_{number}" if variable in used else variable
                used.add(variable)
                column.copy_to(file, variable, self._rows)
