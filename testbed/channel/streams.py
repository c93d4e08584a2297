"""The random numbers of the simulator."""

import zlib

import numpy as np


def random_stream(seed: int, name: str, frame: int = 0) -> np.random.Generator:
    """Each impairment has its own, so that changing one leaves the draws of the others alone.

    A stretch of a run that is simulated by itself has streams named after its first `frame`.
    """
    words = [zlib.crc32(name.encode()), seed]
    stretch = (frame % 2**64,) if frame else ()
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(words, spawn_key=stretch)))
