"""From bits to the samples of OFDM symbols."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.dft import INVERSE, transform
from testbed.kernels.grid import block_count, empty_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES
from testbed.kernels.memory import load, store
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.kernels.transpose import TILE_ROWS, scatter_tile
from testbed.waveform.coding import encode
from testbed.waveform.frame_format import TAIL_BITS
from testbed.waveform.header import (
    SIGNAL_BITS,
    pack_signal,
)
from testbed.waveform.mapping import map_bits
from testbed.waveform.preamble import PREAMBLE, PREAMBLE_SAMPLES
from testbed.waveform.rates import Rate
from testbed.waveform.scheme import (
    SIGNAL,
    Scheme,
)
from testbed.waveform.tables import Tables, modulate


def preamble_and_signal(rate: Rate, length: int, gain: float) -> Array:
    """How an 802.11a packet of `length` bytes begins."""
    samples = np.zeros(SIGNAL.burst_samples, np.complex64)
    samples[:PREAMBLE_SAMPLES] = PREAMBLE * gain
    write_front(samples, SIGNAL, pack_signal(rate, length), SIGNAL_BITS, gain)
    return samples


def write_front(burst: Array, scheme: Scheme, bits: int, bit_count: int, gain: float) -> None:
    data = np.frombuffer(bytearray(bits.to_bytes(3 * scheme.symbols, "little")), np.uint8)
    write_symbols(burst, scheme.tables, data, 0, bit_count - TAIL_BITS, gain)


@kernel
def write_symbols(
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
