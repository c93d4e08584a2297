"""Why a recording gave few bursts or none. A guess is tried on an excerpt before it is offered."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.config.values import format_hertz
from testbed.errors import UserError
from testbed.receiver.record import BurstRecord
from testbed.recordings.analysis import receive
from testbed.recordings.formats import RAW_FORMATS
from testbed.recordings.options import Samples
from testbed.recordings.recording import Recording, open_recording

_EXCERPT_SAMPLES = 2**19
_SURVEYED_SAMPLES = 2**24
_FORMATS = (*RAW_FORMATS, "cu16", "cs16_be", "cf32_be", "cs32_be", "cf64_be")
_USUAL_RATES_HZ = (20e6, 10e6, 5e6, 4e6, 2e6, 1e6)
_USUAL_FILE_RATES_HZ = (40e6, 25e6, 30e6, 30.72e6, 50e6, 60e6, 61.44e6, 80e6, 100e6)
_OCCUPIED_SHARE = 53 / 64
_CLIPPED_SHARE = 0.01
_SPECTRUM_BINS = 512
# Signed integers read as unsigned, or the reverse, are this loud, and BPSK may still decode.
_SUSPECT_POWER_DBFS = -3
_CLEARLY_BETTER_DB = 6
_KINDS = ("uw", "cp", "wifi")

Change = dict[str, Any]


def _mostly_failed(summary: dict[str, Any]) -> bool:
    bursts = sum(summary[kind]["bursts"] for kind in (*_KINDS, "unknown"))
    return 2 * sum(summary[kind]["crc_ok"] for kind in _KINDS) < max(bursts, 1)


def needs_diagnosis(summary: dict[str, Any]) -> bool:
    powers = [power for kind in _KINDS if (power := summary[kind]["power_dbfs"]) is not None]
    is_integer = re.search(r"\bc[su]\d", summary["format"]) is not None
    return _mostly_failed(summary) or (
        is_integer and max(powers, default=-99) > _SUSPECT_POWER_DBFS
    )


def diagnose(recording: Recording, summary: dict[str, Any]) -> list[str]:
    """Sentences for the user, the likeliest cause first."""
    first, samples = _loudest_excerpt(recording)
    finite = samples[np.isfinite(samples)].astype(complex)
    is_silent = len(finite) == len(samples) and not np.any(finite != finite[:1])
    if is_silent and len(samples) > 1:
        return ["The recording is silent: its samples never change. Check the radio and its gain."]
    findings = list(_signal_faults(samples, finite))
    if not recording.settings and (cure := _find_cure(recording, first, finite)):
        return [cure]
    if not _mostly_failed(summary):
        return findings
    if any(summary[kind]["bursts"] for kind in _KINDS):
        return [*findings, "Most bursts fail their CRC: the signal is too weak or distorted."]
    if summary["samples"] < 480:
        return [f"{summary['samples']} samples are too few to hold a burst."]
    if not findings and _occupied_band(finite) is None:
        findings.append(
            "The spectrum is flat, as of noise or silence: check that the transmitter was on, and "
            "the frequency, gain and cables."
        )
    return [
        *findings,
        "Other causes: a wrong --format, swapped I and Q (--swap-iq), a wrong --sample-rate or "
        "--signal-rate, or a signal off centre (--shift).",
    ]


def _loudest_excerpt(recording: Recording) -> tuple[int, Array]:
    """The strongest block near the start, and its index."""
    best: tuple[float, int, Array] = (-1.0, 0, np.zeros(0, np.complex64))
    index = surveyed = 0
    for block in recording.file_blocks():
        index = index if block.file_samples else max(block.index, index)
        with np.errstate(all="ignore"):
            energy = float(np.nan_to_num(block.samples.var(), nan=1)) if len(block.samples) else -1
        if energy > 1.5 * best[0]:
            best = (energy, index, block.samples)
        index, surveyed = index + block.file_samples, surveyed + block.file_samples
        if surveyed > _SURVEYED_SAMPLES and best[0] > 0:
            break
    return best[1:]


def _signal_faults(samples: Array, finite: Array) -> Iterator[str]:
    if len(finite) < 0.999 * len(samples):
        yield "Many samples are not finite numbers: the --format is probably wrong."
    parts = np.abs(finite.view(float))
    if len(finite) < 100:
        return
    if len(np.unique(finite.real)) == 1 or len(np.unique(finite.imag)) == 1:
        yield "I or Q never changes: the signal is real, or the --format is wrong."
    elif len(np.unique(parts)) < 5 and parts.max() < 0.05:
        yield "The recording is nearly silent, using only its lowest bits: raise the gain."
    elif (share := np.mean(parts >= 0.99 * parts.max())) > _CLIPPED_SHARE:
        yield f"{share:.0%} of the values are at the peak: the signal is clipping. Lower the gain."


def _occupied_band(samples: Array) -> tuple[float, float] | None:
    """Centre and width, in cycles per sample, of what stands out from the noise."""
    from scipy.ndimage import median_filter

    rows = samples[: len(samples) // _SPECTRUM_BINS * _SPECTRUM_BINS].reshape(-1, _SPECTRUM_BINS)
    if len(rows) < 8:
        return None
    spectra = np.fft.fft((rows - rows.mean()) * np.hanning(_SPECTRUM_BINS))
    power = np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=0))
    power = median_filter(power, 7, mode="wrap")
    floor, peak = np.percentile(power, 3), power.max()
    if not peak > 4 * floor:
        return None
    occupied = np.flatnonzero(power > max(np.sqrt(floor * peak), peak / 40))
    low, high = occupied[0] - 0.5, occupied[-1] + 0.5
    return (low + high) / 2 / _SPECTRUM_BINS - 0.5, (high - low) / _SPECTRUM_BINS


def _guesses(recording: Recording, samples: Array) -> Iterator[tuple[str, Change]]:
    options, rate = recording.options, recording.file_rate_hz
    swap = {"swap_iq": not options.swap_iq}
    yield "I and Q are swapped", swap
    for name in _FORMATS * recording.is_raw:
        yield "The sample format is wrong", {"format": name}
    if options.shift_hz:
        yield "The shift has the wrong sign", {"shift_hz": -options.shift_hz}
    if options.signal_rate_hz:
        yield "The signal is at the recording's own rate", {"signal_rate_hz": None}
    centre, width = _occupied_band(samples) or (0, _OCCUPIED_SHARE)
    centre *= -1 if options.swap_iq else 1
    shift = float(round(centre * rate, 2 - len(str(int(rate / 10))))) * (abs(centre) > width / 20)
    if shift:
        yield "The signal is off centre", {"shift_hz": shift}
    # The band gives the ratio of the two rates only roughly, and it has to be exact.
    ratios = [(signal / rate, {"signal_rate_hz": signal}) for signal in _USUAL_RATES_HZ]
    ratios += [(1 / n, {"signal_rate_hz": rate / n}) for n in (2, 3, 4, 5, 8, 10)]
    for true_rate in _USUAL_FILE_RATES_HZ:
        ratios.append((20e6 / true_rate, {"sample_rate_hz": true_rate, "signal_rate_hz": 20e6}))
    for ratio, change in ratios:
        if ratio != 1 and 0.8 < ratio * _OCCUPIED_SHARE / width < 1.25:
            scale = change.get("sample_rate_hz", rate) / rate
            change = change | ({"shift_hz": shift * scale} if shift else {})
            cause = "The signal has another rate than the recording" + " and is off centre" * bool(
                shift
            )
            yield cause, change
            yield f"{cause}, and I and Q are swapped", change | swap | _mirrored(change)


def _mirrored(change: Change) -> Change:
    return {"shift_hz": -change["shift_hz"]} if "shift_hz" in change else {}


def _decoded(recording: Recording, first: int, change: Change) -> list[BurstRecord]:
    """The bursts with a correct CRC in an excerpt, when the file is read with this change."""
    with suppress(UserError):
        options = replace(recording.options, **change)
        if "format" in change:
            first, _ = _loudest_excerpt(open_recording(recording.path, options))
        options = replace(options, start=Samples(first), duration=Samples(_EXCERPT_SAMPLES))
        return [burst for burst in receive(open_recording(recording.path, options)) if burst.crc_ok]
    return []


def _is_better(bursts: list[BurstRecord], before: list[BurstRecord]) -> bool:
    if not bursts or not before:
        return bool(bursts)
    snr_db, earlier_snr_db = (median(burst.snr_db for burst in x) for x in (bursts, before))
    return len(bursts) > 1.5 * len(before) or snr_db > earlier_snr_db + _CLEARLY_BETTER_DB


def _find_cure(recording: Recording, first: int, samples: Array) -> str | None:
    before = _decoded(recording, first, {})
    for cause, change in _guesses(recording, samples):
        if _is_better(bursts := _decoded(recording, first, change), before):
            if change.get("shift_hz"):
                left_hz = median(burst.cfo_hz for burst in bursts)
                change = change | {"shift_hz": round(change["shift_hz"] + left_hz, -3)}
            advice = " ".join(_as_option(name, value) for name, value in change.items())
            return f"{cause}: with {advice}, {len(bursts)} burst(s) of an excerpt pass their CRC."
    return None


def _as_option(name: str, value: Any) -> str:
    option = "--" + name.removesuffix("_hz").replace("_", "-")
    if not value:
        return f"no {option}"
    if value is True:
        return option
    return f"{option} {value if isinstance(value, str) else format_hertz(value)}"
