"""`generate` and `analyze`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli import options, reading
from testbed.errors import SettingError

commands = typer.Typer()

_FRAMES = 10


@commands.command()
def generate(
    path: Annotated[str, typer.Argument(metavar="PATH", help="Name of the SigMF recording.")],
    frames: Annotated[
        int | None,
        typer.Option(min=1, help="Each is a UW and a CP burst. Default: 10, or the payload's."),
    ] = None,
    config: options.Config = "loopback",
    assignments: options.Set = None,
    as_json: options.Json = False,
    force: options.Force = False,
    payload: options.Payload = None,
) -> None:
    """Write clean frames as an annotated SigMF recording."""
    import json

    from testbed.cli.analysis import progress_bar
    from testbed.recordings.generate import generate_recording
    from testbed.transfer import PayloadFile

    settings = options.settings_from_options(config, assignments)
    file = PayloadFile.of(payload) if payload else None
    frame_format = settings.waveform.frame_format()
    if file:
        file.check_frames(frame_format, frames)
    frames = frames or (file.frames_needed(frame_format) if file else _FRAMES)
    with progress_bar("Generating", frames) as progress:
        written, samples = generate_recording(path, settings, frames, force, progress, file)
    if as_json:
        print(json.dumps({"path": str(written), "frames": frames, "samples": samples}))
    count = f"{frames:,} simulated frame{'s' * (frames != 1)}"
    print(f"Wrote {count} ({samples:,} samples) to {written}", file=sys.stderr)


@commands.command()
def analyze(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            readable=False,
            help="SigMF, raw IQ, WAV, NumPy, MAT, text, or a file of GNU Radio, MATLAB, "
            "Keysight VSA, Rohde & Schwarz or SDRangel.",
        ),
    ],
    sample_rate: reading.SampleRate = None,
    file_format: reading.Format = None,
    variable: reading.Variable = None,
    channel: reading.Channel = None,
    channels: reading.Channels = None,
    skip_bytes: reading.SkipBytes = None,
    signal_rate: reading.SignalRate = None,
    shift: reading.Shift = None,
    swap_iq: reading.SwapIq = False,
    start: reading.Start = None,
    duration: reading.Duration = None,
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
        typer.Option(
            metavar="PATH", help="Per-burst results as .csv, .jsonl or .mat, or a data set as .h5."
        ),
    ] = None,
    force: options.Force = False,
    payload_out: options.PayloadOut = None,
    workers: options.Workers = None,
) -> None:
    """Run the receiver on a recording."""
    from testbed.cli.analysis import analyze_file, choose_settings
    from testbed.recordings import open_recording

    if as_json and as_jsonl:
        raise SettingError("Choose --json or --jsonl. For both, use --json --export FILE.jsonl.")
    how = reading.read_options(
        *(sample_rate, file_format, variable, channel, signal_rate, shift, swap_iq),
        *(start, duration, skip_bytes, channels),
    )
    adjust = choose_settings(
        config, options.changes_from_options(assignments, residual_cfo, estimators, workers)
    )
    output = "json" if as_json else "jsonl" if as_jsonl else "table"
    given = {"--config": config, "--residual-cfo": residual_cfo, "--estimators": estimators}
    given["--workers"] = workers
    others = [word for name, value in given.items() if value for word in (name, value)]
    others += [word for assignment in assignments or () for word in ("--set", assignment)]
    others += [f"--{output}"] * (output != "table")
    # The export that a repeated command would overwrite is the one that this run writes.
    others += ["--export", str(export), "--force"] if export else []
    payload_out = payload_out and payload_out.expanduser()
    others += ["--payload-out", str(payload_out)] if payload_out else []
    analyze_file(open_recording(file, how), adjust, output, export, force, others, payload_out)
