"""The frames that a transmitter sends: numbered, and with the pieces of a file if it has one."""

import logging
import os
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from testbed.config.waveform import WaveformSettings
from testbed.errors import SettingError, UserError
from testbed.waveform import Frame, FrameFormat, Place, make_frame, payload_capacity
from testbed.waveform.payload import MAX_FILE_BYTES

log = logging.getLogger(__name__)

_CHUNK_BYTES = 2**20


def piece_bytes(frame_format: FrameFormat) -> int:
    """How much of a file one frame carries."""
    if capacity := payload_capacity(frame_format, with_place=True):
        return capacity
    raise SettingError(
        f"{frame_format.symbols} symbols of {frame_format.modulation} leave no room for a piece "
        "of the --payload file: raise waveform.symbols."
    )


def _unreadable(path: Path, error: OSError) -> UserError:
    return UserError(f"Cannot read the payload {path}: {error.strerror or error}.")


def _open(path: Path) -> IO[bytes]:
    try:
        if path.exists() and not path.is_file():
            raise UserError(
                f"The payload {path} is a folder, a pipe or a device: give an ordinary file, "
                "which can be measured and repeated."
            )
        return path.open("rb")
    except OSError as error:
        raise _unreadable(path, error) from error


@dataclass(frozen=True)
class PayloadFile:
    path: Path
    file_bytes: int
    file_id: int
    """Its CRC-32, so that a restarted transmitter fills in what the last one left out."""
    modified_ns: int

    @classmethod
    def of(cls, path: str | Path) -> "PayloadFile":
        """Reads the file through once."""
        path, size, crc = Path(path).expanduser(), 0, 0
        with _open(path) as file:
            status = os.fstat(file.fileno())
            if status.st_size > MAX_FILE_BYTES:
                raise UserError(f"The payload {path} has 1 TiB or more: split it.")
            try:
                while chunk := file.read(_CHUNK_BYTES):
                    size, crc = size + len(chunk), zlib.crc32(chunk, crc)
            except OSError as error:
                raise _unreadable(path, error) from error
        return cls(path, size, crc, status.st_mtime_ns)

    def frames_needed(self, frame_format: FrameFormat) -> int:
        """An empty file takes one, which says that it is empty."""
        return max(-(-self.file_bytes // piece_bytes(frame_format)), 1)

    def check_frames(self, frame_format: FrameFormat, frames: int | None) -> None:
        needed = self.frames_needed(frame_format)
        if frames is not None and frames < needed:
            log.warning(
                "%s takes %s frames, so --frames %d carries only a part of it.",
                *(self.path, f"{needed:,}", frames),
            )


class FrameSource:
    """Frames from number 0 on. At the end of its file it starts again."""

    def __init__(self, waveform: WaveformSettings, payload: PayloadFile | None = None) -> None:
        self.payload = payload
        self.count = 0
        self.position = 0
        """Bytes sent, all passes together. An empty file counts as one byte long."""
        self.change(waveform)
        self._file = _open(payload.path) if payload else None

    def check(self, waveform: WaveformSettings) -> None:
        frame_format = waveform.frame_format()
        if self.payload:
            piece_bytes(frame_format)

    def change(self, waveform: WaveformSettings) -> None:
        """The file goes on where it was, in pieces of the new size."""
        self.check(waveform)
        self._waveform, self.format = waveform, waveform.frame_format()

    @property
    def has_sent_file(self) -> bool:
        return self.payload is not None and self.position >= max(self.payload.file_bytes, 1)

    def next_frame(self) -> Frame:
        gap, level_dbfs = self._waveform.gap_samples, self._waveform.level_dbfs
        frame = make_frame(self.format, self.count, gap, level_dbfs, *self._next_piece())
        self.count += 1
        return frame

    def _next_piece(self) -> tuple[bytes | None, Place | None]:
        payload, file = self.payload, self._file
        if payload is None or file is None:
            return None, None
        offset = self.position % max(payload.file_bytes, 1)
        wanted = min(piece_bytes(self.format), payload.file_bytes - offset)
        try:
            piece = os.pread(file.fileno(), wanted, offset)
            modified_ns = os.fstat(file.fileno()).st_mtime_ns
        except OSError as error:
            raise _unreadable(payload.path, error) from error
        # A receiver would join the pieces of two versions, and take the result for whole.
        if len(piece) < wanted or modified_ns != payload.modified_ns:
            raise UserError(f"The payload {payload.path} changed while it was sent: send it again.")
        self.position += max(wanted, 1)
        return piece, Place(offset, payload.file_bytes, payload.file_id)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
