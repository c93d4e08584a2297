"""The verdict over the air, with models apart from the simulator. `python -m benchmarks.air`."""

from collections import Counter

import numpy as np

from benchmarks.accuracy import row
from testbed.receiver import Summary
from tests import air, radio_flaws
from tests.simulation import receive

FRAMES = 400


def measure(title: str, samples: np.ndarray) -> None:
    cells = []
    for keep_disturbed in (True, False):
        summary = Summary()
        summary.add(receive(samples, keep_disturbed=keep_disturbed))
        result = summary.to_json()
        gain = result["cpe_gain"]["compensated"]
        cells.append(f"{gain['db']:+.2f} ± {gain['ci95_db']:.2f}")
    codes = ", ".join(f"`{caveat['code']}`" for caveat in result["verdict"]["caveats"])
    row(title, *cells, result["disturbed"]["left_out"], codes)


def disturbances() -> None:
    row("Link", "Gain with all frames, dB", "Gain, dB", "Frames left out", "Caveats")
    quiet = radio_flaws.link(FRAMES, cfo_hz=24e3)
    measure("Quiet", quiet)
    for level_db, share, length in ((-10, 0.03, 2000), (0, 0.08, 5000), (-20, 0.08, 40_000)):
        title = f"Packets of {length // 20} µs at {level_db} dB, {share:.0%} of the time"
        measure(title, air.collide(quiet, level_db, share, length)[0])
    measure("Packets of 30 µs at -10 dB, 8% of the time", air.collide(quiet, -10, 0.08, 600)[0])
    measure("A hopper at 0 dB, 8% of the time", air.hop(quiet, 0, 0.08)[0])
    for count in (1, 3, 1000):
        measure(f"{count} samples lost in a tenth of the frames", air.slip(quiet, count, 0.1)[0])
    late = air.filter_q(air.sent(FRAMES), air.late(0.02))
    measure("Q 0.02 samples late in the transmitter", air.received(late, cfo_hz=24e3))
    echoed = air.echo(air.sent(FRAMES), 100, -40)
    measure("An echo of -40 dB after 5 µs", air.received(echoed, cfo_hz=24e3))


def moving_channels() -> None:
    row("Doppler", "UW intact", "CP intact", "Both", "Both without tracking")
    for doppler_hz in (100, 1000, 2000):
        samples = air.received(air.moving(air.sent(2 * FRAMES), doppler_hz), 25, cfo_hz=24e3)
        tracked, fixed = (
            [x for x in receive(samples, track_channel=wanted) if x.crc_ok]
            for wanted in (True, False)
        )
        counts = [sum(x.waveform == name for x in tracked) for name in ("uw", "cp")]
        counts += [list(Counter(x.frame for x in y).values()).count(2) for y in (tracked, fixed)]
        row(f"{doppler_hz} Hz", *(f"{100 * count / (2 * FRAMES):.1f} %" for count in counts))


if __name__ == "__main__":
    disturbances()
    print()
    moving_channels()
