"""The window beside a transmitter and a receiver at 20 MS/s: redraws, CPU and memory. Linux only.

python benchmarks/window.py                      # each tab for 5 s, then the overview for 20 s
python benchmarks/window.py --minutes 10         # memory over ten minutes
python benchmarks/window.py --size 2560x1440
"""

import argparse
import gc
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from PyQt5 import sip  # noqa: E402
from PyQt5.QtCore import QEventLoop, QTimer  # noqa: E402
from PyQt5.QtWidgets import QApplication  # noqa: E402

from testbed.gui.sources.live_source import LiveSource  # noqa: E402
from testbed.gui.theme import apply_theme, screen_area  # noqa: E402
from testbed.gui.window import Window  # noqa: E402

TAB_S = 5.0
STARTING_S = 180.0


@contextmanager
def virtual_screen(size: str) -> Iterator[None]:
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", f"{size}x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        assert server.stdout is not None
        os.environ |= {"DISPLAY": f":{int(server.stdout.readline())}", "QT_QPA_PLATFORM": "xcb"}
        try:
            yield
        finally:
            server.terminate()


@contextmanager
def live_run(changes: list[str]) -> Iterator[str]:
    """Yields the receiver's address. Its source keeps real time, so a late receiver would drop."""
    command = [sys.executable, "-m", "testbed", "run", "--headless", "--listen=127.0.0.1:0"]
    command += [f"--set={change}" for change in ("channel.lossless=false", *changes)]
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "log").open("w") as log:
        run = subprocess.Popen(command, stdout=log, stderr=log)
        try:
            while not (found := re.search(r"--connect (\S+)\n", Path(log.name).read_text())):
                if run.poll() is not None:
                    sys.exit(Path(log.name).read_text())
                time.sleep(0.1)
            yield found[1]
        finally:
            run.send_signal(signal.SIGINT)
            run.wait()


def run_for(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def measure(window: Window, seconds: float) -> str:
    """Redraws are paint events of the slowest plot that follows each frame, if there is one."""
    panels = window.board.visible_panels
    before = [panel.canvas.paints for panel in panels]
    began, cpu_began = time.monotonic(), time.process_time()
    run_for(seconds)
    elapsed_s = time.monotonic() - began
    rates = [(x.canvas.paints - count) / elapsed_s for x, count in zip(panels, before, strict=True)]
    fast = [rate for rate, panel in zip(rates, panels, strict=True) if not panel.interval_s]
    load = 100 * (time.process_time() - cpu_began) / elapsed_s
    return f"{min(fast) if fast else max(rates):9.1f} {load:12.0f} {resident_mb():6.0f}"


def benchmark(window: Window, minutes: float) -> None:
    deadline = time.monotonic() + STARTING_S
    while window.simulation.is_busy or window.latest.state != "receiving":
        if time.monotonic() > deadline:
            sys.exit(f"The run did not start: {window.latest.state}. {window.latest.advice}")
        run_for(0.5)
    window.bar.reset.trigger()
    print(f"{'':18} {'redraws/s':>9} {'% of a core':>12} {'MB':>6}")
    for tab in reversed(range(window.board.count())):
        window.board.setCurrentIndex(tab)
        print(f"{window.board.tabText(tab):18}", measure(window, TAB_S), flush=True)
    for tenth in range(1, 11):
        label = f"Overview, {6 * minutes * tenth:.0f} s"
        print(f"{label:18}", measure(window, 6 * minutes), flush=True)
    latest = window.latest
    dropped = ", ".join(f"{latest.counters[x]} {x}" for x in ("overflows", "shed_buffers"))
    print(f"The receiver: {latest.summary['uw']['bursts']:,} frames, {dropped}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=1 / 3)
    parser.add_argument("--size", default="1366x768", metavar="WIDTHxHEIGHT")
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    arguments = parser.parse_args()
    with virtual_screen(arguments.size), live_run(arguments.set) as address:
        os.nice(5)  # as under `uwofdm run`
        application = QApplication([])
        apply_theme(application)
        window = Window(LiveSource(address), None)
        window.setGeometry(screen_area())
        window.show()
        gc.freeze()
        try:
            benchmark(window, arguments.minutes)
        finally:
            window.close()
            sip.delete(application)  # before its screen goes


if __name__ == "__main__":
    main()
