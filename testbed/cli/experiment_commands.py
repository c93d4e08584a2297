"""The commands that run experiments."""

import typer

from testbed.cli.paper_commands import design, paper
from testbed.cli.report_command import report
from testbed.cli.sweep_command import sweep

commands = typer.Typer()
for command in (sweep, report, paper, design):
    commands.command()(command)
