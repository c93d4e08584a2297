"""A receiver and a recorder driven as a live run drives them. As a script it runs until killed."""

import sys

import numpy as np

from testbed.config import Settings
from testbed.radios.protocol import Gap, RadioState
from testbed.receiver import Receiver
from testbed.recordings.recorder import Recorder
from testbed.waveform import make_frame


def radios(simulated=True, frequency_hz=2.45e9):
    state = RadioState(
        "test:", "Emulated 17", simulated, "streaming", 20e6, frequency_hz, 9, (0, 70)
    )
    return {"rx": state}


def link(settings, numbers, gap_samples=3000):
    frame_format = settings.waveform.frame_format()
    x = np.concatenate([make_frame(frame_format, n, gap_samples).samples for n in numbers])
    noise = np.random.default_rng(numbers[0]).normal(0, 0.01, 2 * len(x)).view(complex)
    return (x * np.exp(0.01j * np.arange(len(x))) + noise).astype(np.complex64)


class LiveRun:
    def __init__(self, path, settings, start=0, simulated=True, **keywords):
        self.receiver, self.records = Receiver(settings.receiver_options()), []
        self.receiver.gap(start)
        self.recorder = Recorder(path, settings, radios(simulated), start=start, **keywords)

    def feed(self, samples):
        records = self.receiver.feed(samples)
        self.recorder.write(samples, records, self.receiver.pending_from)
        self.records += records

    def gap(self, missing):
        records = self.receiver.gap(missing)
        self.recorder.gap(Gap("overflow", missing), records)
        self.records += records

    def change(self, settings, **state):
        self.receiver.options = settings.receiver_options()
        self.recorder.change(settings, radios(**state))

    def close(self):
        records = self.receiver.flush()
        self.records += records
        return self.recorder.close(records)


def run_until_it_fails(path):
    run, samples = LiveRun(path, Settings()), link(Settings(), range(4), 320)
    while not run.recorder.status()["error"]:
        run.feed(samples)
        run.gap(100)
    print(run.close()["lost_samples"], run.receiver.position)


if __name__ == "__main__":
    run_until_it_fails(sys.argv[1])
