"""`uwofdm report`."""

import json
import logging
from pathlib import Path
from typing import Annotated

import typer

from testbed.cli import options
from testbed.cli.sweep_command import Targets

log = logging.getLogger(__name__)


def report(
    folder: Annotated[Path, typer.Argument(help="Of a sweep.", readable=False)],
    targets: Targets = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "--out", "-o", help="A folder. Default: the sweep's own."),
    ] = None,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Draw a sweep's figures, gains and report again. Nothing is measured."""
    from testbed.cli.sweep_tables import print_results
    from testbed.experiments.sweep.output.folder import redraw
    from testbed.experiments.sweep.output.table import notes_of
    from testbed.experiments.sweep.running.store import REPORT_FILE

    folder = folder.parent if folder.is_file() else folder
    summary = redraw(folder, targets or (), output, force)
    if as_json:
        print(json.dumps(summary, allow_nan=False))
    else:
        print_results(summary)
    for note in notes_of(summary):
        log.warning("%s", note)
    log.info("Report: %s", (output or folder) / REPORT_FILE)
