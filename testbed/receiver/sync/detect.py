"""Find short training fields: stretches of period 16 that end.

ρ is the correlation coefficient between 128 samples and those 16 later, each less its own mean, so
DC has no effect. A tone has a high ρ too, but one that goes on; an STF is followed by the LTF,
whose ρ is near 0. So a candidate is a peak of ρ here minus ρ one window later.
"""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import block_count
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, conj, imag, power
from testbed.kernels.memory import load_samples, store
from testbed.kernels.phase import squared
from testbed.kernels.reals import store_reals
from testbed.kernels.scratch import scratch_grid
from testbed.kernels.transpose import sixteen_totals

PERIOD = 16
WINDOW_PERIODS = 8
PEAK_PERIODS = 4
LOOK_BACK = PERIOD * PEAK_PERIODS
LOOK_AHEAD = PERIOD * (PEAK_PERIODS + 2 * WINDOW_PERIODS + 2)

# An STF at 0 dB has ρ = 0.5 ± 0.05. Noise passes 0.28 in one window of 20,000, and the LTF check
# of `acquire` then rejects it.
MIN_CORRELATION = 0.28
MIN_DROP = 0.15
# Below this share of the DC power, what remains is float32 rounding.
_MIN_AC_SHARE = 1e-5


@kernel
def window_correlations(samples: Array, first: int, count: int) -> Array:
    """ρ for the windows that start at first, first + 16, and so on.

    Each is summed afresh, never as a running sum, so it is the same however the stream is cut.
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
    windows = np.empty((5, count + 1))
    for row in range(5):
        for n in range(count + 1):
            value = 0.0
            for period in range(WINDOW_PERIODS):
                value += sums[row, n + period]
            windows[row, n] = value

    size = PERIOD * WINDOW_PERIODS
    rho = np.empty(count)
    for n in range(count):
        early = complex(windows[0, n], windows[1, n])
        late = complex(windows[0, n + 1], windows[1, n + 1])
        covariance = complex(windows[2, n + 1], windows[3, n + 1])
        covariance -= late * early.conjugate() * (1 / size)
        raw = windows[4, n] + windows[4, n + 1]
        variance = raw - (squared(early) + squared(late)) / size
        rho[n] = (
            2 * math.sqrt(squared(covariance)) / variance if variance > _MIN_AC_SHARE * raw else 0
        )
    return rho


@kernel
def find_candidates(samples: Array, first: int, count: int, stream_start: int) -> Array:
    """Which of `count` windows from `first` on look like an STF, as indices into `samples`."""
    later = WINDOW_PERIODS + 1
    rho = window_correlations(samples, first - LOOK_BACK, count + 2 * PEAK_PERIODS + later)
    for n in range(PEAK_PERIODS):
        if first - LOOK_BACK + PERIOD * n < stream_start:
            rho[n] = 0
    found = np.empty(count, np.int64)
    size = 0
    for n in range(PEAK_PERIODS, PEAK_PERIODS + count):
        drop = rho[n] - rho[n + later]
        if rho[n] < MIN_CORRELATION or drop < MIN_DROP:
            continue
        is_peak = True
        for step in range(1, PEAK_PERIODS + 1):
            is_peak &= drop > rho[n - step] - rho[n - step + later]
            is_peak &= drop >= rho[n + step] - rho[n + step + later]
        if is_peak:
            found[size] = first + PERIOD * (n - PEAK_PERIODS)
            size += 1
    return found[:size]
