"""The highest sample rate that a live receiver holds, with its CPU and memory. Linux only.

python benchmarks/live.py                          # by default, and with everything on
xvfb-run python benchmarks/live.py --window        # with the window attached
python benchmarks/live.py --rates 20 --seconds 600 # memory over ten minutes

The source repeats frames that have passed the simulated channel beforehand. Like a radio it keeps
real time, waits for nobody, costs next to nothing and delivers some 20 ms at a time.
"""

import argparse
import json
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np

from testbed.channel import Channel, Impairments
from testbed.live.supervision.window_process import has_display, window_command
from testbed.radios.loopback_link import HEADER, TUNING, Tuning, socket_address
from testbed.receiver import Receiver
from testbed.waveform import FrameFormat, make_frame

UWOFDM = [sys.executable, "-m", "testbed"]
URI, ADDRESS = f"loopback:benchmark-{os.getpid()}", "tcp://127.0.0.1:24790"
NAMES = {"uwofdm-rx": "receiver"}
SETTLING_S, TRIAL_S = 3.0, 6.0
RATES_MSPS = (100, 90, 80, 70, 61.44, 56, 50, 45, 40, 35, 30, 25, 20, 15, 10, 5)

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


def play(block: np.ndarray, rate_hz: float, stop: threading.Event) -> None:
    with socket.socket(socket.AF_UNIX) as peer, suppress(ConnectionError):
        while peer.connect_ex(socket_address(URI)):
            if stop.wait(0.05):
                return
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**22)
        serial = Tuning(*TUNING.unpack(peer.recv(TUNING.size, socket.MSG_WAITALL))).serial
        due, dropped = time.monotonic(), 0
        while True:
            due += len(block) / rate_hz
            if stop.wait(max(due - time.monotonic(), 0)):
                return
            if time.monotonic() - due > 0.25:  # a device's buffer has overflowed
                dropped += len(block)
                continue
            peer.sendall(HEADER.pack(serial, rate_hz, False, dropped, len(block)))
            peer.sendall(block.view(np.uint8).data)
            dropped = 0


@cache
def stream() -> np.ndarray:
    channel = Channel(Impairments(snr_db=30, cfo_hz=24500, delay_spread_ns=100), 20e6, 10**-1.5)
    frames = [channel.apply(make_frame(FrameFormat(), number).samples) for number in range(128)]
    return np.concatenate(frames)


def offline_msps() -> float:
    """The default chain on one core, with the same samples in memory, fed as in speed.py."""
    receiver, chunks = Receiver(), np.split(stream(), len(stream()) // 2**16)
    began, passes = time.process_time(), 0
    while (spent_s := time.process_time() - began) < TRIAL_S:
        for chunk in chunks:
            receiver.feed(chunk)
        passes += 1
    return passes * len(stream()) / spent_s / 1e6


@contextmanager
def source(rate_hz: float) -> Iterator[None]:
    stop = threading.Event()
    thread = threading.Thread(target=play, args=(stream(), rate_hz, stop))
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def children_of(pid: int) -> list[int]:
    return list(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))


def readings(supervisor: int, window: int | None) -> dict[str, Reading]:
    children = children_of(supervisor)
    roles = {supervisor: "supervisor", os.getpid(): "source", window: "window"}
    workers = [pid for child in children for pid in children_of(child)]
    roles |= {pid: f"worker {n}" for n, pid in enumerate(workers, 1)}
    found = {}
    for pid in filter(None, (*roles, *children)):
        name, _, rest = Path(f"/proc/{pid}/stat").read_text().partition("(")[2].rpartition(")")
        fields = rest.split()
        cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
        resident_mb = int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6
        role = roles.get(pid) or NAMES.get(name)
        if role and resident_mb:
            found[role] = (time.monotonic(), cpu_s, resident_mb)
    return found


def watch(command: list[str], window: int | None) -> tuple[dict, dict[str, list[Reading]]]:
    history: dict[str, list[Reading]] = {}
    with tempfile.TemporaryFile("w+") as log:
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as process:
            time.sleep(SETTLING_S)
            while process.poll() is None:
                try:
                    for role, reading in readings(process.pid, window).items():
                        history.setdefault(role, []).append(reading)
                except OSError:  # a process has just ended
                    pass
                time.sleep(0.5)
            output = process.communicate()[0]
        if process.returncode:
            log.seek(0)
            sys.exit(log.read())
    return json.loads(output), history


