"""Sentences on a recording that gave few bursts. A cause is named only if a trial shows it."""

import re
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from testbed.config.choosing import Adjust
from testbed.recordings.diagnosis.cures import Cure, find_cure
from testbed.recordings.diagnosis.signs import describe_signal, sample_faults
from testbed.recordings.diagnosis.trials import Trial, loudest_excerpt, missing_at_end, try_reading
from testbed.recordings.options import as_arguments
from testbed.recordings.recording import Recording

# Signed integers read as unsigned, or the reverse, are this loud, and BPSK may still decode.
_SUSPECT_POWER_DBFS = -3
_SHORTEST_BURST_SAMPLES = 480
_KINDS = {"uw": "UW", "cp": "CP", "wifi": "802.11a/g"}

Json = dict[str, Any]


def _mostly_failed(summary: Json) -> bool:
    bursts = sum(summary[kind]["bursts"] for kind in (*_KINDS, "unknown"))
    return 2 * sum(summary[kind]["crc_ok"] for kind in _KINDS) < max(bursts, 1)


def needs_diagnosis(summary: Json) -> bool:
    powers = [power for kind in _KINDS if (power := summary[kind]["power_dbfs"]) is not None]
    is_integer = re.search(r"\bc[su]\d", summary["format"]) is not None
    return _mostly_failed(summary) or (
        is_integer and max(powers, default=-99) > _SUSPECT_POWER_DBFS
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
    first, samples = loudest_excerpt(recording)
    if len(samples) > 1 and np.all(samples == samples[0]):
        return ["The recording is silent: its samples never change. Check the radio and its gain."]
    as_it_is = try_reading(recording, first, adjust)
    is_foreign = not recording.settings
    if is_foreign and (cure := find_cure(recording, first, samples, as_it_is, adjust)):
        return [_cure_sentence(cure), _command(recording, cure, other_arguments)]
    faults = list(sample_faults(samples))
    if not _mostly_failed(summary):
        return faults
    findings = list(_burst_findings(summary, as_it_is))
    if summary["truncated"] and (cut := missing_at_end(recording, summary["samples"])):
        findings.append(
            f"The recording ends inside a packet, which is cut off by {cut[0]:,} of its {cut[1]:,} "
            "samples. Read or record more of it."
        )
    if findings:
        return [*findings, *faults]
    if summary["samples"] < _SHORTEST_BURST_SAMPLES:
        return [f"{summary['samples']} samples are too few to hold a burst."]
    faults += describe_signal(samples, recording.file_rate_hz)
    if possible := summary["unknown"]["bursts"] + summary["truncated"]:
        faults.append(
            f"{possible:,} possible preamble(s) have no whole, readable packet after them."
        )
    return [*faults, _tried(recording)] if is_foreign else faults


def _burst_findings(summary: Json, trial: Trial) -> Iterator[str]:
    if trial.clean:
        yield (
            f"{len(trial.clean):,} packet(s) of an excerpt are clean, with an EVM of "
            f"{median(x.evm_db or 0 for x in trial.clean):.0f} dB, and yet their FCS is wrong. "
            "Signal generators often send packets without a valid FCS."
        )
    for kind, title in _KINDS.items():
        seen = summary[kind]
        failed = seen["bursts"] - seen["crc_ok"]
        if failed and not (kind == "wifi" and 2 * len(trial.clean) > len(trial.failed)):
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


def _cure_sentence(cure: Cure) -> str:
    def words(name: str, value: Any) -> str:
        arguments = as_arguments(name, value)
        return f"no {arguments[0]}" if value is None or value is False else " ".join(arguments)

    options = " ".join(words(name, value) for name, value in cure.change.items())
    intact, clean = len(cure.trial.intact), len(cure.trial.clean)
    result = "pass their CRC" if intact else "decode cleanly, though their FCS is wrong"
    return f"{cure.cause}: with {options}, {intact or clean} burst(s) of an excerpt {result}. Run:"


def _command(recording: Recording, cure: Cure, other_arguments: Sequence[str]) -> str:
    name = str(recording.path)
    name = f"./{name}" if name.startswith("-") else name
    reading = replace(recording.options, **cure.change).arguments()
    return shlex.join(["uwofdm", "analyze", name, *reading, *other_arguments])
