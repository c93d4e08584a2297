"""A radio's flaws in plain NumPy and SciPy, sharing no code with the package's simulator."""

from functools import cache

import numpy as np
from scipy import signal

from testbed.waveform import FrameFormat, make_frame

POWER = 10**-1.5
SPACING_HZ = 312.5e3


@cache
def frames(count, frame_format=None):
    sent = [make_frame(frame_format or FrameFormat(), n).samples for n in range(count)]
    return np.array(sent, complex)


def amplitude(level_db):
    return 10 ** (level_db / 20)


def image(samples, level_db, phase_rad):
    return samples + amplitude(level_db) * np.exp(1j * phase_rad) * samples.conj()


def tone(count, subcarrier, level_dbc, power=POWER):
    return (
        power**0.5
        * amplitude(level_dbc)
        * np.exp(2j * np.pi * subcarrier / 64 * np.arange(count) + 1j)
    )


def steep_filters(samples):
    """128 taps at four times the rate, up and down again, and half a sample late."""
    taps = signal.remez(128, [0, 0.42, 0.52, 2], [1, 0], fs=4)
    fast = signal.fftconvolve(signal.upfirdn(4 * taps, samples, 4), taps)
    return fast[127 - 2 :: 4][: len(samples)]


def compression_error(samples, back_off_db, factor=4):
    """What a Rapp amplifier with p = 2 adds, inside the sampled band."""
    fast = signal.resample(samples, factor * len(samples))
    ratio = abs(fast) ** 2 / (POWER * amplitude(back_off_db) ** 2)
    return signal.resample(fast / (1 + ratio**2) ** 0.25 - fast, len(samples))


def jitter(count, rms_deg, corner_hz, rng):
    pole = np.exp(-2 * np.pi * corner_hz / 20e6)
    kicks = np.radians(rms_deg) * np.sqrt(1 - pole**2) * rng.standard_normal(count)
    return signal.lfilter([1], [1, -pole], kicks)


def fade(rows, spread_samples, rng):
    """A new Rayleigh channel of unit energy for each frame."""
    decay = np.exp(-np.arange(8 * spread_samples) / (2 * spread_samples))
    result = np.zeros(rows.size + len(decay), complex)
    for n, row in enumerate(rows):
        taps = rng.standard_normal(2 * len(decay)).view(complex) * decay
        faded = signal.oaconvolve(row, taps / np.linalg.norm(taps))
        result[n * len(row) :][: len(faded)] += faded
    return result[: rows.size]


def link(
    count=40,
    frame_format=None,
    snr_db=40,
    tx_image_db=None,
    leakage_dbc=None,
    back_off_db=None,
    filters=False,
    spread_samples=0,
    cfo_hz=0.0,
    jitter_deg=0,
    tones=(),
    rx_image_db=None,
    clip_dbfs=None,
):
    """Every link meets the same noise and the same channels."""
    rows = frames(count, frame_format)
    samples, seeded = rows.ravel(), np.random.default_rng
    if tx_image_db is not None:
        samples = image(samples, tx_image_db, 0.4)
    if leakage_dbc is not None:
        samples = samples + tone(len(samples), 0, leakage_dbc)
    if back_off_db is not None:
        samples = samples + compression_error(samples, back_off_db)
    if filters:
        samples = steep_filters(samples)
    if spread_samples:
        samples = fade(samples.reshape(rows.shape), spread_samples, seeded(1))
    samples = np.pad(samples, (0, 64))
    phases = 2 * np.pi * cfo_hz / 20e6 * np.arange(len(samples))
    if jitter_deg:
        phases += jitter(len(samples), jitter_deg, 20e3, seeded(2))
    samples = samples * np.exp(1j * phases)
    for subcarrier, level_dbc in tones:
        samples += tone(len(samples), subcarrier, level_dbc)
    noise = seeded(3).standard_normal(2 * len(samples)).view(complex)
    samples += noise * (POWER / 2) ** 0.5 * amplitude(-snr_db)
    if rx_image_db is not None:
        samples = image(samples, rx_image_db, 2.0)
    if clip_dbfs is not None:
        limit = amplitude(clip_dbfs)
        samples = np.clip(samples.view(float), -limit, limit).view(complex)
    return samples.astype(np.complex64)
