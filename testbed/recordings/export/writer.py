"""A file of results. One that fails leaves no empty file, and an earlier one as it was."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Protocol

from typing_extensions import Self

from testbed.datafiles.output import GrowingFile, check_writable, writing
from testbed.errors import UserError
from testbed.receiver.results.record import BurstRecord
from testbed.recordings.export.lines import Csv, JsonLines
from testbed.recordings.export.mat_columns import MatColumns
from testbed.recordings.export.origin import Origin

log = logging.getLogger(__name__)


class _Format(Protocol):
    rows: int
    """How many are in the file, once it is closed."""

    def write(self, records: list[BurstRecord]) -> None: ...

    def close(self) -> None: ...


def _data_set(path: Path) -> _Format:
    from testbed.recordings.export.data_set import DataSet  # h5py is slow to import

    return DataSet(path)


_FORMATS: dict[str, Callable[[Path], _Format]] = {
    ".csv": Csv,
    ".jsonl": JsonLines,
    ".mat": MatColumns,
    ".h5": _data_set,
}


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
        self.needs_arrays = self.path.suffix.lower() == ".h5"
        """Whether the receiver must be told to `keep_arrays`."""
        self._origin: Origin | None = None
        self._file = GrowingFile(self.path)
        self._format: _Format | None = None
        with self._giving_up_on_failure():
            self._format = _FORMATS[self.path.suffix.lower()](self._file.path)

    @property
    def origin(self) -> Origin | None:
        """Of the bursts that are written next. Only a data set stores it."""
        return self._origin

    @origin.setter
    def origin(self, origin: Origin) -> None:
        self._origin = origin
        if describe := getattr(self._format, "describe", None):
            with self._giving_up_on_failure():
                describe(origin)

    def write(self, records: Iterable[BurstRecord]) -> None:
        if self._format and (records := list(records)):
            with self._giving_up_on_failure():
                self._format.write(records)

    def close(self) -> None:
        if self._format:
            with self._giving_up_on_failure():
                self._format.close()
                self._file.finish()
            self._format = None

    @contextmanager
    def _giving_up_on_failure(self) -> Iterator[None]:
        try:
            with writing(self.path):
                yield
        except UserError as error:
            message = str(error).replace(str(self._file.path), str(self.path))
            raise UserError(message + self._give_up()) from error
        except BaseException:
            self._leave_unfinished()
            raise

    def _leave_unfinished(self) -> None:
        if saved := self._give_up():
            log.warning("The export is unfinished.%s", saved)

    def _give_up(self) -> str:
        """Returns a sentence on what was saved."""
        opened, self._format = self._format, None
        if opened:
            with suppress(OSError, UserError):
                opened.close()
        rows = opened.rows if opened else 0
        kept = self._file.abandon(keep=rows > 0)
        return f" The first {rows:,} burst(s) are in {kept}." if kept else ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *details: object) -> None:
        if kind is None:
            self.close()
        elif self._format:
            self._leave_unfinished()
