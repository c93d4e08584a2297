"""The bytes that UW bursts delivered, as a file."""

import logging
import os
import shutil
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from testbed.datafiles.output import check_writable, replacing, unused_name, writing
from testbed.errors import UserError
from testbed.receiver.results.record import BurstRecord
from testbed.transfer.assembly import ByFrame, ByPlace
from testbed.transfer.report import MOST_LISTED, MOST_PRINTED, PayloadReport
from testbed.waveform.payload import FRAME_NUMBERS, Place
from testbed.waveform.roles import SUBJECT

log = logging.getLogger(__name__)


def check_payload_path(path: Path, force: bool, *other_files: Path | None) -> None:
    """`other_files` are those that the same command reads or writes."""
    if any(x is not None and os.path.realpath(x) == os.path.realpath(path) for x in other_files):
        raise UserError(f"--payload-out {path} is another file of this command: rename it.")
    with writing(path):
        if path.exists() and not (path.is_file() or path.is_dir()):
            raise UserError(
                f"--payload-out {path} is a pipe or a device, and pieces may arrive in any order: "
                "give the name of a file."
            )
    check_writable(path, force)


class PayloadWriter:
    """The first intact piece decides which file is collected. `report` is final after `close`.

    Until then the file has `.partial` in its name. It keeps that name if writing failed, or if it
    is incomplete and would replace an earlier file.
    """

    def __init__(self, path: str | Path, force: bool = False) -> None:
        self._path, self._force = Path(path), force
        check_payload_path(self._path, force)
        if self._path.is_symlink():
            self._path = Path(os.path.realpath(self._path))
        self.report = PayloadReport()
        self.largest_piece_bytes = 0
        self._file: IO[bytes] | None = None
        self._by_place: ByPlace | None = None
        self._by_frame = ByFrame()
        self._too_large: Place | None = None

    def __enter__(self) -> "PayloadWriter":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: Any) -> None:
        self.close(is_interrupted=failure is not None)

    @property
    def is_whole(self) -> bool:
        """Never, for payloads without a place."""
        file = self._by_place
        return file is not None and file.received_bytes == file.file_bytes

    def write(self, records: Iterable[BurstRecord]) -> None:
        if self.report.error:
            return
        with self._noting_failure():
            for record in records:
                if record.frame is not None:
                    self._take(record, record.frame)
        self.report.received_bytes = (self._by_place or self._by_frame).received_bytes

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            try:
                with writing(self._path):
                    yield
            except sqlite3.Error as error:
                raise UserError(
                    f"Cannot keep track of the payload's pieces: {error}. Make room for temporary "
                    "files, or set TMPDIR."
                ) from error
        except UserError as error:
            self.report.error = self.report.error or str(error)
            self.report.received_bytes = (self._by_place or self._by_frame).received_bytes
            raise

    def _take(self, record: BurstRecord, frame: int) -> None:
        piece, place, is_uw = record.payload, record.place, record.waveform == SUBJECT
        if is_uw and record.note:  # a header that this receiver cannot follow
            self.report.note = record.note
            if self._by_frame.pieces:
                self._by_frame.expect(frame)
        elif not record.has_own_payload:
            if record.crc_ok and self._by_frame.pieces:
                self._by_frame.skip(frame)
        elif piece is None or not is_uw:
            self.report.damaged_bursts += is_uw
            if place is None and record.header_ok:
                self._by_frame.expect(frame)
        elif place is not None:
            self._take_placed(frame, piece, place)
        elif self._by_place is None:
            self._by_frame.add(frame, piece)
        else:
            self._ignore()

    def _take_placed(self, frame: int, piece: bytes, place: Place) -> None:
        is_possible = 0 <= place.offset <= place.file_bytes - len(piece)
        if is_possible and not (self._by_place or self._by_frame.pieces) and self._fits(place):
            self._by_place = ByPlace(self._create(), place)
            self.report.file_bytes = place.file_bytes
        if is_possible and self._by_place and self._by_place.owns(place):
            self._by_place.add(place.offset, piece)
            self.largest_piece_bytes = max(self.largest_piece_bytes, len(piece))
            return
        self._ignore()
        if self._by_frame.pieces:
            self._by_frame.skip(frame)

    def _ignore(self) -> None:
        if not self.report.ignored_pieces:
            log.warning("A piece of another file, or with an impossible place, is ignored.")
        self.report.ignored_pieces += 1

    def _fits(self, place: Place) -> bool:
        """One stray piece may claim any size. It takes a second of that file to be believed."""
        free_bytes = shutil.disk_usage(self._path.parent).free
        if place.file_bytes <= free_bytes:
            return True
        if self._too_large == (file := place._replace(offset=0)):
            raise UserError(
                f"Cannot write {self._path}: the payload has {place.file_bytes:,} bytes, and the "
                f"disk has {free_bytes:,} free. Make room or choose another place."
            )
        self._too_large = file
        return False

    def _create(self) -> IO[bytes]:
        draft = unused_name(self._path, "partial")
        self._file, self.report.path = draft.open("xb"), str(draft)
        return self._file

    def close(self, is_interrupted: bool = False) -> PayloadReport:
        """A failure here is not raised: the report has it, with what was saved."""
        if assembly := self._by_place or (self._by_frame if self._by_frame.pieces else None):
            for step in (self._finish_content, self._list_gaps):
                with suppress(UserError), self._noting_failure():
                    step(assembly)
            report = self.report
            report.complete = not (report.gaps or report.conflicting_frames or report.error)
            report.complete &= self.is_whole or not is_interrupted
            if not report.error and (report.complete or not is_interrupted):
                with suppress(UserError), self._noting_failure():
                    self._take_name()
            report.complete &= not report.error
            assembly.close()
        self._by_frame.close()
        if self._file is not None:
            with suppress(OSError):
                self._file.close()
        return self.report

    def _finish_content(self, assembly: ByPlace | ByFrame) -> None:
        if isinstance(assembly, ByFrame):
            first = assembly.first % FRAME_NUMBERS
            self.report.frames = [first, first + assembly.last - assembly.first + 1]
            self.report.conflicting_frames = assembly.conflicts
            assembly.write(self._create())
        assert self._file is not None
        if isinstance(assembly, ByPlace):
            self._file.truncate(assembly.file_bytes)
        os.fsync(self._file.fileno())  # Some file systems report a full disk only now.

    def _list_gaps(self, assembly: ByPlace | ByFrame) -> None:
        report, is_placed = self.report, isinstance(assembly, ByPlace)
        listed = report.missing if is_placed else report.missing_frames
        for gap in assembly.missing():
            report.gaps += 1
            if report.gaps <= MOST_LISTED:
                listed.append(list(gap))
        if report.gaps > MOST_PRINTED:
            path = unused_name(self._path.with_name(f"{self._path.name}.csv"), "missing")
            with replacing(path, force=False) as file:
                file.write(b"start,stop\n" if is_placed else b"start_frame,stop_frame,offset\n")
                file.writelines(f"{','.join(map(str, x))}\n".encode() for x in assembly.missing())
            report.missing_list = str(path)

    def _take_name(self) -> None:
        if not os.path.lexists(self._path) or (self._force and self.report.complete):
            Path(str(self.report.path)).replace(self._path)
            self.report.path = str(self._path)
