"""Samples in columns of text."""

from collections.abc import Iterator
from pathlib import Path

from testbed.arrays import Array
from testbed.datafiles.stored import join_iq
from testbed.datafiles.table import Table, open_table
from testbed.datafiles.text import HEAD_BYTES, excerpt
from testbed.errors import UserError
from testbed.recordings.formats.dataset import Dataset, choose_channel, single_run
from testbed.recordings.formats.vsa import apply_header, read_text_header
from testbed.recordings.options import ReadOptions


def _choose_columns(table: Table, names: str | None) -> tuple[int, ...]:
    known = [*table.names, *map(str, range(1, table.width + 1))]
    wanted = [name.strip().lower() for name in (names or "").split(",", 1)]
    columns = None if names else table.iq_columns()
    if names and all(name in known for name in wanted):
        columns = tuple(known.index(name) % table.width for name in wanted)
    if columns and (len(columns) == 2 or columns[0] in table.complex_columns):
        return columns
    if table.width == 1:
        raise UserError(f"{table.path} has one real column: save I and Q side by side.")
    header = f" named {excerpt(table.names, 120)}" if table.names else ""
    raise UserError(
        f"{table.path} has {table.width} columns{header}: say which are I and Q with "
        "--variable, by name or counting from 1, as in --variable 2,3."
    )


def _channel_columns(table: Table, channels: int, options: ReadOptions) -> tuple[int, ...]:
    """Each channel has a complex column, or two real ones."""
    channel = choose_channel(table.path, channels, options)
    if len(table.complex_columns) == channels:
        return (table.complex_columns[channel],)
    first = table.width - 2 * channels
    if table.complex_columns or first not in (0, int(table.has_index)):
        raise UserError(
            f"{table.path} has {table.width} columns, not I and Q of {channels} channel(s): name "
            "two with --variable, as in --variable 3,4."
        )
    return (first + 2 * channel, first + 2 * channel + 1)


def open_vsa_text(path: Path, options: ReadOptions) -> Dataset:
    header = read_text_header(path)
    table = open_table(path, header.lines)
    channels = table.width // 2 if table.width % 2 == 0 and not table.complex_columns else None
    return apply_header(path, _open(table, channels, options), header.values, options.channel)


def open_text_columns(path: Path, options: ReadOptions) -> Dataset:
    return _open(open_table(path), options.channels, options)


def _open(table: Table, channels: int | None, options: ReadOptions) -> Dataset:
    path = table.path
    if channels and not options.variable:
        columns = _channel_columns(table, channels, options)
    else:
        columns = _choose_columns(table, options.variable)
        choose_channel(path, 1, options)

    def read(skip: int) -> Iterator[Array]:
        for rows in table.rows():
            parts = [rows[skip:, column] for column in columns]
            skip = max(skip - len(rows), 0)
            yield join_iq(*parts) if len(parts) == 2 else parts[0]

    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    rows = head.count(table.row_end.encode())
    return Dataset(
        f"text column {' and '.join(str(column + 1) for column in columns)}",
        single_run(None, read),
        None,
        estimated_samples=rows * path.stat().st_size // len(head) or None,
        full_scale="unknown",
    )
