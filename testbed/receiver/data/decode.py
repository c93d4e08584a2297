"""Soft-decision Viterbi decoding."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES
from testbed.kernels.trellis import RECENTRE_STEPS, advance, initial_metrics, recentre
from testbed.waveform.coding import scramble
from testbed.waveform.frame_format import TAIL_BITS
from testbed.waveform.payload import checksum

# How far apart soft bits are in memory. Unsigned, as numba tests a signed index for being negative.
_PAIR, _SECOND = np.uint64(2 * LANES), np.uint64(LANES)


class Packets(NamedTuple):
    """With a row or an element for each burst."""

    data: Array
    """SERVICE field, payload and FCS as bytes, unscrambled."""
    seeds: Array
    crcs: Array
    """The CRC-32 of each payload."""
    are_intact: Array


@kernel
def viterbi(soft: Array, first_symbol: int, bit_count: int) -> Array:
    """The most likely `bit_count` bits before a tail of zeros, as bytes, from `soft_bits`."""
    per_symbol = soft.shape[1] // 2
    steps = bit_count + TAIL_BITS
    choices = np.empty(steps, np.int64)
    metrics = initial_metrics()
    symbol, flat = first_symbol, soft.ravel()
    for first in range(0, steps, per_symbol):
        bits, chosen = flat[(symbol >> 4) * soft[0].size + (symbol & 15) :], choices[first:]
        count = min(per_symbol, steps - first)
        for run in range(0, count, RECENTRE_STEPS):
            for n in range(np.uint64(run), np.uint64(min(run + RECENTRE_STEPS, count))):
                metrics, chosen[n] = advance(metrics, bits[n * _PAIR], bits[n * _PAIR + _SECOND])
            metrics = recentre(metrics)
        symbol += 1
    return _trace_back(choices[TAIL_BITS:])


@kernel
def _trace_back(choices: Array) -> Array:
    """A choice is the bit that leaves the encoder's memory, the one put in six steps before."""
    data = np.empty((len(choices) + 7) // 8, np.uint8)
    # `place` is the state's bit in a word of choices: its lowest bit moved to the top.
    place = history = 0
    for byte in range(len(data) - 1, -1, -1):
        chosen = choices[8 * byte : 8 * byte + 8]
        for n in range(len(chosen)):
            choice = chosen[np.uint64(len(chosen) - 1 - n)] >> (place & 63) & 1
            place = (place >> 1 & 15 | place << 5 & 32) | choice << 4
            history = history << 1 | choice
        data[byte] = history & 0xFF
    return data


@kernel
def decode(soft: Array, size: int, seeds: Array) -> Packets:
    """`size` bytes from the soft bits of each burst. A seed of -1 is read from the packet."""
    count = len(soft)
    data, found = np.empty((count, size), np.uint8), np.empty(count, np.int64)
    crcs, are_intact = np.empty(count, np.int64), np.empty(count, np.bool_)
    for n in range(count):
        scrambled = viterbi(soft[n], 0, 8 * size)
        # The SERVICE field starts with seven zeros.
        found[n] = seeds[n] if seeds[n] >= 0 else scrambled[0] & 0x7F
        plain, row = scramble(scrambled, found[n], size), data[n]
        for byte in range(size):
            row[byte] = plain[byte]
        crcs[n], are_intact[n] = checksum(plain)
    return Packets(data, found, crcs, are_intact)
