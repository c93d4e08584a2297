"""The input and the timing that every contender shares. Needs only numpy."""

import json
import statistics
import time
from collections.abc import Callable

import numpy as np

BURSTS = 256
DUTY = 0.8
SNR_DB = 25
CFO_SPACINGS = 0.1
REPEATS = 5
PAYLOAD_BYTES = 596
"""With a CRC-32, the 50 QPSK symbols of 48 subcarriers that the testbed's CP burst has."""


def noise(count: int) -> np.ndarray:
    values = np.random.default_rng(0).standard_normal(2 * count, np.float32)
    return values.view(np.complex64) * np.float32((10 ** (-SNR_DB / 10) / 2) ** 0.5)


def through_link(samples: np.ndarray) -> np.ndarray:
    """Noise and a carrier offset on bursts of unit power."""
    turns = np.exp(2j * np.pi * CFO_SPACINGS / 64 * np.arange(len(samples)))
    return (samples * turns + noise(len(samples))).astype(np.complex64)


def stream_of(bursts: list[np.ndarray]) -> np.ndarray:
    gap = round(len(bursts[0]) * (1 / DUTY - 1))
    spaced = [np.pad(burst / np.sqrt(np.mean(abs(burst) ** 2)), gap // 2) for burst in bursts]
    return through_link(np.concatenate(spaced))


def speed(work: Callable[[], object], sample_count: int) -> float:
    """Millions of samples per second of CPU time over all threads: the median of a few runs."""
    seconds = []
    for _ in range(REPEATS):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    return sample_count / statistics.median(seconds) / 1e6


def contest(name: str, receive: Callable[[np.ndarray], int], stream: np.ndarray, sent: int) -> dict:
    """`receive` returns how many payloads passed their CRC."""
    quiet = noise(len(stream))
    return {
        "name": name,
        "decoded": receive(stream) / sent,
        "bursts": speed(lambda: receive(stream), len(stream)),
        "noise": speed(lambda: receive(quiet), len(quiet)),
    }


def report(result: dict) -> None:
    print(json.dumps(result))
