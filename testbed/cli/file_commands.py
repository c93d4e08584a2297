"""`generate` and `analyze`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli import options
from testbed.errors import SettingError

commands = typer.Typer()

_READING = "How to read the file"


def _text(name: str, metavar: str, meaning: str) -> typer.models.OptionInfo:
    return typer.Option(name, metavar=metavar, help=meaning, rich_help_panel=_READING)


@commands.command()
def generate(
    path: Annotated[str, typer.Argument(metavar="PATH", help="Name of the SigMF recording.")],
    frames: Annotated[int, typer.Option(min=1, help="Each is a UW and a CP burst.")] = 10,
    config: options.Config = "loopback",
    assignments: options.Set = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Write clean frames as an annotated SigMF recording."""
    import json

    from testbed.cli.analysis import progress_bar
    from testbed.recordings.generate import generate_recording

    settings = options.settings_from_options(config, assignments)
    with progress_bar("Generating", frames) as progress:
        written, samples = generate_recording(path, settings, frames, force, progress)
    if as_json:
        print(json.dumps({"path": str(written), "frames": frames, "samples": samples}))
    print(f"Wrote {frames:,} simulated frames ({samples:,} samples) to {written}", file=sys.stderr)


@commands.command()
def analyze(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE", readable=False, help="SigMF, raw IQ, WAV, NumPy, MAT or text."
        ),
    ],
    sample_rate: Annotated[
        str | None, _text("--sample-rate", "HZ", "Of the file, such as 20M, if it does not say.")
    ] = None,
    file_format: Annotated[
        str | None,
        _text("--format", "NAME", "cf32, cf64, cs32, cs16, cs8, cu8 (_be for big-endian), text."),
    ] = None,
    variable: Annotated[
        str | None,
        _text("--variable", "NAME|I,Q", "The array, the columns, or the recording in an archive."),
    ] = None,
    channel: Annotated[int | None, _text("--channel", "N", "One of several, from 0.")] = None,
    signal_rate: Annotated[
        str | None, _text("--signal-rate", "HZ", "The transmitter's rate, if not the file's.")
    ] = None,
    shift: Annotated[
        str | None, _text("--shift", "HZ", "How far the signal lies above the file's centre.")
    ] = None,
    swap_iq: Annotated[bool, _text("--swap-iq", "", "Exchange I and Q.")] = False,
    start: Annotated[
        str | None, _text("--start", "TIME", "Seconds to skip, or 20ms, or 4000samples.")
    ] = None,
    duration: Annotated[str | None, _text("--duration", "TIME", "How much to read.")] = None,
    config: Annotated[
        str | None,
        typer.Option(metavar="NAME_OR_FILE", help="Settings in place of the recording's own."),
    ] = None,
    assignments: options.Set = None,
    residual_cfo: options.ResidualCfo = None,
    estimators: options.Estimators = None,
    as_json: options.Json = False,
    as_jsonl: options.Jsonl = False,
    export: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Save every burst's results as .csv, .jsonl or .mat."),
    ] = None,
    force: options.Force = False,
) -> None:
    """Run the receiver on a recording."""
    from testbed.cli.analysis import analyze_file, choose_settings, parsed
    from testbed.config.values import parse_hertz
    from testbed.recordings import ReadOptions, open_recording
    from testbed.recordings.options import parse_time

    if as_json and as_jsonl:
        raise SettingError("Choose --json or --jsonl. For both, use --json --export FILE.jsonl.")
    reading = ReadOptions(
        sample_rate_hz=parsed("--sample-rate", sample_rate, parse_hertz),
        format=file_format,
        variable=variable,
        channel=channel,
        signal_rate_hz=parsed("--signal-rate", signal_rate, parse_hertz),
        shift_hz=parsed("--shift", shift, parse_hertz) or 0.0,
        swap_iq=swap_iq,
        start=parsed("--start", start, parse_time),
        duration=parsed("--duration", duration, parse_time),
    )
    adjust = choose_settings(
        config, options.changes_from_options(assignments, residual_cfo, estimators)
    )
    output = "json" if as_json else "jsonl" if as_jsonl else "table"
    analyze_file(open_recording(file, reading), adjust, output, export, force)
