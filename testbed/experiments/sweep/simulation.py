"""Frames over the simulated channel, in blocks that can be measured apart."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.config import Settings
from testbed.experiments import transmitted
from testbed.experiments.emission import emission
from testbed.experiments.sweep.plan import BLOCK_FRAMES, LEAD_IN_FRAMES
from testbed.experiments.sweep.statistics.tally import Tally, format_costs, is_measured
from testbed.experiments.sweep.statistics.waveform_tally import Truth
from testbed.radios.loopback_channel import simulated_channel
from testbed.receiver import BurstRecord, Receiver
from testbed.waveform import make_frame
from testbed.waveform.roles import OTHERS, ROLES

_TAIL_SAMPLES = 2048
# Larger ones gain nothing, and the allocator may hand their memory back after each.
_BATCH_SAMPLES = 2**18
# A burst's start may be placed this early. The burst before it starts much earlier still.
_EARLY_SAMPLES = 160
# The bounds take as long as the rest of the tally, and are sure enough from fewer channels.
_BOUND_STRIDE = 10


def gains_db(settings: Settings) -> tuple[float, float]:
    """As on the loopback radio: TX gain acts before the noise, RX gain after it."""
    tx, rx = settings.radio_for("tx"), settings.radio_for("rx")
    if tx.backend != "loopback":  # a device's gains are on a scale of its own
        return 0.0, 0.0
    return tx.tx_gain_db or 0.0, rx.rx_gain_db or 0.0


class _Link:
    """The transmitter and channel of a run, from one of its frames on."""

    def __init__(self, settings: Settings, first_frame: int) -> None:
        self._waveform, self._format = settings.waveform, settings.waveform.frame_format()
        tx, rx = settings.radio_for("tx"), settings.radio_for("rx")
        period = len(self._frame(0))
        self.first_sample, self.batch_frames = (
            first_frame * period,
            max(_BATCH_SAMPLES // period, 1),
        )
        detuning_hz = tx.frequency - rx.frequency
        self.channel = simulated_channel(
            settings, rx.sample_rate, detuning_hz, *gains_db(settings), self.first_sample
        )

    def _frame(self, number: int) -> Array:
        waveform = self._waveform
        return make_frame(self._format, number, waveform.gap_samples, waveform.level_dbfs).samples

    def carry(self, numbers: range) -> Iterator[Array]:
        """Frames are made many at a time, as each stage is quicker while its code is cached."""
        self.channel.start_draws(numbers.start)
        for first in range(0, len(numbers), self.batch_frames):
            for frame in [self._frame(n) for n in numbers[first : first + self.batch_frames]]:
                yield self.channel.apply(frame)

    def idle(self) -> Array:
        """Enough samples to end the last burst."""
        return self.channel.apply(np.zeros(_TAIL_SAMPLES))


def received_frames(settings: Settings, frames: int) -> Iterator[tuple[Array, Array]]:
    """Each frame as received and the taps that it met; then enough idle samples to end the last.

    The draws depend on `channel.seed` alone, so every point of a sweep meets the same ones.
    """
    link = _Link(settings, 0)
    for samples in link.carry(range(frames)):
        yield samples, link.channel.taps
    yield link.idle(), link.channel.taps


def _frequency_response(taps: Array, dft_size: int) -> Array:
    folds = -(-len(taps) // dft_size)
    return np.fft.fft(taps, folds * dft_size)[::folds]


class _Block:
    """A fresh receiver, which learns the frame number from lead-in frames that are not counted."""

    def __init__(self, settings: Settings, numbers: range) -> None:
        self._numbers, self._format = numbers, settings.waveform.frame_format()
        self._link = _Link(settings, numbers.start - LEAD_IN_FRAMES)
        self._sizes = sizes = self._link.channel.impairments
        self._snr_db = None if sizes.snr_db is None else sizes.snr_db + gains_db(settings)[0]
        self._is_straight = not (
            sizes.phase_noise_deg or sizes.cfo_drift_hz_per_s or sizes.doppler_hz
        )
        self._receiver = Receiver(replace(settings.receiver_options(), workers=1))
        self._tally = Tally(self._format, self._snr_db)
        self._taps: dict[int | None, Array] = {}
        self._counted_from = 0

    def measure(self) -> Tally:
        link, receiver, tally, numbers = self._link, self._receiver, self._tally, self._numbers
        for samples in link.carry(range(numbers.start - LEAD_IN_FRAMES, numbers.start)):
            receiver.feed(samples)
        self._counted_from, link.channel.clipped_samples = receiver.position, 0
        stride, pieces = _BOUND_STRIDE if numbers.start else 1, []
        for number, samples in zip(numbers, link.carry(numbers), strict=True):
            if number % stride == 0:
                self._taps[number] = link.channel.taps
            pieces.append(samples)
            if len(pieces) == link.batch_frames:
                self._count(receiver.feed(np.concatenate(pieces)))
                pieces = []
        self._count(receiver.feed(np.concatenate([*pieces, link.idle()])))
        tally.samples = receiver.position - self._counted_from
        tally.clipped_samples = link.channel.clipped_samples
        self._count(receiver.flush())
        for name in ROLES:
            tally.miss(name, len(numbers) - tally.waveforms[name].sent)
        tally.settle()
        return tally

    def _count(self, records: list[BurstRecord]) -> None:
        tally, counted, earliest = self._tally, [], self._counted_from - _EARLY_SAMPLES
        for record in records:
            if record.start < earliest:
                continue
            if is_measured(record):
                is_counted = self._count_measured(record)
            elif is_counted := record.waveform != OTHERS:  # nobody else is on this link
                tally.count(record)
            if is_counted:
                counted.append(record)
            else:
                tally.unreadable += 1
        tally.summarise(counted)

    def _count_measured(self, record: BurstRecord) -> bool:
        """False if its frame is not one of those still to come."""
        own = self._tally.waveforms[record.waveform]
        due = self._numbers.start + own.sent
        if record.frame is None or not due <= record.frame < self._numbers.stop:
            return False
        self._tally.miss(record.waveform, record.frame - due)
        middle = self._link.first_sample + record.start + record.sample_count / 2
        drift_hz = self._sizes.cfo_drift_hz_per_s * middle / self._link.channel.sample_rate_hz
        self._tally.count(record, Truth(self._sizes.cfo_hz + drift_hz, self._is_straight))
        if self._snr_db is not None and record.frame in self._taps:
            dft_size = transmitted.symbol_sizes(self._format, record.waveform).numerology.dft_size
            channel = _frequency_response(self._taps[record.frame], dft_size)
            own.bounds.add(self._format, channel, self._snr_db)
        return True


def simulate_block(settings: Settings, frames: int, block: int) -> Tally:
    """One block of a point of `frames` frames. The first also says what the waveforms cost."""
    tally = _Block(settings, range(frames)[block * BLOCK_FRAMES :][:BLOCK_FRAMES]).measure()
    frame_format, sizes = settings.waveform.frame_format(), settings.channel.impairments()
    for name in () if block else ROLES:
        on_air = emission(frame_format, name, sizes, gains_db(settings)[0])
        tally.costs[name] = format_costs(frame_format, name) | {
            "acp_db": on_air.acp_db,
            "mask_margin_db": on_air.mask_margin_db,
        }
    return tally


def simulate_point(settings: Settings, frames: int) -> dict[str, Any]:
    """In this process."""
    tally = simulate_block(settings, frames, 0)
    for block in range(1, math.ceil(frames / BLOCK_FRAMES)):
        tally.merge(simulate_block(settings, frames, block))
    return tally.to_json()
