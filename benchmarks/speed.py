"""The receiver against liquid-dsp and GNU Radio, back to back, and its time per stage.

The peers need Debian's libliquid-dev and gnuradio. Exits with 1 if a target is missed.
"""

import json
import subprocess
import sys
import timeit
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from peers.common import contest, speed, through_link
from testbed.receiver.acquire import acquire
from testbed.receiver.decode import viterbi
from testbed.receiver.demap import compare, soft_bits
from testbed.receiver.detect import find_candidates
from testbed.receiver.equalize import equalize
from testbed.receiver.front import read_front
from testbed.receiver.pilots import track_pilots
from threadpoolctl import threadpool_limits

from testbed.receiver import Receiver, ReceiverOptions, warm_up
from testbed.receiver.chain import take_reference
from testbed.waveform import FrameFormat, make_frame
from testbed.waveform.payload import frame_packet
from testbed.waveform.scheme import Tables, cp_scheme, map_bytes, modulate, uw_scheme

FRAMES = 1000
CHUNK = 2**16
FORMAT = FrameFormat()
OPTIONS = ReceiverOptions(residual_cfo=0.05)
ROUNDS = 7


def receive(samples: np.ndarray) -> int:
    receiver, decoded = Receiver(OPTIONS), 0
    for first in range(0, len(samples), CHUNK):
        decoded += sum(record.crc_ok for record in receiver.feed(samples[first : first + CHUNK]))
    return decoded + sum(record.crc_ok for record in receiver.flush())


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


def stage_times_us(samples: np.ndarray) -> dict[str, float]:
    """Per frame. Each stage is called by itself, which adds 1 to 3 µs a call."""
    times: dict[str, float] = {}

    def timed(stage: str, function: Callable, *arguments: object) -> Any:
        result = function(*arguments)
        quickest_s = min(timeit.repeat(lambda: function(*arguments), number=50, repeat=100)) / 50
        times[stage] = times.get(stage, 0) + quickest_s * 1e6
        return result

    frame = make_frame(FORMAT, 0)
    timed("Detection", find_candidates, samples, 256, len(frame.samples) // 16, 0)
    schemes = uw_scheme(FORMAT), cp_scheme(FORMAT.rate, FORMAT.symbols)
    for span, scheme in zip((frame.uw, frame.cp), schemes, strict=True):
        tables, fields = scheme.tables, Tables(*scheme.tables)
        start, offset, dc, gain = timed("Acquisition", acquire, samples, span.start)
        sync = (start - 3, dc, gain, offset, 0.0)
        channel, noise, *_ = timed("Channel, SIGNAL and header", read_front, samples, sync, 3)
        stage = "Rebuilding what was sent"
        data, seed = timed(stage, frame_packet, scheme, 0)
        sent = timed(stage, map_bytes, tables, data, seed, 8 * len(data))
        model = timed(stage, modulate, tables, sent, channel)
        arguments = samples, sync, tables, channel, noise, model, 0.05, False
        *_, spectra = timed("DFTs, offsets, reference phase, dial", take_reference, *arguments)
        phases, *_ = timed("CPE and CFO estimators", track_pilots, spectra, tables, channel)
        stage = "LMMSE" if scheme.waveform == "uw" else "One-tap equaliser"
        points, variances = timed(stage, equalize, spectra, tables, channel, noise, phases)
        stage = "Soft bits and error counts"
        timed(stage, compare, points, sent, scheme.bits_per_point, fields.signs)
        layout = fields.positions, fields.signs, fields.data_bits
        soft = timed(stage, soft_bits, points, variances, *layout)
        timed("Viterbi", viterbi, soft, 0, 8 * len(data))
    return times


def ratios(ours: Sequence[dict], theirs: Sequence[dict], key: str) -> list[float]:
    return [mine[key] / other[key] for mine, other in zip(ours, theirs, strict=True)]


def spread(values: list[float]) -> str:
    return f"{median(values):.1f} ({min(values):.1f} to {max(values):.1f})"


def main() -> None:
    threadpool_limits(1)
    warm_up()
    frames = [make_frame(FORMAT, number, level_dbfs=0).samples for number in range(FRAMES)]
    stream = through_link(np.concatenate(frames))
    # A shared host's speed drifts, so each ratio is of runs made within seconds of each other.
    rounds, sending = [], []
    for _ in range(ROUNDS):
        liquid = run_peer("liquid.py", sys.executable)
        ours = contest("This receiver", receive, stream, 2 * FRAMES)
        rounds.append((ours, liquid, run_peer("gnu_radio.py", "/usr/bin/python3")))
        sending.append(speed(transmit, len(stream)))
    mine, liquids, gnu_radios = zip(*rounds, strict=True)

    print(f"MS per CPU-second, and ours over theirs: median (range) of {ROUNDS} rounds")
    for runs in (mine, liquids, gnu_radios):
        if all(runs):
            print(f"{runs[0]['name']}, {min(run['decoded'] for run in runs):.1%} decoded")
            for key in ("bursts", "noise"):
                ratio = "" if runs is mine else spread(ratios(mine, runs, key))
                print(f"  {key:8}{spread([run[key] for run in runs]):26}{ratio}")
    print(f"This transmitter\n  {'frames':8}{spread(sending)}")

    print(f"\nµs per frame of {len(frames[0])} samples")
    stages = stage_times_us(stream)
    whole = len(frames[0]) / median(run["bursts"] for run in mine)
    for stage, microseconds in (stages | {"The whole receiver, as it runs": whole}).items():
        print(f"  {stage:38}{microseconds:8.1f}")

    targets = {
        "every burst decoded": all(run["decoded"] == 1 for run in mine),
        "transmitter at 100 MS/s": median(sending) >= 100,
    }
    for key, factor in (("bursts", 2.5), ("noise", 4)):
        is_met = all(liquids) and median(ratios(mine, liquids, key)) >= factor
        targets[f"{factor} times liquid-dsp on {key}"] = is_met
    if missed := [target for target, met in targets.items() if not met]:
        sys.exit(f"Missed or not measured: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
