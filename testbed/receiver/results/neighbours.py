"""Judge each burst's residual against those of the bursts before it.

A collision that covers a whole burst shows no jump within it. And a jump that every burst has at
the same place belongs to the radio, so it is left to the verdict's caveats.
"""

import math
from collections import deque
from collections.abc import Iterable
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from testbed.receiver.results.record import BurstRecord, Disturbance
from testbed.waveform.roles import ROLES

# The usual noise is the lower quartile of so many bursts, so a collision may last for 48 frames.
_REMEMBERED, _REFRESH = 64, 16
# Noise must rise by this ratio, and by this many times its usual change from burst to burst.
_RISE, _RISE_SCATTERS = 2.0, 6.0
# Until there are this many bursts to tell that change, it must rise by this ratio.
_FEW, _RISE_AMONG_FEW = 6, 8.0
_JUMPS_REMEMBERED, _USUAL_SHARE = 8, 0.7
# A level or a phase that settles after the training may be found in only some of the bursts.
_SETTLING_SHARE = 0.1


class Finding(NamedTuple):
    """A jump within a burst."""

    kind: Disturbance
    at: int | None
    """Samples from the start of the burst."""
    first: int
    last: int
    size: float
    """As in a Jump."""


Symptoms = tuple[float, float, bool, Finding | None]
"""What a burst shows by itself: the first three fields of its RESIDUAL, and what a jump was."""


def _is_alike(one: Finding, other: Finding | None) -> bool:
    return (
        other is not None
        and abs(one.first - other.first) <= 2
        and abs(one.last - other.last) <= 2 + (one.last - one.first) / 2
        and (one.kind == "collision") == (other.kind == "collision")
        and (one.kind != "collision" or 0.25 < one.size / other.size < 4)
    )


def _quartile(values: Iterable[float]) -> float:
    ordered = sorted(values)
    return ordered[len(ordered) // 4]


class _History:
    """Of one waveform."""

    def __init__(self) -> None:
        self._noises: deque[float] = deque(maxlen=_REMEMBERED)
        self._signals: deque[float] = deque(maxlen=_REMEMBERED)
        self._findings: deque[Finding | None] = deque(maxlen=_JUMPS_REMEMBERED)
        self._usual_noise, self._until_refresh = math.inf, 0

    def judge(self, record: BurstRecord) -> None:
        noise, signal, is_own, finding = record.symptoms
        if finding and not self._is_usual(finding):
            record.disturbance, record.disturbance_at = finding.kind, finding.at
        elif noise > _RISE * self._usual_noise and not is_own and self._has_risen(noise, signal):
            record.disturbance = "collision"
        self._findings.append(finding)
        self._noises.append(noise)
        self._signals.append(signal)
        self._until_refresh -= 1
        if self._until_refresh < 0:
            self._usual_noise = _quartile(self._noises)
            self._until_refresh = min(len(self._noises) // 4, _REFRESH)

    def _is_usual(self, finding: Finding) -> bool:
        alike = sum(_is_alike(finding, other) for other in self._findings)
        is_settling = finding.kind != "collision" and finding.first < 2
        share = _SETTLING_SHARE if is_settling else _USUAL_SHARE
        return finding.kind != "slip" and alike > share * len(self._findings)

    def _has_risen(self, noise: float, signal: float) -> bool:
        """Also against the signal, as more gain or a stronger signal's flaws are no collision."""
        noises, limit = self._noises, _RISE_AMONG_FEW
        if len(noises) >= _FEW:
            scatter = median_low(abs(math.log(a / b)) for a, b in pairwise(noises))
            limit = max(_RISE, math.exp(min(_RISE_SCATTERS * scatter, 50)))
        usual_share = _quartile(x / y for x, y in zip(noises, self._signals, strict=True))
        return noise > limit * self._usual_noise and noise / signal > limit * usual_share


class Neighbours:
    """It must get the records of a stream in their order."""

    def __init__(self) -> None:
        self.restart()

    def restart(self, records: Iterable[BurstRecord] = ()) -> None:
        """The link was changed on purpose before these records, which are judged again."""
        self._histories: dict[str, _History] = {role: _History() for role in ROLES}
        for record in records:
            if record.symptoms is not None:
                record.disturbance = record.disturbance_at = None
                self._histories[record.waveform].judge(record)

    def judge(self, records: list[BurstRecord]) -> list[BurstRecord]:
        """Sets their `disturbance`, and returns them."""
        for record in records:
            if record.symptoms is not None:
                self._histories[record.waveform].judge(record)
        return records
