"""The transmitter as the receiver knows it, from its reports."""

import logging
import math
import secrets
import time
from typing import Any

from testbed.errors import UserError
from testbed.live.changes import adopted
from testbed.live.receive.measurement import Measurement
from testbed.live.transmit.line import Report
from testbed.live.wire.server import Server
from testbed.radios.loopback_link import check_same_rate, link_name
from testbed.radios.protocol import RadioError

log = logging.getLogger(__name__)

_GONE_S, _ANSWER_TIMEOUT_S = 5.0, 10.0


class RemoteTransmitter:
    def __init__(self, server: Server, measurement: Measurement) -> None:
        self._server, self._measurement = server, measurement
        self._initial = measurement.settings
        self._link = link_name(self._initial.radio_for("rx").uri)
        self.report: Report | None = None
        self.problem = ""
        self.earlier_underflows = self.earlier_reconnects = 0
        """Of the transmitters before this one."""
        self.asked = 0
        """The id of the change that awaits an answer."""
        self._route = b""
        self._heard_at = self._asked_at = -math.inf

    @property
    def attached(self) -> bool:
        return time.monotonic() - self._heard_at < _GONE_S and not self._has_left

    @property
    def _has_left(self) -> bool:
        return self.report is not None and self.report.leaving

    def hear(self, route: bytes, message: Any) -> None:
        try:
            report = Report.model_validate(message)
            if report.link != self._link or self._is_rival(report):
                self._server.send(route, {"attached": False})
                return
            check_same_rate(
                report.radio.sample_rate_hz, self._measurement.radios["rx"].sample_rate_hz
            )
            self._follow(report)
        except RadioError as mismatch:
            self.problem = str(mismatch)
            self._server.send(route, {"error": self.problem})
        except (ValueError, UserError):
            self._server.dropped_messages += 1
        else:
            self.report, self.problem = report, ""
            self._route, self._heard_at = route, time.monotonic()
            self._server.send(route, {"attached": True})

    def _is_rival(self, report: Report) -> bool:
        """The first transmitter keeps its place for as long as it reports."""
        if self.report is None or self.report.session == report.session or self._has_left:
            return False
        return time.monotonic() - self._heard_at < 1.0

    def _follow(self, report: Report) -> None:
        last, measurement = self.report, self._measurement
        same = last is not None and last.session == report.session
        if last is not None and same and last.revision == report.revision:
            measurement.radios["tx"] = report.radio
            return
        settings = adopted(report.values, measurement.settings, self._initial)
        if last is None and report.radio.simulated and settings.channel != self._initial.channel:
            log.warning("The transmitter runs the simulated link, and its [channel] is in force.")
        measurement.radios["tx"] = report.radio
        measurement.change(settings)
        if last is None:
            return
        if not same:
            self.earlier_underflows += last.underflows
            self.earlier_reconnects += last.reconnects
            measurement.epochs.summary.gap()
            measurement.epochs.skip_before(measurement.receiver.position)
        measurement.epochs.await_frame(report.first_frame if same else None)
        if same or report.values != last.values:
            measurement.epochs.start()
            measurement.meter.restart()

    def ask(self, changes: dict[str, Any]) -> None:
        self.asked, self._asked_at = secrets.randbits(48) + 1, time.monotonic()
        self._measurement.epochs.hold()
        self._server.send(self._route, {"id": self.asked, "changes": changes})

    def outcome(self) -> str | None:
        """Of the change asked for: "" if it is in force, else why not. None until that is known."""
        if self.report is not None and self.report.answered == self.asked:
            error = self.report.error
        elif self._has_left or time.monotonic() - self._asked_at > _ANSWER_TIMEOUT_S:
            error = "The transmitter did not answer."
        else:
            return None
        self.asked = 0
        self._measurement.epochs.release()
        return error
