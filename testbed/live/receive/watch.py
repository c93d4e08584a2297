"""The warnings of a run: those that hold now, and those that its results must carry."""

import logging
import math
import time

from testbed.live.receive import health
from testbed.live.receive.commands import Control
from testbed.live.receive.measurement import Measurement
from testbed.live.receive.pace import Flow, Pace, common_rates_hz, radio_advice
from testbed.live.receive.reader import Reader
from testbed.live.telemetry import State
from testbed.radios.usb import usb_2_warnings

log = logging.getLogger(__name__)

_REPEAT_S = 30.0
_SHORTEST_MEASURE_S, _SHORTEST_FINAL_MEASURE_S = 1.0, 0.2


class Watch:
    def __init__(self, measurement: Measurement, control: Control, reader: Reader) -> None:
        self._measurement, self._control, self._reader = measurement, control, reader
        self.warnings: dict[str, str] = {}
        self._pace = Pace()
        self._losses: dict[str, str] = {}
        """The last advice on each kind of loss in this epoch."""
        self._logged_at: dict[str, float] = {}
        self._epoch, self._level_before = measurement.epochs.number, measurement.meter.totals
        self._revision: tuple[str, int] | None = None
        self._is_settling = False
        self._processed_samples = 0

    def before_block(self, samples: int) -> None:
        self._follow_epoch()
        self._processed_samples += samples

    def _follow_epoch(self) -> None:
        """After a change at the transmitter, older samples arrive until its first new burst."""
        measurement, report = self._measurement, self._control.transmitter.report
        revision = (report.session, report.revision) if report else None
        if measurement.epochs.number != self._epoch:
            self._epoch, self._level_before = measurement.epochs.number, measurement.meter.totals
            self._is_settling = self._revision not in (None, revision)
            self._losses.clear()
            self._pace.restart()
        elif self._is_settling:
            self._level_before = measurement.meter.totals
            self._is_settling = not self._has_bursts()
        self._revision = revision

    def _has_bursts(self) -> bool:
        return any(totals.bursts for totals in self._measurement.epochs.summary.waveforms.values())

    def check(self, state: tuple[State, str], is_on_air: bool) -> None:
        measurement, (name, advice) = self._measurement, state
        self._follow_epoch()
        if name == "radio lost" or not (is_on_air and self._processed_samples):
            self._pace.restart()
        losses = self._measure_losses(_SHORTEST_MEASURE_S)
        self.warnings = health.level_warnings(measurement) | losses
        self.warnings |= usb_2_warnings(measurement.radios.values())
        self.warnings |= health.recording_warning(measurement)
        if name == "starting":
            self.warnings.pop("weak", None)
        if measurement.counting and self._control.gain_search is None:
            self._log(self.warnings)
        if name in ("waiting", "no signal", "bad setting"):
            self._log({name: f"{name.capitalize()}. {advice}"})

    def finish(self, is_failure: bool) -> None:
        """From now on the warnings are those of the whole epoch."""
        measurement = self._measurement
        self._follow_epoch()
        self._measure_losses(_SHORTEST_FINAL_MEASURE_S)
        clipping = measurement.meter.totals.since(self._level_before)
        self.warnings |= health.clipping_warning(measurement, clipping) | self._losses
        self.warnings |= usb_2_warnings(measurement.radios.values())
        self.warnings |= health.recording_warning(measurement)
        if measurement.note:
            self.warnings["bad setting"] = measurement.note
        if self._processed_samples and measurement.burst_at == -math.inf and not is_failure:
            advice = health.no_signal_advice(measurement, self._control)
            self.warnings = {"no signal": f"No burst was received. {advice}"} | self.warnings

    def _measure_losses(self, shortest_s: float) -> dict[str, str]:
        reader, settings = self._reader, self._measurement.settings
        flow, radio = self._pace.recent(self._flow()), reader.state
        if flow.elapsed_s < shortest_s:
            return {}
        rates_hz = common_rates_hz(self._measurement.radios.values())
        found = {"underflows": self._pace.transmitter_advice(flow, settings, rates_hz)}
        if not reader.can_wait:
            found["shedding"] = self._pace.receiver_advice(flow, settings, rates_hz)
            if not radio.simulated:
                found["overflows"] = radio_advice(flow, radio.sample_rate_hz, rates_hz)
        found = {name: text for name, text in found.items() if text}
        self._losses |= found
        return found

    def _flow(self) -> Flow:
        reader, report, now = self._reader, self._control.transmitter.report, time.monotonic()
        return Flow(
            elapsed_s=now,
            busy_s=now - reader.waited_s,
            delivered_samples=reader.delivered_samples,
            processed_samples=self._processed_samples,
            received_frames=self._measurement.frames,
            shed_buffers=reader.counts["shed_buffers"],
            overflows=reader.counts["overflow"],
            sent_frames=report.frames if report else 0,
            underflows=report.underflows if report else 0,
            delivering_s=reader.delivering_s,
        )

    def _log(self, warnings: dict[str, str]) -> None:
        now = time.monotonic()
        for name, text in warnings.items():
            if now - self._logged_at.get(name, -math.inf) > _REPEAT_S:
                self._logged_at[name] = now
                log.warning("%s", text)
