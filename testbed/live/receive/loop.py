"""The receiver's loop."""

import math
import secrets
import time
from collections import Counter
from typing import Any

from testbed.config import settings_to_json
from testbed.errors import UserError
from testbed.live.plan import Plan
from testbed.live.processes import Parent
from testbed.live.receive import health
from testbed.live.receive.commands import Control
from testbed.live.receive.excerpt import Excerpt
from testbed.live.receive.file_wait import FileWait
from testbed.live.receive.measurement import DETAILED_BURSTS, Measurement
from testbed.live.receive.reader import Reader
from testbed.live.receive.relief import Relief
from testbed.live.receive.watch import Watch
from testbed.live.telemetry import Counters, State, Status, record_to_message
from testbed.live.wire.server import Server
from testbed.radios.protocol import Gap, RadioLost
from testbed.radios.trace import evidence_folder
from testbed.receiver.results.record import jsonable
from testbed.waveform.roles import SUBJECT

TELEMETRY_INTERVAL_S = 0.04
_CONTROL_INTERVAL_S, _CHECK_INTERVAL_S = 0.01, 0.25
_STRAINED_SHARE, _STRAINED_FOR_S, _STRAINED_INTERVAL_S = 0.3, 1.0, 0.19
_TRANSMITTER_START_S = 120.0  # a B210 on USB 2 takes long to load its FPGA
_GAP_REASONS = ("overflow", "shed", "snapshot", "retune", "reconnect")


