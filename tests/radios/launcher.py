"""Runs `uwofdm` commands as forks of one process that has already loaded the kernels.

Each is a process of its own from the entry point on, and opens its radios itself. It only skips
the two seconds that Python, numba and pyadi-iio take to start.
"""

import ctypes
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from testbed.live.client import LiveClient
from testbed.live.processes import PR_SET_PDEATHSIG, prctl
from testbed.radios import usb
from tests import children
from tests.radios.helpers import wait_until

EMULATORS_VARIABLE = "EMULATORS_LIBRARY"
TIMEOUT_S = 200  # the first run on a machine compiles the kernels


class Launcher:
    def __init__(self):
        self._server = children.start(
            [sys.executable, "-m", __spec__.name],
            cwd=Path(__file__).parents[2],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def ask(self, **request):
        print(json.dumps(request), file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())

    def close(self):
        self._server.communicate()


class Command:
    def __init__(self, launcher, folder, arguments):
        self._launcher, self._folder, self._code = launcher, folder, None
        for name in ("output", "messages"):
            (folder / name).touch()
        self.pid = launcher.ask(arguments=arguments, folder=str(folder), environment={**os.environ})

    @property
    def messages(self):
        return " ".join((self._folder / "messages").read_text().split())

    def printed(self, size):
        """The messages at the time when they had this many bytes."""
        return " ".join((self._folder / "messages").read_bytes()[:size].decode().split())

    def has_ended(self):
        if self._code is None:
            self._code = self._launcher.ask(pid=self.pid)
        return self._code is not None

    def wait_for(self, condition):
        wait_until(lambda: condition() or self.has_ended(), TIMEOUT_S)
        assert self._code is None or condition(), self.messages

    def output(self, code=0):
        wait_until(self.has_ended, TIMEOUT_S)
        assert self._code == code and "Traceback" not in self.messages, self.messages
        return (self._folder / "output").read_text()

    def summary(self, code=0):
        return json.loads(self.output(code))

    def child(self, name):
        pids = children.pids_of(self.pid)
        return next(n for n in pids if name in Path(f"/proc/{n}/comm").read_text())

    def processes(self):
        """The name and parent of each that works in this command's folder, in any session."""
        found = {}
        for entry in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if (entry / "cwd").readlink() == self._folder:
                    name, rest = (entry / "stat").read_text().partition("(")[2].rsplit(")", 1)
                    found[int(entry.name)] = name, int(rest.split()[1])
        return found

    def driver(self, owner):
        """The process that runs the driver for the child with this in its name."""
        wanted = "uwofdm-driver", self.child(owner)
        return next(pid for pid, facts in self.processes().items() if facts == wanted)

    def has_survivors(self):
        return bool(self.processes())

    def client(self):
        self.wait_for(lambda: "tcp://" in self.messages)
        return LiveClient(re.search(r"tcp://\S+", self.messages)[0])

    def until(self, client, condition):
        """The first telemetry from now on that meets the condition."""
        self.wait_for(lambda: (seen := client.poll(0.05)) is not None and condition(seen))
        return client.latest

    def until_receiving(self, client):
        enough = self.until(client, lambda seen: True).summary["uw"]["crc_ok"] + 5
        return self.until(client, lambda seen: seen.summary["uw"]["crc_ok"] >= enough)

    def kill(self):
        if not self.has_ended():
            os.killpg(self.pid, signal.SIGKILL)
            wait_until(self.has_ended)


def _serve():
    """Returns only in a fork, with the request that it is to run."""
    for line in sys.stdin:
        request = json.loads(line)
        if "pid" in request:
            ended, status = os.waitpid(request["pid"], os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if ended else None
        elif not (answer := os.fork()):
            return request
        print(json.dumps(answer), flush=True)
    os._exit(0)


def _become(arguments, folder, environment):
    os.setsid()
    prctl(PR_SET_PDEATHSIG, signal.SIGKILL)  # a fork does not inherit it
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    if emulators := environment.get(EMULATORS_VARIABLE):
        os.environ["LD_PRELOAD"] = emulators  # for the programs that this one starts
        ctypes.CDLL(emulators, ctypes.RTLD_GLOBAL)
        usb.SYSFS_DEVICES = usb.DEVICE_NODES = Path(environment["EMULATED_BENCH"], "sysfs")
    for descriptor, name in enumerate((os.devnull, "output", "messages")):
        os.dup2(os.open(name, os.O_RDWR), descriptor)
    sys.argv = ["uwofdm", *arguments]


if __name__ == "__main__":
    import gc

    import adi  # noqa: F401
    import scipy.special  # noqa: F401

    import testbed.live.supervision.supervisor  # noqa: F401
    from testbed.cli.main import main
    from testbed.receiver import warm_up

    warm_up()
    gc.freeze()
    _become(**_serve())
    main()
