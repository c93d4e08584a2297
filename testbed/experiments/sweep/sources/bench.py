"""Both radios in one process, and the measurement of a point between them."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict
from typing import Any, NoReturn

from testbed.config import Settings
from testbed.experiments.sweep.sources.census import TimedCensus
from testbed.experiments.sweep.statistics.tally import Tally, is_measured
from testbed.live.driver import isolated_backend
from testbed.live.processes import Stop
from testbed.live.receive.levels import LevelMeter
from testbed.live.receive.reader import Reader
from testbed.live.reconnect import Reconnector
from testbed.live.transmit.loop import CYCLIC_FRAMES
from testbed.radios.loopback_link import check_same_rate
from testbed.radios.protocol import Block, RadioError, RadioLost, RadioState
from testbed.receiver import BurstRecord, Receiver
from testbed.waveform import Frame, make_frame

PATIENCE_S = 2.0
"""How long a link may stay silent, as buffers fill or a host stalls, before it counts as dead."""
_SEND_SAMPLES, _SEND_S = 2**17, 0.02
# A cyclic transmitter gets fresh frames after this many, or more where it would be too often.
_FRAMES_PER_LOAD, _MOST_LOADS = 4 * CYCLIC_FRAMES, 64
_ADJUSTABLE = {"frequency", "lo_offset", "tx_gain_db", "rx_gain_db"}


class Stopped(Exception):
    """The sweep is to end, and the point under way is not saved."""


def fixed_part(settings: Settings) -> str:
    """What a radio must be opened again to change."""
    return "".join(
        settings.radio_for(end).model_dump_json(exclude=_ADJUSTABLE) for end in ("tx", "rx")
    )


class Listener:
    """Receives one point. Nothing counts until a frame sent for it has shown the link is ready."""

    def __init__(
        self,
        settings: Settings,
        frames: int,
        layout: Frame,
        is_cyclic: bool,
        errors: int | None = None,
    ) -> None:
        self.tally = Tally(settings.waveform.frame_format())
        self.census = TimedCensus(self.tally, frames, layout, is_cyclic, errors)
        self.meter = LevelMeter()
        self.tally.clipped_samples = 0
        self._receiver = Receiver(settings.receiver_options())
        self._receiver.keep_detail = True
        self._counting = False
        self._heard_at = time.monotonic()
        self._frames_per_load = max(_FRAMES_PER_LOAD, frames // _MOST_LOADS)
        self._bursts_of_load = 0

    @property
    def wants_fresh_frames(self) -> bool:
        """Only bursts that were heard count, as each load costs a dead link its patience again."""
        return self._bursts_of_load >= 2 * self._frames_per_load and not self.census.is_complete

    def pause(self) -> None:
        """The transmitter is about to stop. Nothing counts until a frame of its next load comes."""
        self.census.interrupt(self._receiver.pending_from, self._receiver.position, False)
        self._counting, self._bursts_of_load = False, 0
        self._heard_at = time.monotonic()

    def take(self, block: Block, numbers_sent: range) -> None:
        receiver = self._receiver
        if block.gap is not None:
            end = receiver.position
            self._count(receiver.gap(block.gap.missing_samples), numbers_sent)
            if self._counting and not self.census.is_complete:
                self.census.interrupt(end, receiver.position, block.gap.reason == "snapshot")
                self.tally.gaps[block.gap.reason] += 1
        self._count(receiver.feed(block.samples), numbers_sent)
        if self._counting:
            self.meter.add(block.samples)
            self.tally.samples += len(block.samples)
            self.tally.clipped_samples = self.meter.clipped_samples
        if time.monotonic() - self._heard_at > PATIENCE_S and numbers_sent:
            if not self._counting:
                self._counting = True
                self.census.begin(receiver.position)
            self.census.give_up_if_dead(receiver.pending_from)

    def _count(self, records: list[BurstRecord], numbers_sent: range) -> None:
        for record in records:
            if not is_measured(record):
                if self._counting:
                    self.census.add(record)
            elif record.frame in numbers_sent:
                self._heard_at = time.monotonic()
                self._bursts_of_load += 1
                if self._counting:
                    self.census.add(record)
                else:
                    self._counting = True
                    self.census.begin(record.start, after=record)


class _NoReconnection(Reconnector):
    """Both ends may share one device, so after a loss the whole bench is opened again."""

    def reopen(self, radio: Any, error: RadioError, open_radio: Any) -> NoReturn:
        self.lost = str(error)
        raise error


class Bench:
    def __init__(self, settings: Settings, stop: Stop, announce: Callable[[str], None]) -> None:
        """The transmitter stays silent until the first `measure`."""
        check_same_rate(*(settings.radio_for(end).sample_rate for end in ("tx", "rx")))
        self._settings, self._stop, self._announce = settings, stop, announce
        self._announced: tuple[float, float] | None = None
        self._next_number = 0
        with ExitStack() as opened:
            self._reader = opened.enter_context(closing(Reader(settings)))
            self._reader.reconnector = _NoReconnection(0, stop)
            self._sink = isolated_backend(settings, "tx", stop).open_sink(settings)
            self._reader.start()
            opened.pop_all()

    @property
    def state(self) -> RadioState:
        return self._reader.state if self._reader.reconnector.lost else self._sink.state

    def close(self) -> None:
        try:
            self._sink.close()
        finally:
            self._reader.close()

    def check(self, candidates: Sequence[Settings]) -> None:
        """Let the radios refuse a frequency or gain now, while nothing is on air."""
        tried = set()
        for settings in candidates:
            if (radios := (settings.radio_for("tx"), settings.radio_for("rx"))) not in tried:
                tried.add(radios)
                self.adjust(settings)

    def adjust(self, settings: Settings) -> None:
        if self._stop:
            raise Stopped
        if self._reader.reconnector.lost:
            raise RadioLost(self._reader.reconnector.lost)
        self._settings = settings
        self._sink.adjust(settings)
        self._reader.adjust(settings)

    def _tune(self, settings: Settings) -> None:
        if self._announced is not None:  # it is on air, so a change takes effect at once
            radio = settings.radio_for("tx")
            gain_db = self._sink.state.gain_db if radio.tx_gain_db is None else radio.tx_gain_db
            if radio != self._settings.radio_for("tx"):
                self._tell(radio.frequency, gain_db)
        self.adjust(settings)
        self._tell(self._sink.state.frequency_hz, self._sink.state.gain_db)

    def _tell(self, frequency_hz: float, gain_db: float) -> None:
        if self._announced != (frequency_hz, gain_db):
            self._announced = (frequency_hz, gain_db)
            state = self._sink.state
            self._announce(
                f"Transmitting at {frequency_hz / 1e6:.10g} MHz with gain {gain_db:g} dB: "
                f"{state.uri}, {state.mode}."
            )

    def _frame(self, number: int) -> Frame:
        waveform = self._settings.waveform
        return make_frame(
            waveform.frame_format(), number, waveform.gap_samples, waveform.level_dbfs
        )

    def measure(self, settings: Settings, frames: int, errors: int | None) -> dict[str, Any]:
        self._tune(settings)
        first, underflows = self._next_number, self._sink.underflows
        is_cyclic = self._sink.state.mode == "cyclic"
        with self._transmitting() as sending:
            listener = Listener(self._settings, frames, self._frame(first), is_cyclic, errors)
            while not listener.census.is_complete:
                if sending.done():
                    sending.result()
                if self._stop:
                    raise Stopped
                if is_cyclic and listener.wants_fresh_frames:
                    listener.pause()
                    first = self._next_number
                    self._send(CYCLIC_FRAMES)
                if (block := self._reader.get(0.05)) is not None:
                    listener.take(block, range(first, self._next_number))
        if underflows := self._sink.underflows - underflows:
            listener.tally.notes.append(
                "The transmitter underflowed, which can break bursts: lower the rate."
            )
        radios = {"tx": asdict(self._sink.state), "rx": asdict(self._reader.state)}
        return listener.tally.to_json() | {"underflows": underflows, "radios": radios}

    @contextmanager
    def _transmitting(self) -> Iterator["Future[None]"]:
        enough = Stop()
        if self._sink.state.mode == "cyclic" and not self._stop:
            self._send(CYCLIC_FRAMES)
        with ThreadPoolExecutor(1) as pool:
            sending = pool.submit(self._stream, enough)
            try:
                yield sending
            finally:
                enough.set("enough")
        sending.result()

    def _stream(self, enough: Stop) -> None:
        state = self._sink.state
        samples = min(_SEND_SAMPLES, _SEND_S * state.sample_rate_hz)
        count = max(int(samples) // len(self._frame(0).samples), 1)
        while state.mode != "cyclic" and not (enough or self._stop):
            self._send(count)

    def _send(self, count: int) -> None:
        """No number is used twice, which tells this point's bursts from stale ones."""
        numbers = range(self._next_number, self._next_number + count)
        self._next_number = numbers.stop
        self._sink.send([self._frame(number).samples for number in numbers])
