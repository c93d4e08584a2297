"""How often the 95 % intervals hold the truth. Run `python -m benchmarks.coverage [RUNS]`.

Each run is 640 frames through the simulated channel and the whole receiver, with frame numbers and
a seed of its own. The truth is the mean over all runs of a case, which is far surer than one run.
"""

import math
import sys
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.accuracy import row
from testbed.arrays import Array
from testbed.channel import Channel, Impairments
from testbed.receiver import BurstRecord, Receiver, ReceiverOptions, Summary
from testbed.waveform import FrameFormat, make_frame
from tests.simulation import SAMPLE_RATE_HZ, SIGNAL_POWER

FRAMES, CYCLE, ESTIMATOR = 640, 32, "compensated"
FORMAT, FIRST_SEED = FrameFormat(), 1000
FRESH = np.arange(FRAMES)
REPEATED = FRESH % CYCLE
# A snapshot holds 28 frames, and begins anywhere in the cycle.
SNAPSHOTS = (
    FRESH % 28 + np.random.default_rng(0).integers(CYCLE, size=FRAMES)[FRESH // 28]
) % CYCLE
CASES = {
    "Independent frames": (FRESH, None),
    "32 frames repeated": (REPEATED, None),
    "The same, in snapshots": (SNAPSHOTS, None),
    "Fresh frames every 128": (REPEATED + FRESH // 128 * CYCLE, None),
    "Doppler 5 Hz": (FRESH, 5),
    "Doppler 20 Hz": (FRESH, 20),
    "Doppler 100 Hz": (FRESH, 100),
    "Repeated, Doppler 20 Hz": (REPEATED, 20),
}


@lru_cache(CYCLE)
def frame_samples(number: int) -> Array:
    return make_frame(FORMAT, number).samples


def received(numbers: Array, doppler_hz: float | None, seed: int) -> Iterator[BurstRecord]:
    paths: dict[str, Any] = {}
    if doppler_hz:
        paths = {"delay_spread_ns": 50, "static_multipath": True, "doppler_hz": doppler_hz}
    channel = Channel(Impairments(snr_db=38, seed=seed, **paths), SAMPLE_RATE_HZ, SIGNAL_POWER)
    receiver = Receiver(ReceiverOptions(residual_cfo=0.05))
    for batch in np.split(numbers + FRAMES * seed, FRAMES // CYCLE):
        yield from receiver.feed(np.concatenate([channel.apply(frame_samples(n)) for n in batch]))
    yield from receiver.feed(channel.apply(np.zeros(2048))) + receiver.flush()


def one_run(numbers: Array, doppler_hz: float | None, seed: int) -> list[tuple[float, ...]]:
    """The gain and both errors, each with its half width, and with Student's over single frames."""
    summary, records = Summary(), list(received(numbers, doppler_hz, seed))
    summary.add(records)
    results = summary.to_json()
    errors = np.array(
        [
            (uw.cpe_mae_rad[ESTIMATOR], cp.cpe_mae_rad[ESTIMATOR])
            for uw, cp in pairwise(records)
            if (uw.waveform, cp.waveform, uw.frame) == ("uw", "cp", cp.frame)
            if uw.cpe_mae_rad and cp.cpe_mae_rad and not (uw.excludes_frame or cp.excludes_frame)
        ]
    )
    gains_db = 20 / math.log(10) * (errors / errors.mean(axis=0)) @ (-1, 1)
    plain = stats.t.ppf(0.975, len(errors) - 1) * stats.sem(np.column_stack([gains_db, errors]))
    gain = results["cpe_gain"][ESTIMATOR]
    found = [(gain["db"], gain["ci95_db"])] + [
        (results[name]["cpe_mae_rad"][ESTIMATOR], results[name]["cpe_mae_ci95_rad"][ESTIMATOR])
        for name in ("uw", "cp")
    ]
    return [(*pair, half) for pair, half in zip(found, plain, strict=True)]


def main(runs: int = 100) -> None:
    heads = ("Gain covered", "UW error covered", "CP error covered", "Mean ± dB", "Median ± dB")
    row("Case", "True gain", *heads)
    for name, case in CASES.items():
        table = np.array([one_run(*case, FIRST_SEED + run) for run in range(runs)])
        values, halves = table[..., 0], table[..., 1:]
        _, uw_rad, cp_rad = values.mean(axis=0)
        truth = np.array([20 * math.log10(cp_rad / uw_rad), uw_rad, cp_rad])
        covered = 100 * np.mean(abs(values - truth)[..., None] <= halves, axis=0)
        widths = (average(halves[:, 0], axis=0) for average in (np.mean, np.median))
        row(
            name,
            f"{truth[0]:.2f} dB",
            *(f"{now:.0f} % ({plain:.0f})" for now, plain in covered),
            *(f"{now:.2f} ({plain:.2f})" for now, plain in widths),
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
