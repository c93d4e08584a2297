"""The window as a supervised process."""

import ctypes
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from testbed.errors import UserError
from testbed.live.plan import Plan
from testbed.live.processes import PR_SET_PDEATHSIG, prctl

SYSTEM_PACKAGES = (
    "libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libx11-xcb1 libxkbcommon-x11-0 libxcb-icccm4 "
    "libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-shm0 "
    "libxcb-sync1 libxcb-xfixes0 libxcb-xinerama0"
)
"""What Qt needs on Debian. The Makefile installs the same."""

CONNECT = "connect "
PICTURE_FORMATS = ("png", "svg", "pdf")
# With `-m`, a folder called testbed in the working directory would stand in for the package, and
# Python 3.10 has no `-P` against that.
_RUN_WINDOW = (
    "import sys; sys.path[:] = filter(None, sys.path); "
    "from testbed.gui.__main__ import main; main()"
)


def has_display() -> bool:
    """Qt aborts on a display that does not answer, so ask it first."""
    platform = os.environ.get("QT_QPA_PLATFORM", "")
    if sys.platform != "linux" or platform not in ("", "xcb", "wayland"):
        return True
    if platform == "wayland" or not os.environ.get("DISPLAY"):
        return bool(os.environ.get("WAYLAND_DISPLAY"))
    try:
        xcb = ctypes.CDLL("libxcb.so.1")
    except OSError:
        return False
    xcb.xcb_connect.restype = ctypes.c_void_p
    connection = ctypes.c_void_p(xcb.xcb_connect(None, None))
    usable = not xcb.xcb_connection_has_error(connection)
    xcb.xcb_disconnect(connection)
    return usable


def picture_format(path: Path) -> str:
    """By its ending. A name without one is a PNG."""
    ending = path.suffix[1:].lower() or "png"
    if ending not in PICTURE_FORMATS:
        raise UserError(
            f"Cannot save a picture as {path.name}: end its name in .png, .svg or .pdf."
        )
    return ending


def window_command(*arguments: str) -> list[str]:
    """`python -m testbed.gui` with these arguments."""
    return [sys.executable, "-c", _RUN_WINDOW, *arguments]


def start_window(plan: Plan, address: str | None) -> subprocess.Popen:
    """Without an address it shows what `tell_window` says, until that gives it one."""
    command = window_command(*(("--connect", address) if address else ("--starting",)))
    environment = dict(os.environ)
    if plan.settings.live.keys:
        command += ["--keys", plan.settings.live.keys]
    if plan.screenshot is not None:
        command += ["--screenshot", str(plan.screenshot.absolute())]
        command += ["--at-end"] * plan.limited
    if not plan.window:
        environment["QT_QPA_PLATFORM"] = "offscreen"
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL if address else subprocess.PIPE,
        stdout=2,
        env=environment,
        preexec_fn=_bind_to_parent,
    )


def tell_window(window: subprocess.Popen, line: str) -> None:
    assert window.stdin is not None
    with suppress(BrokenPipeError):  # it has been closed, which its exit code tells
        os.write(window.stdin.fileno(), f"{line}\n".encode())


def _bind_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    os.nice(5)  # where cores are short, drawing gives way to the radios
