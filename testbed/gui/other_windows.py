"""Recordings in windows of their own. Each is a process that outlives the one that opened it."""

import shlex
import subprocess
from pathlib import Path

from testbed.live.supervision.window_process import window_command
from testbed.recordings.formats import find_recording


class OtherWindows:
    def __init__(self) -> None:
        self.processes: dict[subprocess.Popen, Path] = {}

    def open(self, path: Path) -> None:
        """Raises UserError if there is no such recording."""
        find_recording(path)
        # Ctrl-C must not reach it, and it must not hold open a pipe that this run writes to.
        process = subprocess.Popen(
            window_command(f"--recording={path}"),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        self.processes[process] = path

    def failures(self) -> list[str]:
        """A message for each that has ended with an error since the last call."""
        ended = {x: self.processes.pop(x) for x in list(self.processes) if x.poll() is not None}
        return [
            f"Its window failed. To see why, run: uwofdm gui {shlex.quote(str(path))}"
            for process, path in ended.items()
            if process.returncode
        ]
