"""The commands that run experiments."""

import typer

from testbed.cli.paper_commands import design, paper

commands = typer.Typer()
for command in (paper, design):
    commands.command()(command)
