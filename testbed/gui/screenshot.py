"""The picture of `--screenshot`, taken once there is something to see."""

import logging
import time
from pathlib import Path

from testbed.errors import UserError
from testbed.gui.saving.exports import save_sheet
from testbed.gui.window import Window

log = logging.getLogger(__name__)

_HISTORY_S, _TROUBLE_S, _SIMULATION_S, _REFINING_S = 4.5, 6.0, 40.0, 4.0


class Screenshot:
    def __init__(self, window: Window, path: Path, at_end: bool) -> None:
        """With `at_end` it waits for the receiver's last results."""
        self._window, self._path, self._at_end = window, path, at_end
        self._began = time.monotonic()
        self._receiving_since: float | None = None
        self._ready_since: float | None = None

    def is_due(self) -> bool:
        if not self._has_results():
            return False
        self._window.redraw()
        self._ready_since = self._ready_since or time.monotonic()
        simulation = self._window.simulation
        patience_s = _SIMULATION_S if simulation.curves is None else _REFINING_S
        return not simulation.is_busy or time.monotonic() > self._ready_since + patience_s

    def _has_results(self) -> bool:
        snapshot, now = self._window.latest, time.monotonic()
        if snapshot.source == "file":
            position = snapshot.position
            return snapshot.state == "cannot read" or bool(position and not position.progress)
        if snapshot.source and not snapshot.controllable:
            return True
        if snapshot.state == "receiving":
            self._receiving_since = self._receiving_since or now
        if self._at_end:
            return False
        if self._receiving_since is not None:
            return now > self._receiving_since + _HISTORY_S
        return now > self._began + _TROUBLE_S

    def take(self) -> None:
        snapshot = self._window.latest
        if snapshot.state == "cannot read":
            raise UserError(snapshot.advice)
        self._window.redraw()
        save_sheet(self._window.shown, self._window.board.rows_on_show(), self._path)
        log.info(
            "%s", f"Saved a picture of the overview as {self._path}. {snapshot.advice}".strip()
        )
