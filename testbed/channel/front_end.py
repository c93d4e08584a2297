"""What a receiver's front end does to complex64 samples. Full scale is 1 on I and on Q."""

import cmath
import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel


def imbalance_iq(samples: Array, gain_db: float, phase_deg: float) -> Array:
    """μ·x + ν·x* with ν/μ = (1 - g)/(1 + g) for g = gain·exp(j·phase), and |μ|² + |ν|² = 1."""
    g = cmath.rect(10 ** (gain_db / 20), math.radians(phase_deg))
    norm = math.hypot(abs(1 + g), abs(1 - g))
    return samples * ((1 + g) / norm) + samples.conj() * ((1 - g) / norm)


def add_image(samples: Array, level_db: float, phase_deg: float) -> Array:
    """x + β·x*, with β of this level and phase. Either end's mixer does it."""
    return samples + samples.conj() * cmath.rect(10 ** (level_db / 20), math.radians(phase_deg))


def dc_offset(power: float, rng: np.random.Generator) -> complex:
    """A constant of this power and of random phase, to add to every sample."""
    return cmath.rect(math.sqrt(power), rng.uniform(0, 2 * math.pi))


@kernel
def count_clipped(interleaved: Array, level: np.float32) -> int:
    """The samples whose I or Q, or both, lie beyond ±level."""
    count = 0
    for n in range(len(interleaved) // 2):
        count += (abs(interleaved[2 * n]) > level) | (abs(interleaved[2 * n + 1]) > level)
    return count


def clip(samples: Array, level: float) -> Array:
    return np.clip(samples.view(np.float32), -level, level).view(np.complex64)


def quantise(samples: Array, bits: int) -> Array:
    """A two's-complement converter, which saturates at full scale."""
    steps = 2 ** (bits - 1)
    counts = np.clip(np.rint(samples.view(np.float32) * steps), -steps, steps - 1)
    return (counts / steps).view(np.complex64)