def load(series: list[Reading]) -> float:
    (began, first_cpu_s, _), (ended, last_cpu_s, _) = series[0], series[-1]
    return (last_cpu_s - first_cpu_s) / max(ended - began, 1e-9)


def report(summary: dict, history: dict[str, list[Reading]]) -> None:
    rate = summary["samples"] / summary["elapsed_s"] / 1e6
    print(f"\nReceived {rate:.1f} MS/s for {summary['elapsed_s']:.0f} s")
    for key in ("overflows", "shed_buffers", "missing_samples"):
        print(f"  {key:16} {summary[key]}")
    for name in ("uw", "cp"):
        counts = (f"{summary[name][key]} {key}" for key in ("bursts", "crc_ok", "lost_frames"))
        print(f"  {name:16} {', '.join(counts)}")
    print(f"\n{'':12} {'% of a core':>11}  {'peak MB':>7}  MB at each fifth of the run")
    for role, series in history.items():
        resident_mb, percent = [megabytes for _, _, megabytes in series], 100 * load(series)
        fifths = (resident_mb[part * (len(series) - 1) // 5] for part in range(1, 6))
        print(f"{role:12} {percent:11.0f}  {max(resident_mb):7.0f} ", *(f"{x:.0f}" for x in fifths))


def highest_rate(options: list[str], arguments: argparse.Namespace, window: int | None) -> None:
    """Each rate gets a short trial first."""
    for rate_msps in arguments.rates:
        for seconds in (TRIAL_S, arguments.seconds):
            settings = (
                f"radio.uri={URI}",
                f"radio.sample_rate={rate_msps}M",
                "channel.lossless=false",
            )
            command = [*UWOFDM, "rx", "--json", f"--listen={ADDRESS}", f"--duration={seconds}"]
            with source(rate_msps * 1e6):
                summary, history = watch(
                    [*command, *(f"--set={x}" for x in settings), *options], window
                )
            if summary["missing_samples"]:
                break
        else:
            report(summary, history)
            return print(f"One core offline, just after: {offline_msps():.0f} MS/s")
        share = summary["missing_samples"] / (summary["missing_samples"] + summary["samples"])
        cores = sum(map(load, history.values()))
        print(
            f"{rate_msps} MS/s for {seconds:g} s: {share:.2%} lost, {cores:.2f} cores in use. "
            f"One core offline, just after: {offline_msps():.0f} MS/s"
        )
    sys.exit("No rate was held.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rates", type=float, nargs="+", default=RATES_MSPS, metavar="MS/s")
    parser.add_argument("--window", action="store_true", help="attach it; needs a display")
    parser.add_argument("--only", choices=("default", "everything"))
    arguments = parser.parse_args()
    if arguments.window and not has_display():
        parser.error("--window needs a display: use xvfb-run, or QT_QPA_PLATFORM=offscreen")

    first_burst = [*UWOFDM, "run", "--listen=127.0.0.1:0", "--headless", "--frames=1", "--jsonl"]
    seconds_to_first_line(first_burst)  # compiles, if need be
    for label, command in (("--help", [*UWOFDM, "--help"]), ("First burst", first_burst)):
        median = statistics.median(seconds_to_first_line(command) for _ in range(3))
        print(f"{label:12} {median:.2f} s (median of 3)")

    with ExitStack() as stack:
        folder, window = stack.enter_context(tempfile.TemporaryDirectory()), None
        if arguments.window:
            command = window_command("--connect", ADDRESS)
            process = stack.enter_context(subprocess.Popen(command, preexec_fn=lambda: os.nice(5)))
            stack.callback(process.terminate)
            window = process.pid
        everything = ["--estimators=all", f"--export={folder}/bursts.csv", "--force"]
        for name, options in (("default", []), ("everything", everything)):
            if arguments.only in (None, name):
                print(f"\n{' '.join(options[:2]) or 'By default'}")
                highest_rate(options, arguments, window)


if __name__ == "__main__":
    main()
