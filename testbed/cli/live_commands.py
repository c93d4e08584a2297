"""`run`, `tx`, `rx` and `keys`."""

import json
import logging
import os
import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.cli import options
from testbed.errors import UserError

if TYPE_CHECKING:
    from testbed.config import Settings

log = logging.getLogger(__name__)
commands = typer.Typer()

Frames = Annotated[
    int | None, typer.Option("--frames", metavar="N", min=1, help="Stop after this many frames.")
]
Duration = Annotated[
    float | None, typer.Option("--duration", metavar="SECONDS", help="Stop after this long.")
]
Record = Annotated[
    Path | None, typer.Option("--record", metavar="PATH", help="Record the samples as SigMF.")
]
RecordBursts = Annotated[
    bool, typer.Option("--record-bursts", help="With --record: leave out what lies between bursts.")
]
Export = Annotated[
    Path | None,
    typer.Option(
        "--export",
        metavar="PATH",
        help="Per-burst results as .csv, .jsonl or .mat, or a data set as .h5.",
    ),
]
AutoGain = Annotated[
    bool, typer.Option("--auto-gain", help="Search for a good RX gain before measuring.")
]
Listen = Annotated[
    str | None,
    typer.Option("--listen", metavar="HOST:PORT", help="Where windows and `tx` find the receiver."),
]
Keys = Annotated[
    Path | None,
    typer.Option("--keys", metavar="FOLDER", help="From `uwofdm keys`; needed between hosts."),
]


@commands.command()
def run(
    config: options.Config = "loopback",
    assignments: options.Set = None,
    residual_cfo: options.ResidualCfo = None,
    estimators: options.Estimators = None,
    headless: Annotated[bool, typer.Option("--headless", help="Open no window.")] = False,
    frames: Frames = None,
    duration: Duration = None,
    auto_gain: AutoGain = False,
    record: Record = None,
    record_bursts: RecordBursts = False,
    export: Export = None,
    force: options.Force = False,
    screenshot: Annotated[
        Path | None,
        typer.Option(
            "--screenshot", metavar="FILE", help="Save the window as .png, .svg or .pdf, and end."
        ),
    ] = None,
    listen: Listen = None,
    keys: Keys = None,
    as_json: options.Json = False,
    jsonl: options.Jsonl = False,
    payload: options.Payload = None,
    payload_out: options.PayloadOut = None,
    workers: options.Workers = None,
) -> None:
    """Run transmitter, receiver and window together."""
    from testbed.live.supervision.window_process import has_display

    settings = options.settings_from_options(config, assignments, residual_cfo, estimators, workers)
    window = not headless and has_display()
    if not (window or headless or screenshot):
        log.info("There is no usable display, so the results are shown here.")
    _execute(
        _addressed(settings, listen, keys),
        as_json,
        frames=frames,
        duration_s=duration,
        auto_gain=auto_gain,
        jsonl=jsonl,
        record=record,
        record_bursts=record_bursts,
        export=export,
        force=force,
        window=window,
        screenshot=screenshot,
        payload=payload,
        payload_out=payload_out,
    )


@commands.command()
def tx(
    config: options.Config = "loopback",
    assignments: options.Set = None,
    frames: Frames = None,
    duration: Duration = None,
    connect: Annotated[
        str | None,
        typer.Option("--connect", metavar="HOST:PORT", help="The receiver that may control it."),
    ] = None,
    keys: Keys = None,
    as_json: options.Json = False,
    payload: options.Payload = None,
) -> None:
    """Run the transmitter alone."""
    settings = _addressed(options.settings_from_options(config, assignments), connect, keys)
    _execute(settings, as_json, receive=False, frames=frames, duration_s=duration, payload=payload)


