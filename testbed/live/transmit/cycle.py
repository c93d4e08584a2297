"""What a radio with a cyclic buffer is given to repeat."""

import logging
import math
import time

from testbed.arrays import Array
from testbed.receiver.results.summary import MAX_LOST_RUN
from testbed.transfer import FrameSource

log = logging.getLogger(__name__)

PAGE_SAMPLES = 2**20
# A receiver that takes snapshots sees a page only in parts, so it must come round many times.
_LEAST_TURNS, _LEAST_DWELL_S = 4, 1.0


class Cycle:
    """Each load is repeated for a while, and then gives way to fresh frames.

    Repeats add nothing to what is known about other payloads, so without fresh ones the intervals
    would stop shrinking. A file that one buffer cannot hold goes out page by page.
    """

    def __init__(self, source: FrameSource, least_frames: int) -> None:
        self._source, self._least_frames = source, least_frames
        self._page_start = 0
        self._turns_at = math.inf
        self._is_paged = False
        self.skipped_numbers = 0

    def frames(self) -> list[Array]:
        """The present page: after a change or a reconnection, from its start again."""
        source, payload = self._source, self._source.payload
        if payload is None:
            return [source.next_frame().samples for _ in range(self._least_frames)]
        source.position, self._turns_at = self._page_start, math.inf
        frames, needed = [source.next_frame().samples], payload.frames_needed(source.format)
        room = max(PAGE_SAMPLES // len(frames[0]), 1)
        if needed > room and not self._is_paged:
            log.info(
                "The radio's cyclic buffer takes %d of the file's %d frames at a time, and repeats "
                "them for a second or more. At a sample rate at which it streams, it is quicker.",
                *(room, needed),
            )
        self._is_paged = self._is_paged or needed > room
        count = room if self._is_paged else needed * -(-self._least_frames // needed)
        return frames + [source.next_frame().samples for _ in range(count - 1)]

    def started(self, air_time_s: float) -> None:
        self._turns_at = time.monotonic() + max(_LEAST_TURNS * air_time_s, _LEAST_DWELL_S)

    @property
    def has_dwelt(self) -> bool:
        return time.monotonic() > self._turns_at

    def turn_page(self) -> bool:
        """Whether the radio is due new frames."""
        if not self.has_dwelt:
            return False
        if self._source.payload is None:
            # The load may be cut at any frame. After a jump this long, a receiver does not take
            # the rest of it for lost. A file's pieces need their numbers in a row.
            self._source.count += MAX_LOST_RUN
            self.skipped_numbers += MAX_LOST_RUN
            return True
        if self._is_paged:
            self._page_start = self._source.position
        return self._is_paged
