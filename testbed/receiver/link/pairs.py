"""Compare each symbol with the one before it, which needs no estimate of the channel.

With Y = H·X + noise, Y_l·X_(l-1) equals Y_(l-1)·X_l but for the noise, whatever H is. So a channel
that moves slowly leaves these pairs alone, while anything sudden stands out in them.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import get, padded
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import add_product, conj, power, real, shifted_in, splat
from testbed.kernels.memory import load, load_one, store
from testbed.kernels.phase import squared
from testbed.kernels.reals import parts_quotient
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.waveform.tables import Tables

FIRST_IN_PAYLOAD = 2
"""The first pair that lies wholly in the payload. Pair 0 is the training, and pair 1 joins both."""
_TINY = 1e-20
# Unrelated data agrees by less than 0.15, pilots included.
_AGREEING, _AGREEING_PAIRS = 0.5, 4


class Pairs(NamedTuple):
    """One value for the two training symbols, and one for each payload symbol and its precursor."""

    noises: Array
    """The variance per bin that a change of level and phase does not explain."""
    steps: Array
    """That change, as a share of the burst's rms amplitude: real for level, imaginary for phase."""
    powers: Array
    """The mean power per bin that the two symbols have in common."""


@kernel
def compare_pairs(spectra: Array, sent: Array, tables: Tables, pairs: Pairs) -> None:
    """Fill `pairs`, which has room for one more than the payload's symbols."""
    symbols, bins = tables.symbols, len(tables.active_bins)
    # The training is kept after the payload, but is sent before it.
    sums, home, lane = scratch_grid(len(spectra), 3), (symbols + 1) >> 4, (symbols + 1) & 15
    for block in range(len(spectra)):
        differing = cross = common = splat(0.0)
        for k in tables.active_bins:
            received, known = load(spectra, block, k), load(sent, block, k)
            if block:
                earlier, known_earlier = load(spectra, block - 1, k), load(sent, block - 1, k)
            else:
                earlier = load_one(spectra, home, k, lane)
                known_earlier = load_one(sent, home, k, lane)
            earlier, known_earlier = shifted_in(earlier, received), shifted_in(known_earlier, known)
            weight = real(parts_quotient(1.0, power(known) + power(known_earlier) + _TINY))
            late, early = received * known_earlier, earlier * known
            difference, both = late - early, late + early
            differing = real(add_product(differing, power(difference), weight))
            common = real(add_product(common, power(both), weight))
            cross = add_product(cross, difference * conj(both), weight)
        store(sums, block, 0, differing)
        store(sums, block, 1, cross)
        store(sums, block, 2, common)

    summed = _TINY
    for n in range(symbols + 1):
        column = n - 1 if n else symbols + 1
        common_power, match = get(sums, 2, column).real + _TINY, complex(get(sums, 1, column))
        pairs.steps[n] = half_step = match * (1 / math.sqrt(common_power))
        left = max(get(sums, 0, column).real - squared(half_step), _TINY)
        pairs.noises[n], pairs.powers[n] = left * (1 / (bins - 1)), common_power * (0.5 / bins)
        summed += common_power
    scale = 2 * math.sqrt((symbols + 1) / summed)
    for n in range(symbols + 1):
        pairs.steps[n] *= scale


@kernel
def hold_payload(spectra: Array, sent: Array, tables: Tables) -> Array:
    """For several bursts, whether some symbols in a row hold what `sent` has for them.

    That finds a payload which a slip, a collision or a moving channel has spoilt as a whole.
    """
    count, found = padded(tables.symbols + 1), np.zeros(len(spectra), np.bool_)
    noises, powers = scratch_array(count, np.float64), scratch_array(count, np.float64)
    pairs = Pairs(noises, scratch_array(count, np.complex128), powers)
    for burst in range(len(spectra)):
        compare_pairs(spectra[burst], sent[burst], tables, pairs)
        run = 0
        for n in range(FIRST_IN_PAYLOAD, tables.symbols + 1):
            agreement = (2 * powers[n] - noises[n]) / (2 * powers[n] + noises[n])
            run = run + 1 if agreement > _AGREEING else 0
            found[burst] |= run == _AGREEING_PAIRS
    return found
