"""A radio's interpolation and decimation filters, between the sample rate and four times that.

Each is a windowed sinc of 128 taps that is 6 dB down at half the sample rate. Oversampled signals
are held as four rows, where row p has the samples 4n + p.
"""

from functools import reduce

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, add_product, splat
from testbed.kernels.memory import load_samples, store_samples

OVERSAMPLING = 4
DELAY_SAMPLES = 32
"""Of both filters together."""
_TAPS = 128
# The window that comes nearest to the filter that pyadi-iio (adi/ad936x.py) loads into a Pluto
# at up to 20 MS/s: both are flat on the used subcarriers and 53 dB down at 0.56 of the rate.
_KAISER_BETA = 4.5
_TAPS_PER_PASS = 4
_PADDING = np.zeros(LANES, np.complex64)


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
        """`taps` may have a row for each of several filters."""
        padding = [(0, 0)] * (taps.ndim - 1) + [(0, -taps.shape[-1] % _TAPS_PER_PASS)]
        self._weights = np.pad(taps, padding)[..., ::-1].astype(np.float32, order="C")
        self._past = np.zeros(self._weights.shape[-1] - 1, np.complex64)

    def apply(self, samples: Array) -> Array:
        return _correlate(self._with_past(samples), self._weights, len(samples))

    def _with_past(self, samples: Array) -> Array:
        known = np.concatenate([self._past, samples, _PADDING])
        self._past = known[len(samples) : -LANES]
        return known


class Interpolator(Fir):
    def __init__(self) -> None:
        super().__init__((OVERSAMPLING * low_pass_taps()).reshape(-1, OVERSAMPLING).T)

    def apply(self, samples: Array) -> Array:
        return _correlate_four(self._with_past(samples), self._weights, len(samples))


class Decimator:
    def __init__(self, delay_samples: float) -> None:
        # Output n takes sample 4m + p with tap 4(n - m) - p, so row p starts p taps before tap 0.
        taps = _decimation_taps(delay_samples)
        self._branches = [Fir(np.pad(taps, (p, 0))[::OVERSAMPLING]) for p in range(OVERSAMPLING)]

    def apply(self, rows: list[Array]) -> Array:
        return reduce(np.add, map(Fir.apply, self._branches, rows))


@kernel
def _correlate(samples: Array, weights: Array, count: int) -> Array:
    """out[n] = Σ weights[k]·x[n + k], in four sums that need not wait for each other."""
    out = np.empty(count + LANES, np.complex64)
    for first in range(0, count, LANES):
        a = b = c = d = splat(0.0)
        for k in range(0, len(weights), _TAPS_PER_PASS):
            four = weights[k:]
            a = add_product(a, load_samples(samples, first + k), four[0])
            b = add_product(b, load_samples(samples, first + k + 1), four[1])
            c = add_product(c, load_samples(samples, first + k + 2), four[2])
            d = add_product(d, load_samples(samples, first + k + 3), four[3])
        store_samples(out, first, (a + b) + (c + d))
    return out[:count]


@kernel
def _correlate_four(samples: Array, weights: Array, count: int) -> Array:
    """With four rows of weights, which share each load."""
    out = np.empty((OVERSAMPLING, count + LANES), np.complex64)
    for first in range(0, count, LANES):
        a = b = c = d = splat(0.0)
        for k in range(weights.shape[1]):
            x = load_samples(samples, first + k)
            a, b = add_product(a, x, weights[0, k]), add_product(b, x, weights[1, k])
            c, d = add_product(c, x, weights[2, k]), add_product(d, x, weights[3, k])
        store_samples(out[0], first, a)
        store_samples(out[1], first, b)
        store_samples(out[2], first, c)
        store_samples(out[3], first, d)
    return out[:, :count]
