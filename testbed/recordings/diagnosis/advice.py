"""Sentences on a recording of which some or all does not decode. Only a tested cause is named."""

import math
import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.config.choosing import Adjust
from testbed.receiver.results.wording import burst_names
from testbed.recordings.diagnosis.channels import find_channels, raster_hz
from testbed.recordings.diagnosis.cures import LAYOUT_FIELDS, Change, Cure, find_cure
from testbed.recordings.diagnosis.dsss import holds_barker_code
from testbed.recordings.diagnosis.inversion import find_inversion
from testbed.recordings.diagnosis.signs import (
    copied_part,
    describe_signal,
    occupied_band,
    sample_faults,
)
from testbed.recordings.diagnosis.skew import Skew, find_skew, is_clearly_better
from testbed.recordings.diagnosis.trials import (
    SHORTEST_BURST_SAMPLES,
    Trial,
    loudest_excerpt,
    missing_at_end,
    try_reading,
)
from testbed.recordings.options import Samples, as_arguments
from testbed.recordings.recording import Recording
from testbed.waveform.roles import BURST_KEYS, OTHERS, REFERENCE, SUBJECT

# Signed integers read as unsigned, or the reverse, are this loud, and BPSK may still decode.
_SUSPECT_POWER_DBFS = -3
# The least skew that is named leaves an EVM above this, and yet lets robust rates decode.
_SUSPECT_EVM_DB = -20
# With a skew of a sample or more, the image is nearly as strong as the signal.
_LARGE_SKEW_EVM_DB = -10

Json = dict[str, Any]


def _coverage(summary: Json) -> Json:
    """Summaries of earlier releases have none."""
    return summary.get("coverage") or {"later_wifi": 0, "clearest_start": None, "undecoded": []}


def _recognised(summary: Json) -> int:
    return sum(summary[kind]["crc_ok"] for kind in BURST_KEYS) + _coverage(summary)["later_wifi"]


def _mostly_failed(summary: Json) -> bool:
    bursts = sum(summary[kind]["bursts"] for kind in (*BURST_KEYS, "unknown"))
    return 2 * _recognised(summary) < max(bursts, 1)


def _may_be_misread(summary: Json) -> bool:
    powers = [power for kind in BURST_KEYS if (power := summary[kind]["power_dbfs"]) is not None]
    is_integer = re.search(r"\bc[su]\d", summary["format"]) is not None
    return _mostly_failed(summary) or (
        is_integer and max(powers, default=-99) > _SUSPECT_POWER_DBFS
    )


def _worst_evm_db(summary: Json) -> float:
    return max(summary[kind]["evm_db"] or -99 for kind in BURST_KEYS)


def _may_be_skewed(summary: Json) -> bool:
    """A skew shows as an IQ image or, where the receiver does not take that out, in the EVM."""
    has_poor_evm = _worst_evm_db(summary) > _SUSPECT_EVM_DB
    has_image = _coverage(summary).get("sloping_image", False)
    return _coverage(summary)["clearest_start"] is not None and (has_poor_evm or has_image)


def needs_diagnosis(summary: Json) -> bool:
    """Whether there is a reason to look. `diagnose` may still find nothing wrong."""
    return (
        _may_be_misread(summary)
        or _may_be_skewed(summary)
        or bool(_coverage(summary)["undecoded"] or _later_wifi(summary))
    )


def diagnose(
    recording: Recording,
    summary: Json,
    adjust: Adjust | None = None,
    other_arguments: Sequence[str] = (),
) -> list[str]:
    """Sentences for the user. A cure comes first, followed by the whole command that applies it.

    `adjust` is that of the Analysis, and `other_arguments` are those not about reading the file.
    """
    if not _may_be_misread(summary):
        return [
            *_partial_faults(recording, summary, adjust, other_arguments),
            *_later_wifi(summary),
        ]
    first, samples = loudest_excerpt(recording)
    if len(samples) > 1 and np.all(samples == samples[0]):
        return ["The recording is silent: its samples never change. Check the radio and its gain."]
    as_it_is = try_reading(recording, first, adjust)
    cures = [] if recording.settings else _cures(recording, first, samples, as_it_is, adjust)
    evms_db = [burst.evm_db or 0 for cure in cures for burst in cure.trial.decoded]
    if not cures or median(evms_db) > _LARGE_SKEW_EVM_DB:
        # A large skew inverts parts of the band, so robust rates may decode with I and Q swapped.
        clearest = _coverage(summary)["clearest_start"]
        skew = find_skew(recording, first if clearest is None else clearest, adjust, True)
        if skew and all(is_clearly_better(skew.trial, cure.trial) for cure in cures):
            return [_skew_sentence(skew)]
    # A cure for the loudest excerpt may be one for only a part of the recording.
    if inversions := list(_inversions(recording, summary, adjust, other_arguments)):
        return inversions
    if cures:
        return list(_advice(recording, cures, other_arguments))
    faults = list(sample_faults(samples))
    if not _mostly_failed(summary):
        return [*faults, *_later_wifi(summary)]
    if cause := _other_signal(summary, samples, recording.file_rate_hz):
        return [*cause, *faults]
    return _observations(recording, summary, samples, as_it_is, faults)


