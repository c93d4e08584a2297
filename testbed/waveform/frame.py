"""Whole frames: gap, UW-OFDM burst, gap, CP-OFDM reference burst."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.kernels.grid import DFT_SIZE, INVERSE, empty_grid, transform
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES
from testbed.kernels.transpose import TILE_ROWS, scatter_tile
from testbed.waveform.frame_format import TAIL_BITS, FrameFormat
from testbed.waveform.header import (
    HEADER_BITS,
    HEADER_SYMBOLS,
    SIGNAL_BITS,
    pack_header,
    pack_signal,
    uw_signal_length,
)
from testbed.waveform.payload import FRAME_NUMBERS, SERVICE_BYTES, frame_packet
from testbed.waveform.preamble import ACTIVE_BINS, GUARD, PREAMBLE, PREAMBLE_SAMPLES
from testbed.waveform.rates import RATES
from testbed.waveform.scheme import Scheme, Tables, cp_scheme, map_bytes, modulate, uw_scheme

SIGNAL = cp_scheme(RATES[0], 1, 0)
SIGNAL_AND_HEADER = cp_scheme(RATES[0], 1 + HEADER_SYMBOLS, 0)


@dataclass(frozen=True, eq=False)
class Frame:
    number: int
    samples: Array
    """complex64."""
    uw: slice
    cp: slice
    """Where each burst is in `samples`."""


def make_frame(
    frame_format: FrameFormat, number: int, gap_samples: int = 320, level_dbfs: float = -15.0
) -> Frame:
    """`level_dbfs` is the mean power of the CP burst; the UW burst has the same digital gain."""
    if gap_samples < 0:
        raise SettingError(f"The gap is {gap_samples} samples: it must be 0 or more.")
    number = int(number) % FRAME_NUMBERS
    uw, cp = uw_scheme(frame_format), cp_scheme(frame_format.rate, frame_format.symbols)
    uw_span = slice(gap_samples, gap_samples + uw.burst_samples)
    cp_start = uw_span.stop + gap_samples
    samples = np.zeros(cp_start + cp.burst_samples, np.complex64)
    gain = (10 ** (level_dbfs / 10) / len(ACTIVE_BINS)) ** 0.5

    front = pack_signal(RATES[0], uw_signal_length(uw.symbols))
    front |= pack_header(frame_format, number) << SIGNAL_BITS
    _write_front(samples[uw_span], SIGNAL_AND_HEADER, front, SIGNAL_BITS + HEADER_BITS, gain)
    data, seed = frame_packet(uw, number)
    _write_symbols(samples[uw_span], uw.tables, data, seed, 8 * len(data), gain)

    data, seed = frame_packet(cp, number)
    signal = pack_signal(cp.rate, len(data) - SERVICE_BYTES)
    _write_front(samples[cp_start:], SIGNAL, signal, SIGNAL_BITS, gain)
    _write_symbols(samples[cp_start:], cp.tables, data, seed, 8 * len(data), gain)
    return Frame(number, samples, uw_span, slice(cp_start, len(samples)))


@lru_cache(8)
def _preamble(gain: float) -> Array:
    return PREAMBLE * gain


def _write_front(burst: Array, scheme: Scheme, bits: int, bit_count: int, gain: float) -> None:
    burst[:PREAMBLE_SAMPLES] = _preamble(gain)
    data = np.frombuffer(bytearray(bits.to_bytes(3 * scheme.symbols, "little")), np.uint8)
    _write_symbols(burst, scheme.tables, data, 0, bit_count - TAIL_BITS, gain)


@kernel
def _write_symbols(
    burst: Array, tables: tuple, data: Array, seed: int, tail_at: int, gain: float
) -> None:
    """Write each symbol after a copy of its last 16 samples.

    That is the cyclic prefix, or at a stride of 64 the unique word.
    """
    scheme = Tables(*tables)
    points = map_bytes(tables, data, seed, tail_at)
    spectra = modulate(tables, points, np.full(DFT_SIZE, np.complex64(gain)))
    waves, starts = empty_grid(1, DFT_SIZE), np.empty(LANES, np.int64)
    for block in range(len(spectra)):
        transform(spectra[block:], waves, 0, INVERSE)
        for lane in range(LANES):
            symbol = min(LANES * block + lane, scheme.symbols - 1)
            starts[lane] = scheme.window + symbol * scheme.stride
        for n in range(-GUARD, DFT_SIZE, TILE_ROWS):
            scatter_tile(burst, starts, n, waves, n % DFT_SIZE)
