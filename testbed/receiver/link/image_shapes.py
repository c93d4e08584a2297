"""How an IQ image may depend on frequency, as when Q is late or has another filter than I.

The image's factor is β(f) = β₀ + Σ βₙ·shapeₙ(f). The shapes are Legendre polynomials over the used
band, each made as a short filter, so that the receiver's image can be undone in the samples.
Frequencies are in cycles per sample.
"""

import numpy as np
from numpy.polynomial import Legendre

from testbed.arrays import Array
from testbed.kernels.jit import kernel

SHAPES = 5
REACH = 8
"""The filters look this many samples to either side."""
_BAND_EDGE = 27 / 64
_POINTS = 512


def _waves(frequencies: Array) -> Array:
    return np.exp(-2j * np.pi * np.outer(frequencies, np.arange(-REACH, REACH + 1)))


def _design() -> Array:
    """Least squares over the band, in which each shape has unit mean power."""
    band = np.linspace(-1, 1, 201)
    wanted = [(2 * n + 1) ** 0.5 * Legendre.basis(n)(band) for n in range(1, SHAPES + 1)]
    taps = np.linalg.lstsq(_waves(band * _BAND_EDGE), np.transpose(wanted))[0]
    return np.ascontiguousarray(taps.T.round(7))  # rounding makes them the same on every host


TAPS = _design()
"""By shape, for the delays -REACH to REACH."""
_RESPONSES = (TAPS @ _waves(np.arange(_POINTS + 2) / _POINTS).T).real.astype(np.float32, order="C")


@kernel
def shape_at(shape: int, frequency: float) -> float:
    place = (frequency - np.floor(frequency)) * _POINTS
    below = int(place)
    low, high = _RESPONSES[shape, below], _RESPONSES[shape, below + 1]
    return low + (place - below) * (high - low)
