"""The files that are made from a sweep's points, when it ends or again later."""

import html
import re
from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path

from testbed.errors import UserError
from testbed.experiments.files import (
    make_folder,
    refuse_existing,
    write_csv,
    write_whole,
)
from testbed.experiments.sweep.output.amplifier import amplifier_results
from testbed.experiments.sweep.output.table import backoff_rows, gain_rows, papr_rows
from testbed.experiments.sweep.plan import Json
from testbed.experiments.sweep.running.store import (
    AMPLIFIER_FILE,
    DERIVED_FILES,
    GAINS_FILE,
    PAPR_FILE,
    REPORT_FILE,
    read_sweep,
)
from testbed.experiments.sweep.statistics.gains import find_gains
from testbed.experiments.sweep.statistics.targets import DEFAULT_TARGET, Target, parse_targets


def write_gains(summary: Json, folder: Path) -> None:
    """The tables of gains, PAPR and back-offs, where they have rows."""
    for name, rows in (
        (GAINS_FILE, gain_rows(summary["gains"])),
        (PAPR_FILE, papr_rows(summary["papr"])),
        (AMPLIFIER_FILE, backoff_rows(summary["amplifier"])),
    ):
        if table := list(rows):
            write_csv(folder / name, table)


def write_report(summary: Json, folder: Path, command: str) -> None:
    from testbed.experiments.sweep.output.figures import save_figures  # matplotlib is slow to load
    from testbed.experiments.sweep.output.report import report_html

    figures = save_figures(summary, folder)
    made = f"{datetime.now(timezone.utc):%Y-%m-%d %H:%M} UTC"
    write_whole(folder / REPORT_FILE, report_html(summary, figures, command, made))


def redraw(
    folder: Path, targets: Sequence[str] = (), output: Path | None = None, force: bool = False
) -> Json:
    """Figures, gains and report from what a sweep has measured, which is left as it is."""
    summary, output = read_sweep(folder), output or folder
    chosen = parse_targets(targets, summary["vary"])
    make_folder(output)
    if not (force or output.samefile(folder)):
        refuse_existing(output / name for name in DERIVED_FILES)
    try:
        earlier = dict.fromkeys(Target(x["measure"], x["target"]) for x in summary.get("gains", ()))
        summary["gains"] = find_gains(summary, chosen or list(earlier) or [DEFAULT_TARGET])
        summary |= amplifier_results(summary)
        write_gains(summary, output)
        write_report(summary, output, _command_of(folder))
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise UserError(
            f"The results in {folder} are not as a sweep writes them ({error!r}): restore the "
            "folder, or run the sweep again with --force."
        ) from error
    return summary


def _command_of(folder: Path) -> str:
    """Only the report keeps it, near its start."""
    try:
        with (folder / REPORT_FILE).open(encoding="utf-8", errors="replace") as file:
            found = re.search(r"<pre>(.*?)</pre>", file.read(2**20), re.DOTALL)
    except OSError:
        return ""
    return html.unescape(found[1]) if found else ""
