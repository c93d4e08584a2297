"""Soft-decision Viterbi decoding and descrambling."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.kernels.trellis import RECENTRE_STEPS, advance, initial_metrics, recentre
from testbed.receiver.demap import soft_bits
from testbed.waveform.coding import scramble
from testbed.waveform.frame_format import TAIL_BITS
from testbed.waveform.payload import Packet
from testbed.waveform.scheme import Scheme


@kernel
def viterbi(soft: Array, first_symbol: int, bit_count: int) -> Array:
    """The most likely `bit_count` bits before a tail of zeros, as bytes, from `soft_bits`."""
    per_symbol = soft.shape[1] // 2
    steps = bit_count + TAIL_BITS
    choices = np.empty(steps, np.int64)
    metrics = initial_metrics()
    symbol = first_symbol
    for first in range(0, steps, per_symbol):
        bits, chosen = soft[symbol >> 4, :, symbol & 15], choices[first:]
        for n in range(min(per_symbol, steps - first)):
            metrics, chosen[n] = advance(metrics, bits[2 * n], bits[2 * n + 1])
            if (first + n) % RECENTRE_STEPS == 0:
                metrics = recentre(metrics)
        symbol += 1

    # A choice is the bit that leaves the encoder's memory, the one put in six steps before.
    data = np.zeros((bit_count + 7) // 8, np.uint8)
    state = history = 0
    for n in range(bit_count - 1, -1, -1):
        choice = choices[n + TAIL_BITS] >> (state >> 1 | (state & 1) << 5) & 1
        state = state >> 1 | choice << 5
        history = history << 1 | choice
        data[n >> 3] = history & 0xFF
    return data


def decode_packet(
    points: Array, variances: Array, scheme: Scheme, size: int, seed: int | None = None
) -> Packet:
    """`size` bytes, SERVICE field included. Without a seed, the SERVICE field gives it."""
    soft = soft_bits(points, variances, scheme.positions, scheme.signs, scheme.data_bits)
    scrambled = viterbi(soft, 0, 8 * size)
    seed = int(scrambled[0]) & 0x7F if seed is None else seed
    return Packet(scramble(scrambled, seed, size), seed)
