"""A sweep's folder: the plan, one file per finished point, and what is made from those."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from testbed.errors import UserError
from testbed.experiments.files import make_folder, refuse_existing, write_json
from testbed.experiments.sweep.output.charts import CHART_NAMES
from testbed.experiments.sweep.plan import Json, Plan, Point

PLAN_FILE, TABLE_FILE, SUMMARY_FILE, REPORT_FILE = (
    "plan.json",
    "results.csv",
    "results.json",
    "report.html",
)
_POINTS = "points"


class Store:
    def __init__(self, folder: Path, plan: Plan) -> None:
        self.folder, self._plan = folder, plan

    def _path(self, point: Point) -> Path:
        return self.folder / _POINTS / f"{point.index:05d}.json"

    def load(self, point: Point) -> Json | None:
        """None also for a damaged file or one from another sweep, so that it is measured again."""
        saved = _read_json(self._path(point))
        ours = (saved.get("sweep"), saved.get("index")) == (self._plan.fingerprint, point.index)
        return saved if ours else None

    def save(self, point: Point, result: Json) -> None:
        write_json(self._path(point), result)

    def claim(self, force: bool) -> None:
        """Begin, or go on with the same sweep. `force` discards what a sweep has left here."""
        wanted, found = self._plan.to_json(), _read_json(self.folder / PLAN_FILE)
        has_results = self._point_files() or (self.folder / TABLE_FILE).exists()
        if force:
            for path in self._own_files():
                path.unlink(missing_ok=True)
        elif "vary" not in found:
            refuse_existing(self._own_files())
        elif has_results and (difference := next(_differences(found, wanted), None)):
            raise UserError(
                f"{self.folder} holds another sweep ({difference}): choose another --output, or "
                "discard that sweep with --force."
            )
        (self.folder / _POINTS).mkdir(exist_ok=True)
        write_json(self.folder / PLAN_FILE, wanted)

    def _own_files(self) -> list[Path]:
        pictures = [f"{name}.{kind}" for name in CHART_NAMES for kind in ("png", "pdf")]
        names = [*pictures, TABLE_FILE, SUMMARY_FILE, REPORT_FILE, PLAN_FILE]
        return [*self._point_files(), *(self.folder / name for name in names)]

    def _point_files(self) -> list[Path]:
        return list((self.folder / _POINTS).glob("[0-9]" * 5 + ".json"))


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
