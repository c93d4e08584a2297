"""A sweep's folder: the plan, one file per finished point, and the state of those under way."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from packaging.version import InvalidVersion, Version

from testbed.config import Settings, settings_to_json
from testbed.errors import UserError
from testbed.experiments.files import (
    figure_files,
    make_folder,
    refuse_existing,
    write_json,
    write_whole,
)
from testbed.experiments.sweep.output.charts import CHART_NAMES
from testbed.experiments.sweep.plan import SWEEP_VERSION, Json, Plan, Point, fingerprint_of
from testbed.experiments.sweep.running.state import from_state, to_state
from testbed.experiments.sweep.statistics.tally import Tally

PLAN_FILE, SUMMARY_FILE = "plan.json", "results.json"
TABLE_FILE, GAINS_FILE, REPORT_FILE = "results.csv", "gains.csv", "report.html"
PAPR_FILE, AMPLIFIER_FILE = "papr.csv", "amplifier.csv"
DERIVED_FILES = (REPORT_FILE, GAINS_FILE, PAPR_FILE, AMPLIFIER_FILE, *figure_files(CHART_NAMES))
"""What can be made again from the points."""
_POINTS, _NUMBER = "points", "[0-9]" * 5
_UNCORRECTED_NOTE = "Measured by an earlier version, which corrected no flaw of the link."
_DISTURBED_NOTE = "Measured by an earlier version, which did not leave out disturbed frames."
_OLD_ADVANCE = 3


class Store:
    def __init__(self, folder: Path, plan: Plan) -> None:
        self.folder, self._plan = folder, plan
        self._found: Json = {}

    def _path(self, point: Point, suffix: str = ".json") -> Path:
        return self.folder / _POINTS / f"{point.index:05d}{suffix}"

    def load(self, point: Point) -> Json | None:
        """None also for a damaged file or one from another sweep, so that it is measured again."""
        saved = _read_json(self._path(point))
        if saved.get("index") != point.index:
            return None
        if saved.get("sweep") == self._plan.fingerprint:
            return saved
        is_old = self._found and saved.get("sweep") == fingerprint_of(self._found)
        return _with_notes(saved, self._found) if is_old else None

    def save(self, point: Point, result: Json) -> None:
        write_json(self._path(point), result)
        self._path(point, ".part").unlink(missing_ok=True)

    def load_progress(self, point: Point) -> tuple[int, Tally] | None:
        """The blocks that an unfinished point has, and their tally.

        None if that is damaged, or from an earlier release, whose tally holds other things.
        """
        saved = _read_json(self._path(point, ".part"))
        if (saved.get("sweep"), saved.get("index")) != (self._plan.fingerprint, point.index):
            return None
        try:
            tally = from_state(saved["tally"])
            is_whole = saved["digest"] == fingerprint_of([saved["blocks"], saved["tally"]])
            return (saved["blocks"], tally) if is_whole and tally.to_json() else None
        except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
            return None

    def save_progress(self, point: Point, blocks: int, tally: Tally) -> None:
        state = to_state(tally)
        saved = {"version": SWEEP_VERSION, "sweep": self._plan.fingerprint, "index": point.index}
        saved |= {"blocks": blocks, "digest": fingerprint_of([blocks, state]), "tally": state}
        write_whole(self._path(point, ".part"), json.dumps(saved))

    def claim(self, force: bool) -> None:
        """Begin, or go on with the same sweep. `force` discards what a sweep has left here."""
        wanted, found = self._plan.to_json(), _read_json(self.folder / PLAN_FILE)
        has_results = self._point_files() or (self.folder / TABLE_FILE).exists()
        if force:
            for path in self._own_files():
                path.unlink(missing_ok=True)
        elif "vary" not in found:
            refuse_existing(self._own_files())
        elif has_results:
            complete = _with_defaults(wanted)
            if difference := next(_differences(_migrated(found, complete), complete), None):
                raise UserError(
                    f"{self.folder} holds another sweep ({difference}): choose another --output, "
                    "or discard that sweep with --force."
                )
            self._found = found
        (self.folder / _POINTS).mkdir(exist_ok=True)
        if not self._found:
            write_json(self.folder / PLAN_FILE, wanted)

    def _own_files(self) -> list[Path]:
        names = [*DERIVED_FILES, TABLE_FILE, SUMMARY_FILE]
        return [*self._point_files(), *(self.folder / name for name in (*names, PLAN_FILE))]

    def _point_files(self) -> list[Path]:
        return [
            x for end in (".json", ".part") for x in (self.folder / _POINTS).glob(_NUMBER + end)
        ]


@contextmanager
def open_store(folder: Path, plan: Plan, force: bool = False) -> Iterator[Store]:
    make_folder(folder)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UserError(f"A sweep is running in {folder}: choose another --output.") from None
        except OSError:
            pass  # Some network file systems have no locks.
        store = Store(folder, plan)
        store.claim(force)
        yield store
    finally:
        os.close(descriptor)


def read_sweep(folder: Path) -> Json:
    """What `results.json` holds or, for a sweep that has not ended, would hold so far."""
    summary, fingerprint = _read_json(folder / SUMMARY_FILE), None
    if "vary" not in summary:
        summary = _read_json(folder / PLAN_FILE)
        fingerprint = fingerprint_of(summary)
        points = map(_read_json, sorted((folder / _POINTS).glob(_NUMBER + ".json")))
        summary |= {"versions": {}, "points": [point for point in points if "values" in point]}
    if not (isinstance(summary.get("vary"), dict) and isinstance(summary.get("points"), list)):
        raise UserError(
            f"{folder} is not a sweep's folder: give the one that holds its {PLAN_FILE}."
        )
    if summary.get("version") != SWEEP_VERSION:
        raise UserError(
            f"{folder} is a sweep of format {summary.get('version')}, and this release reads "
            f"{SWEEP_VERSION}: install a newer one."
        )
    if not summary["points"]:
        raise UserError(f"The sweep in {folder} has finished no point yet: run it again first.")
    for place, point in enumerate(summary["points"]):
        # A later release that goes on with a sweep leaves its plan, but marks its own points.
        if type(point) is dict and fingerprint in (None, point.get("sweep")):
            summary["points"][place] = _with_notes(point, summary)
    return summary


def _with_notes(point: Json, plan: Json) -> Json:
    """Says what the release that wrote this plan, and measured the point, did not yet do."""
    notes = [] if "block_frames" in plan else [_UNCORRECTED_NOTE]
    # Those releases could not simulate a disturbance, so their simulations met none.
    if plan.get("source") != "simulation" and "keep_disturbed" not in _section(plan, "receiver"):
        notes.append(_DISTURBED_NOTE)
    return point | {"notes": [*point.get("notes", ()), *notes]} if notes else point


def _section(plan: Json, name: str) -> Json:
    """Of its settings. It is empty if the plan lacks it or is damaged."""
    section = plan["settings"].get(name) if isinstance(plan.get("settings"), dict) else None
    return section if isinstance(section, dict) else {}


def _with_defaults(plan: Json) -> Json:
    """A setting that a plan lacks is at its default."""
    defaults = settings_to_json(Settings())
    filled = {
        name: defaults[name] | _section(plan, name)
        for name in defaults
        if name != "live" and isinstance(defaults[name], dict)
    }
    return plan | {"settings": plan["settings"] | filled}


def _migrated(found: Json, wanted: Json) -> Json:
    """An earlier release's plan as this one would write it."""
    if not isinstance(found.get("settings"), dict):
        return found
    settings, defaults = _with_defaults(found)["settings"], settings_to_json(Settings())
    # The first release had a fixed window advance as its default.
    if "block_frames" not in found and settings["receiver"]["window_advance"] == _OLD_ADVANCE:
        advance = defaults["receiver"]["window_advance"]
        if wanted["settings"]["receiver"]["window_advance"] == advance:
            settings["receiver"]["window_advance"] = advance
    plan = {key: wanted[key] for key in ("block_frames", "lead_in_frames")} | found
    with suppress(InvalidVersion):
        if Version(str(found.get("release"))) < Version(wanted["release"]):
            plan["release"] = wanted["release"]
    return plan | {"settings": settings}


def _read_json(path: Path) -> Json:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}


def _differences(old: Any, new: Any, name: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _differences(old.get(key), new.get(key), f"{name} {key}".strip())
        if name == "vary" and list(old) != list(new):
            yield "its --vary options were in another order"
    elif old != new:
        yield f"{name} was {json.dumps(old)[:80]} and is now {json.dumps(new)[:80]}"
