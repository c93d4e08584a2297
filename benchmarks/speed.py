"""The receiver against liquid-dsp and GNU Radio, back to back, on one core.

The peers need Debian's libliquid-dev and gnuradio. Exits with 1 if a target is missed.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from peers.common import contest, speed, through_link
from threadpoolctl import threadpool_limits

from testbed.receiver import Receiver, ReceiverOptions, warm_up
from testbed.receiver.options import BUILT_IN_ESTIMATORS
from testbed.recordings.export import ResultsWriter
from testbed.waveform import FrameFormat, make_frame

FRAMES = 1000
CHUNK = 2**16
FORMAT = FrameFormat()
OPTIONS = ReceiverOptions(residual_cfo=0.05)
ROUNDS = 15


def receive(
    samples: np.ndarray, options: ReceiverOptions = OPTIONS, writer: ResultsWriter | None = None
) -> int:
    receiver, decoded = Receiver(options), 0
    for first in range(0, len(samples), CHUNK):
        records = receiver.feed(samples[first : first + CHUNK])
        decoded += sum(record.crc_ok for record in records)
        if writer:
            writer.write(records)
    return decoded + sum(record.crc_ok for record in receiver.flush())


def receive_and_export(samples: np.ndarray) -> None:
    with tempfile.TemporaryDirectory() as folder, ResultsWriter(f"{folder}/x.csv") as writer:
        receive(samples, replace(OPTIONS, estimators=BUILT_IN_ESTIMATORS), writer)


def stream_of(frame_format: FrameFormat) -> np.ndarray:
    frames = [make_frame(frame_format, number, level_dbfs=0).samples for number in range(FRAMES)]
    return through_link(np.concatenate(frames))


def flawed(samples: np.ndarray) -> np.ndarray:
    """An image of −35 dB and a tone of −30 dBc, which the receiver has to take out."""
    tone = 0.03 * np.exp(0.9j * np.arange(len(samples)))
    return (samples + 0.018 * samples.conj() + tone).astype(np.complex64)


def transmit() -> None:
    for number in range(FRAMES):
        make_frame(FORMAT, number)


def run_peer(script: str, python: str) -> dict | None:
    command = [python, str(Path(__file__).parent / "peers" / script)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        print(f"{script} did not run: {done.stderr.strip().splitlines()[-1]}", file=sys.stderr)
        return None
    return json.loads(done.stdout.splitlines()[-1])


def ratios(ours: Sequence[dict], key: str, theirs: Sequence[dict], their_key: str) -> list[float]:
    return [mine[key] / other[their_key] for mine, other in zip(ours, theirs, strict=True)]


def spread(values: list[float]) -> str:
    return f"{median(values):.1f} ({min(values):.1f} to {max(values):.1f})"


def main() -> None:
    threadpool_limits(1)
    warm_up()
    stream, equal_rate = stream_of(FORMAT), stream_of(FrameFormat(numerology="equal-rate"))
    variants = {
        "all estimators and CSV": (partial(receive_and_export, stream), len(stream)),
        "equal-rate": (partial(receive, equal_rate), len(equal_rate)),
        "an image and a tone": (partial(receive, flawed(stream)), len(stream)),
        "transmitter": (transmit, len(stream)),
    }
    # A shared host's speed drifts, so each ratio is of runs made within seconds of each other.
    rounds = []
    for _ in range(ROUNDS):
        liquid = run_peer("liquid.py", sys.executable)
        ours = contest("This receiver", receive, stream, 2 * FRAMES)
        ours |= {name: speed(*variant) for name, variant in variants.items()}
        rounds.append((ours, liquid, run_peer("gnu_radio.py", "/usr/bin/python3")))
    mine, liquids, gnu_radios = zip(*rounds, strict=True)

    print(f"MS per CPU-second, and ours over theirs: median (range) of {ROUNDS} rounds")
    for runs in (mine, liquids, gnu_radios):
        if all(runs):
            print(f"{runs[0]['name']}, {min(run['decoded'] for run in runs):.1%} decoded")
            for key in ("bursts", "noise"):
                ratio = "" if runs is mine else spread(ratios(mine, key, runs, key))
                print(f"  {key:24}{spread([run[key] for run in runs]):26}{ratio}")
    print("Ours otherwise, and over liquid-dsp")
    for name in variants:
        ratio = spread(ratios(mine, name, liquids, "bursts")) if all(liquids) else ""
        print(f"  {name:24}{spread([run[name] for run in mine]):26}{ratio}")

    targets = {
        "every burst decoded": all(run["decoded"] == 1 for run in mine),
        "transmitter at 100 MS/s": median(run["transmitter"] for run in mine) >= 100,
        "equal-rate at 60 %": median(ratios(mine, "equal-rate", mine, "bursts")) >= 0.6,
    }
    for key, theirs, factor in (
        ("bursts", "bursts", 2.5),
        ("noise", "noise", 4),
        ("all estimators and CSV", "bursts", 1.5),
    ):
        is_met = all(liquids) and median(ratios(mine, key, liquids, theirs)) >= factor
        targets[f"{factor} times liquid-dsp on {key}"] = is_met
    if missed := [target for target, met in targets.items() if not met]:
        sys.exit(f"Missed or not measured: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
