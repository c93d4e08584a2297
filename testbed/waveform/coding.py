"""The 802.11a scrambler, convolutional code, puncturing and interleaver.

Bits are packed into bytes lowest first, the order in which they go on air.
"""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel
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
    k = np.arange(coded)
    i = coded // 16 * (k % 16) + k // 16
    j = step * (i // step) + (i + coded - 16 * i // coded) % step
    positions = np.empty(coded, np.uint16)
    positions[j] = np.flatnonzero(np.resize(_KEPT[rate.code_rate], 2 * rate.data_bits(points)))
    return positions.reshape(points, per_point)


@kernel
def scramble(data: Array, seed: int, size: int) -> Array:
    """The bytes, padded with zeros to `size`, plus the scrambler sequence. Its own inverse."""
    result = np.empty(size, np.uint8)
    phase = 0
    for n in range(size):
        result[n] = SCRAMBLER[seed, phase] ^ (data[n] if n < len(data) else 0)
        phase = phase + 1 if phase < SCRAMBLER_PERIOD - 1 else 0
    return result


@kernel
def encode(data: Array, seed: int, tail_at: int, bit_count: int) -> Array:
    """Scramble, zero the six bits from `tail_at`, and encode at rate 1/2: one byte per coded bit."""
    scrambled = scramble(data, seed, (bit_count + 7) // 8)
    bits = np.zeros(TAIL_BITS + 8 * len(scrambled), np.uint8)
    for n in range(len(scrambled)):
        for bit in range(8):
            bits[TAIL_BITS + 8 * n + bit] = scrambled[n] >> bit & 1
    for n in range(TAIL_BITS):
        bits[TAIL_BITS + tail_at + n] = 0
    coded = np.empty(2 * bit_count, np.uint8)
    for n in range(bit_count):
        # bits[n + 6] is the newest; both generators use delays 0, 2, 3 and 6.
        shared = bits[n + 6] ^ bits[n + 4] ^ bits[n + 3] ^ bits[n]
        coded[2 * n] = shared ^ bits[n + 1]
        coded[2 * n + 1] = shared ^ bits[n + 5]
    return coded
