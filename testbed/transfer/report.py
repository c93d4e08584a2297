"""What became of a payload, as figures and in words."""

from dataclasses import asdict, dataclass, field
from typing import Any

MOST_LISTED, MOST_PRINTED = 10_000, 100
"""Gaps in the JSON and on the terminal. Past the lesser, a file beside the output has them all."""


@dataclass
class PayloadReport:
    """docs/payload.md describes the fields."""

    path: str | None = None
    complete: bool = False
    file_bytes: int | None = None
    received_bytes: int = 0
    gaps: int = 0
    missing: list[list[int]] = field(default_factory=list)
    missing_frames: list[list[int]] = field(default_factory=list)
    missing_list: str | None = None
    frames: list[int] | None = None
    conflicting_frames: int = 0
    damaged_bursts: int = 0
    ignored_pieces: int = 0
    note: str = ""
    error: str = ""

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def describe(self) -> str:
        if self.path is None:
            sentences = [self.error or self._why_nothing()]
        else:
            outcome = self._by_place() if self.frames is None else self._by_frame(*self.frames)
            sentences = [self.error, *outcome]
        if not self.complete:
            sentences.append(self.note)
        if self.ignored_pieces:
            sentences.append(
                f"Ignored {_count(self.ignored_pieces, 'piece')} of another file, or with an "
                "impossible place."
            )
        return " ".join(filter(None, sentences))

    def _why_nothing(self) -> str:
        if self.damaged_bursts:
            return (
                f"No payload was written: {_count(self.damaged_bursts, 'UW burst')} carried one, "
                "but none had a correct CRC. Raise the SNR, or use a lower waveform.modulation."
            )
        if self.ignored_pieces or self.note:
            return "No payload was written."
        return (
            "No payload was written: no UW burst was read that carries one. Check the link, and "
            "that the transmitter has --payload FILE."
        )

    def _by_place(self) -> list[str]:
        size = _count(self.file_bytes or 0, "byte")
        if not self.gaps:
            return [f"Received the whole payload, {size}, in {self.path}."]
        lacking = (self.file_bytes or 0) - self.received_bytes
        ranges = [f"{start}:{stop}" for start, stop in self.missing]
        return [
            f"The payload is incomplete: {self.path} lacks {lacking:,} of {size}.",
            f"Missing bytes (start:stop, stop not included): {self._listed(ranges)}.",
            "A transmitter with more --frames, or a --duration, repeats the file and fills them in."
            * (not self.error),
        ]

    def _by_frame(self, start: int, stop: int) -> list[str]:
        held = f"{_count(self.received_bytes, 'byte')} of frames {start} to {stop - 1}"
        runs = [
            f"{first}{f' to {end - 1}' * (end - first > 1)} (at byte {offset})"
            for first, end, offset in self.missing_frames
        ]
        return [
            f"Received {held} in {self.path}."
            if self.complete
            else f"The payload is incomplete: {self.path} has {held}.",
            f"Missing frames: {self._listed(runs)}." * bool(runs),
            f"{_count(self.conflicting_frames, 'frame')} came again with other bytes, which are "
            "left out: give each frame a number of its own." * bool(self.conflicting_frames),
            "These payloads have no place, so a frame lost before or after them would not show.",
        ]

    def _listed(self, gaps: list[str]) -> str:
        text = ", ".join(gaps[:MOST_PRINTED])
        if self.gaps > MOST_PRINTED:
            text += f" and {self.gaps - MOST_PRINTED:,} more"
        return text + (f"; {self.missing_list} has them all" if self.missing_list else "")


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"
