"""Which burst of a frame is lost more often, by a paired test."""

from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.receiver.results.means import FrameMeans
from testbed.receiver.results.wording import Json, titles
from testbed.waveform.roles import REFERENCE, ROLES, SUBJECT

_LEVEL = 0.05


class FrameErrors(FrameMeans):
    """Of whether a frame's subject failed, and whether its reference did."""

    def __init__(self) -> None:
        super().__init__(columns=2)

    def _prepared(self, columns: Array) -> Array:
        subject, reference, _ = columns
        return np.array([subject, reference, subject * reference])

    def to_json(self) -> dict[str, Any]:
        columns = self.columns()
        frames = columns[0].count if columns else 0
        subject, reference, both = [round(x.value * frames) for x in columns] or (0, 0, 0)
        counts = {"frames": frames, SUBJECT: subject, REFERENCE: reference, "both": both}
        return counts | {"p_value": self._p_value(frames, subject - both, reference - both)}

    def _p_value(self, frames: int, only_subject: int, only_reference: int) -> float:
        """McNemar's exact test. Errors that come in runs count as fewer."""
        if only_subject == only_reference:
            return 1.0
        from scipy.special import betainc  # slow to import, and a clean link never needs it

        squares = only_subject + only_reference - (only_subject - only_reference) ** 2 / frames
        alike = max(self.sums().widening(squares, (1, -1)), 1) ** 2
        fewer, more = sorted((only_subject / alike, only_reference / alike))
        return min(2 * float(betainc(more, fewer + 1, 0.5)), 1.0) if more else 1.0


def frame_error_verdict(summary: Json) -> dict[str, Any] | None:
    """`winner`, each role's rate, and the answer in words. None while neither has an error."""
    counts = summary.get("frame_errors") or {}
    if not any(counts.get(role) for role in ROLES):
        return None
    names, frames = titles(summary), counts["frames"]
    better, worse = sorted(ROLES, key=counts.__getitem__)
    is_clear = counts["p_value"] < _LEVEL
    if is_clear:
        text = f"{names[better]} has fewer frame errors: {counts[better]:,} of {frames:,}, "
        text += f"against {counts[worse]:,}"
    else:
        text = f"No clear winner in frame errors: {counts[SUBJECT]:,} of {frames:,} for "
        text += f"{names[SUBJECT]}, {counts[REFERENCE]:,} for {names[REFERENCE]}"
    return {
        "winner": better if is_clear else None,
        **{role: counts[role] / frames for role in ROLES},
        "frames": frames,
        "p_value": counts["p_value"],
        "text": text,
    }
