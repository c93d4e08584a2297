"""Soft-decision Viterbi decoding."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import empty_grid
from testbed.kernels.jit import inlined, kernel
from testbed.kernels.lanes import LANES, add_product, parts_negative, splat
from testbed.kernels.memory import store
from testbed.kernels.reals import load_int16
from testbed.kernels.trellis import RECENTRE_STEPS, advance, initial_metrics, recentre
from testbed.waveform.coding import scramble
from testbed.waveform.frame_format import TAIL_BITS
from testbed.waveform.payload import checksum

# How far apart soft bits are in memory. Unsigned, as numba tests a signed index for being negative.
_PAIR, _SECOND, _ONE = np.uint64(2 * LANES), np.uint64(LANES), np.uint64(1)
# Single precision holds a word of so many bits exactly.
_RUN_BITS = 24


class Packets(NamedTuple):
    """With a row or an element for each burst."""

    data: Array
    """SERVICE field, payload and FCS as bytes, unscrambled."""
    seeds: Array
    crcs: Array
    """The CRC-32 of each payload."""
    are_intact: Array


def empty_packets(count: int, size: int) -> Packets:
    seeds, crcs = np.empty(count, np.int64), np.empty(count, np.int64)
    return Packets(np.zeros((count, size), np.uint8), seeds, crcs, np.empty(count, np.bool_))


@kernel
def viterbi(first: Array, second: Array, first_symbol: int, bit_count: int) -> Array:
    """For two results of `soft_bits`: the most likely bits before a tail of zeros, as bytes.

    Each step must wait for the one before, so two take hardly longer than one.
    """
    per_symbol, steps = first.shape[1] // 2, bit_count + TAIL_BITS
    # Choices of 0 fill the last byte: they lead from state 0 to state 0.
    choices = np.empty(2 * (steps + -bit_count % 8), np.int64)
    choices[2 * steps :].fill(0)
    one = other = initial_metrics()
    symbol, flat, other_flat = first_symbol, first.ravel(), second.ravel()
    for done in range(0, steps, per_symbol):
        at = np.uint64((symbol >> 4) * 2 * per_symbol * LANES + (symbol & 15))
        count, place = min(per_symbol, steps - done), np.uint64(2 * done)
        for run in range(0, count, RECENTRE_STEPS):
            for _ in range(min(RECENTRE_STEPS, count - run)):
                one, choices[place] = advance(one, flat[at], flat[at + _SECOND])
                other, choices[place + _ONE] = advance(
                    other, other_flat[at], other_flat[at + _SECOND]
                )
                at, place = at + _PAIR, place + _ONE + _ONE
            one, other = recentre(one), recentre(other)
        symbol += 1
    return _trace_back(choices[2 * TAIL_BITS :])


@kernel
def _trace_back(choices: Array) -> Array:
    """A choice is the bit that leaves the encoder's memory, the one put in six steps before."""
    data = np.empty((2, len(choices) // 16), np.uint8)
    # A place is the state's bit in a word of choices: its lowest bit moved to the top.
    place = history = other_place = other_history = 0
    for byte in range(data.shape[1] - 1, -1, -1):
        for bit in range(8):
            step = 8 * byte + 7 - bit
            place, history = _step_back(choices[np.uint64(2 * step)], place, history)
            other_place, other_history = _step_back(
                choices[np.uint64(2 * step + 1)], other_place, other_history
            )
        data[0, byte], data[1, byte] = history & 0xFF, other_history & 0xFF
    return data


@inlined
def _step_back(choices: int, place: int, history: int) -> tuple[int, int]:
    choice = choices >> (place & 63) & 1
    return (place >> 1 & 15 | place << 5 & 32) | choice << 4, history << 1 | choice


def decode(soft: Array, size: int, seeds: Array) -> Packets:
    """`size` bytes from the soft bits of each burst. A seed of -1 is read from the packet."""
    packets = empty_packets(len(soft), size)
    _decode(soft, seeds, *packets)
    return packets


@kernel
def _decode(
    soft: Array, given: Array, data: Array, seeds: Array, crcs: Array, are_intact: Array
) -> None:
    packets, noisy, count = Packets(data, seeds, crcs, are_intact), np.empty(len(data), np.int64), 0
    # On a good link no coded bit is wrong, and the FCS shows that no search is needed.
    for n in range(len(data)):
        _unpack(_invert_code(soft[n], data.shape[1]), given[n], n, packets)
        if not are_intact[n] or data[n, 0] or data[n, 1]:  # the FCS does not cover SERVICE
            noisy[count], count = n, count + 1
    for first in range(0, count, 2):
        one, other = noisy[first], noisy[min(first + 1, count - 1)]
        both = viterbi(soft[one], soft[other], 0, 8 * data.shape[1])
        _unpack(both[0], given[one], one, packets)
        _unpack(both[1], given[other], other, packets)


@kernel
def _unpack(scrambled: Array, seed: int, n: int, packets: Packets) -> None:
    # The SERVICE field starts with seven zeros.
    packets.seeds[n] = seed if seed >= 0 else scrambled[0] & 0x7F
    row = packets.data[n]
    plain = scramble(scrambled, packets.seeds[n], len(row))
    for byte in range(len(row)):
        row[byte] = plain[byte]
    packets.crcs[n], packets.are_intact[n] = checksum(plain)


@kernel
def _invert_code(soft: Array, size: int) -> Array:
    """The bytes that were encoded, if every soft bit is there and has the right sign.

    With the generators' outputs A and B, they are A·(D² + D⁴) + B·(1 + D + D² + D³ + D⁴).
    """
    per_symbol = soft.shape[1] // 2
    runs = (per_symbol + _RUN_BITS - 1) // _RUN_BITS
    data = np.empty(len(soft) * LANES * per_symbol // 8 + size, np.uint8)
    words, done = empty_grid(1, runs), 0
    pending = pending_bits = first_before = second_before = 0
    for block in range(len(soft)):
        for run in range(runs):
            word, place = splat(0.0), np.float32(1)
            for n in range(_RUN_BITS * run, min(_RUN_BITS * (run + 1), per_symbol)):
                both = load_int16(soft, block, 2 * n) + load_int16(soft, block, 2 * n + 1) * 1j
                word, place = add_product(word, parts_negative(0.0 - both), place), place + place
            store(words, 0, run, word)
        for lane in range(LANES):
            for run in range(runs if done < size else 0):
                bits = min(_RUN_BITS, per_symbol - _RUN_BITS * run)
                # Each word gets the four bits before it, so that a delay is a shift.
                a = int(words[0, run, lane]) << 4 | first_before
                b = int(words[0, run, LANES + lane]) << 4 | second_before
                first_before, second_before = a >> bits, b >> bits
                plain = a >> 2 ^ a ^ b >> 4 ^ b >> 3 ^ b >> 2 ^ b >> 1 ^ b
                pending |= (plain & (1 << bits) - 1) << pending_bits
                pending_bits += bits
                while pending_bits >= 8:
                    data[np.uint64(done)], done = pending & 0xFF, done + 1
                    pending, pending_bits = pending >> 8, pending_bits - 8
    return data[:size]
