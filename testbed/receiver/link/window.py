"""Where the DFT window meets the least interference.

A guard repeats N samples later, be it a cyclic prefix or a unique word. Where the response carries
the symbol before into the guard, or the next one into its repetition, the two differ by more than
noise. Moving the window by one sample swaps one of such a pair for the other, so its edge belongs
where they differ least. No payload is needed for this.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, power, splat
from testbed.kernels.memory import load_samples, store
from testbed.kernels.phase import phasor
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.receiver.link.demodulate import Sync
from testbed.waveform.preamble import DFT_SIZE
from testbed.waveform.tables import Tables

USUAL_ADVANCE = 3
"""The preamble is read with it, and the payload unless another is clearly better."""
_MAX_ADVANCE = LANES - 4
# Beyond these, a sampling offset would smear the profile.
_MAX_SYMBOLS = 64
# In standard deviations of the profile: what counts as no worse than its least value, and as worse.
_AS_GOOD, _WORSE = 3.0, 5.0


class Window(NamedTuple):
    advance: int
    edge_noise: float
    """Noise and interference at the window's edge, as a variance per bin."""


@kernel
def place_window(samples: Array, sync: Sync, tables: Tables, wanted: int) -> Window:
    """`sync.start` is the burst's own. A `wanted` advance of -1 is chosen from the samples."""
    size, symbols = tables.dft.size, min(tables.symbols, _MAX_SYMBOLS)
    turn, differences = phasor(-sync.cfo_rad_per_sample * size) * sync.gain, splat(0.0)
    for time in tables.times[:symbols]:
        first = sync.start + tables.origin + time + 1 - LANES
        early, late = load_samples(samples, first), load_samples(samples, first + size)
        differences += power((late - sync.dc) * turn - (early - sync.dc) * sync.gain)
    sums = scratch_grid(1, 1)
    store(sums, 0, 0, differences)
    # By advance: the mean over the samples on both sides of the edge.
    profile = scratch_array(_MAX_ADVANCE + 1, np.float64)
    for advance in range(len(profile)):
        both = sums[0, 0, LANES - 1 - advance] + sums[0, 0, LANES - 2 - advance]
        profile[advance] = both * DFT_SIZE / (4 * symbols)

    most = min(_MAX_ADVANCE, tables.guard - 1)
    advance = min(wanted if wanted >= 0 else USUAL_ADVANCE, most)
    if wanted < 0:
        least, deviation = math.inf, 1 / math.sqrt(2 * symbols)
        for value in profile[: most + 1]:
            least = min(least, value)
        # Below 1e-8 of the signal, what differs is rounding.
        if profile[advance] > max(least * math.exp(_WORSE * deviation), 1e-8):
            count = summed = 0
            for other in range(most + 1):
                if profile[other] <= least * math.exp(_AS_GOOD * deviation):
                    count, summed = count + 1, summed + other
            advance = (2 * summed + count) // (2 * max(count, 1))
    return Window(advance, profile[advance])
