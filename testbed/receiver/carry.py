"""What a receiver carries from one chunk to the next, so that another can take over from it."""

from typing import NamedTuple

from testbed.receiver.sync.identify import Claim, Content, Frames
from testbed.waveform.frame_format import FrameFormat
from testbed.waveform.roles import REFERENCE, SUBJECT


class OwnBurst(NamedTuple):
    """All of a claim that bears on the bursts after it, in values that compare and travel."""

    format: FrameFormat
    is_uw: bool
    content: Content
    number: int

    @classmethod
    def of(cls, claim: Claim) -> "OwnBurst":
        assert claim.frames is not None
        return cls(
            claim.frames.format, claim.scheme.waveform == SUBJECT, claim.content, claim.number
        )

    def claim(self) -> Claim:
        frames = Frames.of(self.format, self.content)
        return frames.guess(SUBJECT if self.is_uw else REFERENCE, self.number)


class Carry(NamedTuple):
    """Receivers that agree in this, and in options and samples from `first` on, go on alike.

    Positions are stream indices. One too far back to matter is moved up, so that it compares equal.
    """

    position: int
    first: int
    """No sample before this one has any more effect."""
    scanned: int
    candidates: tuple[int, ...]
    waiting_for: int
    last_start: int
    occupied_until: int
    last_own: OwnBurst | None
