"""The 802.11a scrambler, convolutional code, puncturing and interleaver.

Bits are packed into bytes lowest first, the order in which they go on air.
"""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import block_count
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES
from testbed.waveform.frame_format import TAIL_BITS
from testbed.waveform.rates import BITS_PER_POINT, Rate

SCRAMBLER_PERIOD = 127
_KEPT = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1)}


def _scrambler_table() -> Array:
    bits = np.zeros((128, SCRAMBLER_PERIOD), np.uint8)
    bits[:, :7] = np.arange(128)[:, None] >> np.arange(7) & 1
    for n in range(7, SCRAMBLER_PERIOD):
        bits[:, n] = bits[:, n - 4] ^ bits[:, n - 7]
    return np.packbits(np.tile(bits, 8), axis=1, bitorder="little")


SCRAMBLER = _scrambler_table()
"""Row `seed` is one period, in bytes, of the x⁷ + x⁴ + 1 sequence whose first 7 bits are `seed`.

Row 0 is all zeros: no scrambling.
"""
PILOT_POLARITY = 1.0 - 2 * np.unpackbits(SCRAMBLER[0b1110000], bitorder="little")[:127]
"""The sign of the CP-OFDM pilots in each symbol, SIGNAL being symbol 0."""


def bit_positions(rate: Rate, points: int) -> Array:
    """Puncturing and interleaving as one table of shape (points, bits per point).

    Each entry is that bit's place in one symbol's worth of the unpunctured code.
    """
    per_point = BITS_PER_POINT[rate.modulation]
    coded, step = points * per_point, max(per_point // 2, 1)
    # The standard's two permutations, in a form that also serves where 16 does not divide `coded`.
    columns = 16 if coded >= 32 else max(coded // 3, 1)
    k = np.argsort(np.arange(coded) % columns, kind="stable")
    i = np.arange(coded)
    j = step * (i // step) + (i - k[i - i % step] % columns) % step
    kept = np.flatnonzero(np.resize(_KEPT[rate.code_rate], 2 * rate.data_bits(points)))
    positions = np.empty(coded, np.uint16)
    positions[j] = np.resize(kept, coded)[k]  # bits past the last whole period repeat the first
    return positions.reshape(points, per_point)


@kernel
def scramble(data: Array, seed: int, size: int) -> Array:
    """The bytes, padded with zeros to `size`, plus the scrambler sequence. Its own inverse."""
    result = np.empty(size, np.uint8)
    for first in range(0, size, SCRAMBLER_PERIOD):
        period = result[first : first + SCRAMBLER_PERIOD]
        for n in range(len(period)):
            period[n] = SCRAMBLER[seed, n]
    for n in range(min(len(data), size)):
        result[n] ^= data[n]
    return result


@kernel
def encode(data: Array, seed: int, tail_at: int, symbols: int, per_symbol: int) -> Array:
    """Scramble, zero the six bits from `tail_at`, and encode at rate 1/2, 32 bits at a time.

    The result is uint32[blocks, words, 16], with a lane for each symbol as in a grid. Word 2n holds
    the first generator's output for bits 32n to 32n + 31 of the symbol, word 2n + 1 the second's.
    """
    scrambled = scramble(data, seed, symbols * per_symbol // 8 + 8)
    for bit in range(tail_at, tail_at + TAIL_BITS):
        scrambled[bit >> 3] &= ~(1 << (bit & 7))
    words = (per_symbol + 31) // 32
    coded = np.zeros((block_count(symbols), 2 * words, LANES), np.uint32)
    for symbol in range(symbols):
        for word in range(words):
            first = symbol * per_symbol + 32 * word
            bits = np.int64(scrambled[(first >> 3) - 1] if first >= 8 else 0)
            for n in range(5):
                bits |= np.int64(scrambled[(first >> 3) + n]) << (8 * n + 8)
            # Bit 6 is now the word's first. Both generators use the delays 0, 2, 3 and 6.
            bits >>= (first & 7) + 2
            shared = bits >> 6 ^ bits >> 4 ^ bits >> 3 ^ bits
            coded[symbol >> 4, 2 * word, symbol & 15] = shared ^ bits >> 1
            coded[symbol >> 4, 2 * word + 1, symbol & 15] = shared ^ bits >> 5
    return coded
