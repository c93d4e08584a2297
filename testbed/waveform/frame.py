"""Whole frames: gap, UW-OFDM burst, gap, CP-OFDM reference burst."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.kernels.dft import INVERSE, transform
from testbed.kernels.grid import block_count, empty_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES
from testbed.kernels.memory import load, store
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.kernels.transpose import TILE_ROWS, scatter_tile
from testbed.waveform.coding import encode
from testbed.waveform.frame_format import TAIL_BITS, FrameFormat
from testbed.waveform.header import (
    HEADER_BITS,
    SIGNAL_BITS,
    pack_header,
    pack_signal,
    uw_signal_length,
)
from testbed.waveform.mapping import map_bits
from testbed.waveform.numerology import PAPER
from testbed.waveform.payload import FRAME_NUMBERS, Place, frame_packet
from testbed.waveform.preamble import DFT_SIZE, PREAMBLE, PREAMBLE_SAMPLES, training_spectrum
from testbed.waveform.rates import RATES
from testbed.waveform.scheme import (
    SIGNAL,
    SIGNAL_AND_HEADER,
    UW_FRONT_SAMPLES,
    Scheme,
    cp_scheme,
    uw_scheme,
)
from testbed.waveform.tables import Tables, modulate


@dataclass(frozen=True, eq=False)
class Frame:
    number: int
    samples: Array
    """complex64."""
    uw: slice
    cp: slice
    """Where each burst is in `samples`."""


def make_frame(
    frame_format: FrameFormat,
    number: int,
    gap_samples: int = 320,
    level_dbfs: float = -15.0,
    payload: bytes | None = None,
    place: Place | None = None,
) -> Frame:
    """`level_dbfs` is the mean power of the CP burst; the UW burst has the same power per hertz.

    `payload` is sent in place of the bytes that follow from the frame number, and may have up to
    `payload_capacity` bytes. `place` says where they belong in a longer file.
    """
    if payload is not None:
        payload = memoryview(payload).tobytes()
    if gap_samples < 0:
        raise SettingError(f"The gap is {gap_samples} samples: it must be 0 or more.")
    number = int(number) % FRAME_NUMBERS
    fixed = _fixed_parts(frame_format, float(level_dbfs))
    uw, cp = fixed.uw, fixed.cp
    uw_span = slice(gap_samples, gap_samples + uw.burst_samples)
    cp_start = uw_span.stop + gap_samples
    samples = np.zeros(cp_start + cp.burst_samples, np.complex64)

    burst = samples[uw_span]
    burst[: len(fixed.uw_head)] = fixed.uw_head
    front = fixed.uw_signal | pack_header(frame_format, number, payload is not None) << SIGNAL_BITS
    _write_front(burst, SIGNAL_AND_HEADER, front, SIGNAL_BITS + HEADER_BITS, fixed.gain)
    data, seed = frame_packet(uw, number, payload, place)
    _write_symbols(burst, uw.tables, data, seed, 8 * len(data), fixed.uw_gain)
    first_word = len(fixed.uw_head)
    burst[first_word : uw.window] = burst[first_word + uw.stride : uw.window + uw.stride]

    burst = samples[cp_start:]
    burst[: len(fixed.cp_head)] = fixed.cp_head
    data, seed = frame_packet(cp, number, payload, place)
    _write_symbols(burst, cp.tables, data, seed, 8 * len(data), fixed.gain)
    return Frame(number, samples, uw_span, slice(cp_start, len(samples)))


def warm_up_frames() -> None:
    make_frame(FrameFormat(), 0, payload=b"")


class _Fixed(NamedTuple):
    """What all frames of one format and level share."""

    uw: Scheme
    cp: Scheme
    gain: float
    uw_gain: float
    uw_signal: int
    uw_head: Array
    """Up to the first word, with room for SIGNAL and the header."""
    cp_head: Array
    """Preamble and SIGNAL."""


@lru_cache(8)
def _fixed_parts(frame_format: FrameFormat, level_dbfs: float) -> _Fixed:
    uw, cp = uw_scheme(frame_format), cp_scheme(frame_format.rate, frame_format.symbols)
    gain = (10 ** (level_dbfs / 10) / len(PAPER.active_bins)) ** 0.5
    uw_gain = gain * (DFT_SIZE / uw.numerology.dft_size) ** 0.5
    uw_head = np.zeros(uw.window - uw.numerology.word_length, np.complex64)
    cp_head = np.zeros(SIGNAL.burst_samples, np.complex64)
    uw_head[:PREAMBLE_SAMPLES] = cp_head[:PREAMBLE_SAMPLES] = PREAMBLE * gain
    uw_head[UW_FRONT_SAMPLES:] = _training(uw, uw_gain)
    _write_front(cp_head, SIGNAL, pack_signal(cp.rate, cp.packet_bytes), SIGNAL_BITS, gain)
    uw_signal = pack_signal(RATES[0], uw_signal_length(uw.burst_samples))
    return _Fixed(uw, cp, gain, uw_gain, uw_signal, uw_head, cp_head)


def _training(scheme: Scheme, gain: float) -> Array:
    """Two symbols after their cyclic guard, or nothing where the LTF serves."""
    symbol = gain * np.fft.ifft(training_spectrum(scheme.numerology), norm="forward")
    times = np.arange(UW_FRONT_SAMPLES, scheme.window - scheme.numerology.word_length)
    return symbol[(times - scheme.training_at) % len(symbol)].astype(np.complex64)


def _write_front(burst: Array, scheme: Scheme, bits: int, bit_count: int, gain: float) -> None:
    data = np.frombuffer(bytearray(bits.to_bytes(3 * scheme.symbols, "little")), np.uint8)
    _write_symbols(burst, scheme.tables, data, 0, bit_count - TAIL_BITS, gain)


@kernel
def _write_symbols(
    burst: Array, tables: Tables, data: Array, seed: int, tail_at: int, gain: float
) -> None:
    """Write each symbol, after its cyclic prefix if the stride leaves room for one."""
    symbols, size, times = tables.symbols, tables.dft.size, tables.times
    points = empty_grid(block_count(symbols), len(tables.positions))
    spectra, waves = empty_grid(len(points), size), scratch_grid(1, size)
    coded = encode(data, seed, tail_at, symbols, tables.data_bits)
    map_bits(coded, tables.positions, tables.signs, points)
    modulate(tables, points, spectra)
    starts, scratch = scratch_array(LANES, np.int64), scratch_grid(1, size)
    for block in range(len(spectra)):
        for k in range(size):
            store(scratch, 0, k, load(spectra, block, k) * gain)
        transform(tables.dft, scratch, waves, 0, INVERSE)
        for lane in range(LANES):
            starts[lane] = tables.origin + times[min(LANES * block + lane, symbols - 1)]
        for n in range(size - tables.stride, size, TILE_ROWS):
            first = min(n, size - TILE_ROWS)
            scatter_tile(burst, starts, first, waves, first % size)
