"""Gathers the commands and turns errors into messages."""

import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from testbed import __version__
from testbed.cli import (
    experiment_commands,
    file_commands,
    live_commands,
    radio_commands,
    window_command,
)
from testbed.errors import UserError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for module in (live_commands, window_command, file_commands, experiment_commands, radio_commands):
    app.add_typer(module.commands)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Compare unique-word OFDM with CP-OFDM over a radio, a recording or a simulated link."""


def run(is_interrupted: Callable[[], bool]) -> int:
    """Carry out the command line, and return the exit code."""
    logging.basicConfig(format="%(message)s")
    logging.getLogger("testbed").setLevel(logging.INFO)
    try:
        try:
            app(prog_name="uwofdm")
        finally:
            _flush_output()
    except SystemExit as ending:
        if not isinstance(ending.code, int | None):
            raise
        return ending.code or 0
    except (UserError, OSError) as error:
        if not is_interrupted():  # or the error is only how a library passed Ctrl-C on
            print(f"Error: {error}", file=sys.stderr)
        return 1
    return 0


def _flush_output() -> None:
    """Left to the interpreter's exit, a full disk would be reported as a fault of the program."""
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise UserError(f"Cannot write the standard output: {error.strerror}.") from error
