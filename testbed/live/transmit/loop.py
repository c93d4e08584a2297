"""The transmitter's loop: make frames, hand them to the radio, follow the receiver's changes."""

import logging
import secrets
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from testbed.config import Settings, with_changes
from testbed.errors import SettingError, UserError
from testbed.live.changes import TRANSMITTER_KEYS, transmitter_values, vetted
from testbed.live.driver import isolated_backend
from testbed.live.plan import Plan
from testbed.live.processes import Parent, Stop
from testbed.live.reconnect import Reconnector
from testbed.live.transmit.cycle import Cycle
from testbed.live.transmit.line import Report, TransmitterLine
from testbed.radios.loopback_link import link_name
from testbed.radios.loopback_sink import LoopbackSink
from testbed.radios.protocol import RadioError, RadioLost, Sink
from testbed.radios.streams import BLOCK_S, MAX_BURST_SAMPLES
from testbed.radios.usb import usb_2_warnings
from testbed.transfer import FrameSource

log = logging.getLogger(__name__)

CYCLIC_FRAMES = 32
_TAIL_SAMPLES = 1024
_MOMENT_S = 0.02


def transmit(plan: Plan, parent: Parent, stop: Stop) -> None:
    """Run until `stop` or the plan's limit. The radio is silent afterwards."""
    with (
        closing(FrameSource(plan.settings.waveform, plan.payload)) as source,
        closing(TransmitterLine(plan.settings.live)) as line,
    ):
        transmitter = _Transmitter(plan, parent, stop, line, source)
        parent.tell("on_air", True)  # from here on, the supervisor silences a dead process's radio
        try:
            transmitter.run()
        finally:
            transmitter.sink.close()
            parent.tell("on_air", bool(transmitter.reconnector.lost))
        if not plan.receive:
            parent.tell("result", transmitter.result())
            if plan.payload and not source.has_sent_file:
                log.warning(
                    "Only the first %s bytes of the file were sent.", f"{source.position:,}"
                )


