"""Read the BPSK symbols after the preamble: SIGNAL and, in a UW burst, the header."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import empty_grid, get, put
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import conj, parts_negative, splat
from testbed.kernels.memory import load, store
from testbed.kernels.phase import angle, phasor
from testbed.kernels.trellis import GENERATOR_DELAYS
from testbed.receiver.channel_estimate import estimate_channel
from testbed.receiver.decode import viterbi
from testbed.receiver.demap import soft_bits
from testbed.receiver.demodulate import demodulate
from testbed.receiver.equalize import one_tap
from testbed.receiver.pilots import pilot_matches
from testbed.waveform.frame import SIGNAL_AND_HEADER
from testbed.waveform.frame_format import TAIL_BITS
from testbed.waveform.header import (
    HEADER_BITS,
    HEADER_SYMBOLS,
    MARKER,
    MARKER_BITS,
    SIGNAL_BITS,
    header_is_intact,
    unpack_signal,
)
from testbed.waveform.preamble import CP_DATA_BINS, CP_STRIDE, GUARD, PREAMBLE_SAMPLES
from testbed.waveform.rates import Rate
from testbed.waveform.scheme import Tables

_SYMBOLS = 1 + HEADER_SYMBOLS
HEADER_BYTES = HEADER_SYMBOLS * SIGNAL_BITS // 8
FRONT_SAMPLES = PREAMBLE_SAMPLES + _SYMBOLS * CP_STRIDE

_PILOTS, _SIGNS = SIGNAL_AND_HEADER.pilots, SIGNAL_AND_HEADER.signs
_POSITIONS = Tables(*SIGNAL_AND_HEADER.tables).positions
# What follows SIGNAL may not be a header, so it must have no say in how far SIGNAL is trusted.
_SIGNAL_ONLY = _SIGNS * (np.arange(_SIGNS.shape[2]) == 0)
_MARKER_CODE = np.array(
    [
        2 * (sum(MARKER >> n - delay & 1 for delay in delays if delay <= n) % 2) - 1
        for n in range(MARKER_BITS)
        for delays in GENERATOR_DELAYS
    ]
)
# The first 24 coded bits of an 802.11a packet agree with the marker's by 0 ± 0.2. Below half of
# this, a header would be past decoding.
_MIN_MARKER_AGREEMENT = 0.6


class Front(NamedTuple):
    signal: tuple[Rate, int] | None
    """Rate and length, if SIGNAL is valid."""
    header: int | None
    """If there is an intact one."""
    has_marker: bool
    """Whether the symbol after SIGNAL starts as a header does."""
    is_rotated: bool
    """Whether BPSK on the imaginary axis follows SIGNAL, the mark of 802.11n and later."""


def read_front(samples: Array, sync: tuple, advance: int) -> tuple[Array, float, float, Front]:
    """What `estimate_channel` returns, and what the symbols after the preamble say."""
    header_bytes = np.empty(HEADER_BYTES, np.uint8)
    channel, noise, level, signal, agreement, is_rotated = front_fields(
        samples, sync, advance, header_bytes
    )
    header = int.from_bytes(header_bytes.tobytes(), "little")
    front = Front(
        unpack_signal(signal),
        header if header and header_is_intact(header) else None,
        agreement > _MIN_MARKER_AGREEMENT,
        is_rotated,
    )
    return channel, noise, level, front


@kernel
def front_fields(samples: Array, sync: tuple, advance: int, header: Array) -> tuple:
    """What `read_front` starts from. `header` gets the decoded bytes, or zeros without a marker."""
    channel, noise, level = estimate_channel(samples, sync, advance)
    spectra = demodulate(samples, sync, PREAMBLE_SAMPLES + GUARD, CP_STRIDE, _SYMBOLS, 0.0)
    matches = pilot_matches(spectra, _SIGNS, _PILOTS, channel)
    # Four pilots are noisy where the header matters most, so each phase leans on those before.
    phases, recent = np.empty(_SYMBOLS), 0j
    for symbol in range(_SYMBOLS):
        recent = 0.5 * recent + get(matches, 0, symbol)
        phases[symbol] = angle(recent)
    points, variances = one_tap(spectra, CP_DATA_BINS, channel, noise, phases)
    is_rotated = _sharpen(points, variances)

    soft = soft_bits(points, variances, _POSITIONS, _SIGNAL_ONLY, SIGNAL_BITS)
    signal = 0
    for n, byte in enumerate(viterbi(soft, 0, SIGNAL_BITS - TAIL_BITS)):
        signal |= byte << 8 * n
    agreeing, magnitude = 0.0, 1.0
    for n in range(len(_MARKER_CODE)):
        agreeing += soft[0, n, 1] * _MARKER_CODE[n]
        magnitude += abs(soft[0, n, 1])
    header.fill(0)
    if agreeing / magnitude > _MIN_MARKER_AGREEMENT / 2:
        for n, byte in enumerate(viterbi(soft, 1, HEADER_BITS - TAIL_BITS)):
            header[n] = byte
    return channel, noise, level, signal, agreeing / magnitude, is_rotated


@kernel
def _sharpen(points: Array, variances: Array) -> bool:
    """Correct each symbol's phase by its own decisions. True if symbol 1 or 2 is rotated BPSK."""
    decided = squares = energy = splat(0.0)
    for row in range(len(variances)):
        point = load(points, 0, row)
        weighted = point * (1 / variances[row])
        negative = parts_negative(point)
        decided += weighted * (1.0 - negative - conj(negative))
        squares += weighted * point
        energy += weighted * conj(point)
    sums = empty_grid(1, 3)
    store(sums, 0, 0, decided)
    store(sums, 0, 1, squares)
    store(sums, 0, 2, energy)
    for symbol in range(_SYMBOLS):
        put(sums, 0, symbol, phasor(-angle(get(sums, 0, symbol))))
    for row in range(len(variances)):
        store(points, 0, row, load(points, 0, row) * load(sums, 0, 0))
    # The mean of point² over the mean power is 1 on the real axis and -1 on the imaginary one.
    first, second = get(sums, 1, 1) + get(sums, 2, 1) / 2, get(sums, 1, 2) + get(sums, 2, 2) / 2
    return min(first.real, second.real) < 0