class ReceiverLoop:
    def __init__(
        self,
        plan: Plan,
        parent: Parent,
        server: Server,
        reader: Reader,
        relief: Relief | None = None,
    ) -> None:
        self._plan, self._parent, self._server, self._reader = plan, parent, server, reader
        self._measurement = Measurement(plan, reader.state, relief)
        self._control = Control(server, reader, self._measurement)
        self._control.on_reset = self._reset_counters
        self._session = secrets.token_hex(8)
        self._baseline: Counter[str] = Counter()
        self._state: tuple[State, str] = ("starting", "")
        self._watch = Watch(self._measurement, self._control, reader)
        folder = evidence_folder()
        self._excerpt = Excerpt(folder, plan.settings) if folder else None
        self._due = dict.fromkeys(("control", "telemetry", "check"), 0.0)
        self._started_at = self._progress_at = time.monotonic()
        self._ended_at = math.inf
        self._published_at = self._strained_until = self._lost_at = -math.inf
        self._on_air = not plan.transmit
        """Opening a transmitter takes seconds, and the run's time counts from when it sends."""
        self._frames, self._frames_wanted = 0, plan.frames_to_receive
        payload, timeout_s = self._measurement.outputs.payload, plan.settings.live.signal_timeout_s
        self._file_wait = FileWait(payload, timeout_s) if payload and plan.awaits_file else None
        self._searched = False
        self.ended_by = ""

    def run(self) -> None:
        """Until a limit, a stop or an error. All outputs are closed afterwards."""
        plan, measurement = self._plan, self._measurement
        try:
            if plan.record is not None:
                options = {"bursts_only": plan.record_bursts, "force": plan.force}
                measurement.outputs.start_recording(
                    plan.record, plan.settings, measurement.radios, **options
                )
            self._reader.start()
            self._started_at = self._progress_at = time.monotonic()
            while not self.ended_by:
                self._step()
            measurement.catch_up()
            self._control.poll()
            self._state = ("finished", "")
        except (UserError, OSError) as error:
            self.ended_by = "error"
            if isinstance(error, RadioLost):
                self._state = ("radio lost", str(error))
            elif self._state[0] != "no signal":
                self._state = ("bad setting", str(error))
            raise
        finally:
            self._ended_at = time.monotonic()
            try:
                measurement.close()
            finally:
                self._watch.finish(is_failure=self.ended_by == "error")
            if self._excerpt:
                self._excerpt.save(measurement.settings, measurement.radios)
            self._publish()

    def linger(self) -> None:
        """Repeat the last telemetry for a window that has yet to take its picture."""
        while not self._parent.stop.wait(2 * TELEMETRY_INTERVAL_S):
            self._control.refuse_all("The run has finished.")
            self._publish()

    def _step(self) -> None:
        measurement = self._measurement
        block = self._reader.get(_CONTROL_INTERVAL_S, measurement.piece_samples)
        if block is None:
            measurement.poll()
        elif len(block.samples):
            self._watch.before_block(len(block.samples))
            if self._excerpt:
                self._excerpt.add(block)
            measurement.process(block, self._reader.backlog_samples)
            self._start_counting()
            self._control.advance()
        elif self._plan.limited and not self._outlasts_transmitter:
            self.ended_by = "frames" if self._plan.transmitter_counts else "transmitter"
        else:
            measurement.gap(Gap("reconnect"))  # its last burst must not wait for the next one's
        now = time.monotonic()
        if self._is_due("control", now, _CONTROL_INTERVAL_S):
            self._control.poll()
        if not self._on_air and self._hears_of_transmitter():
            self._on_air, self._started_at, self._progress_at = True, now, now
        if self._is_due("check", now, _CHECK_INTERVAL_S):
            self._check(now)
        if self._is_due("telemetry", now, TELEMETRY_INTERVAL_S) and self._has_time_to_publish(now):
            self._publish()
            self._published_at = now
        self.ended_by = self.ended_by or self._reason_to_end(now)

    @property
    def _outlasts_transmitter(self) -> bool:
        return self._plan.frames is None and self._plan.duration_s is not None

    def _is_due(self, task: str, now: float, interval_s: float) -> bool:
        if now < self._due[task]:
            return False
        self._due[task] = max(self._due[task] + interval_s, now + interval_s / 2)
        return True

    def _has_time_to_publish(self, now: float) -> bool:
        """Pictures give way before samples do. A window draws only what it is sent."""
        if self._reader.backlog_share > _STRAINED_SHARE:
            self._strained_until = now + _STRAINED_FOR_S
        return now > self._strained_until or now - self._published_at > _STRAINED_INTERVAL_S

    def _elapsed_s(self, now: float) -> float:
        return min(now, self._ended_at) - self._started_at if self._on_air else 0.0

    def _reason_to_end(self, now: float) -> str:
        duration_s = self._plan.duration_s
        if self._measurement.complete:
            return "frames"
        if duration_s is not None and self._elapsed_s(now) >= duration_s:
            return "duration"
        if self._measurement.outputs.pipe_closed:
            return "closed pipe"
        if self._file_wait is not None:
            frames, is_sending = (
                self._measurement.bursts[SUBJECT],
                self._plan.transmit and self._on_air,
            )
            if reason := self._file_wait.reason_to_end(now, frames, is_sending):
                return reason
        return "stopped" if self._parent.stop else ""

    def _start_counting(self) -> None:
        """--auto-gain searches once there is a transmitter, and the results start after that."""
        measurement, control = self._measurement, self._control
        if measurement.counting or control.gain_search is not None:
            return
        if self._searched:
            measurement.counting = True
            measurement.epochs.start()
            self._reset_counters()
        elif self._transmitter_has_started():
            control.search_gain()
            self._searched = True

    def _transmitter_has_started(self) -> bool:
        """One that this command did not start is taken to be running."""
        report = self._control.transmitter.report
        return not self._plan.transmit or (report is not None and report.frames > 0)

    def _hears_of_transmitter(self) -> bool:
        """The simulated link has no samples until its transmitter sends."""
        if self._reader.state.simulated:
            return self._measurement.samples_at > -math.inf
        return self._measurement.frames > 0 or self._transmitter_has_started()

    def _check(self, now: float) -> None:
        measurement = self._measurement
        measurement.radios["rx"] = self._reader.state
        measurement.details_wanted = DETAILED_BURSTS
        self._diagnose(now)
        self._watch.check(self._state, self._on_air)
        if self._parent.wants_status:
            self._parent.wants_status = False
            self._parent.tell("status", self._status() | measurement.outputs.payload_status())
        self._check_progress(now)

    def _diagnose(self, now: float) -> None:
        lost = self._reader.reconnector.lost
        running_s = min(self._elapsed_s(now), now - self._lost_at)  # it starts anew after a loss
        self._state = health.diagnose(self._measurement, self._control, lost, running_s)
        if self._state[0] == "radio lost":
            self._lost_at = now

    def _check_progress(self, now: float) -> None:
        """--frames must end even if they never come."""
        measurement, plan = self._measurement, self._plan
        if not self._on_air:
            if now - self._started_at > _TRANSMITTER_START_S:
                raise UserError(f"The transmitter has not started in {_TRANSMITTER_START_S:g} s.")
            return
        is_idle = self._state[0] in ("waiting", "radio lost") or measurement.samples_at == -math.inf
        if measurement.frames > self._frames or is_idle:
            self._progress_at, self._frames = now, measurement.frames
        timeout_s = plan.settings.live.signal_timeout_s
        if self._frames_wanted and plan.duration_s is None and now - self._progress_at > timeout_s:
            raise UserError(
                f"No signal: no frame in {timeout_s:g} s (live.signal_timeout_s), after "
                f"{measurement.frames} of {self._frames_wanted}. "
                + health.no_signal_advice(measurement, self._control)
            )

    def _totals(self) -> Counter[str]:
        transmitter, reader = self._control.transmitter, self._reader
        totals = Counter(dict(reader.counts))
        totals.update(
            underflows=transmitter.earlier_underflows,
            reconnects=transmitter.earlier_reconnects + reader.reconnector.reconnects,
            clipped_samples=self._measurement.meter.clipped_samples,
            truncated=self._measurement.receiver.truncated,
            dropped_messages=self._server.dropped_messages,
        )
        if report := transmitter.report:
            totals.update(underflows=report.underflows, reconnects=report.reconnects)
        return totals

    def _reset_counters(self) -> None:
        self._baseline = self._totals()

    def _counters(self) -> Counters:
        counts = self._totals() - self._baseline
        gaps = {reason: counts.pop(reason, 0) for reason in _GAP_REASONS}
        return Counters.model_validate({**counts, "gaps": gaps, "overflows": gaps["overflow"]})

    def _status(self) -> dict[str, Any]:
        measurement, control = self._measurement, self._control
        return Status(
            session=self._session,
            epoch=measurement.epochs.number,
            elapsed_s=self._elapsed_s(time.monotonic()),
            state=self._state[0],
            advice=self._state[1],
            warnings=list(self._watch.warnings.values()),
            finished=bool(self.ended_by),
            source="simulated" if measurement.radios["rx"].simulated else "radio",
            settings=settings_to_json(measurement.settings),
            radios=measurement.radios,
            transmitter_attached=control.transmitter.attached,
            summary=jsonable(measurement.epochs.summary.to_json()),
            counters=self._counters(),
            peak_dbfs=measurement.meter.peak_dbfs,
            gain_search=control.gain_search is not None,
            recorder=measurement.outputs.recording_status(),
            sweep=control.sweep.status if control.sweep else None,
        ).model_dump(mode="json")

    def _publish(self) -> None:
        measurement = self._measurement
        if not self._server.has_subscribers():
            return
        if not self.ended_by:
            self._diagnose(time.monotonic())
        latest = measurement.epochs.latest
        records = {name: record_to_message(record) for name, record in latest.items()}
        stretch = measurement.scope.stretch(measurement.receiver.pending_from)
        self._server.publish(self._status() | stretch | {"records": records})
        measurement.details_wanted = DETAILED_BURSTS

    def result(self) -> dict[str, Any]:
        """The summary that `--json` prints."""
        status = self._status()
        names = ("source", "radios", "epoch", "elapsed_s", "peak_dbfs", "recorder", "settings")
        ending = {"ended_by": self.ended_by, "warnings": status["warnings"]}
        ending |= self._measurement.outputs.payload_status()
        return status["summary"] | status["counters"] | ending | {n: status[n] for n in names}
