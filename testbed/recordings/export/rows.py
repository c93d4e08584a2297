"""The exported fields of a record, as a line of JSON or as a flat row."""

import json
from collections.abc import Iterable
from dataclasses import fields
from functools import lru_cache
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np
import orjson

from testbed.receiver.results.record import RESULTS_VERSION, BurstRecord, jsonable
from testbed.waveform.frame_format import FrameFormat
from testbed.waveform.roles import SUBJECT

Row = dict[str, Any]

PER_SYMBOL = ("cpe_reference_rad", "cpe_rad")
_by_estimator = attrgetter("cpe_rad", "cpe_mae_rad", "cpe_rmse_rad", "cpe_bias_rad")
_KEPT_LAYOUTS = 64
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


class Layout:
    """The flat names and values of records with one class, format and set of estimators.

    Nested values get joined names, such as `cpe_mae_rad_pilot` and `format_symbols`.
    """

    def __init__(self, record: BurstRecord, per_symbol: bool) -> None:
        row = _exported(record, per_symbol)
        row["format"] = _format_json(record.format) if record.format else {}
        nested = {
            name: [f"{name}_{key}" for key in x] for name, x in row.items() if type(x) is dict
        }
        plain = [name for name in row if name not in nested]
        self.columns = [*plain, *chain(*nested.values())]
        """The names in the order in which a file first lists them."""
        shared = ["version", *nested.pop("format")]
        self.names = [*plain[1:], *chain(*nested.values()), *shared]
        """Of `values`, and then of `shared`."""
        self.shared = [RESULTS_VERSION, *row["format"].values()]
        self._plain, self._nested = attrgetter(*plain[1:]), attrgetter(*nested)

    def values(self, record: BurstRecord) -> list[Any]:
        values = list(self._plain(record))
        for entries in self._nested(record):
            values += entries.values()
        return values


_layouts: dict[tuple, Layout] = {}


def layout_of(record: BurstRecord, per_symbol: bool = False) -> Layout:
    key = type(record), record.format, per_symbol, *map(tuple, _by_estimator(record))
    if (layout := _layouts.get(key)) is None:
        if len(_layouts) == _KEPT_LAYOUTS:
            _layouts.clear()
        layout = _layouts[key] = Layout(record, per_symbol)
    return layout


def raw_row(record: BurstRecord, per_symbol: bool) -> Row:
    layout = layout_of(record, per_symbol)
    row = dict.fromkeys(layout.columns)
    row.update(zip(layout.names, layout.values(record) + layout.shared, strict=True))
    return row


def flat_row(record: BurstRecord, per_symbol: bool) -> Row:
    """`raw_row` with strict JSON values."""
    return jsonable(raw_row(record, per_symbol))


def least_names(per_symbol: bool) -> list[str]:
    """Those that every row has."""
    return list(raw_row(BurstRecord(SUBJECT, 0, 0, 0.0, 0.0), per_symbol))
