"""Other ways to read a recording, and the one that decodes best."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from statistics import median_low
from typing import Any, NamedTuple

from testbed.arrays import Array
from testbed.config.choosing import Adjust
from testbed.errors import UserError
from testbed.receiver.results.record import BurstRecord
from testbed.recordings.diagnosis.signs import Band, occupied_band
from testbed.recordings.diagnosis.trials import (
    SURVEYED_SAMPLES,
    Trial,
    loudest_excerpt,
    try_reading,
)
from testbed.recordings.formats import RAW_FORMATS
from testbed.recordings.formats.sample_types import SampleType
from testbed.recordings.recording import Recording, open_recording

_FORMATS = (*RAW_FORMATS, "cu16", "cs16_be", "cf32_be", "cs32_be", "cf64_be")
_USUAL_RATES_HZ = (20e6, 10e6, 5e6, 4e6, 2e6, 1e6)
_USUAL_FILE_RATES_HZ = (40e6, 25e6, 30e6, 30.72e6, 50e6, 60e6, 61.44e6, 80e6, 100e6)
_OCCUPIED_SHARE = 53 / 64
# Every other sample of a signal this narrow decodes too, although the file has one channel.
_OVERSAMPLED_SHARE = 0.6
_CLEARLY_BETTER_DB, _BETTER_DB = 6, 0.5
# Of the signal's rate. At 20 MS/s: channels lie on, or midway between, multiples of 5 MHz, and two
# radios are up to 300 kHz apart.
_RASTER_SHARE, _USUAL_CFO_SHARE = 1 / 8, 0.015
LAYOUT_FIELDS = {"format", "skip_bytes", "channels", "channel"}

Change = dict[str, Any]
Guess = tuple[str, Change]


class Cure(NamedTuple):
    cause: str
    change: Change
    """Of the ReadOptions."""
    trial: Trial


def _layout_guesses(recording: Recording, band: Band | None) -> Iterator[Guess]:
    """The simplest first."""
    options = recording.options
    yield "I and Q are swapped", {"swap_iq": not options.swap_iq}
    stated = re.search(r"\bc[fsu]\d+(_be)?", recording.format)
    if not recording.is_raw or not stated:
        return
    others = [name for name in _FORMATS if name != stated[0]]
    for name in others:
        yield "The sample format is wrong", {"format": name}
    if not recording.is_headerless:
        return
    for offset in _offsets(recording, stated[0]):
        yield "The samples begin after a header", offset
    if options.channels:
        for channel in {*range(min(options.channels, 8))} - {options.channel or 0}:
            yield "The bursts are in another channel", {"channel": channel}
    elif band is None or band.width > _OVERSAMPLED_SHARE:
        for channels in (2, 4):
            for channel in range(channels):
                yield "Channels take turns in the file", {"channels": channels, "channel": channel}
    for name in filter(others.__contains__, RAW_FORMATS):
        for offset in _offsets(recording, name):
            yield "The sample format is wrong, and there is a header", {"format": name} | offset


def _offsets(recording: Recording, name: str) -> Iterator[Change]:
    """One for each way in which bytes can fall into samples. The rest of a header does no harm."""
    kind, skipped = SampleType.named(name), recording.options.skip_bytes or 0
    assert kind is not None
    # With --skip-bytes, a name or a file beside this one no longer states these.
    named = recording.options.format or SampleType.named(recording.path.suffix)
    needed: Change = {} if named else {"format": name}
    if recording.format != str(kind) and not recording.options.sample_rate_hz:
        needed["sample_rate_hz"] = recording.file_rate_hz
    for extra in range(1, kind.size):
        yield needed | {"skip_bytes": skipped + extra}


def _signal_guesses(recording: Recording, band: Band | None) -> Iterator[Guess]:
    options, rate = recording.options, recording.file_rate_hz
    swap = {"swap_iq": not options.swap_iq}
    if options.shift_hz:
        yield "The shift has the wrong sign", {"shift_hz": -options.shift_hz}
    if options.signal_rate_hz:
        yield "The signal is at the recording's own rate", {"signal_rate_hz": None}
    centre, width = (band.centre, band.width) if band else (0, _OCCUPIED_SHARE)
    centre *= -1 if options.swap_iq else 1
    shift = float(round(centre * rate, 2 - len(str(int(rate / 10))))) * (abs(centre) > width / 20)
    if shift:
        yield "The signal is off centre", {"shift_hz": shift}
        yield "The signal is off centre, and I and Q are swapped", {"shift_hz": -shift} | swap
    # The band gives the ratio of the two rates only roughly, and it has to be exact.
    ratios = [(signal / rate, {"signal_rate_hz": signal}) for signal in _USUAL_RATES_HZ]
    ratios += [(1 / n, {"signal_rate_hz": rate / n}) for n in (2, 3, 4, 5, 8, 10)]
    for true_rate in _USUAL_FILE_RATES_HZ:
        ratios.append((20e6 / true_rate, {"sample_rate_hz": true_rate, "signal_rate_hz": 20e6}))
    cause = "The signal has another rate than the recording" + " and is off centre" * bool(shift)
    for ratio, change in ratios:
        if ratio != 1 and 0.8 < ratio * _OCCUPIED_SHARE / width < 1.25:
            moved_hz = shift * change.get("sample_rate_hz", rate) / rate
            yield cause, change | ({"shift_hz": moved_hz} if shift else {})
            mirrored = {"shift_hz": -moved_hz} if shift else {}
            yield f"{cause}, and I and Q are swapped", change | mirrored | swap


def _trials(
    recording: Recording, first: int, guesses: Iterable[Guess], adjust: Adjust | None
) -> Iterator[Cure]:
    for cause, change in guesses:
        with suppress(UserError):
            options = replace(recording.options, **change)
            if LAYOUT_FIELDS & change.keys():
                other = open_recording(recording.path, options)
                # There are many offsets to try, so each gets a shorter search.
                surveyed = SURVEYED_SAMPLES // (16 if "skip_bytes" in change else 1)
                trial = try_reading(other, loudest_excerpt(other, surveyed)[0], adjust)
            else:
                trial = try_reading(recording.read_with(options), first, adjust)
            yield Cure(cause, change, trial)


def find_cure(
    recording: Recording, first: int, samples: Array, as_it_is: Trial, adjust: Adjust | None
) -> Cure | None:
    def helps(cure: Cure) -> bool:
        return cure.trial.is_better_than(as_it_is, _CLEARLY_BETTER_DB)

    band, best = occupied_band(samples), None
    # A wrong layout can decode as well, such as one that only mixes up the low bytes.
    for cure in filter(helps, _trials(recording, first, _layout_guesses(recording, band), adjust)):
        if best is None or cure.trial.is_better_than(best.trial, _BETTER_DB):
            best = cure
    signal_cures = _trials(recording, first, _signal_guesses(recording, band), adjust)
    best = best or next(filter(helps, signal_cures), None)
    if best and best.change.get("shift_hz"):
        cured = recording.read_with(replace(recording.options, **best.change))
        best.change["shift_hz"] = refined_shift_hz(
            cured, best.change["shift_hz"], best.trial.decoded
        )
    return best


def refined_shift_hz(recording: Recording, shift_hz: float, bursts: list[BurstRecord]) -> float:
    """Where the bursts lie that this shift gave: on the raster of channels, if they are near it."""
    centre_hz = shift_hz + median_low(burst.cfo_hz for burst in bursts)
    signal_rate_hz = recording.options.signal_rate_hz or recording.file_rate_hz
    step_hz, edge_hz = _RASTER_SHARE * signal_rate_hz, recording.file_rate_hz / 2
    channel_hz = round(centre_hz / step_hz) * step_hz
    is_near = abs(centre_hz - channel_hz) < _USUAL_CFO_SHARE * signal_rate_hz
    centre_hz = channel_hz if is_near else round(centre_hz, -3)
    return centre_hz - math.copysign(2 * edge_hz, centre_hz) * (abs(centre_hz) > edge_hz)
