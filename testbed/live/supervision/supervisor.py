"""Starts the processes of a live command, and stops them all when any one ends."""

import math
import signal
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import wait
from typing import Any, Protocol

from testbed.errors import UserError
from testbed.live.driver import isolated_backend
from testbed.live.plan import Plan
from testbed.live.processes import ENDING_SIGNALS, Child, Parent, ending
from testbed.live.supervision.first_start import prepare_kernels
from testbed.live.supervision.guard import Guard
from testbed.live.supervision.jobs import receiver_job, reporting_to, transmitter_job
from testbed.live.supervision.preflight import preflight
from testbed.live.supervision.window_process import CONNECT, start_window, tell_window
from testbed.radios.backends import needs_one_process
from testbed.radios.loopback_link import keep_private

_STATUS_INTERVAL_S = 0.45
_GRACE_S = {"transmitter": 3.0, "receiver": 8.0, "window": 2.0}
_WRITING_GRACE_S = 60.0
"""For a process that has a file to finish."""


class View(Protocol):
    def message(self, text: str) -> None: ...

    def status(self, status: dict[str, Any]) -> None: ...


@dataclass
class Outcome:
    result: dict[str, Any] | None = None
    error: str = ""
    signal: int = 0
    """The one that ended the run, if any."""


def supervise(plan: Plan, view: View) -> Outcome:
    """Call it from the main thread. No child outlives it."""
    preflight(plan)
    if plan.transmit and plan.receive:
        keep_private()
    one_process = plan.transmit and plan.receive and needs_one_process(plan.settings)
    if one_process:
        view.message("Only one process can open this device, so that process runs both ends.")
    supervisor, handlers = _Supervisor(plan, view, one_process), []
    try:
        prepare_kernels(plan, supervisor.on_compiled)
        handlers = [signal.signal(number, supervisor.on_signal) for number in ENDING_SIGNALS]
        supervisor.run()
    finally:
        supervisor.kill_all()
        for number, handler in zip(ENDING_SIGNALS, handlers, strict=False):
            signal.signal(number, handler)
    return supervisor.outcome


