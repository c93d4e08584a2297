"""The outcomes of the two roles' bursts, matched frame by frame for the verdict on frame errors."""

from typing import Any, NamedTuple

from testbed.receiver.results.frame_errors import FrameErrors
from testbed.waveform.roles import ROLES

_MOST_WAITING = 2000


class _Run(NamedTuple):
    """Bursts in a row with the same outcome."""

    has_failed: bool
    bursts: int
    frame: int | None


class FramePairs:
    """Unlike a summary, it knows of frames that were missed whole.

    A burst whose partner was cut off by the edge of the samples waits for another such burst of
    the other role. The counts thus stay those of the point, and the test only loses some power.
    """

    def __init__(self) -> None:
        self._waiting: dict[str, list[_Run]] = {role: [] for role in ROLES}
        self._errors = FrameErrors()

    def add(self, role: str, has_failed: bool, bursts: int = 1, frame: int | None = None) -> None:
        if bursts:
            self._waiting[role].append(_Run(has_failed, bursts, frame))
        if len(self._waiting[role]) > _MOST_WAITING:
            self.match()

    def match(self) -> None:
        """Takes the latest bursts of both roles as one frame, and goes backwards from there."""
        subjects, references = self._waiting.values()
        matched = []
        while subjects and references:
            subject, reference = subjects.pop(), references.pop()
            frames = min(subject.bursts, reference.bursts)
            number = reference.frame if subject.frame is None else subject.frame
            matched.append(((subject.has_failed, reference.has_failed, number), frames))
            for runs, run in ((subjects, subject), (references, reference)):
                if run.bursts > frames:
                    runs.append(run._replace(bursts=run.bursts - frames))
        for row, frames in reversed(matched):
            for _ in range(frames):
                self._errors.add(row)

    def merge(self, other: "FramePairs") -> None:
        """Take in the frames that followed."""
        self._errors.merge(other._errors)
        for role, runs in other._waiting.items():
            self._waiting[role] += runs

    def to_json(self) -> dict[str, Any]:
        return self._errors.to_json()
