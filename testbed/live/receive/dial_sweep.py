"""CPE error against residual CFO, measured on the running link."""

from typing import Annotated

from pydantic import BaseModel, Field

from testbed.config import Settings
from testbed.live.telemetry import SweepPoint, SweepStatus
from testbed.receiver.options import MAX_RESIDUAL_CFO
from testbed.receiver.results.summary import Summary
from testbed.waveform.roles import ROLES

MAX_POINTS = 101
_Spacings = Annotated[float, Field(ge=-MAX_RESIDUAL_CFO, le=MAX_RESIDUAL_CFO)]


class SweepRequest(BaseModel, extra="forbid"):
    values: list[_Spacings] = Field(
        [step / 100 for step in range(11)], min_length=1, max_length=MAX_POINTS
    )
    frames: int = Field(200, ge=2, le=1_000_000)


class DialSweep:
    def __init__(self, request: SweepRequest, settings: Settings) -> None:
        self.dial = settings.receiver.residual_cfo
        """Where it stood before."""
        self._settings = settings
        self.status = SweepStatus(
            running=True, points=[], residual_cfo_before=self.dial, **request.model_dump()
        )

    @property
    def value(self) -> float:
        return self.status.values[len(self.status.points)]

    def is_of(self, settings: Settings) -> bool:
        """Whether these are still the waveform and the channel that it began with."""
        began = self._settings
        return settings.waveform == began.waveform and settings.channel == began.channel

    def take(self, summary: Summary) -> bool:
        """Make a point of these statistics, if they cover enough frames."""
        frames = min(summary.waveforms[name].bursts for name in ROLES)
        if frames < self.status.frames:
            return False
        results = summary.to_json()
        errors = {
            key: {name: results[name][key] for name in ROLES}
            for key in ("cpe_mae_rad", "cpe_mae_ci95_rad")
        }
        self.status.points.append(
            SweepPoint(
                residual_cfo=self.value, frames=frames, cpe_gain=results["cpe_gain"], **errors
            )
        )
        self.status.running = len(self.status.points) < len(self.status.values)
        return True
