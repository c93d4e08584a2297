"""The commands that run experiments."""

import typer

from testbed.cli.paper_commands import design, paper
from testbed.cli.sweep_command import sweep

commands = typer.Typer()
for command in (sweep, paper, design):
    commands.command()(command)
