"""`uwofdm sweep`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli import options, reading
from testbed.errors import SettingError

DEFAULT_FRAMES = 200
DEFAULT_MOST_FRAMES = 100_000

_Text = str | None
Targets = Annotated[
    list[str] | None,
    typer.Option(
        "--target",
        metavar="MEASURE=RATE",
        help="The error rate at which to compare Eb/N0: fer=2%, ber=1e-3 or coded_ber=1e-5. "
        "Repeatable. Default: fer=10%.",
    ),
]


def sweep(
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="A setting and its values: snr=0:30:5 (start:stop:step) or word=zero,cazac. "
            "Repeat it for a grid of up to 10,000 points. Short keys: residual_cfo, snr, word, "
            "generator, modulation, tx_gain, backoff, and any key without its section.",
        ),
    ] = None,
    frames: Annotated[
        int | None,
        typer.Option(
            help=f"Per point. Default: {DEFAULT_FRAMES}, {DEFAULT_MOST_FRAMES:,} with --errors, or "
            "all of a recording."
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "--out", "-o", help="A folder. Default: results/sweep-ID."),
    ] = None,
    config: Annotated[
        _Text,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="A shipped set-up or a TOML file. Default: loopback, or a recording's own.",
        ),
    ] = None,
    assignments: options.Set = None,
    residual_cfo: options.ResidualCfo = None,
    estimators: options.Estimators = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1024, help="Local processes. Default: one per core.")
    ] = None,
    scheduler: Annotated[
        _Text, typer.Option(metavar="ADDRESS", help="Of a Dask cluster: tcp://HOST:8786.")
    ] = None,
    recording: Annotated[
        Path | None,
        typer.Option(metavar="FILE", readable=False, help="Vary the receiver on this file."),
    ] = None,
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
    as_json: options.Json = False,
    as_jsonl: Annotated[bool, typer.Option("--jsonl", help="Print one object per point.")] = False,
    report: Annotated[bool, typer.Option(help="Draw the figures and write the HTML file.")] = True,
    force: Annotated[
        bool, typer.Option("--force", help="Discard the sweep in the folder and start again.")
    ] = False,
    errors: Annotated[
        int | None,
        typer.Option(
            min=1, help="End a point before --frames once both waveforms have so many frame errors."
        ),
    ] = None,
    targets: Targets = None,
) -> None:
    """Measure over a grid of settings. Simulated, on radios or on a recording.

    Writes CSV, figures and an HTML report. Run the same command again to resume.
    """
    from testbed.cli.analysis import choose_settings
    from testbed.cli.sweep_view import run_and_show
    from testbed.config import Settings
    from testbed.experiments.sweep.campaign import default_folder, run_sweep
    from testbed.experiments.sweep.plan import RecordingSource, plan_sweep
    from testbed.experiments.sweep.statistics.targets import parse_targets
    from testbed.recordings import ReadOptions, open_recording

    if as_json and as_jsonl:
        raise SettingError("Choose --json or --jsonl.")
    if not vary:
        raise SettingError("Say what to vary, as in --vary snr=0:30:5 --vary word=zero,cazac.")
    how = reading.read_options(
        *(sample_rate, file_format, variable, channel, signal_rate, shift, swap_iq),
        *(start, duration, skip_bytes, channels),
    )
    if recording is not None:
        opened = open_recording(recording, how)
        changes = options.changes_from_options(assignments, residual_cfo, estimators)
        settings = choose_settings(config, changes)(opened.settings or Settings())
        plan = plan_sweep(settings, vary, frames, RecordingSource.of(opened), errors)
        notes = [f"{opened.path}: {note}" for note in opened.notes]
    elif how != ReadOptions():
        raise SettingError(
            "The options for reading a file need --recording. For a link, use --frames and "
            "--set radio.sample_rate=20M."
        )
    else:
        settings = options.settings_from_options(
            config or "loopback", assignments, residual_cfo, estimators
        )
        if frames is None:
            frames = DEFAULT_MOST_FRAMES if errors else DEFAULT_FRAMES
        plan, notes = plan_sweep(settings, vary, frames, errors=errors), []
    parse_targets(targets or (), plan.axes)  # so that a mistake is named before anything starts
    style = "json" if as_json else "jsonl" if as_jsonl else "table"
    run = partial(
        run_sweep,
        worker_count=workers,
        scheduler=scheduler,
        force=force,
        with_report=report,
        targets=targets or (),
    )
    run_and_show(run, plan, output or default_folder(plan), style, notes)
