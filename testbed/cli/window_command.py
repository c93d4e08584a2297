"""`gui`."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli import options
from testbed.errors import UserError

commands = typer.Typer()


def _of_file(name: str, metavar: str) -> typer.models.OptionInfo:
    return typer.Option(name, metavar=metavar, help="For a FILE: see `uwofdm analyze --help`.")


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
        Path | None, typer.Option(metavar="PNG", help="Save a picture and end. Needs no display.")
    ] = None,
    config: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_FILE",
            help="The receiver's set-up, for its address and keys; or settings for the FILE.",
        ),
    ] = None,
    assignments: options.Set = None,
    sample_rate: Annotated[str | None, _of_file("--sample-rate", "HZ")] = None,
    file_format: Annotated[str | None, _of_file("--format", "NAME")] = None,
    variable: Annotated[str | None, _of_file("--variable", "NAME|I,Q")] = None,
    channel: Annotated[int | None, _of_file("--channel", "N")] = None,
    signal_rate: Annotated[str | None, _of_file("--signal-rate", "HZ")] = None,
    shift: Annotated[str | None, _of_file("--shift", "HZ")] = None,
    swap_iq: Annotated[bool, _of_file("--swap-iq", "")] = False,
    start: Annotated[str | None, _of_file("--start", "TIME")] = None,
    duration: Annotated[str | None, _of_file("--duration", "TIME")] = None,
    residual_cfo: Annotated[str | None, _of_file("--residual-cfo", "SPACINGS")] = None,
    estimators: Annotated[str | None, _of_file("--estimators", "all|A,B")] = None,
) -> None:
    """Open a window on a running receiver, or on a recording."""
    from testbed.cli.analysis import choose_settings, parsed
    from testbed.config import Settings
    from testbed.config.values import parse_hertz
    from testbed.gui import launch
    from testbed.gui.file_source import FileRequest
    from testbed.recordings.options import ReadOptions, parse_time

    rates = {"--sample-rate": sample_rate, "--signal-rate": signal_rate, "--shift": shift}
    rate_hz, signal_rate_hz, shift_hz = (parsed(*item, parse_hertz) for item in rates.items())
    times = (parsed("--start", start, parse_time), parsed("--duration", duration, parse_time))
    reading = ReadOptions(
        rate_hz, file_format, variable, channel, signal_rate_hz, shift_hz or 0.0, swap_iq, *times
    )
    changes = options.changes_from_options(assignments, residual_cfo, estimators)
    picture = screenshot and screenshot.expanduser()
    if file is not None:
        if connect or keys:
            raise UserError("A window shows a FILE or a receiver: leave out --connect and --keys.")
        choose_settings(config, changes)(Settings())  # so that a mistake is named here
        launch.browse(FileRequest(file, reading, config, changes), picture)
        return
    if reading != ReadOptions() or any(
        not key.strip().lower().startswith("live.") for key in changes
    ):
        raise UserError(
            "Those options are for a FILE. A running receiver has its own settings: change them "
            "in the window."
        )
    live = options.settings_from_options(config or "loopback", assignments).live
    launch.attach(connect or live.address, keys or live.keys, picture)