def _partial_faults(
    recording: Recording, summary: Json, adjust: Adjust | None, other_arguments: Sequence[str]
) -> list[str]:
    """Those that let most of the bursts that were found decode."""
    if _may_be_skewed(summary):
        may_be_large = _worst_evm_db(summary) > _LARGE_SKEW_EVM_DB
        if skew := find_skew(recording, _coverage(summary)["clearest_start"], adjust, may_be_large):
            return [_skew_sentence(skew)]
    return list(_inversions(recording, summary, adjust, other_arguments))


def _cures(
    recording: Recording, first: int, samples: Array, as_it_is: Trial, adjust: Adjust | None
) -> list[Cure]:
    """One, or one for each channel."""
    cure = find_cure(recording, first, samples, as_it_is, adjust)
    cures = [cure] if cure else []
    if as_it_is.decoded or (cure and LAYOUT_FIELDS & cure.change.keys()):
        return cures
    channels = find_channels(recording, first, cure.change if cure else {}, adjust)
    # What decodes as it is read, outside the loudest excerpt, needs no cure.
    is_news = any(_changes(recording, channel) for channel in channels)
    return channels if is_news and len(channels) > len(cures) else cures


def _changes(recording: Recording, cure: Cure) -> Change:
    options = recording.options
    return {name: value for name, value in cure.change.items() if value != getattr(options, name)}


def _advice(
    recording: Recording, cures: list[Cure], other_arguments: Sequence[str]
) -> Iterator[str]:
    for number, cure in enumerate(cures, 1):
        if len(cures) > 1:
            cure = cure._replace(
                cause=f"The recording holds {len(cures)} channels. Number {number}"
            )
            other_arguments = _without_outputs(other_arguments)
        yield _cure_sentence(cure)
        yield _command(recording, cure.change, other_arguments)


def _inversions(
    recording: Recording, summary: Json, adjust: Adjust | None, other_arguments: Sequence[str]
) -> Iterator[str]:
    first, last = recording.window
    rate_hz = recording.file_rate_hz
    for start, end in _coverage(summary)["undecoded"]:
        if not (found := find_inversion(recording, start, end, adjust)):
            continue
        is_first, is_last = start <= first, end >= _coverage(summary)["end"]
        spans = [(start, found.first)] * (not is_first) + [(found.end, end)] * (not is_last)
        places = " and back ".join(
            f"between samples {min(span):,} and {max(span):,} (from {min(span) / rate_hz:.6g} s)"
            for span in spans
        )
        part = "Before that" if is_first else "After that" if is_last else "In between"
        yield (
            f"The spectrum inverts {places}. {part}, {found.intact:,} burst(s) of an excerpt pass "
            f"their CRC only with {_option_words(found.change)}. To read the rest, run:"
        )
        length = (last if is_last else end) - start
        duration = None if length == math.inf else Samples(length)
        change = found.change | {"start": Samples(start) or None, "duration": duration}
        yield _command(recording, change, _without_outputs(other_arguments))


def _later_wifi(summary: Json) -> list[str]:
    """Nothing where such packets are only the neighbours of the testbed's own."""
    count, wifi = _coverage(summary)["later_wifi"], summary[OTHERS]
    if count <= summary[SUBJECT]["bursts"] + summary[REFERENCE]["bursts"]:
        return []
    return [
        f"{count:,} packet(s) are 802.11n or later, which the receiver does not decode."
        + f" Among them lie {wifi['bursts']:,} 802.11a/g packet(s), of which {wifi['crc_ok']:,} "
        "pass their CRC." * bool(wifi["bursts"])
    ]


def _skew_sentence(skew: Skew) -> str:
    late, early = ("Q", "I") if skew.samples > 0 else ("I", "Q")
    size, decoded = round(abs(skew.samples), 1), skew.trial.decoded
    return (
        f"I and Q are skewed: {late} is {size:g} sample{'s' * (size != 1)} behind {early}. With "
        f"that undone, {len(decoded):,} burst(s) of an excerpt decode, with an SNR of "
        f"{skew.trial.snr_db:.0f} dB. Align I and Q in the radio, or in the "
        "program that wrote the file."
    )