@commands.command()
def rx(
    config: options.Config = "loopback",
    assignments: options.Set = None,
    residual_cfo: options.ResidualCfo = None,
    estimators: options.Estimators = None,
    frames: Frames = None,
    duration: Duration = None,
    auto_gain: AutoGain = False,
    record: Record = None,
    record_bursts: RecordBursts = False,
    export: Export = None,
    force: options.Force = False,
    listen: Listen = None,
    keys: Keys = None,
    as_json: options.Json = False,
    jsonl: options.Jsonl = False,
    headless: Annotated[bool, typer.Option("--headless", hidden=True)] = True,
    payload_out: options.PayloadOut = None,
    workers: options.Workers = None,
) -> None:
    """Run the receiver alone. `uwofdm gui` attaches a window to it."""
    settings = options.settings_from_options(config, assignments, residual_cfo, estimators, workers)
    _execute(
        _addressed(settings, listen, keys),
        as_json,
        transmit=False,
        frames=frames,
        duration_s=duration,
        auto_gain=auto_gain,
        jsonl=jsonl,
        record=record,
        record_bursts=record_bursts,
        export=export,
        force=force,
        payload_out=payload_out,
    )


@commands.command("keys")
def make_keys(
    folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path("keys"),
    force: options.Force = False,
) -> None:
    """Make the keys for a window or transmitter on another host."""
    from testbed.live.wire import keys

    keys.make_keys(folder.expanduser(), force)
    print(
        f"Made keys in {folder}. Copy server.key and client.key_secret from there to a folder on "
        "each other host. Then:\n"
        f"  here:   uwofdm rx --listen 0.0.0.0 --keys {folder}\n"
        "  there:  uwofdm gui --connect HOST --keys FOLDER   (or uwofdm tx)"
    )


def _addressed(settings: "Settings", address: str | None, keys: Path | None) -> "Settings":
    from testbed.config import with_changes

    given = {"live.address": address, "live.keys": keys and keys.expanduser().absolute()}
    return with_changes(settings, {key: str(x) for key, x in given.items() if x is not None})


def _execute(
    settings: "Settings",
    as_json: bool,
    payload: Path | None = None,
    payload_out: Path | None = None,
    **choices: Any,
) -> None:
    from testbed.cli.live_table import TerminalView, printable
    from testbed.cli.payload_outcome import conclude_payload
    from testbed.live.plan import Plan
    from testbed.live.supervision.supervisor import supervise
    from testbed.transfer import PayloadFile
    from testbed.transfer.report import PayloadReport

    choices["payload"] = payload and PayloadFile.of(payload)
    choices["payload_out"] = payload_out and payload_out.expanduser()
    plan = Plan(settings, **choices)
    with closing(TerminalView(plan.jsonl)) as view:
        outcome = supervise(plan, view)
    result = outcome.result
    if result is not None and (not outcome.error or _is_worth_printing(result, as_json)):
        try:
            _print_result(result, as_json, plan.jsonl)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    recorder = (result or {}).get("recorder") or {}
    error = outcome.error or (
        recorder.get("error") and f"The recording failed. {recorder['error']}"
    )
    if result and "payload" in result:
        conclude_payload(PayloadReport(**result["payload"]), error or "")
    if error:
        raise UserError(printable(error))
    if outcome.signal and plan.limited:  # without a limit, a signal is how a run ends
        raise typer.Exit(128 + outcome.signal)


def _is_worth_printing(result: dict[str, Any], as_json: bool) -> bool:
    """After an error, an empty table would only hide the message."""
    from testbed.waveform.roles import BURST_KEYS

    has_bursts = any(result.get(name, {}).get("bursts") for name in BURST_KEYS)
    return bool(result.get("samples")) and (as_json or has_bursts)


def _print_result(result: dict[str, Any], as_json: bool, jsonl: bool) -> None:
    from rich.console import Console

    from testbed.cli.live_table import final_table

    if as_json:
        print(json.dumps(result, allow_nan=False), flush=True)
    elif "samples" in result:
        Console(stderr=jsonl, highlight=False).print(final_table(result))
    elif result["frames"] is not None:
        print(f"Sent {result['frames']:,} frames, with {result['underflows']:,} underflows.")
