"""What `analyze` does once its options are read."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import Progress
from rich.text import Text

from testbed.cli.payload_outcome import conclude_payload
from testbed.cli.summary_table import summary_table
from testbed.config import Settings
from testbed.config.choosing import Adjust, choose_settings
from testbed.config.values import format_hertz
from testbed.errors import UserError
from testbed.recordings import Analysis, Recording
from testbed.recordings.diagnosis import diagnose, needs_diagnosis
from testbed.recordings.export import ResultsWriter, json_lines
from testbed.recordings.names import sigmf_paths
from testbed.transfer.collecting import PayloadWriter, check_payload_path
from testbed.waveform.roles import BURST_KEYS

__all__ = ["analyze_file", "choose_settings", "progress_bar"]

log = logging.getLogger(__name__)

_REDRAW_S = 0.1


@contextmanager
def progress_bar(
    label: str, total: int | None, shown: bool = True
) -> Iterator[Callable[[int], None]]:
    """On standard error, and only if that is a terminal."""
    console = Console(stderr=True)
    hidden = not (shown and console.is_terminal)
    # A thread that redraws the bar would rule out forking the workers.
    with Progress(
        console=console, auto_refresh=False, transient=True, disable=hidden, redirect_stdout=False
    ) as bar:
        task, drawn_s = bar.add_task(label, total=total), time.monotonic()

        def show(done: int) -> None:
            nonlocal drawn_s
            if time.monotonic() - drawn_s >= _REDRAW_S:
                bar.update(task, completed=done, refresh=True)
                drawn_s = time.monotonic()

        yield show


def analyze_file(
    recording: Recording,
    adjust: Adjust,
    output: str,
    export: Path | None,
    force: bool,
    other_arguments: Sequence[str] = (),
    payload_out: Path | None = None,
) -> None:
    """`output` is `table`, `json` or `jsonl`. Advice repeats the other arguments in its command."""
    for note in recording.notes:
        log.warning("%s: %s", recording.path, note)
    if export and export.exists() and export.samefile(recording.path):
        raise UserError(f"--export {export} is the recording itself: choose another name.")
    if payload_out:
        check_payload_path(payload_out, force, export, recording.path, *sigmf_paths(recording.path))
    with ExitStack() as stack:
        payload = stack.enter_context(PayloadWriter(payload_out, force)) if payload_out else None
        # Lines of results on the same terminal would tear the bar.
        shown = not (output == "jsonl" and sys.stdout.isatty())
        writer = stack.enter_context(ResultsWriter(export, force)) if export else None
        analysis = Analysis(recording, adjust, keep_arrays=bool(writer and writer.needs_arrays))
        if recording.is_live:
            _announce_recorded_settings(recording, analysis.settings)
        progress = stack.enter_context(
            progress_bar("Analysing", recording.estimated_samples, shown)
        )
        for records in analysis.batches():
            if writer:
                writer.origin = analysis.origin
                writer.write(records)
            if payload:
                with suppress(UserError):  # Its report has the error, and what is missing.
                    payload.write(records)
            if output == "jsonl":
                _print_lines(json_lines(records))
            progress(analysis.summary.samples)

    summary = analysis.to_json()
    summary["diagnosis"] = []
    if payload:
        summary["payload"] = payload.report.to_json()
    if needs_diagnosis(summary):
        summary["diagnosis"] = diagnose(recording, summary, adjust, other_arguments)
    found = any(summary[kind]["bursts"] for kind in BURST_KEYS)
    if output == "json":
        print(json.dumps(summary, allow_nan=False))
    elif output == "table":
        _print_summary(summary, found)
    sys.stdout.flush()
    if summary["periods"]:
        log.warning(
            "The run had %d epoch(s) of settings. The summary mixes all bursts; --json has one "
            "for each epoch under `periods`.",
            len(summary["periods"]),
        )
    if summary["periods"] and recording.predates_epochs:
        log.warning(
            "This recording is of an earlier release, and marks a change of the transmitter when "
            "it was asked for. A period may therefore begin with bursts from before its change."
        )
    if not found:
        log.warning("No burst was found.")
    for line in (*analysis.burst_notes, *summary["diagnosis"]):
        log.warning("%s", line)
    if payload:
        conclude_payload(payload.report)


def _print_lines(lines: bytes) -> None:
    try:
        sys.stdout.buffer.write(lines)
    except BrokenPipeError:
        raise  # The reader has had enough, which is no fault.
    except OSError as error:
        raise UserError(f"Cannot write the standard output: {error.strerror}.") from error


def _announce_recorded_settings(recording: Recording, settings: Settings) -> None:
    receiver = settings.receiver
    is_same = recording.settings is not None and recording.settings.receiver == receiver
    log.info(
        "Using the receiver settings of the recorded run%s: residual CFO %s, estimators %s.",
        "" if is_same else ", overridden by your options",
        receiver.residual_cfo,
        ",".join(receiver.estimators),
    )


def _print_summary(summary: dict[str, Any], found: bool) -> None:
    rate_hz, samples = summary["file_sample_rate_hz"], summary["samples"]
    facts = [
        summary["format"],
        f"{samples:,} samples at {format_hertz(rate_hz)}S/s",
        f"{samples / rate_hz:.4g} s",
    ]
    if summary["frequency_hz"]:
        facts.append(f"{format_hertz(summary['frequency_hz'])}Hz")
    facts += [f"{summary[key]:,} {key}" for key in ("gaps", "truncated") if summary[key]]
    name = summary["file"].encode(errors="replace").decode()
    console = Console()
    console.print(Text(name + " (simulated)" * summary["simulated"], "bold"), soft_wrap=True)
    console.print(Text(", ".join(facts)))
    if found:
        console.print("", summary_table(summary))