def _other_signal(summary: Json, samples: Array, rate_hz: float) -> list[str]:
    """What no option and no delay can make decode."""
    band = occupied_band(samples)
    centres_hz = [*raster_hz(rate_hz), *([band.centre * rate_hz] if band else [])]
    # This comes first, as 802.11b's preamble is a real signal, whose I and Q may be alike.
    if holds_barker_code(samples, rate_hz, centres_hz):
        return [
            "The recording holds 802.11b: a Barker code at 11 Mchip/s despreads it. The receiver "
            "decodes only OFDM, as in 802.11a/g.",
            *_later_wifi(summary),
            *_failures(summary, Trial()),
        ]
    return [copied] if (copied := copied_part(samples)) else []


def _observations(
    recording: Recording, summary: Json, samples: Array, as_it_is: Trial, faults: list[str]
) -> list[str]:
    """What was seen, where no cause was found."""
    findings = [*_later_wifi(summary), *_failures(summary, as_it_is)]
    if summary["truncated"] and (cut := missing_at_end(recording, summary["samples"])):
        findings.append(
            f"The recording ends inside a packet, which is cut off by {cut[0]:,} of its {cut[1]:,} "
            "samples. Read or record more of it."
        )
    possible = (
        summary["unknown"]["bursts"] - _coverage(summary)["later_wifi"] + summary["truncated"]
    )
    unread = [f"{possible:,} possible preamble(s) have no whole, readable packet after them."]
    if _recognised(summary):
        return [*findings, *unread * bool(possible), *faults]
    if findings:
        return [*findings, *faults]
    if summary["samples"] < SHORTEST_BURST_SAMPLES:
        return [f"{summary['samples']} samples are too few to hold a burst."]
    seen = [*faults, *describe_signal(samples, recording.file_rate_hz), *unread * bool(possible)]
    return seen if recording.settings else [*seen, _tried(recording)]


def _failures(summary: Json, trial: Trial) -> Iterator[str]:
    if trial.clean:
        yield (
            f"{len(trial.clean):,} packet(s) of an excerpt are clean, with an EVM of "
            f"{median(x.evm_db or 0 for x in trial.clean):.0f} dB, and yet their FCS is wrong. "
            "Signal generators often send packets without a valid FCS."
        )
    for kind in BURST_KEYS:
        seen, title = summary[kind], burst_names(summary, {}, "short_title")[kind]
        failed = seen["bursts"] - seen["crc_ok"]
        if failed and not (kind == OTHERS and 2 * len(trial.clean) > len(trial.failed)):
            bursts = [burst for burst in trial.failed if burst.waveform == kind]
            yield f"{failed:,} of {seen['bursts']:,} {title} burst(s) fail their CRC." + (
                f" In an excerpt, those have an SNR of {median(x.snr_db for x in bursts):.0f} dB."
                if bursts
                else ""
            )


def _tried(recording: Recording) -> str:
    tried = ["swapped I and Q", *["other sample formats"] * recording.is_raw]
    tried += ["byte offsets", "interleaved channels"] * recording.is_headerless
    return (
        f"Nothing decoded in trials of {', '.join(tried)}, and the usual rates and shifts that fit "
        "the spectrum. If you know them, give --sample-rate, --signal-rate and --shift."
    )


def _option_words(change: Change) -> str:
    def words(name: str, value: Any) -> str:
        arguments = as_arguments(name, value)
        return f"no {arguments[0]}" if value is None or value is False else " ".join(arguments)

    return " ".join(words(name, value) for name, value in change.items())


def _cure_sentence(cure: Cure) -> str:
    options = _option_words(cure.change)
    intact, clean = len(cure.trial.intact), len(cure.trial.clean)
    result = "pass their CRC" if intact else "decode cleanly, though their FCS is wrong"
    return f"{cure.cause}: with {options}, {intact or clean} burst(s) of an excerpt {result}. Run:"


def _without_outputs(arguments: Sequence[str]) -> list[str]:
    """For a command that reads one part, as it would overwrite the files of another."""
    kept, words = [], iter(arguments)
    for word in words:
        if word in ("--export", "--payload-out"):
            next(words, None)
        elif word != "--force":
            kept.append(word)
    return kept


def _command(recording: Recording, change: Change, other_arguments: Sequence[str]) -> str:
    name = str(recording.path)
    name = f"./{name}" if name.startswith("-") else name
    reading = replace(recording.options, **change).arguments()
    return shlex.join(["uwofdm", "analyze", name, *reading, *other_arguments])
