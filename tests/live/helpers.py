"""Real `uwofdm` processes, on links and ports of their own."""

import json
import os
import re
import secrets
import sys
import tempfile
import time
from pathlib import Path

from testbed.live.client import LiveClient
from tests import children

PATIENCE_S = 120  # the first run on a machine compiles


def wait_for(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.01)
    return value


def telemetry_when(client, condition):
    def fitting():
        telemetry = client.poll(0.1)
        return telemetry if telemetry is not None and condition(telemetry) else None

    try:
        return wait_for(fitting, "such telemetry")
    except AssertionError as error:
        raise AssertionError(f"{error} The last: {client.latest!r:.3000}") from None


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def own_link():
    return f"--set=radio.uri=loopback:{secrets.token_hex(6)}"


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Command:
    def __init__(self, folder, *arguments, stdout=None, **environment):
        self._out, self._err = (Path(tempfile.mkdtemp(dir=folder)) / "log" for _ in range(2))
        unset = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
        inherited = {name: value for name, value in os.environ.items() if name not in unset}
        with self._out.open("w") as out, self._err.open("w") as err:
            self.process = children.start(
                [sys.executable, "-m", "testbed", *map(str, arguments)],
                stdout=stdout or out,
                stderr=err,
                cwd=folder,
                env=inherited | environment,
                start_new_session=True,
            )

    @property
    def out(self):
        return self._out.read_text()

    @property
    def err(self):
        return self._err.read_text()

    def says(self, pattern):
        def found():
            ended = self.process.poll() is not None
            match = re.search(pattern, self.err)
            assert match or not ended, self.err
            return match

        return wait_for(found, pattern)

    @property
    def address(self):
        """Of a receiver started with port 0."""
        return self.says(r"--connect (\S+)\n")[1]

    def client(self, keys=None):
        return LiveClient(self.address, keys)

    def children(self):
        pids = children.pids_of(self.process.pid)
        return {Path(f"/proc/{pid}/comm").read_text().strip(): pid for pid in pids}

    def finish(self, code=0):
        assert self.process.wait(PATIENCE_S) == code, self.err
        assert "Traceback" not in self.err
        return self

    def summary(self, code=0):
        return strict_json(self.finish(code).out.splitlines()[-1])

    def kill(self):
        self.process.kill()
        self.process.wait()