class _Transmitter:
    def __init__(
        self, plan: Plan, parent: Parent, stop: Stop, line: TransmitterLine, source: FrameSource
    ) -> None:
        self._plan, self._parent, self._stop, self._line = plan, parent, stop, line
        self._settings = plan.settings
        self._source, self._cycle = source, Cycle(source, CYCLIC_FRAMES)
        self._frame_limit = plan.frames if plan.transmitter_counts else None
        self._session = secrets.token_hex(8)
        self._first_frame = self._revision = self._answered = 0
        self._earlier_underflows = self._underflows = 0
        self._error = ""
        self._heard = self._attached = self._cycling = self._has_sent = False
        self._announced: tuple[float, float] | None = None
        self._ends_at = float("inf")
        self.reconnector = Reconnector(plan.settings.live.reconnect_attempts, stop)
        self.sink = self._open()

    def _open(self) -> Sink:
        return isolated_backend(self._settings, "tx", self._stop).open_sink(self._settings)

    def run(self) -> None:
        if self.sink.state.simulated:
            self._start_duration()
        if not self._plan.receive:  # else the receiver warns, for both ends together
            for warning in usb_2_warnings([self.sink.state]).values():
                log.warning("%s", warning)
        with self._reconnecting():
            self._wait_for_receiver()
        while self._going and not self._is_done:
            with self._reconnecting():
                self._attend(_MOMENT_S if self._cycling else 0)
                self._send()
        if self._is_done and self.sink.state.mode != "cyclic":
            with self._reconnecting():
                self._finish_stream()
        self._line.report(self._report().model_copy(update={"leaving": True}))

    def _start_duration(self) -> None:
        if self._plan.duration_s is not None and not self._plan.receive:
            self._ends_at = min(self._ends_at, time.monotonic() + self._plan.duration_s)

    @property
    def _going(self) -> bool:
        return not (self._stop or self._parent.stop) and time.monotonic() < self._ends_at

    @property
    def _is_done(self) -> bool:
        has_sent_file = self._plan.sends_file_once and self._source.has_sent_file
        if self.sink.state.mode == "cyclic":
            return has_sent_file and self._cycle.has_dwelt
        return has_sent_file or self._source.count == self._frame_limit

    def _ready(self) -> bool:
        return not isinstance(self.sink, LoopbackSink) or self.sink.ready(_MOMENT_S)

    def _wait_for_receiver(self) -> None:
        """Let it hear of this transmitter before the first burst, if it is within reach."""
        if not self._plan.receive and not self._ready() and not self._ready():
            log.info("Waiting for a receiver on %s: start `uwofdm rx`.", self.sink.state.uri)
        while self._going and not self._ready():
            pass
        deadline, reported = time.monotonic() + (10 if self._plan.receive else 0.5), False
        while self._going and not self._heard and time.monotonic() < deadline:
            reported = reported or self._line.report(self._report())
            self._attend(0.005)
        if self._going and not self._attached:
            log.info(
                "No receiver at %s has taken this transmitter on, so no window can change it. "
                "Use --connect with the address of its receiver.",
                self._settings.live.address,
            )

    def _send(self) -> None:
        if (self._cycling and not self._cycle.turn_page()) or not self._ready():
            return
        self._announce()
        if self._stop or self._parent.stop:  # then the announcement may not have been printed
            return
        if self.sink.state.mode == "cyclic":
            self._start_cycle()
        else:
            self._send_burst()
        if not self._has_sent:
            self._has_sent = True
            self._start_duration()
            self._announce()  # again, if the gain reads back a little different
            self._line.report(self._report())

    def _send_burst(self) -> None:
        state = self.sink.state
        frames = [self._source.next_frame().samples]
        count = int(min(MAX_BURST_SAMPLES, BLOCK_S * state.sample_rate_hz)) // len(frames[0])
        while len(frames) < count and not self._is_done:
            frames.append(self._source.next_frame().samples)
        self.sink.send(frames)

    def _start_cycle(self) -> None:
        frames = self._cycle.frames()
        self.sink.send(frames)
        self._cycling, frame_s = True, len(frames[0]) / self.sink.state.sample_rate_hz
        self._cycle.started(len(frames) * frame_s)
        if self._frame_limit is not None and not self._has_sent:
            log.info("A cyclic buffer cannot count frames: it runs for as long as they take.")
            self._ends_at = min(self._ends_at, time.monotonic() + self._frame_limit * frame_s)

    def _finish_stream(self) -> None:
        """The last burst needs a gap after it, and time to leave the radio's buffers."""
        while self._going and not self._ready():
            pass
        if self._going:
            self.sink.send([np.zeros(_TAIL_SAMPLES, np.complex64)])
        if isinstance(self.sink, LoopbackSink):
            while self._going and not self.sink.drained(_MOMENT_S):
                pass
        else:
            self._stop.wait(0.5)

    def _announce(self) -> None:
        state = self.sink.state
        if self._announced != (state.frequency_hz, state.gain_db):
            self._announced = (state.frequency_hz, state.gain_db)
            self._parent.announce(
                f"Transmitting at {state.frequency_hz / 1e6:.10g} MHz with gain "
                f"{state.gain_db:g} dB: {state.uri}, {state.hardware}, "
                f"{state.sample_rate_hz / 1e6:.9g} MS/s, {state.mode}."
            )

    @contextmanager
    def _reconnecting(self) -> Iterator[None]:
        try:
            yield
        except RadioLost as error:
            self._line.report(self._report().model_copy(update={"lost": str(error)}))
            self.sink = self.reconnector.reopen(self.sink, error, self._open) or self.sink
            self._earlier_underflows, self._cycling = self._underflows, False

    def _attend(self, timeout_s: float) -> None:
        if self._line.report_due:
            self._underflows = self._earlier_underflows + self.sink.underflows
            self._line.report(self._report())
        for message in self._line.messages(timeout_s):
            self._heard, self._attached = True, message.get("attached") is not False
            number, changes = message.get("id"), message.get("changes")
            if type(number) is int and isinstance(changes, dict):
                self._answer(number, changes)
            elif "error" in message:
                raise RadioError(str(message["error"]))

    def _answer(self, number: int, changes: dict[str, Any]) -> None:
        self._answered, self._error = number, ""
        try:
            allowed = vetted(changes, self._settings, self._plan.settings)
            if not set(allowed) <= set(TRANSMITTER_KEYS):
                raise SettingError("That is not a setting of the transmitter.")
            self._change(with_changes(self._settings, allowed))
        except (UserError, ValueError) as error:
            self._error = str(error)
            if isinstance(error, RadioLost):
                raise
        finally:
            self._line.report(self._report())

    def _change(self, settings: Settings) -> None:
        self._source.check(settings.waveform)
        old, new = self._settings.radio_for("tx"), settings.radio_for("tx")
        if new != old:
            gain_db = self.sink.state.gain_db if new.tx_gain_db is None else new.tx_gain_db
            self._parent.announce(f"Asked for {new.frequency / 1e6:.10g} MHz, gain {gain_db:g} dB.")
            if self._parent.stop:
                raise SettingError("The transmitter is stopping.")
        self.sink.adjust(settings)
        self._settings = settings
        self._source.change(settings.waveform)
        # New frame numbers, in a cyclic buffer too, tell the receiver where the change took hold.
        self._revision, self._first_frame = self._revision + 1, self._source.count
        self._cycling = False

    def _report(self) -> Report:
        return Report(
            session=self._session,
            link=link_name(self._settings.radio_for("tx").uri),
            revision=self._revision,
            first_frame=self._first_frame,
            answered=self._answered,
            error=self._error,
            values=transmitter_values(self._settings),
            radio=self.sink.state,
            lost=self.reconnector.lost,
            frames=self._source.count - self._cycle.skipped_numbers,
            underflows=self._underflows,
            reconnects=self.reconnector.reconnects,
        )

    def result(self) -> dict[str, Any]:
        report = self._report().model_dump(mode="json")
        frames = None if self.sink.state.mode == "cyclic" else self._source.count
        counts = {name: report[name] for name in ("underflows", "reconnects")}
        return {"version": 1, "frames": frames, **counts, "radios": {"tx": report["radio"]}}
