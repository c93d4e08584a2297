"""When a receiver that has no other limit stops waiting for its file."""

import math

from testbed.transfer import PayloadWriter

# A receiver that takes snapshots sees the pieces at random, and may need this many to meet one.
_FRUITLESS_PASSES = 8


class FileWait:
    def __init__(self, writer: PayloadWriter, timeout_s: float) -> None:
        self._writer, self._timeout_s = writer, timeout_s
        self._gained_at = self._frame_at = math.inf
        self._received_bytes = self._frames = self._frames_at_gain = 0

    def reason_to_end(self, now: float, frames: int, is_sending: bool) -> str:
        """Patience starts with the first frame, or once this command's own transmitter sends."""
        writer, report = self._writer, self._writer.report
        if writer.is_whole:
            return "payload"
        if frames > self._frames or (is_sending and self._frame_at == math.inf):
            self._frames, self._frame_at = frames, now
            self._gained_at = min(self._gained_at, now)
        if report.received_bytes > self._received_bytes:
            self._received_bytes, self._frames_at_gain = report.received_bytes, frames
            self._gained_at = now
        pass_frames = (report.file_bytes or 0) / max(writer.largest_piece_bytes, 1)
        is_fruitless = frames - self._frames_at_gain >= _FRUITLESS_PASSES * pass_frames
        is_silent = now - self._frame_at > self._timeout_s
        is_stalled = now - self._gained_at > self._timeout_s and (is_fruitless or is_silent)
        return "payload stalled" if is_stalled else ""
