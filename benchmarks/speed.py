"""The receiver against liquid-dsp and GNU Radio, back to back, and its time per stage.

The peers need Debian's libliquid-dev and gnuradio. Exits with 1 if a target is missed.
"""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from peers.common import contest, speed, through_link
from threadpoolctl import threadpool_limits

from testbed.receiver import Receiver, ReceiverOptions, warm_up
from testbed.receiver.acquire import acquire
from testbed.receiver.chain import take_reference
from testbed.receiver.decode import viterbi
from testbed.receiver.demap import compare, soft_bits
from testbed.receiver.detect import find_candidates
from testbed.receiver.equalize import equalize
from testbed.receiver.front import read_front
from testbed.receiver.pilots import track_pilots
from testbed.waveform import FrameFormat, make_frame
from testbed.waveform.payload import frame_packet
from testbed.waveform.scheme import Tables, cp_scheme, map_bytes, modulate, uw_scheme

FRAMES = 1000
CHUNK = 2**16
FORMAT = FrameFormat()
OPTIONS = ReceiverOptions(residual_cfo=0.05)
PEERS = {"liquid.py": sys.executable, "gnu_radio.py": "/usr/bin/python3"}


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
    """Per frame. Each stage is called by itself, which adds about 1 µs a call."""
    times: dict[str, float] = {}

    def timed(stage: str, function: Callable, *arguments: object) -> Any:
        result, began = function(*arguments), time.process_time()
        for _ in range(2000):
            function(*arguments)
        times[stage] = times.get(stage, 0) + (time.process_time() - began) / 2000 * 1e6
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


def main() -> None:
    threadpool_limits(1)
    warm_up()
    frames = [make_frame(FORMAT, number, level_dbfs=0).samples for number in range(FRAMES)]
    stream = through_link(np.concatenate(frames))
    liquid, gnu_radio = (run_peer(*peer) for peer in PEERS.items())
    ours = contest("This receiver", receive, stream, 2 * FRAMES)
    transmitter = speed(transmit, len(stream))

    print(
        f"{'MS per CPU-second':40}{'bursts':>8}{'ratio':>7}{'noise':>8}{'ratio':>7}{'decoded':>9}"
    )
    for row in filter(None, (ours, liquid, gnu_radio)):
        cells = (f"{row[key]:8.1f}{ours[key] / row[key]:7.1f}" for key in ("bursts", "noise"))
        print(f"{row['name']:40}{''.join(cells)}{row['decoded']:9.1%}")
    print(f"{'This transmitter':40}{transmitter:8.1f}\n\nµs per frame of {len(frames[0])} samples")
    stages, whole = stage_times_us(stream), len(frames[0]) / ours["bursts"]
    stages["The rest: input, records, Python"] = whole - sum(stages.values())
    for stage, microseconds in (stages | {"All": whole}).items():
        print(f"  {stage:38}{microseconds:8.1f}")

    targets = {
        "every burst decoded": ours["decoded"] == 1,
        "transmitter at 100 MS/s": transmitter >= 100,
        "2.5 times liquid-dsp on bursts": liquid and ours["bursts"] >= 2.5 * liquid["bursts"],
        "4 times liquid-dsp on noise": liquid and ours["noise"] >= 4 * liquid["noise"],
    }
    if missed := [target for target, met in targets.items() if not met]:
        sys.exit(f"Missed or not measured: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
