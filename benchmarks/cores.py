"""`uwofdm analyze` on one core and on all, and the first start with an empty cache.

Exits with 1 if two cores or more are not 1.7 times faster than one.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from statistics import median

from testbed.kernels.compiling import usable_cores

UWOFDM = (sys.executable, "-m", "testbed")
FRAMES, ROUNDS = 30_000, 9


def seconds(*arguments: str, **environment: str) -> float:
    began = time.perf_counter()
    command = [*UWOFDM, *arguments]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skip-first-start", action="store_true", help="do not time compiling")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if not arguments.skip_first_start:
            first_s = seconds("run", "--headless", "--frames=1", NUMBA_CACHE_DIR=folder)
            print(f"First start on {usable_cores()} cores: {first_s:.1f} s")
        for name, frames in (("short", 1), ("long", FRAMES)):
            seconds("generate", f"{folder}/{name}", f"--frames={frames}")
        times_s = {"start": [], "1": [], "auto": []}
        for _ in range(ROUNDS):
            times_s["start"].append(seconds("analyze", f"{folder}/short", "--json"))
            for workers in ("1", "auto"):
                options = "--json", "--residual-cfo=0.05", f"--set=receiver.workers={workers}"
                times_s[workers].append(seconds("analyze", f"{folder}/long", *options))
    start_s, one_s, all_s = map(median, times_s.values())
    # A shared host's speed drifts, so each ratio is of two runs back to back.
    pairs = zip(times_s["1"], times_s["auto"], strict=True)
    ratios = [(alone_s - start_s) / (shared_s - start_s) for alone_s, shared_s in pairs]
    ratio = median(ratios)
    print(f"{FRAMES:,} frames: {one_s:.2f} s on one core, {all_s:.2f} s on all")
    print(f"{one_s / all_s:.2f} times faster, or {ratio:.2f} without {start_s:.2f} s of start-up")
    print(f"Rounds: {min(ratios):.2f} to {max(ratios):.2f}")
    sys.exit("Missed: 1.7 times faster" if usable_cores() > 1 and ratio < 1.7 else None)


if __name__ == "__main__":
    main()
