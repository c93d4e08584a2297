"""Silences a transmitter whose processes were all killed at once, as by `timeout -s KILL`."""

import json
import os
from contextlib import suppress
from multiprocessing.connection import Connection

from testbed.config import Settings, settings_from_json
from testbed.errors import UserError
from testbed.live.driver import isolated_backend
from testbed.live.processes import ENDING_SIGNALS, PR_SET_NAME, ignore, prctl, process_context


class Guard:
    """A process in a session of its own, which no signal to the command's group reaches.

    Start it before the others. They inherit its line, so it acts only once they are all gone.
    """

    def __init__(self) -> None:
        context = process_context()
        theirs, self._line = context.Pipe(duplex=False)
        self._process = context.Process(target=_stand_guard, args=(theirs, self._line))
        self._process.start()
        theirs.close()

    def watch(self, settings: Settings | None) -> None:
        """The transmitter that may be on air from now on, if any."""
        radio = settings and settings.radio_for("tx").model_dump(mode="json")
        with suppress(OSError):
            self._line.send_bytes(json.dumps(radio).encode())

    def dismiss(self) -> None:
        self._process.kill()
        self._process.join()
        self._line.close()


def _stand_guard(line: Connection, inherited: Connection) -> None:
    os.setsid()
    inherited.close()
    prctl(PR_SET_NAME, b"uwofdm-guard")
    ignore(ENDING_SIGNALS)
    radio = None
    with suppress(EOFError, OSError):
        while True:
            radio = json.loads(line.recv_bytes())
    if radio is not None:
        with suppress(UserError, OSError):  # nobody is left to tell
            settings = settings_from_json({"radio": radio})
            isolated_backend(settings, "tx").silence(settings)
