"""Parts of a recording that decode only with I and Q exchanged, while others decode as is."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from testbed.config.choosing import Adjust
from testbed.errors import UserError
from testbed.receiver.results.record import BurstRecord
from testbed.recordings.diagnosis.cures import Change
from testbed.recordings.diagnosis.trials import EXCERPT_SAMPLES, try_span
from testbed.recordings.recording import Recording

# At 20 MS/s this is just over the interval of an access point's beacons.
_EDGE_SAMPLES = 2**21
_INNER_EXCERPTS = 6


class Inversion(NamedTuple):
    change: Change
    """Of the ReadOptions."""
    intact: int
    """How many bursts passed their CRC with that change."""
    first: int
    end: int
    """Where the first of those starts, and the last ends."""


def _excerpts(recording: Recording, start: int, end: int) -> Iterator[tuple[int, int]]:
    """The start and length of each. Together they are of bounded length."""
    inner = _INNER_EXCERPTS if recording.is_raw else 0  # other formats may be slow to seek in
    if end - start <= 2 * _EDGE_SAMPLES + inner * EXCERPT_SAMPLES:
        yield start, end - start
        return
    yield start, _EDGE_SAMPLES
    places = np.linspace(start + _EDGE_SAMPLES, end - _EDGE_SAMPLES, inner, endpoint=False)
    yield from ((int(place), EXCERPT_SAMPLES) for place in places)
    yield end - _EDGE_SAMPLES, _EDGE_SAMPLES


def find_inversion(
    recording: Recording, start: int, end: int, adjust: Adjust | None
) -> Inversion | None:
    """In a stretch in which nothing decoded."""
    options = recording.options
    changes: list[Change] = [{"swap_iq": not options.swap_iq}]
    if options.shift_hz:  # a transmitter's inversion leaves the signal where it was
        changes.append(changes[0] | {"shift_hz": -options.shift_hz})
    for change in changes:
        other = recording.read_with(replace(options, **change))
        intact: list[BurstRecord] = []
        for excerpt in _excerpts(recording, start, end):
            with suppress(UserError):  # it lies in a gap
                intact += try_span(other, *excerpt, adjust).intact
        if intact:
            last = intact[-1]
            return Inversion(change, len(intact), intact[0].start, last.start + last.sample_count)
    return None
