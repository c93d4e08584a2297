"""A live run in the terminal: a table that updates in place, or plain lines into a file."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from testbed.cli.summary_table import brief_table, summary_table
from testbed.receiver.results.disturbed_text import disturbed_counts
from testbed.receiver.results.wording import burst_names
from testbed.waveform.roles import ROLES

_LINE_INTERVAL_S = 2.0
_WHOLE_TABLE_LINES = 48
_COUNTERS = {
    "overflows": "overflows",
    "shed_buffers": "shed buffers",
    "underflows": "underflows",
    "reconnects": "reconnections",
    "clipped_samples": "clipped samples",
    "truncated": "cut bursts",
    "dropped_messages": "dropped messages",
}


def printable(text: str) -> str:
    """A device or a peer may have chosen the text, so it gets no control of the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def _source_line(status: dict[str, Any]) -> str:
    radio = status["radios"]["rx"]
    name = "Simulated link" if radio["simulated"] else f"{radio['hardware']} ({radio['mode']})"
    return (
        f"{name}, {radio['frequency_hz'] / 1e6:.10g} MHz, "
        f"{radio['sample_rate_hz'] / 1e6:.9g} MS/s, {status['elapsed_s']:.1f} s"
    )


def _footnotes(status: dict[str, Any], counters: dict[str, Any]) -> Iterator[str]:
    if counts := [
        f"{label} {counters[key]:,}" for key, label in _COUNTERS.items() if counters[key]
    ]:
        yield ", ".join(counts).capitalize()
    if recorder := status["recorder"]:
        yield f"Recorded {recorder['samples']:,} samples in {recorder['path']}"
    yield from status["warnings"]


def final_table(result: dict[str, Any]) -> RenderableType:
    heading = _source_line(result)
    if result["epoch"]:
        heading += "; statistics since the last change"
    notes = (Text(printable(note)) for note in _footnotes(result, result))
    return Group(
        Text(printable(heading), "bold"),
        summary_table(result, settings=result.get("settings")),
        *notes,
    )


def live_table(status: dict[str, Any], is_brief: bool = False) -> RenderableType:
    heading = Text(printable(f"{_source_line(status)}: {status['state']}"), "bold")
    notes = filter(None, [status["advice"], *_footnotes(status, status["counters"])])
    lines = [Text(printable(note), "yellow") for note in notes]
    lines += map(Text, _payload_progress(status))
    summary, settings = status["summary"], status.get("settings")
    table = brief_table(summary, settings) if is_brief else summary_table(summary, True, settings)
    return Group(heading, *lines, table)


def _payload_progress(status: dict[str, Any]) -> Iterator[str]:
    if payload := status.get("payload"):
        whole = "" if payload["file_bytes"] is None else f" of {payload['file_bytes']:,}"
        yield f"Payload {payload['received_bytes']:,}{whole} bytes"


def progress_line(status: dict[str, Any]) -> str:
    parts = [f"{status['elapsed_s']:6.1f} s", status["state"]]
    names = burst_names(status["summary"], status.get("settings") or {}, "short_title")
    for name in ROLES:
        waveform = status["summary"][name]
        part = f"{names[name]} {waveform['crc_ok']}/{waveform['bursts']} correct"
        if errors := list(waveform["cpe_mae_rad"].items()):
            part += f", CPE error {errors[-1][1] * 1e3:.1f} mrad ({errors[-1][0]})"
        parts.append(part)
    if disturbed := disturbed_counts(status["summary"]):
        parts.append(f"disturbed: {disturbed}")
    counters = status["counters"]
    parts += [f"{label} {counters[key]}" for key, label in _COUNTERS.items() if counters[key]]
    return " | ".join([*parts, *_payload_progress(status)])


class TerminalView:
    """Writes to standard error only. A terminal that has gone away does not stop the run."""

    def __init__(self, stdout_streams: bool) -> None:
        self._console = Console(stderr=True, highlight=False)
        shared = stdout_streams and sys.stdout.isatty()
        self._in_place = sys.stderr.isatty() and self._console.is_interactive and not shared
        self._live: Live | None = None
        self._line_at = -math.inf

    def message(self, text: str) -> None:
        with suppress(OSError):
            if self._live is not None:
                self._console.print(Text(printable(text)))
            else:
                print(printable(text), file=sys.stderr, flush=True)

    def status(self, status: dict[str, Any]) -> None:
        if self._in_place:
            with suppress(OSError):
                self._draw(live_table(status, self._console.height < _WHOLE_TABLE_LINES))
        elif status["state"] != "starting" and time.monotonic() - self._line_at > _LINE_INTERVAL_S:
            self._line_at = time.monotonic()
            self.message(progress_line(status))

    def _draw(self, table: RenderableType) -> None:
        if self._live is None:
            self._live = Live(
                console=self._console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._live.start()
            self._console.show_cursor()  # or SIGKILL would leave it hidden
        self._live.update(table, refresh=True)

    def close(self) -> None:
        if self._live is not None:
            with suppress(OSError):
                self._live.stop()
