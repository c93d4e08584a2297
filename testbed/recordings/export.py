"""Per-burst results as CSV, JSON Lines or MAT, written in constant memory."""

import csv
import io
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any, Protocol

from typing_extensions import Self

from testbed.datafiles.output import check_writable, replacing, writing
from testbed.errors import UserError
from testbed.receiver.options import BUILT_IN_ESTIMATORS
from testbed.receiver.record import BurstRecord
from testbed.recordings.growing_metadata import Json, write_at
from testbed.recordings.mat_columns import MatColumns
from testbed.waveform.frame_format import FrameFormat

_PER_SYMBOL = ("cpe_reference_rad", "cpe_rad")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def json_line(record: BurstRecord) -> str:
    return json.dumps(record.to_json(), allow_nan=False) + "\n"


def flat_row(record: BurstRecord, per_symbol: bool) -> Json:
    """Nested values get joined names, such as `cpe_mae_rad_pilot` and `format_symbols`."""
    row: Json = {}
    for name, value in record.to_json().items():
        if name in _PER_SYMBOL and not per_symbol:
            continue
        if isinstance(value, dict):
            row |= {f"{name}_{key}": item for key, item in value.items()}
        elif name != "format":
            row[name] = value
    return row


def _usual_columns() -> list[str]:
    columns = ["version"]
    for entry in fields(BurstRecord):
        if entry.name == "format":
            columns += [f"format_{key}" for key in FrameFormat().to_json()]
        elif entry.name in (*_PER_SYMBOL, "detail"):
            continue
        elif entry.default_factory is dict:
            columns += [f"{entry.name}_{name}" for name in BUILT_IN_ESTIMATORS]
        else:
            columns.append(entry.name)
    return columns


class _Format(Protocol):
    def write(self, records: list[BurstRecord]) -> None: ...

    def close(self) -> None: ...


class _Lines:
    """A file of whole lines, even after a full disk."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file = path.open("wb", buffering=0)
        self._size = 0

    def _append(self, text: str) -> None:
        content = text.encode(errors="replace")
        try:
            write_at(self._file, content, self._size)
        except OSError:
            self._file.truncate(self._size)
            raise
        self._size += len(content)

    def close(self) -> None:
        self._file.close()


class _JsonLines(_Lines):
    def write(self, records: list[BurstRecord]) -> None:
        self._append("".join(map(json_line, records)))


def _csv_text(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _csv_cell(value: Any) -> Any:
    if isinstance(value, list):
        return " ".join(map(str, value))
    if isinstance(value, bool):
        return int(value)
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


class _Csv(_Lines):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._columns = dict.fromkeys(_usual_columns())
        self._append(_csv_text([self._columns]))

    def write(self, records: list[BurstRecord]) -> None:
        rows = [flat_row(record, per_symbol=False) for record in records]
        if new := {name: None for row in rows for name in row if name not in self._columns}:
            self._add_columns(new)
        self._append(_csv_text([_csv_cell(row.get(x)) for x in self._columns] for row in rows))

    def _add_columns(self, new: dict[str, None]) -> None:
        """A user's own estimator has appeared."""
        with self._path.open(encoding="utf-8", newline="") as old, replacing(self._path) as wider:
            rows = csv.reader(old)
            wider.write(_csv_text([[*next(rows), *new]]).encode(errors="replace"))
            for row in rows:
                wider.write(_csv_text([row + [""] * len(new)]).encode())
        self._file.close()
        self._file = self._path.open("r+b", buffering=0)
        self._size = self._path.stat().st_size
        self._columns |= new


class _Mat:
    def __init__(self, path: Path) -> None:
        self._columns = MatColumns(path)

    def write(self, records: list[BurstRecord]) -> None:
        self._columns.add([flat_row(record, per_symbol=True) for record in records])

    def close(self) -> None:
        self._columns.close(list(flat_row(BurstRecord("uw", 0, 0, 0.0, 0.0), per_symbol=True)))


_FORMATS: dict[str, Callable[[Path], _Format]] = {".csv": _Csv, ".jsonl": _JsonLines, ".mat": _Mat}


def check_export_path(path: str | Path, force: bool = False) -> None:
    """Raise the UserError that ResultsWriter would raise."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise UserError(f"Cannot export to {path}: end the name in {', '.join(_FORMATS)}.")
    check_writable(Path(path).expanduser(), force)


class ResultsWriter:
    """The extension of `path` chooses the format. Every method raises UserError for a bad disk."""

    def __init__(self, path: str | Path, force: bool = False) -> None:
        check_export_path(path, force)
        self.path = Path(path).expanduser()
        with writing(self.path):
            self._format: _Format | None = _FORMATS[self.path.suffix.lower()](self.path)

    def write(self, records: Iterable[BurstRecord]) -> None:
        if self._format and (records := list(records)):
            with writing(self.path):
                self._format.write(records)

    def close(self) -> None:
        opened, self._format = self._format, None
        if opened:
            with writing(self.path):
                opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *details: object) -> None:
        with suppress(*([UserError] if kind else [])):
            self.close()
