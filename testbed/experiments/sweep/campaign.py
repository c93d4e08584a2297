"""Running a plan: measure what is missing, save each point as it ends, then draw and report."""

import platform
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from datetime import datetime, timezone
from importlib import metadata
from pathlib import Path

from testbed import __version__
from testbed.errors import SettingError
from testbed.experiments.files import write_csv, write_json, write_whole
from testbed.experiments.sweep.output.table import table_rows
from testbed.experiments.sweep.plan import SWEEP_VERSION, Json, Plan, Point
from testbed.experiments.sweep.running import store, workers

_LIBRARIES = ("numpy", "scipy", "numba", "matplotlib")
# Rewriting the table takes longer as it grows; it may have this share of the time.
_TABLE_SHARE = 0.05

OnPoint = Callable[[Json, bool], None]
"""Gets each result, and whether an earlier run measured it."""


def default_folder(plan: Plan) -> Path:
    """Named after the settings, so that the same command resumes and no other collides."""
    return Path("results") / f"sweep-{plan.fingerprint[:8]}"


def run_sweep(
    plan: Plan,
    folder: Path,
    worker_count: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    on_point: OnPoint = lambda result, resumed: None,
    command: str = "",
    with_report: bool = True,
) -> Json:
    """Returns what `results.json` holds."""
    if plan.source == "radio" and (scheduler or (worker_count or 1) > 1):
        raise SettingError("Radios measure one point at a time: omit --workers and --scheduler.")
    if scheduler and worker_count:
        raise SettingError("The cluster decides the number of workers: omit --workers.")
    with store.open_store(folder, plan, force) as saved:
        done = {point.index: result for point in plan.points if (result := saved.load(point))}
        for result in done.values():
            on_point(result, True)
        if missing := [point for point in plan.points if point.index not in done]:
            with closing(_measure(plan, missing, worker_count, scheduler)) as measured:
                _collect(plan, measured, saved, done, on_point)
        results = [done[point.index] for point in plan.points]
        summary = plan.to_json() | {"versions": _versions(), "points": results}
        write_csv(folder / store.TABLE_FILE, table_rows(results))
        write_json(folder / store.SUMMARY_FILE, summary)
        if with_report:
            _write_report(plan, summary, folder, command)
    return summary


def _write_report(plan: Plan, summary: Json, folder: Path, command: str) -> None:
    from testbed.experiments.sweep.output.figures import (
        save_figures,  # matplotlib is slow to import
    )
    from testbed.experiments.sweep.output.report import report_html

    figures = save_figures(plan, summary["points"], folder)
    made = f"{datetime.now(timezone.utc):%Y-%m-%d %H:%M} UTC"
    write_whole(folder / store.REPORT_FILE, report_html(summary, figures, command, made))


def _measure(
    plan: Plan, points: Sequence[Point], worker_count: int | None, scheduler: str | None
) -> workers.Results:
    if plan.source == "radio":
        from testbed.experiments.sweep.sources.on_air import measure_on_radios

        return measure_on_radios(points)
    if scheduler:
        return workers.measure_on_cluster(points, scheduler)
    return workers.measure_locally(points, worker_count)


def _collect(
    plan: Plan,
    measured: workers.Results,
    saved: store.Store,
    done: dict[int, Json],
    on_point: OnPoint,
) -> None:
    def write_table() -> None:
        write_csv(saved.folder / store.TABLE_FILE, table_rows(done[n] for n in sorted(done)))

    table_due = 0.0
    try:
        for point, measures in measured:
            identity = {"version": SWEEP_VERSION, "sweep": plan.fingerprint, "index": point.index}
            result = identity | {"values": point.values} | measures
            saved.save(point, result)
            done[point.index] = result
            if (began := time.monotonic()) >= table_due:
                write_table()
                table_due = began + (time.monotonic() - began) / _TABLE_SHARE
            on_point(result, False)
    except BaseException:
        if done:
            write_table()
        raise


def _versions() -> dict[str, str]:
    versions = {"uwofdm-testbed": __version__, "python": platform.python_version()}
    return versions | {name: metadata.version(name) for name in _LIBRARIES}
