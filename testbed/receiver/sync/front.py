"""Read the BPSK symbols after the preamble: SIGNAL and, in a UW burst, the header."""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import empty_grid, get, put, zero_records
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, conj, parts_negative, splat
from testbed.kernels.memory import load, store
from testbed.kernels.phase import angle, phasor
from testbed.kernels.scratch import scratch_grid
from testbed.kernels.trellis import GENERATOR_DELAYS
from testbed.receiver.data.decode import viterbi
from testbed.receiver.data.demap import soft_bits
from testbed.receiver.data.equalize import one_tap
from testbed.receiver.link.channel import Priors, channel_priors, estimate_channel
from testbed.receiver.link.demodulate import Sync, demodulate
from testbed.receiver.link.window import USUAL_ADVANCE
from testbed.receiver.phase.pilots import pilot_matches
from testbed.receiver.sync.acquire import acquire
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
from testbed.waveform.numerology import PAPER
from testbed.waveform.preamble import DFT_SIZE, FIRST_LTF_SYMBOL
from testbed.waveform.rates import Rate
from testbed.waveform.scheme import SIGNAL_AND_HEADER
from testbed.waveform.tables import Tables

_SYMBOLS = 1 + HEADER_SYMBOLS
_HEADER_BYTES = HEADER_SYMBOLS * SIGNAL_BITS // 8

# What follows SIGNAL may not be a header, so it must have no say in how far SIGNAL is trusted.
_SIGNAL_ONLY = SIGNAL_AND_HEADER.signs * (np.arange(2 * LANES) == 0)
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
# The 48 coded bits of a data symbol agree with SIGNAL's by 0 ± 0.15. This only saves decoding it.
_MIN_SIGNAL_AGREEMENT = 0.5

FRONT = np.dtype(
    [
        ("start", "i8"),  # -1 where there is no preamble
        ("cfo_rad_per_sample", "f8"),
        ("dc", "c16"),
        ("gain", "f8"),
        ("noise", "f8"),
        ("level", "f8"),
        ("snr", "f8"),
        ("channel", "c8", DFT_SIZE),
        ("signal", "i8"),
        ("header", "u1", _HEADER_BYTES),
        ("has_marker", "?"),
        ("is_rotated", "?"),
        ("is_cleared", "?"),  # whether it was read with a strong tone cancelled
        ("is_repeated", "?"),
    ],
    align=True,
)
_INTERPRETED = FRONT[
    ["start", "snr", "signal", "has_marker", "is_rotated", "is_cleared", "is_repeated"]
]


@dataclass(slots=True, eq=False)
class Front:
    """What a preamble and the symbols after it say."""

    row: int
    """In the array of FRONT that it came from."""
    start: int
    snr: float
    signal: tuple[Rate, int] | None
    """Rate and length, if SIGNAL is valid."""
    header: int | None
    """If there is an intact one."""
    has_marker: bool
    """Whether the symbol after SIGNAL starts as a header does."""
    is_rotated: bool
    """Whether BPSK on the imaginary axis follows SIGNAL, the mark of 802.11n and later."""
    is_cleared: bool
    is_repeated: bool = False
    """Whether SIGNAL comes twice, as in 802.11ax and later."""


def read_fronts(samples: Array, cleared: Array, candidates: Array) -> Array:
    """An array of FRONT. `cleared` is `samples` without strong tones."""
    fronts = zero_records(len(candidates), FRONT)
    _read(samples, cleared, candidates, SIGNAL_AND_HEADER.tables, channel_priors(PAPER), fronts)
    return fronts


def interpret(fronts: Array) -> list[Front]:
    """Those that have a preamble."""
    headers, found = fronts["header"].view(f"S{_HEADER_BYTES}").tolist(), []
    for row, values in enumerate(fronts.view(_INTERPRETED).tolist()):
        start, snr, signal, *flags = values
        if start >= 0:
            bits = int.from_bytes(headers[row][0], "little")
            header = bits if bits and header_is_intact(bits) else None
            said = unpack_signal(signal)
            found.append(Front(row, start, snr, said, header, *flags))
    return found


@kernel
def _read(
    samples: Array, cleared: Array, candidates: Array, tables: Tables, priors: Priors, fronts: Array
) -> None:
    spectra, points = empty_grid(1, DFT_SIZE), empty_grid(1, len(tables.data_bins))
    channel, variances = np.empty(DFT_SIZE, np.complex64), np.empty(points.shape[1])
    phases, soft = np.empty(_SYMBOLS), np.zeros((1, 2 * SIGNAL_BITS, LANES), np.int16)
    signs = _SIGNAL_ONLY.copy()
    for row in range(len(fronts)):
        front, preamble = fronts[row], acquire(cleared, candidates[row], tables.dft)
        front.start, front.cfo_rad_per_sample, front.dc, front.gain = preamble
        if front.start < 0:
            continue
        for n in (front.start + FIRST_LTF_SYMBOL, front.start + FIRST_LTF_SYMBOL + 2 * DFT_SIZE):
            front.is_cleared |= cleared[n] != samples[n]
        sync = Sync(
            front.start - USUAL_ADVANCE, front.dc, front.gain, front.cfo_rad_per_sample, 0.0
        )
        demodulate(cleared, sync, tables, tables.times, 0.0, spectra)
        front.noise, front.level = estimate_channel(
            spectra, _SYMBOLS, tables, priors, USUAL_ADVANCE, tables.training, channel
        )
        front.snr = front.level / front.noise
        for k in range(DFT_SIZE):
            front.channel[k] = channel[k]

        # Four pilots are noisy where the header matters most, so each phase leans on those before.
        matches, recent = pilot_matches(spectra, tables, channel), 0j
        for symbol in range(_SYMBOLS):
            recent = 0.5 * recent + get(matches, 0, symbol)
            phases[symbol] = angle(recent)
        one_tap(spectra, tables, channel, front.noise, phases, points, variances)
        front.is_rotated = _sharpen(points, variances)

        soft_bits(points, variances, tables.positions, signs, soft)
        front.signal = _signal_bits(soft, 0)
        agreeing, magnitude = 0.0, 1.0
        for n in range(len(_MARKER_CODE)):
            agreeing += soft[0, n, 1] * _MARKER_CODE[n]
            magnitude += abs(soft[0, n, 1])
        front.has_marker = agreeing / magnitude > _MIN_MARKER_AGREEMENT
        if agreeing / magnitude > _MIN_MARKER_AGREEMENT / 2:
            for n, byte in enumerate(viterbi(soft, soft, 1, HEADER_BITS - TAIL_BITS)[0]):
                front.header[n] = byte
        front.is_repeated = _may_repeat(soft) and _signal_bits(soft, 1) == front.signal


@kernel
def _signal_bits(soft: Array, symbol: int) -> int:
    """One symbol decoded as a SIGNAL field."""
    bits = 0
    for n, byte in enumerate(viterbi(soft, soft, symbol, SIGNAL_BITS - TAIL_BITS)[0]):
        bits |= byte << 8 * n
    return bits


@kernel
def _may_repeat(soft: Array) -> bool:
    agreeing = magnitude = 0
    for n in range(2 * SIGNAL_BITS):
        agreeing += soft[0, n, 1] if soft[0, n, 0] > 0 else -soft[0, n, 1]
        magnitude += abs(soft[0, n, 1])
    return agreeing > _MIN_SIGNAL_AGREEMENT * magnitude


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
    sums = scratch_grid(1, 3)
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
