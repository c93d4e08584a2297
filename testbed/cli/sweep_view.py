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
from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Column, Table
from rich.text import Text

from testbed.experiments.sweep.output.table import notes_of, value_text
from testbed.experiments.sweep.plan import Json, Plan
from testbed.experiments.sweep.running.store import REPORT_FILE, TABLE_FILE
from testbed.experiments.sweep.running.workers import RESUME_HINT

log = logging.getLogger(__name__)

_MAX_TABLE_POINTS = 60
_UNLIMITED_WIDTH = 1000  # a number folded over two lines would be misread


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

    def on_point(self, result: Json, resumed: bool) -> None:
        self._done += 1
        self.resumed += resumed
        if resumed:  # so that the time left is judged by this run's pace
            self.bar.reset(self._task, completed=self._done)
        else:
            self.bar.advance(self._task)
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
        summary = run(plan, folder, on_point=view.on_point, command=command)
    if style == "json":
        print(json.dumps(summary, allow_nan=False))
    elif style == "table":
        Console(width=_UNLIMITED_WIDTH).print(_table(summary))
    for note in notes_of(summary):
        log.warning("%s", note)
    if view.resumed:
        log.info("Resumed: %d points were already measured. --force starts again.", view.resumed)
    paths = [str(folder / name) for name in (TABLE_FILE, REPORT_FILE) if (folder / name).exists()]
    log.info("Results: %s", ", ".join(paths))


def _table(summary: Json) -> Table:
    points = summary["points"][:_MAX_TABLE_POINTS]
    names = ("uw", "cp", "wifi")
    rows = [(p, name) for p in points for name in names if p.get(name, {}).get("sent")]
    estimators = list(dict.fromkeys(e for p, name in rows for e in p[name]["cpe_mae_rad"]))
    heads = [key.partition(".")[2] for key in summary["vary"]]
    heads += ["", *estimators, "EVM dB", "BER", "FER", "missed"]
    caption = "Under each estimator: mean absolute CPE error in rad."
    if len(points) < len(summary["points"]):
        caption += f" Only the first {len(points)} points are shown."
    table = Table(
        *(Column(Text(head), justify="right") for head in heads),
        box=box.SIMPLE_HEAD,
        caption=caption,
        padding=0,
        show_edge=False,
    )
    for point, name in rows:
        result = point[name]
        numbers = [(result["cpe_mae_rad"].get(e), ".3g") for e in estimators]
        numbers += [(result["evm_db"], ".1f"), (result["ber"], ".1e"), (result["fer"], ".3g")]
        cells = [*map(value_text, point["values"].values()), name.upper()]
        cells += ["–" if x is None else format(x, form) if x else "0" for x, form in numbers]
        table.add_row(*map(Text, [*cells, str(result["missed"])]))
    return table
