"""Each detector's speed through the whole receiver, against the default chain's.

Exits with 1 if `turbo`, where it loses about 2 % of the UW frames, has under a fifth of that speed.
"""

import sys
import time
from statistics import median
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from testbed.config import load_settings, with_changes
from testbed.experiments.sweep.simulation import received_frames
from testbed.receiver import Receiver, warm_up
from testbed.receiver.options import BUILT_IN_DETECTORS

FRAMES, ROUNDS, CHUNK = 500, 5, 2**16
WORKING_POINT = {
    "waveform.numerology": "equal-rate",
    "waveform.code_rate": "3/4",
    "waveform.unique_word": "zero",
    "waveform.generator": "spread",
    "receiver.residual_cfo": "0",
    "channel.snr_db": "7.2",
}
DEFAULT, TARGET = "the default chain", "turbo at 7.2 dB"


class Run(NamedTuple):
    samples_per_s: float
    uw_lost: float
    cp_lost: float


class Case:
    def __init__(self, changes: dict[str, str]) -> None:
        settings = with_changes(load_settings("loopback"), changes | {"receiver.workers": "1"})
        self._options = settings.receiver_options()
        self._stream = np.concatenate([samples for samples, _ in received_frames(settings, FRAMES)])

    def run(self) -> Run:
        receiver, lost = Receiver(self._options), {"uw": FRAMES, "cp": FRAMES}
        began = time.process_time()
        for first in range(0, len(self._stream), CHUNK):
            for record in receiver.feed(self._stream[first : first + CHUNK]):
                if record.crc_ok and record.waveform in lost:
                    lost[record.waveform] -= 1
        speed = len(self._stream) / (time.process_time() - began)
        return Run(speed, lost["uw"] / FRAMES, lost["cp"] / FRAMES)


def main() -> None:
    threadpool_limits(1)
    warm_up()
    cases = {DEFAULT: Case({}), "turbo at 30 dB": Case({"receiver.detector": "turbo"})}
    for name in BUILT_IN_DETECTORS:
        cases[f"{name} at 7.2 dB"] = Case(WORKING_POINT | {"receiver.detector": name})
    # A shared host's speed drifts, so each ratio is of runs made within seconds of each other.
    rounds = [{name: case.run() for name, case in cases.items()} for _ in range(ROUNDS)]

    print(f"{'':20}{'MS per CPU-s':>14}{'of the default':>22}{'frames lost, UW':>18}{'CP':>8}")
    shares = {}
    for name, last in rounds[-1].items():
        ratios = [runs[name].samples_per_s / runs[DEFAULT].samples_per_s for runs in rounds]
        shares[name] = median(ratios)
        speed = median(runs[name].samples_per_s for runs in rounds) / 1e6
        share = f"{shares[name]:.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        print(f"{name:20}{speed:14.1f}{share:>22}{last.uw_lost:18.1%}{last.cp_lost:8.1%}")
    if shares[TARGET] < 0.2:
        sys.exit("Missed: turbo at a fifth of the default chain's speed")


if __name__ == "__main__":
    main()
