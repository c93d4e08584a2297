"""Find short training fields: stretches of period 16 that end.

ρ is the correlation coefficient between 128 samples and those 16 later, each less its own mean, so
DC has no effect. A tone has a high ρ too, but one that goes on; an STF is followed by the LTF,
whose ρ is near 0. So a candidate is a peak of ρ here minus ρ one window later.

An AGC or a trigger can cut off the head of an STF. With silence in its place ρ stays high, but not
with another packet or the start of the stream. So the end of a stretch of only three periods is a
candidate too, if a clear LTF follows it.
"""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import block_count
from testbed.kernels.jit import inlined, kernel
from testbed.kernels.lanes import LANES, conj, imag, power
from testbed.kernels.memory import load_samples, store
from testbed.kernels.phase import squared
from testbed.kernels.reals import store_reals
from testbed.kernels.scratch import scratch_grid
from testbed.kernels.transpose import sixteen_totals
from testbed.receiver.sync.repetition import lag_correlation
from testbed.waveform.preamble import DFT_SIZE

PERIOD = 16
WINDOW_PERIODS = 8
PEAK_PERIODS = 4
_LATER = WINDOW_PERIODS + 1
LOOK_BACK = PERIOD * PEAK_PERIODS
LOOK_AHEAD = PERIOD * (PEAK_PERIODS + 2 * WINDOW_PERIODS + 2)

# An STF at 0 dB has ρ = 0.5 ± 0.05. Noise passes 0.28 in one window of 20,000, and the LTF check
# of `acquire` then rejects it.
MIN_CORRELATION = 0.28
MIN_DROP = 0.15
# Below this share of the DC power, what remains is float32 rounding.
_MIN_AC_SHARE = 1e-5

LTF_SEARCH = 168
"""From a candidate to 128 samples that should be of the LTF."""
MAX_CUT = 7 * PERIOD
"""The most that an STF may lack."""
# Over two periods, noise passes this ρ in one window of 1000.
_MIN_END_CORRELATION = 0.45
# An LTF at 2 dB has this ρ at lag 64. Noise passes it in one try of 10¹².
_MIN_CLEAR_LTF = 0.6
# A whole STF has the ρ of its LTF. One that falls short by less than this needs no special care.
_MIN_SHORTFALL = 0.3


@kernel
def window_correlations(samples: Array, first: int, count: int) -> Array:
    """ρ for the windows that start at first, first + 16, and so on."""
    return _correlations(_pair_sums(samples, first, count), count)


@kernel
def _pair_sums(samples: Array, first: int, count: int) -> Array:
    """For `count` windows, the sums over each period and the next.

    The rows are the samples (two), their products at lag 16 (two), and their power.
    """
    periods = count + WINDOW_PERIODS
    by_lanes, terms = np.empty((5, block_count(periods), LANES), np.float32), scratch_grid(3, LANES)
    earlier = load_samples(samples, first)
    for block in range(block_count(periods)):
        for row in range(LANES):
            here = load_samples(samples, first + PERIOD * min(LANES * block + row, periods - 1))
            store(terms, 0, row, here)
            store(terms, 1, row, here * conj(earlier))
            store(terms, 2, row, power(here))
            earlier = here
        for term in range(2):
            totals = sixteen_totals(terms, term, 0)
            store_reals(by_lanes, 2 * term, block, totals)
            store_reals(by_lanes, 2 * term + 1, block, imag(totals))
        store_reals(by_lanes, 4, block, sixteen_totals(terms, 2, 0))
    sums = by_lanes.reshape(5, -1)
    pairs = np.empty((5, periods - 1))
    for row in range(5):
        for n in range(periods - 1):
            pairs[row, n] = np.float64(sums[row, n]) + sums[row, n + 1]
    return pairs


@inlined
def _moments(sums: Array, n: int, size: int) -> tuple[float, float]:
    """|covariance|² and the sum of both variances, from sums over `size` samples; or 0 and 1."""
    early = complex(sums[0, n], sums[1, n])
    late = complex(sums[0, n + 1], sums[1, n + 1])
    covariance = complex(sums[2, n + 1], sums[3, n + 1]) - late * early.conjugate() * (1 / size)
    raw = sums[4, n] + sums[4, n + 1]
    variance = raw - (squared(early) + squared(late)) * (1 / size)
    return (squared(covariance), variance) if variance > _MIN_AC_SHARE * raw else (0.0, 1.0)


@kernel
def _correlations(pairs: Array, count: int) -> Array:
    """Each is summed afresh, not as a running sum, so it is the same however the stream is cut."""
    windows, rho = np.empty((5, count + 1)), np.empty(count)
    for row in range(5):
        for n in range(count + 1):
            value = pairs[row, n]
            for period in range(2, WINDOW_PERIODS, 2):
                value += pairs[row, n + period]
            windows[row, n] = value
    for n in range(count):
        square, variance = _moments(windows, n, PERIOD * WINDOW_PERIODS)
        rho[n] = 2 * math.sqrt(square) / variance
    return rho


@kernel
def _repeating_ends(pairs: Array, count: int) -> Array:
    """For each window, whether the last three periods of an STF that started there repeat."""
    repeats = np.empty(count, np.bool_)
    for n in range(count):
        square, variance = _moments(pairs, n + MAX_CUT // PERIOD, 2 * PERIOD)
        repeats[n] = square > (_MIN_END_CORRELATION / 2 * variance) ** 2
    return repeats


@inlined
def _is_peak(rho: Array, n: int) -> bool:
    drop = rho[n] - rho[n + _LATER]
    if rho[n] < MIN_CORRELATION or drop < MIN_DROP:
        return False
    is_peak = True
    for step in range(1, PEAK_PERIODS + 1):
        is_peak &= drop > rho[n - step] - rho[n - step + _LATER]
        is_peak &= drop >= rho[n + step] - rho[n + step + _LATER]
    return is_peak


@inlined
def is_cut(stf_rho: float, ltf_rho: float) -> bool:
    """Whether a clear LTF follows an STF that repeats much less, at lags of 64 and 16."""
    return ltf_rho > _MIN_CLEAR_LTF and stf_rho < ltf_rho - _MIN_SHORTFALL


@kernel
def _ltf_rho(samples: Array, window: int) -> float:
    return math.sqrt(squared(lag_correlation(samples, window + LTF_SEARCH, 64, DFT_SIZE)[0]))


@kernel
def find_candidates(samples: Array, first: int, count: int, stream_start: int) -> Array:
    """Which of `count` windows from `first` on look like an STF, as indices into `samples`."""
    origin, windows = first - LOOK_BACK, count + 2 * PEAK_PERIODS + _LATER
    pairs = _pair_sums(samples, origin, windows)
    rho, repeats = _correlations(pairs, windows), _repeating_ends(pairs, windows - 1)
    for n in range(min(windows, (stream_start - origin + PERIOD - 1) // PERIOD)):
        rho[n] = 0
    found = np.empty(count, np.int64)
    size = 0
    for n in range(PEAK_PERIODS, PEAK_PERIODS + count):
        window = origin + PERIOD * n
        may_be_cut = repeats[n] and not repeats[n + 1] and rho[n] < 1 - _MIN_SHORTFALL
        if _is_peak(rho, n) or (may_be_cut and is_cut(rho[n], _ltf_rho(samples, window))):
            found[size] = window
            size += 1
    return found[:size]
