"""Running a plan: measure what is missing, save each point as it ends, then draw and report."""

import platform
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from importlib import metadata
from pathlib import Path

from testbed import __version__
from testbed.errors import SettingError
from testbed.experiments.files import write_csv, write_json
from testbed.experiments.sweep.output.amplifier import amplifier_results
from testbed.experiments.sweep.output.folder import write_gains, write_report
from testbed.experiments.sweep.output.table import table_rows
from testbed.experiments.sweep.plan import SWEEP_VERSION, Json, Plan, Point
from testbed.experiments.sweep.running import store, workers
from testbed.experiments.sweep.running.blocks import OnProgress, Results, measure_in_blocks
from testbed.experiments.sweep.running.cluster import cluster_pool
from testbed.experiments.sweep.statistics.gains import find_gains
from testbed.experiments.sweep.statistics.targets import DEFAULT_TARGET, parse_targets, snr_key
from testbed.kernels.compiling import usable_cores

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
    targets: Sequence[str] = (),
    on_progress: OnProgress = lambda points: None,
) -> Json:
    """Returns what `results.json` holds. `targets` are texts such as `fer=0.02`."""
    rates = parse_targets(targets, plan.axes) or [DEFAULT_TARGET]
    if plan.source == "radio" and (scheduler or (worker_count or 1) > 1):
        raise SettingError("Radios measure one point at a time: omit --workers and --scheduler.")
    if scheduler and worker_count:
        raise SettingError("The cluster decides the number of workers: omit --workers.")
    with store.open_store(folder, plan, force) as saved:
        done = {point.index: result for point in plan.points if (result := saved.load(point))}
        for result in done.values():
            on_point(result, True)
        if missing := [point for point in plan.points if point.index not in done]:
            measured = _measure(plan, missing, worker_count, scheduler, saved, on_progress)
            with closing(measured):
                _collect(plan, measured, saved, done, on_point)
        results = [done[point.index] for point in plan.points]
        summary = plan.to_json() | {"versions": _versions(), "points": results}
        summary["gains"] = find_gains(summary, rates)
        summary |= amplifier_results(summary)
        write_csv(folder / store.TABLE_FILE, table_rows(results))
        write_gains(summary, folder)
        write_json(folder / store.SUMMARY_FILE, summary)
        if with_report:
            write_report(summary, folder, command)
    return summary


def _measure(
    plan: Plan,
    points: Sequence[Point],
    worker_count: int | None,
    scheduler: str | None,
    saved: store.Store,
    on_progress: OnProgress,
) -> Results:
    if plan.source == "radio":
        from testbed.experiments.sweep.sources.on_air import measure_on_radios

        yield from measure_on_radios(points)
        return
    count = min(worker_count or usable_cores(), sum(point.blocks for point in points))
    with cluster_pool(scheduler) if scheduler else workers.local_pool(count) as pool:
        yield from measure_in_blocks(points, pool, saved, on_progress)


def _collect(
    plan: Plan,
    measured: Results,
    saved: store.Store,
    done: dict[int, Json],
    on_point: OnPoint,
) -> None:
    def write_table() -> None:
        write_csv(saved.folder / store.TABLE_FILE, table_rows(done[n] for n in sorted(done)))

    table_due, has_curves = 0.0, snr_key(plan.axes) is not None
    try:
        for point, measures in measured:
            identity = {"version": SWEEP_VERSION, "sweep": plan.fingerprint, "index": point.index}
            result = identity | {"values": point.values} | measures
            if not has_curves:
                del result["groups"], result["group_widening"]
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
