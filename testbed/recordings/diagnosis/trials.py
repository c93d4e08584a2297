"""The receiver on an excerpt of a recording, to see what a way of reading it gives."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from testbed.arrays import Array
from testbed.config import Settings
from testbed.config.choosing import Adjust
from testbed.config.receiver import ReceiverSettings
from testbed.receiver.results.record import BurstRecord
from testbed.recordings.analysis import Analysis
from testbed.recordings.options import Samples
from testbed.recordings.recording import Recording

SURVEYED_SAMPLES = 2**24
EXCERPT_SAMPLES, _LEAD_SAMPLES = 2**18, 2**12
SHORTEST_BURST_SAMPLES, _LONGEST_PACKET_SAMPLES = 480, 2**17
# Filtered noise can pass for a preamble and even a SIGNAL field, but not with this SNR.
_SURE_SNR_DB = 6
# By 802.11a's rate at 20 MS/s: an EVM at which the nearest decision boundary is at least 4.5
# standard deviations away, so that noise leaves the decoder nothing that it cannot mend.
_CLEAN_EVM_DB = {6: -11, 9: -11, 12: -14, 18: -14, 24: -21, 36: -21, 48: -27, 54: -27}


@dataclass(frozen=True)
class Trial:
    intact: list[BurstRecord] = field(default_factory=list)
    failed: list[BurstRecord] = field(default_factory=list)
    clean: list[BurstRecord] = field(default_factory=list)
    """Those of the failed that were received so well that their FCS was wrong as sent."""

    @property
    def decoded(self) -> list[BurstRecord]:
        return self.intact + self.clean

    @property
    def snr_db(self) -> float:
        """The median of the decoded bursts, of which there must be some."""
        return median(burst.snr_db for burst in self.decoded)

    def is_better_than(self, other: "Trial", margin_db: float) -> bool:
        """Many more bursts, or as many with a clearly lower EVM."""
        if not self.decoded or not other.decoded or bool(self.intact) != bool(other.intact):
            return (bool(self.intact), bool(self.decoded)) > (
                bool(other.intact),
                bool(other.decoded),
            )
        count, others = len(self.decoded), len(other.decoded)
        evm_db, other_db = (median(x.evm_db or 0 for x in y.decoded) for y in (self, other))
        return count > 1.5 * others or (1.5 * count >= others and evm_db < other_db - margin_db)


def _is_clean(burst: BurstRecord, sample_rate_hz: float) -> bool:
    if burst.waveform != "wifi" or burst.evm_db is None or not burst.rate_mbps:
        return False
    strictest_db = min(_CLEAN_EVM_DB.values())
    rate_mbps = round(burst.rate_mbps * 20e6 / sample_rate_hz)
    return burst.evm_db < _CLEAN_EVM_DB.get(rate_mbps, strictest_db)


def _indexed_blocks(recording: Recording) -> Iterator[tuple[int, Array]]:
    index = 0
    for block in recording.file_blocks():
        index = index if block.file_samples else max(block.index, index)
        yield index, block.samples
        index += block.file_samples


def surveyed_blocks(
    recording: Recording, surveyed_limit: int = SURVEYED_SAMPLES
) -> Iterator[tuple[int, Array]]:
    """Each block near the start, and its index. A full survey goes on while all is silent."""
    surveyed, may_stop = 0, surveyed_limit < SURVEYED_SAMPLES
    for index, samples in _indexed_blocks(recording):
        yield index, samples
        surveyed += len(samples)
        may_stop = may_stop or bool(np.any(samples != samples[:1]))
        if surveyed > surveyed_limit and may_stop:
            return


def loudest_excerpt(
    recording: Recording, surveyed_limit: int = SURVEYED_SAMPLES
) -> tuple[int, Array]:
    """The index of the strongest block near the start, and its samples."""
    best: tuple[float, int, Array] = (-1.0, 0, np.zeros(0, np.complex64))
    for index, samples in surveyed_blocks(recording, surveyed_limit):
        with np.errstate(all="ignore"):
            energy = float(np.nan_to_num(samples.var(), nan=1)) if len(samples) else -1
        # A few samples at the end of a file or a segment say little.
        if energy > 1.5 * best[0] and 4 * len(samples) >= len(best[2]):
            best = (energy, index, samples)
    return best[1:]


def _span_near(recording: Recording, first: int, count: int) -> tuple[int, int]:
    start, end = recording.window
    start = max(start, first - _LEAD_SAMPLES)
    return start, int(max(min(count, end - start), 1))


def _part(recording: Recording, start: int, count: int) -> Recording:
    options = replace(recording.options, start=Samples(start), duration=Samples(count))
    return recording.read_with(options)


def excerpt_samples(recording: Recording, first: int, count: int) -> Array:
    """As they are stored, from just before this index."""
    blocks = _part(recording, *_span_near(recording, first, count)).file_blocks()
    return np.concatenate([np.zeros(0, np.complex64), *(block.samples for block in blocks)])


def try_reading(recording: Recording, first: int, adjust: Adjust | None) -> Trial:
    """From just before this index, within the part of the file that was asked for."""
    return try_span(recording, *_span_near(recording, first, EXCERPT_SAMPLES), adjust)


def try_span(recording: Recording, start: int, count: int, adjust: Adjust | None) -> Trial:
    def built_in_only(recorded: Settings) -> Settings:
        """A user's functions may keep state, so they get each burst once and no trial's."""
        settings, usual = adjust(recorded) if adjust else recorded, ReceiverSettings()
        stages = usual.model_dump(include={"estimators", "data_estimator", "detector"})
        return settings.model_copy(update={"receiver": settings.receiver.model_copy(update=stages)})

    analysis = Analysis(_part(recording, start, count), built_in_only)
    bursts = [x for x in analysis if x.waveform != "unknown"]
    failed = [burst for burst in bursts if not burst.crc_ok]
    clean = [burst for burst in failed if _is_clean(burst, recording.sample_rate_hz)]
    return Trial([burst for burst in bursts if burst.crc_ok], failed, clean)


def missing_at_end(recording: Recording, samples_read: int) -> tuple[int, int] | None:
    """If the recording ends in a packet: how many samples that lacks, and how many it should have.

    Silence is added, so that the receiver reads the packet's length from its header.
    """
    from testbed.receiver import Receiver

    first, end = recording.window
    first += max(samples_read - round(_LONGEST_PACKET_SAMPLES / recording.ratio), 0)
    duration = None if end == math.inf else Samples(end - first)
    ending = recording.read_with(
        replace(recording.options, start=Samples(first), duration=duration)
    )
    tail = np.zeros(0, np.complex64)
    for block in ending.blocks():
        tail = np.append(tail[:0] if block.gap else tail[-_LONGEST_PACKET_SAMPLES:], block.samples)
    receiver = Receiver((recording.settings or Settings()).receiver_options(ending.sample_rate_hz))
    for burst in receiver.feed(np.pad(tail, (0, _LONGEST_PACKET_SAMPLES))):
        missing = burst.start + burst.sample_count - len(tail)
        if missing > 0 and burst.header_ok and burst.snr_db > _SURE_SNR_DB:
            return round(missing / recording.ratio), round(burst.sample_count / recording.ratio)
    return None
