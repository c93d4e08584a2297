"""A radio's interpolation and decimation filters, between the sample rate and four times that.

Each is a windowed sinc of 128 taps that is 6 dB down at half the sample rate. Oversampled signals
are held as four rows, where row p has the samples 4n + p.
"""

from functools import reduce

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel

OVERSAMPLING = 4
DELAY_SAMPLES = 32
"""Of both filters together."""
_TAPS = 128
# The window that comes nearest to the filter that pyadi-iio (adi/ad936x.py) loads into a Pluto
# at up to 20 MS/s: both are flat on the used subcarriers and 53 dB down at 0.56 of the rate.
_KAISER_BETA = 4.5
_TAPS_PER_PASS, _PIECE_VALUES = 4, 1024


def low_pass_taps(late_taps: float = 0.0) -> Array:
    """Of unit gain, centred on tap 63.5 + `late_taps`."""
    distance = np.arange(_TAPS + np.ceil(late_taps)) - (_TAPS - 1) / 2 - late_taps
    inside = np.maximum(1 - (2 * distance / _TAPS) ** 2, 0)
    taps = np.sinc(distance / OVERSAMPLING) * np.i0(_KAISER_BETA * np.sqrt(inside)) * (inside > 0)
    return taps / taps.sum()


def _decimation_taps(delay_samples: float) -> Array:
    """One tap more makes the delay of the pair, 2 × 63.5 taps, a whole number of samples."""
    return low_pass_taps(1 + OVERSAMPLING * delay_samples)


def link_taps(delay_samples: float | None) -> Array:
    """Both filters in a row, at the sample rate. For None, their whole delay and nothing else."""
    if delay_samples is None:
        return np.eye(2 * DELAY_SAMPLES)[DELAY_SAMPLES]
    both = np.convolve(OVERSAMPLING * low_pass_taps(), _decimation_taps(delay_samples))
    return both[::OVERSAMPLING]


class Fir:
    """Real taps on a stream of complex64 samples."""

    def __init__(self, taps: Array) -> None:
        self._taps = np.pad(taps, (0, -len(taps) % _TAPS_PER_PASS))[::-1].astype(np.float32)
        self._past = np.zeros(len(self._taps) - 1, np.complex64)

    def apply(self, samples: Array) -> Array:
        known = np.concatenate([self._past, samples])
        self._past = known[len(samples) :]
        return _correlate(known.view(np.float32), self._taps).view(np.complex64)


class Interpolator:
    def __init__(self) -> None:
        taps = OVERSAMPLING * low_pass_taps()
        self._branches = [Fir(taps[phase::OVERSAMPLING]) for phase in range(OVERSAMPLING)]

    def apply(self, samples: Array) -> list[Array]:
        return [branch.apply(samples) for branch in self._branches]


class Decimator:
    def __init__(self, delay_samples: float) -> None:
        # Output n takes sample 4m + p with tap 4(n - m) - p, so row p starts p taps before tap 0.
        taps = _decimation_taps(delay_samples)
        self._branches = [Fir(np.pad(taps, (p, 0))[::OVERSAMPLING]) for p in range(OVERSAMPLING)]

    def apply(self, rows: list[Array]) -> Array:
        return reduce(np.add, map(Fir.apply, self._branches, rows))


@kernel
def _correlate(interleaved: Array, weights: Array) -> Array:
    """out[n] = Σ weights[k]·x[n + k] on I and Q, in pieces that stay in the cache."""
    out = np.zeros(len(interleaved) - 2 * (len(weights) - 1), np.float32)
    for first in range(0, len(out), _PIECE_VALUES):
        piece = out[first : first + _PIECE_VALUES]
        for k in range(0, len(weights), _TAPS_PER_PASS):
            x = interleaved[first + 2 * k :]
            a, b, c, d = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
            for n in range(len(piece)):
                piece[n] += (a * x[n] + b * x[n + 2]) + (c * x[n + 4] + d * x[n + 6])
    return out
