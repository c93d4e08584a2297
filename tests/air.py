"""What the air and a busy host do, in plain NumPy and SciPy, apart from the package's simulator.

Each function takes the samples of `radio_flaws.link`. Those that hit only some bursts also return
the spans of samples that they hit.
"""

import numpy as np
from scipy import signal

from tests import plain_wifi, radio_flaws
from tests.radio_flaws import POWER, amplitude

FRAME = 9216
BURSTS = {"uw": (320, 4496), "cp": (4816, 9216)}


def noise(count, level_db, seed=3):
    values = np.random.default_rng(seed).standard_normal(2 * count).view(complex)
    return values * (POWER / 2) ** 0.5 * amplitude(level_db)


def _arrivals(count, share, length, rng):
    starts = np.sort(rng.integers(FRAME, count - length, round(share * count / length)))
    return [(int(start), int(start) + length) for start in starts]


def collide(samples, level_db, share, length, seed=5):
    """802.11a packets from the plain transmitter, cut to this length, each with its own CFO."""
    rng, result = np.random.default_rng(seed), samples.astype(complex)
    packet = np.resize(plain_wifi.packet(rng.bytes(1500), 24)[400:], length + 10_000)
    spans = _arrivals(len(samples), share, length, rng)
    for start, end in spans:
        turns = np.exp(1j * rng.uniform(-0.02, 0.02) * np.arange(length))
        piece = packet[rng.integers(10_000) :][:length]
        result[start:end] += piece * turns * POWER**0.5 * amplitude(level_db)
    return result, spans


def hop(samples, level_db, share, seed=6):
    """Packets of 366 µs of frequency-shift keying at 1 Mb/s, anywhere in the band."""
    rng, result, length = np.random.default_rng(seed), samples.astype(complex), 7320
    spans = _arrivals(len(samples), share, length, rng)
    for start, end in spans:
        keyed = np.convolve(rng.choice([-1, 1], 366).repeat(20), np.hanning(21) / 10, "same")
        hertz = 1e6 * rng.integers(-8, 9) + 160e3 * keyed
        wave = np.exp(2j * np.pi * np.cumsum(hertz) / 20e6)
        result[start:end] += wave * POWER**0.5 * amplitude(level_db)
    return result, spans


def _places(samples, share, rng):
    frames = np.arange(1, len(samples) // FRAME - 1)
    chosen = np.sort(rng.choice(frames, round(share * len(frames)), replace=False))
    return FRAME * chosen + rng.integers(FRAME, size=len(chosen))


def slip(samples, count, share, seed=7):
    """Loses this many samples in this share of the frames, or repeats them if it is negative."""
    places = _places(samples, share, np.random.default_rng(seed))
    firsts, ends = [0, *(places + count)], [*places, len(samples)]
    pieces = [samples[first:end] for first, end in zip(firsts, ends, strict=True)]
    return np.concatenate(pieces), [(int(x), int(x) + max(count, 1)) for x in places]


def step_level(samples, step_db, share, seed=8):
    """The gain steps up and down in turn."""
    places, steps = _places(samples, share, np.random.default_rng(seed)), np.zeros(len(samples))
    steps[places] = step_db * (-1.0) ** np.arange(len(places))
    return samples * amplitude(np.cumsum(steps)), [(int(x), int(x) + 1) for x in places]


def stale(samples, count, period):
    """A host that starts each buffer with the end of the last."""
    result = samples.copy()
    for edge in range(3000, len(samples) - count, period):
        result[edge : edge + count] = samples[edge - count : edge]
    return result


def burst_time(count):
    """For each sample, how long ago the latest burst began."""
    time = np.arange(count) % FRAME
    return np.where(time >= BURSTS["cp"][0], time - BURSTS["cp"][0], time - BURSTS["uw"][0]).clip(0)


def filter_q(samples, response):
    """Only Q meets this response, which is a function of cycles per sample."""
    spectrum = np.fft.rfft(samples.imag) * response(np.fft.rfftfreq(len(samples)))
    return samples.real + 1j * np.fft.irfft(spectrum, len(samples))


def late(delay_samples):
    return lambda cycles: np.exp(-2j * np.pi * cycles * delay_samples)


def moving(samples, doppler_hz, taps=8, rate_hz=20e6, frame=FRAME, seed=9):
    """Rayleigh taps of power exp(-k/2), each a sum of 24 rays, drawn anew for each frame."""
    rng, result = np.random.default_rng(seed), np.zeros(len(samples) + taps, complex)
    powers = np.exp(-np.arange(taps) / 2)
    knots = np.arange(0, frame + 64, 64)
    for first in range(0, len(samples), frame):
        piece = samples[first : first + frame]
        for delay, power in enumerate(powers / powers.sum()):
            shifts = doppler_hz / rate_hz * np.cos(rng.uniform(0, 2 * np.pi, 24))
            rays = np.exp(2j * np.pi * (np.outer(knots, shifts) + rng.random(24)))
            tap = np.interp(np.arange(len(piece)), knots, rays.sum(axis=1) * (power / 24) ** 0.5)
            result[first + delay :][: len(piece)] += piece * tap
    return result[: len(samples)]


def sent(count, frame_format=None):
    """Noise-free frames, and a moment of silence."""
    return np.pad(radio_flaws.frames(count, frame_format).ravel(), (0, 64))


def received(samples, snr_db=40, cfo_hz=0.0, seed=3):
    turned = samples * np.exp(2j * np.pi * cfo_hz / 20e6 * np.arange(len(samples)))
    return (turned + noise(len(samples), -snr_db, seed)).astype(np.complex64)


def echo(samples, delay, level_db):
    return signal.lfilter([1, *[0] * (delay - 1), amplitude(level_db) * 1j], 1, samples)
