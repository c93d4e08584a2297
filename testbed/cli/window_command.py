"""`gui`."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli import options, reading
from testbed.errors import UserError

commands = typer.Typer()


@commands.command()
def gui(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", readable=False, help="A recording to step through."),
    ] = None,
    connect: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="The receiver, if it is not at the default address."
        ),
    ] = None,
    keys: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="For a receiver on another host.")
    ] = None,
    screenshot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Save a picture (.png, .svg or .pdf) and end. Needs no display."
        ),
    ] = None,
    config: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="The receiver's set-up, for its address and keys; or settings for the FILE.",
        ),
    ] = None,
    assignments: options.Set = None,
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
    residual_cfo: options.ResidualCfo = None,
    estimators: options.Estimators = None,
) -> None:
    """Open a window on a running receiver, or on a recording."""
    from testbed.config import Settings
    from testbed.config.choosing import choose_settings
    from testbed.gui import launch
    from testbed.gui.sources.file_source import FileRequest
    from testbed.recordings.options import ReadOptions

    how = reading.read_options(
        *(sample_rate, file_format, variable, channel, signal_rate, shift, swap_iq),
        *(start, duration, skip_bytes, channels),
    )
    changes = options.changes_from_options(assignments, residual_cfo, estimators)
    picture = screenshot and screenshot.expanduser()
    if file is not None:
        if connect or keys:
            raise UserError("A window shows a FILE or a receiver: leave out --connect and --keys.")
        choose_settings(config, changes)(Settings())  # so that a mistake is named here
        launch.browse(FileRequest(file, how, config, changes), picture)
        return
    if how != ReadOptions() or any(not key.strip().lower().startswith("live.") for key in changes):
        raise UserError(
            "Those options are for a FILE. A running receiver has its own settings: change them "
            "in the window."
        )
    live = options.settings_from_options(config or "loopback", assignments).live
    launch.attach(connect or live.address, keys or live.keys, picture)
