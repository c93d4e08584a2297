"""Options that several commands share. Nothing heavy is imported until a command runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from testbed.errors import SettingError

if TYPE_CHECKING:
    from testbed.config import Settings

Config = Annotated[
    str, typer.Option("--config", metavar="NAME_OR_FILE", help="A shipped set-up or a TOML file.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a setting. Repeatable."),
]
ResidualCfo = Annotated[
    str | None,
    typer.Option(
        "--residual-cfo",
        metavar="SPACINGS",
        help="Offset left in the payload for the estimators, or 'natural' for the link's own.",
    ),
]
Estimators = Annotated[
    str | None,
    typer.Option(
        "--estimators",
        metavar="all|A,B",
        help="Any of pilot, compensated, redundancy, decision and FILE.py:FUNCTION.",
    ),
]
Workers = Annotated[
    str | None,
    typer.Option("--workers", metavar="N", help="Cores for the receiver: a number, or auto."),
]
Payload = Annotated[
    Path | None,
    typer.Option(
        "--payload",
        metavar="FILE",
        readable=False,
        help="Send this file. --frames then defaults to as many as it takes; more repeat it.",
    ),
]
PayloadOut = Annotated[
    Path | None,
    typer.Option(
        "--payload-out",
        metavar="FILE",
        readable=False,
        help="Save the file that the UW bursts carry. Missing pieces are an error.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one summary object.")]
Jsonl = Annotated[bool, typer.Option("--jsonl", help="Print one object per burst.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite files that exist.")]


def changes_from_options(
    assignments: list[str] | None = None,
    residual_cfo: str | None = None,
    estimators: str | None = None,
    workers: str | None = None,
) -> dict[str, str]:
    """For `testbed.config.with_changes`."""
    changes = {}
    for assignment in assignments or []:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise SettingError(f"--set {assignment} has no value: write section.key=value.")
        changes[name] = value
    if residual_cfo is not None:
        changes["receiver.residual_cfo"] = residual_cfo
    if estimators is not None:
        changes["receiver.estimators"] = estimators
    if workers is not None:
        changes["receiver.workers"] = workers
    return changes


def settings_from_options(
    config: str,
    assignments: list[str] | None = None,
    residual_cfo: str | None = None,
    estimators: str | None = None,
    workers: str | None = None,
) -> "Settings":
    from testbed.config import load_settings, with_changes

    changes = changes_from_options(assignments, residual_cfo, estimators, workers)
    settings = with_changes(load_settings(config), changes)
    if settings.channel.like is None:
        return settings
    from testbed.recordings.imitation import imitated

    return imitated(settings)
