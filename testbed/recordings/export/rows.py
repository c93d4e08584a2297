"""The exported fields of a record, as a line of JSON or as a flat row."""

import json
from collections.abc import Iterable
from dataclasses import fields
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np
import orjson

from testbed.receiver.results.record import RESULTS_VERSION, BurstRecord, jsonable
from testbed.waveform.frame_format import FrameFormat

Row = dict[str, Any]

PER_SYMBOL = ("cpe_reference_rad", "cpe_rad")
_JSON_OPTIONS = orjson.OPT_APPEND_NEWLINE | orjson.OPT_PASSTHROUGH_DATACLASS


class _Fields:
    def __init__(self, record_class: type, per_symbol: bool) -> None:
        left_out = ("detail", *(() if per_symbol else PER_SYMBOL))
        self.names = [
            entry.name
            for entry in fields(record_class)
            if entry.name not in left_out and entry.metadata.get("exported", True)
        ]
        self.values = attrgetter(*self.names)


_fields_of = lru_cache(maxsize=8)(_Fields)


def _exported(record: BurstRecord, per_symbol: bool) -> Row:
    exported = _fields_of(record.__class__, per_symbol)  # type: ignore[arg-type]
    row: Row = {"version": RESULTS_VERSION}
    row.update(zip(exported.names, exported.values(record), strict=True))
    return row


_format_json = lru_cache(maxsize=64)(FrameFormat.to_json)


def _plain(value: Any) -> Any:
    """As Python's floats, single precision keeps the digits that `BurstRecord.to_json` gives."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return _format_json(value) if isinstance(value, FrameFormat) else jsonable(value)


def _json(record: BurstRecord) -> bytes:
    row = _exported(record, per_symbol=True)
    try:
        return orjson.dumps(row, _plain, _JSON_OPTIONS)
    except orjson.JSONEncodeError:  # It refuses text that is not Unicode, as a file name can be.
        return json.dumps(jsonable(row), allow_nan=False).encode() + b"\n"


def json_lines(records: Iterable[BurstRecord]) -> bytes:
    """Strict JSON in UTF-8, with null for NaN and infinity."""
    return b"".join(map(_json, records))


def json_line(record: BurstRecord) -> str:
    return _json(record).decode()


@lru_cache(maxsize=256)
def _joined_names(name: str, keys: tuple[str, ...]) -> list[str]:
    return [f"{name}_{key}" for key in keys]


def raw_row(record: BurstRecord, per_symbol: bool) -> Row:
    """Nested values get joined names, such as `cpe_mae_rad_pilot` and `format_symbols`."""
    row = _exported(record, per_symbol)
    row["format"] = _format_json(record.format) if record.format else {}
    for name in [name for name, value in row.items() if type(value) is dict]:
        if nested := row.pop(name):
            row.update(zip(_joined_names(name, tuple(nested)), nested.values(), strict=True))
    return row


def flat_row(record: BurstRecord, per_symbol: bool) -> Row:
    """`raw_row` with strict JSON values."""
    return jsonable(raw_row(record, per_symbol))


def least_names(per_symbol: bool) -> list[str]:
    """Those that every row has."""
    return list(raw_row(BurstRecord("uw", 0, 0, 0.0, 0.0), per_symbol))
