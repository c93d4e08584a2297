"""A sweep in the terminal: progress on standard error, results on standard output."""

import json
import logging
import shlex
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.text import Text

from testbed.cli.sweep_tables import print_results
from testbed.experiments.sweep.output.folder import AMPLIFIER_FILE
from testbed.experiments.sweep.output.table import notes_of
from testbed.experiments.sweep.plan import Json, Plan
from testbed.experiments.sweep.running.store import GAINS_FILE, REPORT_FILE, TABLE_FILE
from testbed.experiments.sweep.running.workers import RESUME_HINT
from testbed.experiments.words import value_text

log = logging.getLogger(__name__)


class _Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.number = number


@contextmanager
def _ending_on_signals() -> Iterator[None]:
    """The first signal unwinds the sweep. Later ones must not cut its cleaning up short."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)

    def interrupt(number: int, _: object) -> None:
        for other in numbers:
            signal.signal(other, signal.SIG_IGN)
        raise _Interrupted(number)

    handlers = [signal.signal(number, interrupt) for number in numbers]
    try:
        yield
    except _Interrupted as interruption:
        log.warning("Interrupted. %s", RESUME_HINT)
        raise typer.Exit(128 + interruption.number) from None
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)


class _View(logging.Handler):
    """A bar on a terminal, else a line per point. JSON lines come in the order of the grid."""

    def __init__(self, plan: Plan, as_jsonl: bool) -> None:
        super().__init__()
        console = Console(stderr=True)
        hidden = not console.is_terminal or (as_jsonl and sys.stdout.isatty())
        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        self.bar = Progress(
            *columns, console=console, transient=True, disable=hidden, redirect_stdout=False
        )
        self.resumed = 0
        self._total, self._as_jsonl = len(plan.points), as_jsonl
        self._task = self.bar.add_task("Measuring", total=self._total)
        self._done = self._printed = 0
        self._early: dict[int, Json] = {}

    def emit(self, record: logging.LogRecord) -> None:
        self.bar.console.print(Text(self.format(record)), soft_wrap=True)

    def on_progress(self, unfinished_points: float) -> None:
        self.bar.update(self._task, completed=self._done + unfinished_points)

    def on_point(self, result: Json, resumed: bool) -> None:
        self._done += 1
        self.resumed += resumed
        if resumed:  # so that the time left is judged by this run's pace
            self.bar.reset(self._task, completed=self._done)
        else:
            self.bar.update(self._task, completed=self._done)
        if self._done == self._total:
            self.bar.update(self._task, description="Drawing")
        if self.bar.disable and not resumed:
            values = " ".join(f"{key}={value_text(x)}" for key, x in result["values"].items())
            log.info("%d/%d %s", self._done, self._total, values)
        self._early[result["index"]] = result
        while self._as_jsonl and self._printed in self._early:
            print(json.dumps(self._early.pop(self._printed), allow_nan=False), flush=True)
            self._printed += 1

    @contextmanager
    def shown(self) -> Iterator[None]:
        """Messages go above the bar."""
        if self.bar.disable:
            yield
            return
        root = logging.getLogger()
        handlers, root.handlers = root.handlers, [self]
        try:
            with self.bar:
                yield
        finally:
            root.handlers = handlers


def run_and_show(
    run: Callable[..., Json], plan: Plan, folder: Path, style: str, notes: list[str]
) -> None:
    """`style` is `table`, `json` or `jsonl`."""
    # Dask logs tracebacks for failures that end in one message of ours.
    logging.getLogger("distributed.client").disabled = True
    for note in notes:
        log.warning("%s", note)
    log.info("Sweep into %s (%s, points: %d)", folder, plan.source, len(plan.points))
    view, command = _View(plan, style == "jsonl"), shlex.join(["uwofdm", *sys.argv[1:]])
    with _ending_on_signals(), view.shown():
        summary = run(
            plan, folder, on_point=view.on_point, on_progress=view.on_progress, command=command
        )
    if style == "json":
        print(json.dumps(summary, allow_nan=False))
    elif style == "table":
        print_results(summary)
    for note in notes_of(summary):
        log.warning("%s", note)
    if view.resumed:
        log.info("Resumed: %d points were already measured. --force starts again.", view.resumed)
    written = (folder / name for name in (TABLE_FILE, GAINS_FILE, AMPLIFIER_FILE, REPORT_FILE))
    paths = [str(path) for path in written if path.exists()]
    log.info("Results: %s", ", ".join(paths))
