"""What the code says about each of its bits: max-log BCJR."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.backward import STATES, keep_metrics, retreat
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES
from testbed.kernels.trellis import RECENTRE_STEPS, advance, initial_metrics, recentre

# How far apart soft bits are in memory. Unsigned, as numba tests a signed index for being negative.
_PAIR, _SECOND = np.uint64(2 * LANES), np.uint64(LANES)


@kernel
def bcjr(soft: Array, steps: int, extrinsic: Array) -> None:
    """For each soft bit, the one that follows from all the others.

    Both arrays are laid out as by `soft_bits`, and `soft` is within ±MAX_BCJR_SOFT. The encoder is
    in state 0 at the start and after `steps`. Later bits are left as they are.
    """
    per_symbol, given, found = soft.shape[1] // 2, soft.ravel(), extrinsic.ravel()
    kept, symbols = np.empty((steps, STATES), np.int16), -(-steps // per_symbol)
    metrics = initial_metrics()
    for symbol in range(symbols):
        at = np.uint64((symbol >> 4) * soft[0].size + (symbol & 15))
        for step in range(symbol * per_symbol, min((symbol + 1) * per_symbol, steps)):
            keep_metrics(kept, step, metrics)
            metrics = advance(metrics, given[at], given[at + _SECOND])[0]
            if step % RECENTRE_STEPS == 0:
                metrics = recentre(metrics)
            at += _PAIR
    metrics = initial_metrics()
    for symbol in range(symbols - 1, -1, -1):
        count = min(per_symbol, steps - symbol * per_symbol)
        at = np.uint64((symbol >> 4) * soft[0].size + (symbol & 15) + 2 * LANES * count)
        for step in range(symbol * per_symbol + count - 1, symbol * per_symbol - 1, -1):
            at -= _PAIR
            metrics, first, second = retreat(kept, step, metrics, given[at], given[at + _SECOND])
            # A path gains or loses each soft bit, so its lead counts them twice.
            found[at] = (first >> 1) - given[at]
            found[at + _SECOND] = (second >> 1) - given[at + _SECOND]
            if step % RECENTRE_STEPS == 0:
                metrics = recentre(metrics)
