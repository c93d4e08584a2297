"""Frames through the simulated channel and the receiver, with the truth kept aside."""

from dataclasses import dataclass

import numpy as np

from testbed.channel import Channel, Impairments
from testbed.receiver import Receiver, ReceiverOptions
from testbed.waveform import FrameFormat, make_frame

SAMPLE_RATE_HZ = 20e6
SPACING_HZ = SAMPLE_RATE_HZ / 64
SIGNAL_POWER = 10**-1.5


@dataclass
class Link:
    samples: np.ndarray
    starts: dict
    """Per waveform, where each frame's burst begins."""

    def receive(self, **options):
        return receive(self.samples, **options)

    def found(self, records, waveform, tolerance=16):
        """For each burst sent, the record that starts where it does, or None."""
        starts = np.array([record.start for record in records])
        nearest = [np.abs(starts - start).argmin() for start in self.starts[waveform]]
        return [
            records[index] if abs(starts[index] - start) <= tolerance else None
            for index, start in zip(nearest, self.starts[waveform], strict=True)
        ]


def transmit(frames, frame_format=None, first=0, gap_samples=320, **impairments):
    channel = Channel(Impairments(**impairments), SAMPLE_RATE_HZ, SIGNAL_POWER)
    frame_format = frame_format or FrameFormat()
    sent = [make_frame(frame_format, first + n, gap_samples) for n in range(frames)]
    pieces = [channel.apply(frame.samples) for frame in sent]
    pieces.append(channel.apply(np.zeros(64, np.complex64)))
    offsets = len(sent[0].samples) * np.arange(frames)
    starts = {"uw": offsets + sent[0].uw.start, "cp": offsets + sent[0].cp.start}
    return Link(np.concatenate(pieces), starts)


def receive(samples, **options):
    receiver = Receiver(ReceiverOptions(**options))
    return receiver.feed(samples) + receiver.flush()


def only(records, waveform):
    return [record for record in records if record.waveform == waveform]


def closed_form_cpe(waveform, epsilon, symbols=50):
    stride = 64 if waveform == "uw" else 80
    return 2 * np.pi * epsilon * (stride * np.arange(symbols) + 16 + 31.5) / 64


def cpe_errors(records, waveform, estimator, epsilon):
    """Bursts by symbols, against the closed form and not the receiver's own reference."""
    estimates = np.array([record.cpe_rad[estimator] for record in only(records, waveform)])
    truth = closed_form_cpe(waveform, epsilon, estimates.shape[1])
    return np.angle(np.exp(1j * (estimates - truth)))


def complex_noise(count, seed=0):
    values = np.random.default_rng(seed).standard_normal(2 * count, np.float32)
    return values.view(np.complex64) * np.float32(0.5**0.5)
