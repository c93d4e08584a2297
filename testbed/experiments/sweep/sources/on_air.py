"""A sweep on radios. A child process holds them, so that either process can silence the other's."""

import logging
from collections import deque
from collections.abc import Sequence
from contextlib import closing, suppress
from functools import partial
from multiprocessing.connection import wait

from testbed.config import Settings
from testbed.errors import UserError
from testbed.experiments.sweep.plan import Point
from testbed.experiments.sweep.running.blocks import Results
from testbed.experiments.sweep.running.workers import RESUME_HINT
from testbed.experiments.sweep.sources.bench import Bench, Stopped, fixed_part
from testbed.live.driver import isolated_backend
from testbed.live.processes import Child, Parent
from testbed.live.reconnect import Reconnector
from testbed.live.supervision.guard import Guard
from testbed.radios.protocol import RadioLost
from testbed.receiver import warm_up

log = logging.getLogger(__name__)

_GRACE_S = 8.0


def _run_bench(points: Sequence[Point], parent: Parent) -> None:
    """Points that need the radios opened alike are measured together."""
    groups: dict[str, list[tuple[Point, Settings]]] = {}
    for point in points:
        settings = point.settings()
        groups.setdefault(fixed_part(settings), []).append((point, settings))
    with suppress(Stopped):
        for group in list(groups.values())[1:]:
            with closing(Bench(group[0][1], parent.stop, parent.announce)) as bench:
                bench.check([settings for _, settings in group])
        for group in groups.values():
            _measure_group(group, parent)


def _measure_group(group: list[tuple[Point, Settings]], parent: Parent) -> None:
    """A point during which a radio was lost is measured afresh."""
    first_point, first_settings = group[0]
    open_bench = partial(Bench, first_settings, parent.stop, parent.announce)
    reconnector = Reconnector(first_settings.live.reconnect_attempts, parent.stop)
    bench, waiting, is_checked = open_bench(), deque(group), False
    try:
        while waiting and not parent.stop:
            point, settings = waiting[0]
            try:
                if not is_checked:
                    bench.check([settings for _, settings in group])
                    parent.tell("on_air", first_point.index)
                    is_checked = True
                measures = bench.measure(settings, point.frames or 0, point.errors)
                parent.tell("point", [point.index, measures])
                waiting.popleft()
            except RadioLost as error:
                bench = reconnector.reopen(bench, error, open_bench) or bench
    finally:
        bench.close()
        if not reconnector.lost:
            parent.tell("on_air", None)
    if waiting:
        raise Stopped


def measure_on_radios(points: Sequence[Point]) -> Results:
    warm_up()
    guard = Guard()
    try:
        yield from _measure_guarded(points, guard)
    finally:
        guard.dismiss()


def _measure_guarded(points: Sequence[Point], guard: Guard) -> Results:
    by_index = {point.index: point for point in points}
    waiting, on_air, error = set(by_index), None, ""
    child = Child("transceiver", partial(_run_bench, points), [])
    try:
        while not child.connection.closed:
            wait([child.connection])
            for kind, value in child.messages():
                if kind in ("log", "announce"):
                    log.warning("%s", value)
                    if kind == "announce":
                        child.order(b"printed")
                elif kind == "on_air":
                    on_air = value
                    guard.watch(None if value is None else by_index[value].settings())
                elif kind == "error":
                    error = value
                elif kind == "point":
                    waiting.remove(value[0])
                    yield by_index[value[0]], value[1]
    finally:
        child.order(b"stop")
        child.process.join(_GRACE_S)
        child.process.kill()
        child.process.join()
        for kind, value in child.messages():
            on_air = value if kind == "on_air" else on_air
        if on_air is not None:
            child.wait_for_its_children()
            _silence(by_index[on_air].settings())
    if waiting:
        hint = f" {RESUME_HINT}" if len(waiting) < len(points) else ""
        raise UserError((error or "The process that held the radios has ended.") + hint)


def _silence(settings: Settings) -> None:
    uri = settings.radio_for("tx").uri
    try:
        isolated_backend(settings, "tx").silence(settings)
    except (UserError, OSError):
        log.warning("%s may still be transmitting: unplug it, or run `uwofdm off`.", uri)
    else:
        log.warning("Silenced %s.", uri)
