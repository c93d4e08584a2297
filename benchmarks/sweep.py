"""One sweep point of 20,000 frames against the receiver alone, and the simulator's speed.

Exits with 1 if the sweep has less than half the receiver's speed per core.
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from testbed.channel import Channel
from testbed.config import Settings, load_settings, with_changes
from testbed.experiments.sweep.campaign import run_sweep
from testbed.experiments.sweep.plan import plan_sweep
from testbed.experiments.sweep.running.workers import load_kernels
from testbed.experiments.sweep.simulation import received_frames
from testbed.kernels.compiling import usable_cores
from testbed.receiver import Receiver
from testbed.waveform import FrameFormat, make_frame

FRAMES, KEPT_FRAMES, ROUNDS, CHUNK = 20_000, 2000, 9, 2**16
FRAME = make_frame(FrameFormat(), 0).samples


def timed(job: Callable[[], object]) -> tuple[float, float]:
    """CPU seconds, the workers' included, and seconds on the clock."""
    cpu_s, began = sum(os.times()[:4]), time.monotonic()
    job()
    return sum(os.times()[:4]) - cpu_s, time.monotonic() - began


def receiver_speed(settings: Settings, stream: np.ndarray) -> float:
    """Over as many frames as the sweep has, so that a passing load does not decide the share."""
    receiver, passes = Receiver(settings.receiver_options()), FRAMES // KEPT_FRAMES
    starts = [*range(0, len(stream), CHUNK)] * passes
    cpu_s, _ = timed(lambda: [len(receiver.feed(stream[n : n + CHUNK])) for n in starts])
    return passes * len(stream) / cpu_s / 1e6


def channel_speed(settings: Settings) -> float:
    channel = Channel(settings.channel.impairments(), 20e6, 10**-1.5)
    cpu_s, _ = timed(lambda: [len(channel.apply(FRAME)) for _ in range(KEPT_FRAMES)])
    return KEPT_FRAMES * len(FRAME) / cpu_s / 1e6


def main() -> None:
    threadpool_limits(1)
    load_kernels()
    settings = with_changes(load_settings("loopback"), {"receiver.workers": 1})
    stream = np.concatenate([samples for samples, _ in received_frames(settings, KEPT_FRAMES)])
    plan, shares = plan_sweep(settings, ["snr=30"], FRAMES), []
    print(f"MS per CPU-second, with {usable_cores()} workers")
    for _ in range(ROUNDS):
        alone = receiver_speed(settings, stream)
        with tempfile.TemporaryDirectory() as folder:
            cpu_s, wall_s = timed(lambda: run_sweep(plan, Path(folder), with_report=False))
        speed = FRAMES * len(FRAME) / cpu_s / 1e6
        shares.append(speed / alone)
        print(
            f"  receiver {alone:5.1f}, sweep {speed:5.1f}: a share of {shares[-1]:.2f}, "
            f"in {wall_s:.1f} s on {cpu_s / wall_s:.1f} cores"
        )
    for name in ("loopback", "loopback-pluto"):
        print(f"  the channel of {name}: {channel_speed(load_settings(name)):.0f}")
    driven = with_changes(load_settings("loopback-pluto"), {"channel.amplifier_backoff_db": 8})
    print(f"  and with the amplifier: {channel_speed(driven):.0f}")
    if median(shares) < 0.5:
        sys.exit("Missed: half the receiver's speed per core")


if __name__ == "__main__":
    main()
