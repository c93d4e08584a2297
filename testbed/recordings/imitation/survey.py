"""The link of a recording, from its first CP bursts or other 802.11a packets."""

import cmath
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.config import Settings
from testbed.errors import UserError
from testbed.receiver import BurstRecord, Receiver, ReceiverOptions, Summary
from testbed.receiver.link.readings import IMAGES, READING
from testbed.recordings.imitation.measured import MAX_RESPONSES, ChannelEstimate, MeasuredLink
from testbed.recordings.recording import Recording
from testbed.waveform.preamble import CP_STRIDE, DFT_SIZE, PREAMBLE_SAMPLES
from testbed.waveform.roles import OTHERS, REFERENCE, SUBJECT

MAX_SAMPLES = 2**27
# In variances of its estimate: what counts as there.
_SIGNIFICANT, _LEAST_DC_BURSTS = 9, 5
_STEADY_SHARE, _LEAST_TURNS = 0.1, 0.1


class _Burst(NamedTuple):
    record: BurstRecord
    mean: complex
    """Of the payload's samples. 802.11a sends nothing there, unlike a unique word."""


def measure_link(recording: Recording) -> MeasuredLink:
    """Of at most 256 bursts, within 2²⁷ samples and before any recorded change of settings."""
    found: dict[str, list[_Burst]] = {REFERENCE: [], OTHERS: []}
    for burst in _bursts(recording):
        alike = found[burst.record.waveform]
        alike.append(burst)
        if len(alike) == MAX_RESPONSES:
            break
    # Our own bursts are of the link that is meant, whoever else was on air.
    bursts = found[REFERENCE] or found[OTHERS]
    if not bursts:
        is_whole = (recording.samples or math.inf) * recording.ratio <= MAX_SAMPLES
        raise UserError(
            f"{recording.path} has no CP-OFDM burst or other 802.11a packet that can be measured"
            f"{'' if is_whole else f' in its first {MAX_SAMPLES:,} samples'}. "
            "`uwofdm analyze` says what is likely."
        )
    records, summary = [burst.record for burst in bursts], Summary()
    summary.add(records)
    estimates = list(map(_estimate, records))
    link = MeasuredLink.from_summary(summary.to_json(), estimates, recording.sample_rate_hz)
    readings = np.frombuffer(b"".join(x.reading.tobytes() for x in records), READING)
    turns = link.cfo_hz * (records[-1].start - records[0].start) / link.sample_rate_hz
    power = float(np.mean([x.power for x in estimates]))
    dc = {"dc_dbc": _dc_dbc(np.array([burst.mean for burst in bursts]), power)}
    return replace(link, figures={**link.figures, **_images(link.figures, readings, turns), **dc})


def _bursts(recording: Recording) -> Iterator[_Burst]:
    """Every flaw is corrected, whatever the recorded run did."""
    own = (recording.settings or Settings()).receiver_options(recording.sample_rate_hz)
    receiver = Receiver(
        ReceiverOptions(
            own.sample_rate_hz,
            custom_word=own.custom_word,
            custom_generator=own.custom_generator,
            custom_numerology=own.custom_numerology,
            custom_pilots=own.custom_pilots,
        )
    )
    recent, has_bursts = np.zeros(0, np.complex64), False

    def measured(records: list[BurstRecord]) -> Iterator[_Burst]:
        for record in records:
            if (
                record.waveform != SUBJECT
                and record.reading is not None
                and record.reading["symbols"]
            ):
                burst = recent[record.start - receiver.position :][: record.sample_count]
                payload = np.nan_to_num(burst[PREAMBLE_SAMPLES + CP_STRIDE :], posinf=0, neginf=0)
                yield _Burst(record, complex(payload.mean(dtype=complex)))

    for block in recording.blocks():
        if receiver.position >= MAX_SAMPLES or (has_bursts and block.settings):
            break
        if block.gap:
            yield from measured(receiver.gap())
        pending = receiver.position - receiver.pending_from
        recent = np.concatenate([recent[max(len(recent) - pending, 0) :], block.samples])
        records = receiver.feed(block.samples)
        has_bursts |= any(record.crc_ok for record in records)
        yield from measured(records)
    yield from measured(receiver.flush())


def _estimate(record: BurstRecord) -> ChannelEstimate:
    advance = record.window_advance or 0
    turns = np.exp(-2j * np.pi * advance * np.arange(DFT_SIZE) / DFT_SIZE)
    power = 10 ** ((record.power_dbfs or 0) / 10)
    return ChannelEstimate(record.reading["response"] * turns, advance, power)


def _dc_dbc(means: Array, signal_power: float) -> float | None:
    power = abs(means.mean()) ** 2
    if len(means) < _LEAST_DC_BURSTS or power * len(means) <= _SIGNIFICANT * means.var(ddof=1):
        return None
    return min(_db(power / signal_power), 60.0)


def _db(power: float) -> float:
    return 10 * math.log10(power)


def _images(figures: Mapping[str, Any], readings: Array, cfo_turns: float) -> dict[str, Any]:
    """Levels and phases. The phase decides whether an image moves a pilot along or across itself.

    Distortion and interference can pass for an image, but with another phase in each burst.
    """
    images: dict[str, Any] = {f"{name}_db": None for name in IMAGES}
    for name, factors in zip(IMAGES, readings["image_factors"].T, strict=True):
        variances = readings[name]["variance"].astype(float)
        if figures[f"{name}_db"] is None:
            continue
        mean = complex(np.average(factors[variances > 0], weights=1 / variances[variances > 0]))
        steady, whole = abs(mean) ** 2, 10 ** (figures[f"{name}_db"] / 10)
        is_as_one = name == "image" and not (images["tx_image_db"] or images["rx_image_db"])
        source = "tx_image" if is_as_one else name
        if steady > _STEADY_SHARE * whole:
            images[f"{source}_db"] = _db(steady)
            images[f"{source}_phase_deg"] = math.degrees(cmath.phase(mean))
        # A CFO too slow to part the two within a burst still turns the receiver's between bursts.
        is_slow = abs(cfo_turns) > _LEAST_TURNS and not readings["rx_image"]["variance"].any()
        if is_as_one and is_slow and whole - steady > _STEADY_SHARE * whole:
            images["rx_image_db"] = _db(whole - steady)
    return images
