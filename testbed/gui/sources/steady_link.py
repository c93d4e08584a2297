"""The measured link, held still, so that its curves are not simulated again and again."""

import math
import time

import numpy as np

from testbed.arrays import Array
from testbed.errors import UserError
from testbed.gui.content.snapshot import Snapshot
from testbed.recordings.imitation import MeasuredLink
from testbed.waveform.preamble import DFT_SIZE
from testbed.waveform.roles import REFERENCE

_FEWEST_ESTIMATES, _GROWTH = 20, 3
_HOLD_S = 5.0
_TOLERANCE_DB = 1.5
# A flaw this far under the noise comes and goes among the figures, and changes nothing.
_UNDER_NOISE_DB = 10


class SteadyLink:
    """It is renewed when the link has changed, or far more channel estimates have come."""

    def __init__(self) -> None:
        self._link: MeasuredLink | None = None
        self._taken_at = -math.inf

    def follow(self, snapshot: Snapshot, may_renew: bool = True) -> MeasuredLink | None:
        estimates, position = snapshot.trends.channels, snapshot.position
        is_complete = not (position.progress if position else snapshot.controllable)
        is_due = may_renew and time.monotonic() > self._taken_at + _HOLD_S
        is_held = self._link is not None and not is_due
        if is_held or len(estimates) < (1 if is_complete else _FEWEST_ESTIMATES):
            return self._link
        try:
            link = MeasuredLink.from_summary(snapshot.summary, estimates, snapshot.sample_rate_hz)
        except UserError:
            return self._link
        if self._link is None or _supersedes(link, self._link):
            self._link, self._taken_at = link, time.monotonic()
        return self._link


def _supersedes(new: MeasuredLink, old: MeasuredLink) -> bool:
    change_db = np.abs(_levels_db(new) - _levels_db(old)).max()
    return change_db > _TOLERANCE_DB or len(new.estimates) >= _GROWTH * len(old.estimates)


def _levels_db(link: MeasuredLink) -> Array:
    """Against the signal: the noise, each flaw, and how the channel varies between subcarriers."""
    figures = link.figures
    rms_rad = (
        math.radians(figures.get("phase_noise_deg") or 0),
        math.tau * 1e-9 * (figures.get("delay_spread_ns") or 0) * link.sample_rate_hz / DFT_SIZE,
    )
    levels_db = [
        -link.snr_db,
        figures.get("image_db"),
        figures.get("carrier_leakage_dbc"),
        (figures.get("distortion_db") or {}).get(REFERENCE),
        max((tone["level_dbc"] for tone in figures.get("tones", ())), default=None),
        *(20 * math.log10(x) if x else None for x in rms_rad),
    ]
    return np.fmax(np.array(levels_db, float), -link.snr_db - _UNDER_NOISE_DB)
