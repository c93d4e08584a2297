"""Blocks in, statistics and outputs out."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace

from testbed.arrays import Array
from testbed.config import Settings
from testbed.live.plan import Plan
from testbed.live.receive.epochs import Epochs
from testbed.live.receive.levels import LevelMeter
from testbed.live.receive.outputs import Outputs
from testbed.live.receive.relief import Relief
from testbed.live.receive.scope import Scope
from testbed.parallel.team import Received
from testbed.radios.protocol import Block, Gap, RadioState
from testbed.receiver import Receiver
from testbed.receiver.results.record import BurstRecord
from testbed.receiver.schedule import BATCH_SAMPLES
from testbed.receiver.sync.buffer import PIECE
from testbed.waveform.pilots import Pilots
from testbed.waveform.roles import ROLES, SUBJECT

DETAILED_BURSTS = 3
"""Any three in a row hold both bursts of a frame."""
_SHORTEST_FRAME_SAMPLES = 1000
_SMALLEST_PIECE, _DETAIL_PIECE = 256, 2**14


class Measurement:
    def __init__(self, plan: Plan, radio: RadioState, relief: Relief | None = None) -> None:
        self.settings = plan.settings
        self.radios = {"rx": radio}
        options = plan.settings.receiver_options(radio.sample_rate_hz)
        self.receiver = relief.receiver if relief else Receiver(options)
        if relief:  # its receiver was made before the radio told its rate
            self.receiver.options = options
        self.epochs, self.meter, self.scope = (
            Epochs(self.receiver.neighbours),
            LevelMeter(),
            Scope(),
        )
        self.outputs = Outputs(plan, self.epochs)
        self.outputs.change(self.settings, self.radios)
        self.receiver.keep_arrays = self.outputs.needs_arrays
        self.counting = not plan.auto_gain
        """False while the first gain search runs: its bursts are no results."""
        self.details_wanted = DETAILED_BURSTS
        self.bursts = dict.fromkeys(ROLES, 0)
        self.samples_at = self.burst_at = self.unknown_at = -math.inf
        self._measured_at = -math.inf
        """When a burst last came that could have had detail."""
        self.note = ""
        self._frame_limit = plan.frames_to_receive
        # The arrays of a data set would take longer to hand over than to make.
        self._relief = None if self.outputs.needs_arrays else relief
        self.piece_samples = BATCH_SAMPLES if self._relief else PIECE
        """How many samples the receiver is best given at a time."""
        if self._relief:
            self._relief.fit_to(radio.sample_rate_hz)
            self._relief.team.needs_receiver = self._needs_small_pieces

    @property
    def frames(self) -> int:
        """Received in the whole run."""
        return min(self.bursts.values())

    @property
    def complete(self) -> bool:
        return self._frame_limit is not None and self.frames >= self._frame_limit

    def catch_up(self) -> None:
        """Count what the workers still have, so that a change applies to later samples only."""
        if self._relief:
            self._follow(self._relief.team.drain())

    def poll(self) -> None:
        if self._relief:
            self._follow(self._relief.due())

    def change(self, settings: Settings) -> None:
        self.catch_up()
        options, waveform = self.receiver.options, settings.waveform
        if settings.receiver != self.settings.receiver:
            options = replace(options, **settings.receiver.model_dump())
        if options.custom_numerology and isinstance(waveform.pilot_indices, tuple):
            # With such a numerology, the header has only a hash of them.
            pilots = Pilots(waveform.pilot_alphabet, waveform.pilot_indices)
            options = replace(options, custom_pilots=pilots)
        if options is not self.receiver.options:
            self.receiver.options = options
        self.settings = settings
        self.outputs.change(settings, self.radios)

    def gap(self, gap: Gap) -> None:
        self.catch_up()
        self._gap(gap, self.receiver)

    def _gap(self, gap: Gap, receiver: Receiver | Received) -> None:
        records = receiver.gap(gap.missing_samples)
        self.epochs.add(records)
        self.outputs.gap(gap, records)
        self._take(records)
        self.epochs.summary.gap()

    def process(self, block: Block, backlog_samples: int = 0) -> None:
        """With a backlog behind it, the block may go to a worker and be counted later."""
        self.samples_at, relief, gap = time.monotonic(), self._relief, block.gap
        # Piece by piece, so that the meter brings each into the cache for what follows.
        for first in range(0, len(block.samples), self.piece_samples):
            piece, gap = Block(block.samples[first : first + self.piece_samples], gap), None
            self._meter(piece.samples)
            self._follow(relief.add(piece, backlog_samples) if relief else [(piece, self.receiver)])

    def _meter(self, samples: Array) -> None:
        clip_dbfs = self.settings.channel.clip_dbfs if self.radios["rx"].simulated else None
        clipped_before = self.meter.clipped_samples
        self.meter.add(samples, 10 ** ((clip_dbfs or 0) / 20))
        self.epochs.summary.clipped_samples += self.meter.clipped_samples - clipped_before

    def _follow(self, steps: Iterable[tuple[Block, Receiver | Received]]) -> None:
        for block, receiver in steps:
            if self.complete:
                continue
            if block.gap is not None:
                self._gap(block.gap, receiver)
                self.scope.gap()
            samples = block.samples
            while len(samples) and not self.complete:
                count = len(samples)
                if receiver is self.receiver:
                    count = self._piece_size(count)
                    self.receiver.keep_detail = self.details_wanted > 0
                self._feed(samples[:count], receiver)
                samples = samples[count:]

    def _piece_size(self, count: int) -> int:
        """Small pieces stop a run at its last frame, and keep detail to a few bursts."""
        if self.details_wanted > 0 and self.samples_at - self._measured_at < 1:
            count = min(count, _DETAIL_PIECE)
        if self._frame_limit is not None and self.counting:
            spare_frames = self._frame_limit - self.frames - 1
            count = min(count, max(_SMALLEST_PIECE, spare_frames * _SHORTEST_FRAME_SAMPLES))
        return count

    def _needs_small_pieces(self, count: int) -> bool:
        return self._piece_size(count) < count

    def _feed(self, samples: Array, receiver: Receiver | Received) -> None:
        records = receiver.feed(samples)
        self.epochs.add(records)  # first, so that every output has their epochs
        self.epochs.summary.samples += len(samples)
        self.outputs.samples(samples, records, receiver.pending_from)
        self.scope.add(receiver.position - len(samples), samples, records)
        self._take(records)

    def _take(self, records: list[BurstRecord]) -> None:
        if not records:
            return
        now = time.monotonic()
        for record in records:
            self.details_wanted -= record.detail is not None
            if record.waveform == "unknown":
                self.unknown_at = now
                continue
            if self.burst_at == -math.inf:
                self.meter.restart()  # its reading is of the silence before the transmitter began
            self.burst_at = now
            if record.cpe_reference_rad is not None:
                self._measured_at = now
            if record.waveform == SUBJECT:
                self.note = (record.header_ok and record.note) or ""
            if self.counting and record.waveform in ROLES:
                self.bursts[record.waveform] += 1
        if self.counting:
            self.outputs.records(records)

    def close(self) -> None:
        records: list[BurstRecord] = []
        try:
            records = self.receiver.flush()
            self.epochs.add(records)
            self._take(records)
        finally:
            self.outputs.close(records)
