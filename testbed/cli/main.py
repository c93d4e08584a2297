"""The entry point: gathers the commands and turns errors into messages."""

import logging
import os
import sys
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


def main() -> None:
    # The matrices are small: BLAS threads would only spin. Child processes inherit this.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("testbed").setLevel(logging.INFO)
    try:
        app(prog_name="uwofdm")
    except (UserError, OSError) as error:
        sys.exit(f"Error: {error}")
