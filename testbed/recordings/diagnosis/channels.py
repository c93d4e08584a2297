"""The channels in a recording that decode, each with its own shift."""

from collections.abc import Iterator
from dataclasses import replace
from statistics import median

import numpy as np

from testbed.arrays import Array
from testbed.config.choosing import Adjust
from testbed.recordings.conditioning import MAX_DECIMATION
from testbed.recordings.diagnosis.cures import Change, Cure, refined_shift_hz
from testbed.recordings.diagnosis.signs import power_spectrum
from testbed.recordings.diagnosis.trials import Trial, surveyed_blocks, try_reading
from testbed.recordings.recording import Recording

_WIFI_RATE_HZ = 20e6
# The receiver acquires ±0.22 of the signal's rate, so shifts this far apart leave no offset out.
_STEP_SHARE = 1 / 4
_MOST_STEPS = 24
_BINS = 512
# What is this far below the strongest channel may be its alias.
_LEAST_POWER_SHARE = 1e-5


def raster_hz(rate_hz: float, signal_rate_hz: float = _WIFI_RATE_HZ) -> list[float]:
    """Shifts that span a recording, from its centre outwards. For Wi-Fi they are 5 MHz apart."""
    step_hz = _STEP_SHARE * signal_rate_hz
    steps = min(int(rate_hz / 2 / step_hz), _MOST_STEPS)
    return [n * step_hz for n in sorted(range(steps, -steps - 1, -1), key=abs)]


def _loudest_places(recording: Recording, bands: Array) -> tuple[Array, Array]:
    """For each row of `bands`, the index of the block with the most power there, and that power."""
    places, powers = np.zeros(len(bands), int), np.zeros(len(bands))
    for index, samples in surveyed_blocks(recording):
        if len(samples) >= _BINS:
            with np.errstate(all="ignore"):
                power = np.nan_to_num(bands @ power_spectrum(samples, _BINS), posinf=0)
            is_louder = power * len(samples) > 1.5 * powers
            places[is_louder], powers[is_louder] = index, power[is_louder] * len(samples)
    return places, powers


def _searched(
    recording: Recording, first: int, base: Change, adjust: Adjust | None
) -> Iterator[Cure]:
    """A channel may come more than once."""
    source = recording.read_with(replace(recording.options, **base))
    rate_hz, signal_rate_hz = source.file_rate_hz, source.sample_rate_hz
    shifts_hz = raster_hz(rate_hz, signal_rate_hz)
    stored = np.array(shifts_hz)[:, None] / rate_hz * (-1 if source.options.swap_iq else 1)
    distances = (np.arange(_BINS) / _BINS - stored) % 1 - 0.5
    places, powers = _loudest_places(source, abs(distances) < signal_rate_hz / rate_hz / 4)

    def shifted(shift_hz: float, place: int) -> Trial:
        other = source.read_with(replace(source.options, shift_hz=shift_hz))
        return try_reading(other, place, adjust)

    for shift_hz, loudest, power in zip(shifts_hz, places.tolist(), powers, strict=True):
        if power < _LEAST_POWER_SHARE * powers.max():
            continue
        for place in dict.fromkeys([loudest, first]):
            trial = shifted(shift_hz, place)
            # Off its centre the filter cuts a channel, so a readable SIGNAL field has to do.
            if bursts := trial.decoded or trial.failed:
                centre_hz = refined_shift_hz(source, shift_hz, bursts)
                trial = trial if centre_hz == shift_hz else shifted(centre_hz, place)
            if trial.decoded:
                cause = "is off centre" if centre_hz else "is read wrongly"
                yield Cure(f"The signal {cause}", base | {"shift_hz": centre_hz}, trial)
                break


def find_channels(
    recording: Recording, first: int, known: Change, adjust: Adjust | None
) -> list[Cure]:
    """From the lowest frequency up. `known` is a change of the rates or swap that is needed too."""
    options = replace(recording.options, **known)
    base = {name: value for name, value in known.items() if name != "shift_hz"}
    rate_hz = options.sample_rate_hz or recording.file_rate_hz
    if not (options.signal_rate_hz or known) and 1 < rate_hz / _WIFI_RATE_HZ <= MAX_DECIMATION:
        base["signal_rate_hz"] = _WIFI_RATE_HZ
    apart_hz = _STEP_SHARE / 2 * (base.get("signal_rate_hz") or options.signal_rate_hz or rate_hz)

    def is_near(cure: Cure, other: Cure) -> bool:
        distance_hz = abs(cure.change["shift_hz"] - other.change["shift_hz"])
        return min(distance_hz, rate_hz - distance_hz) < apart_hz

    def merit(cure: Cure) -> tuple[int, float]:
        return len(cure.trial.decoded), -round(median(x.evm_db or 0 for x in cure.trial.decoded))

    found = list(_searched(recording, first, base, adjust))
    if not found and not known:
        found = list(_searched(recording, first, base | {"swap_iq": not options.swap_iq}, adjust))
    channels: list[Cure] = []
    for cure in sorted(found, key=merit, reverse=True):
        if not any(is_near(cure, other) for other in channels):
            channels.append(cure)
    return sorted(channels, key=lambda cure: cure.change["shift_hz"])
