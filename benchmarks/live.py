"""A live run on a source that keeps real time: drops, CPU, memory and start-up. Linux only.

python benchmarks/live.py                          # 60 s at 20 MS/s
xvfb-run python benchmarks/live.py --window        # with the window attached
python benchmarks/live.py --seconds 600            # memory over ten minutes
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from testbed.live.supervision.window_process import has_display

UWOFDM = [sys.executable, "-m", "testbed"]
RUN = [*UWOFDM, "run", "--listen=127.0.0.1:0"]
NAMES = {"uwofdm-tx": "transmitter", "uwofdm-rx": "receiver"}
SETTLING_S = 3.0

Reading = tuple[float, float, float]
"""Time, CPU seconds and resident megabytes."""


def seconds_to_first_line(command: list[str]) -> float:
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout is not None
        first_line = process.stdout.readline()
        seconds = time.monotonic() - began
        process.stdout.read()
    if process.returncode or not first_line:
        sys.exit(f"{' '.join(command)} failed.")
    return seconds


def readings(supervisor: int) -> dict[str, Reading]:
    children = Path(f"/proc/{supervisor}/task/{supervisor}/children").read_text().split()
    found = {}
    for pid in (str(supervisor), *children):
        name, _, rest = Path(f"/proc/{pid}/stat").read_text().partition("(")[2].rpartition(")")
        fields = rest.split()
        cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
        resident_mb = int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6
        role = "supervisor" if pid == str(supervisor) else NAMES.get(name, "window")
        if resident_mb:
            found[role] = (time.monotonic(), cpu_s, resident_mb)
    return found


def watch(command: list[str]) -> tuple[dict, dict[str, list[Reading]]]:
    history: dict[str, list[Reading]] = {}
    with tempfile.TemporaryFile("w+") as log:
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as process:
            time.sleep(SETTLING_S)
            while process.poll() is None:
                try:
                    for role, reading in readings(process.pid).items():
                        history.setdefault(role, []).append(reading)
                except OSError:  # a process has just ended
                    pass
                time.sleep(0.5)
            output = process.communicate()[0]
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    return json.loads(output), history


def report(summary: dict, history: dict[str, list[Reading]]) -> None:
    rate = summary["samples"] / summary["elapsed_s"] / 1e6
    print(f"\nReceived {rate:.2f} MS/s for {summary['elapsed_s']:.0f} s")
    for key in ("overflows", "shed_buffers", "missing_samples", "underflows"):
        print(f"  {key:16} {summary[key]}")
    for name in ("uw", "cp"):
        counts = (f"{summary[name][key]} {key}" for key in ("bursts", "crc_ok", "lost_frames"))
        print(f"  {name:16} {', '.join(counts)}")
    print(f"\n{'':12} {'% of a core':>11}  {'peak MB':>7}  MB at each fifth of the run")
    for role, series in history.items():
        times, cpu_s, resident_mb = zip(*series, strict=True)
        load = 100 * (cpu_s[-1] - cpu_s[0]) / max(times[-1] - times[0], 1e-9)
        fifths = (resident_mb[part * (len(series) - 1) // 5] for part in range(1, 6))
        print(f"{role:12} {load:11.0f}  {max(resident_mb):7.0f} ", *(f"{x:.0f}" for x in fifths))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--window", action="store_true", help="attach it; needs a display")
    parser.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    arguments = parser.parse_args()
    if arguments.window and not has_display():
        parser.error("--window needs a display: use xvfb-run, or QT_QPA_PLATFORM=offscreen")

    first_burst = [*RUN, "--headless", "--frames=1", "--jsonl"]
    seconds_to_first_line(first_burst)  # compiles, if need be
    for label, command in (("--help", [*UWOFDM, "--help"]), ("First burst", first_burst)):
        median = statistics.median(seconds_to_first_line(command) for _ in range(3))
        print(f"{label:12} {median:.2f} s (median of 3)")

    changes = [f"--set={change}" for change in ("channel.lossless=false", *arguments.set)]
    options = [f"--duration={arguments.seconds}", "--json", *changes]
    report(*watch([*RUN, *options, *([] if arguments.window else ["--headless"])]))


if __name__ == "__main__":
    main()