class _Supervisor:
    def __init__(self, plan: Plan, view: View, one_process: bool) -> None:
        self._plan, self._view, self._one_process = plan, view, one_process
        self.outcome = Outcome()
        self._children: list[Child] = []
        self._window: subprocess.Popen | None = None
        self._on_air: Child | None = None
        has_radio = plan.transmit and plan.settings.radio_for("tx").backend != "loopback"
        self._guard = Guard() if has_radio else None
        self._stopping_since = self._finished_at = math.inf
        self._signalled_at = self._status_due = 0.0
        self._impatient = self._status_asked = False

    def on_signal(self, number: int, _: object) -> None:
        now = time.monotonic()
        if not self.outcome.signal:
            self.outcome.signal, self._signalled_at = number, now
        elif now - self._signalled_at > 0.5:  # `timeout` and `make` pass one signal on twice
            self._impatient = True

    def on_compiled(self, done: int, count: int) -> None:
        """The window opens meanwhile, so that a first start does not seem to hang."""
        if self._plan.window and self._plan.screenshot is None:
            self._window = self._window or start_window(self._plan, None)
            text = f"Compiling the signal processing, which is done once: {done} of {count} parts."
            tell_window(self._window, text)

    def run(self) -> None:
        if self._window is not None and self._window.poll() == 0:
            return  # closed while it was waiting
        if self._plan.receive:
            self._start("receiver", partial(receiver_job, self._plan, self._one_process))
        else:
            self._start("transmitter", partial(transmitter_job, self._plan))
        while self._children or self._window:
            lines = [child.connection for child in self._children if not child.connection.closed]
            wait([*lines, *(child.process.sentinel for child in self._children)], 0.05)
            if self.outcome.signal:
                self._stop()
            for child in list(self._children):
                self._attend(child)
            self._watch_window()
            self._ask_for_status()
            self._enforce_stop()

    def kill_all(self) -> None:
        if self._window is not None:
            self._window.kill()
            self._window.wait()
        for child in self._children:
            child.order(b"stop")
        for child in self._children:
            child.process.join(_GRACE_S["transmitter"])
            child.process.kill()
            child.process.join()
        if self._on_air is not None:
            self._silence()
        if self._guard is not None:
            self._guard.dismiss()

    def _start(self, name: str, job: Callable[[Parent], None]) -> None:
        self._children.append(Child(name, job, self._children))

    @property
    def _stopping(self) -> bool:
        return self._stopping_since < math.inf

    def _stop(self, error: str = "") -> None:
        self.outcome.error = self.outcome.error or error
        if not self._stopping:
            self._stopping_since = time.monotonic()
            for child in self._children:
                child.order(b"stop")
            if self._window is not None:
                self._window.terminate()

    def _attend(self, child: Child) -> None:
        code = child.process.exitcode  # read first, so that a dead child's last words are heard
        for kind, value in child.messages():
            self._hear(child, kind, value)
        if code is None:
            return
        self._children.remove(child)
        child.connection.close()
        if code:
            self._stop(f"The {child.name} {ending(code)}.")
        elif child.name == "receiver" or not self._plan.receive:
            self._stop()
        if self._on_air is child:
            self._silence()

    def _hear(self, child: Child, kind: str, value: Any) -> None:
        if kind in ("log", "announce"):
            self._view.message(value)
            if kind == "announce":
                child.order(b"printed")
        elif kind == "status":
            self._status_asked = False
            self._view.status(value)
        elif kind == "on_air":
            self._on_air = child if value else None
            if self._guard is not None:
                self._guard.watch(self._plan.settings if value else None)
        elif kind == "listening" and not self._stopping:
            self._start_others(value)
        elif kind == "result":
            self.outcome.result, self._finished_at = value, time.monotonic()
            for other in self._children:
                if other is not child:
                    other.order(b"stop")
        elif kind == "error":
            self._stop(value)
        elif kind == "signalled" and not self.outcome.signal:
            self._stop(f"The {child.name} was stopped by a signal.")

    def _start_others(self, address: str) -> None:
        """Only now, so that nothing is transmitted when the receiving radio is absent."""
        plan = self._plan
        if plan.transmit and not self._one_process:
            self._start("transmitter", partial(transmitter_job, reporting_to(plan, address)))
        if self._window is not None:
            tell_window(self._window, CONNECT + address)
        elif plan.window or plan.screenshot is not None:
            self._window = start_window(plan, address)

    def _watch_window(self) -> None:
        finished = self._finished_at < math.inf
        if self._window is None:
            if finished and self._plan.screenshot is not None:
                self._stop()
            return
        code = self._window.poll()
        if code is None:
            if time.monotonic() - self._finished_at > _WRITING_GRACE_S:
                self._stop("The window did not save its picture in time.")
            return
        self._window = None
        if code and not self._stopping:
            self._stop(f"The window {ending(code)}. Use --headless to run without it.")
        elif self._plan.screenshot is None or not self._plan.limited:
            self._stop()

    def _ask_for_status(self) -> None:
        if self._plan.receive and not self._status_asked and time.monotonic() > self._status_due:
            self._status_asked, self._status_due = True, time.monotonic() + _STATUS_INTERVAL_S
            for child in self._children[:1]:
                child.order(b"status")

    def _enforce_stop(self) -> None:
        waited_s = math.inf if self._impatient else time.monotonic() - self._stopping_since
        plan, grace_s = self._plan, dict(_GRACE_S)
        if plan.record or plan.export or plan.payload_out:
            grace_s["receiver"] = _WRITING_GRACE_S
        if plan.screenshot:
            grace_s["window"] = _WRITING_GRACE_S / 4
        for child in self._children:
            if waited_s > grace_s[child.name]:
                self._stop(f"The {child.name} did not stop, and was killed.")
                child.process.kill()
        if self._window is not None and waited_s > grace_s["window"]:
            self._window.kill()

    def _silence(self) -> None:
        assert self._on_air is not None
        self._on_air.wait_for_its_children()
        self._on_air, settings = None, self._plan.settings
        radio = settings.radio_for("tx")
        try:
            isolated_backend(settings, "tx").silence(settings)
        except (UserError, OSError):
            self._view.message(
                f"{radio.uri} could not be silenced and may still be transmitting. Unplug it, or "
                "run `uwofdm off` with the same settings when it is back."
            )
        else:
            if radio.backend != "loopback":
                self._view.message(f"Silenced {radio.uri}.")
