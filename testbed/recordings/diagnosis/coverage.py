"""Where in a recording bursts decode and where none does, kept in constant memory."""

import heapq
from collections.abc import Iterable
from typing import Any

from testbed.receiver.results.record import BurstRecord
from testbed.receiver.sync.identify import LATER_WIFI_NOTE
from testbed.recordings.diagnosis.trials import SHORTEST_BURST_SAMPLES
from testbed.recordings.recording import Recording

_KEPT_STRETCHES = 4
# A stretch stands out if it is this much longer than the mean, or than all that are not kept.
_UNUSUAL_RATIO = 1.5
# Of the power. A delay of 0.2 samples between I and Q leaves twice as much.
_MIN_SLOPING_IMAGE = 0.01


class Coverage:
    """Positions are in the file's own samples."""

    def __init__(self, recording: Recording) -> None:
        self._decoded_until = recording.window[0]
        self._shortest = float(SHORTEST_BURST_SAMPLES / recording.ratio)
        self._longest: list[tuple[int, int]] = []
        """A heap of the length and the start of stretches in which nothing decoded."""
        self._stretches = self._undecoded_samples = self._later_wifi = 0
        self._clearest: tuple[float, int] | None = None
        """The SNR and the start of the burst with the highest SNR."""
        self._has_sloping_image = False

    def add(self, records: Iterable[BurstRecord]) -> None:
        for record in records:
            is_later_wifi = record.note == LATER_WIFI_NOTE
            self._later_wifi += is_later_wifi
            if self._clearest is None or record.snr_db > self._clearest[0]:
                self._clearest = record.snr_db, record.start
                image = 0 if record.reading is None else record.reading["shaped_image"]
                self._has_sloping_image = bool(image > _MIN_SLOPING_IMAGE)
            if record.crc_ok or is_later_wifi:
                stretch = record.start - self._decoded_until, self._decoded_until
                self._stretches += 1
                self._undecoded_samples += max(stretch[0], 0)
                is_full = len(self._longest) > _KEPT_STRETCHES
                (heapq.heappushpop if is_full else heapq.heappush)(self._longest, stretch)
                self._decoded_until = max(self._decoded_until, record.start + record.sample_count)

    def to_json(self, end: int) -> dict[str, Any]:
        last = end - self._decoded_until, self._decoded_until
        stretches = sorted([*self._longest, last], reverse=True) if self._longest else []
        usual = stretches[_KEPT_STRETCHES][0] if len(stretches) > _KEPT_STRETCHES else 0
        usual = min(usual, self._undecoded_samples // max(self._stretches, 1))
        least = max(usual + self._shortest, _UNUSUAL_RATIO * usual)
        unusual = [[at, at + length] for length, at in stretches if length > least]
        return {
            "later_wifi": self._later_wifi,
            "clearest_start": self._clearest[1] if self._clearest else None,
            "sloping_image": self._has_sloping_image,
            "undecoded": sorted(unusual[:_KEPT_STRETCHES]),
            "end": end,
        }
