"""How bits become OFDM symbols, for either waveform: X_l = G_d·d_l + polarity_l·k."""

from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Literal

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import DFT_SIZE, empty_grid, multiply, to_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import load, store
from testbed.waveform.coding import PILOT_POLARITY, bit_positions, encode
from testbed.waveform.frame_format import FrameFormat
from testbed.waveform.mapping import constellation, map_bits
from testbed.waveform.numerology import PAPER
from testbed.waveform.preamble import (
    ACTIVE_BINS,
    CP_DATA_BINS,
    CP_PILOTS,
    CP_STRIDE,
    PILOT_BINS,
    UW_STRIDE,
)
from testbed.waveform.rates import BITS_PER_POINT, Rate


@dataclass(frozen=True, eq=False)
class Scheme:
    """A run of OFDM symbols of one kind."""

    waveform: Literal["uw", "cp"]
    rate: Rate
    symbols: int
    stride: int
    """Samples from one symbol to the next."""
    data_bins: Array
    """The 48 bins that carry data."""
    generator: Array | None
    """G_d on `data_bins`; None for CP-OFDM, where it is the identity."""
    known: Array
    """k on all 64 bins: pilots, their redundancy and the word."""
    pilots: Array
    polarity: Array
    """The sign of k in each symbol."""

    @cached_property
    def points(self) -> int:
        """Constellation points in a symbol."""
        return len(self.data_bins) if self.generator is None else self.generator.shape[1]

    @cached_property
    def bits_per_point(self) -> int:
        return BITS_PER_POINT[self.rate.modulation]

    @cached_property
    def data_bits(self) -> int:
        """Bits in a symbol, before coding."""
        return self.rate.data_bits(self.points)

    @cached_property
    def positions(self) -> Array:
        return _bit_positions(self.rate, self.points)

    @cached_property
    def alphabet(self) -> Array:
        return constellation(self.bits_per_point)

    @cached_property
    def signs(self) -> Array:
        """A grid: row 0 is the polarity, row 1 is 1 in every lane that holds a symbol."""
        return to_grid(np.column_stack([self.polarity, np.ones(self.symbols)]))

    def map(self, data: Array, seed: int, tail_at: int) -> Array:
        """The grid of points for these bytes. `tail_at` is the bit at which the tail starts."""
        coded = encode(data, seed, tail_at, self.symbols * self.data_bits)
        return map_bits(coded, self.positions, self.alphabet, self.symbols)

    def spectra(self, points: Array) -> Array:
        """The grid of 64 bins for a grid of points."""
        data = points if self.generator is None else multiply(self.generator, points)
        return _assemble(data, self.data_bins, self.known, self.signs)


_bit_positions = cache(bit_positions)


@kernel
def _assemble(data: Array, data_bins: Array, known: Array, signs: Array) -> Array:
    spectra = empty_grid(len(data), DFT_SIZE)
    for block in range(len(data)):
        polarity = load(signs, block, 0)
        for k in range(DFT_SIZE):
            store(spectra, block, k, polarity * known[k])
        for row in range(len(data_bins)):
            k = data_bins[row]
            store(spectra, block, k, load(spectra, block, k) + load(data, block, row))
    return spectra


@lru_cache(256)
def cp_scheme(rate: Rate, symbols: int, first_symbol: int = 1) -> Scheme:
    """802.11a symbols, counted from SIGNAL as 0."""
    known = np.zeros(DFT_SIZE, np.complex64)
    known[PILOT_BINS] = CP_PILOTS
    polarity = PILOT_POLARITY[(first_symbol + np.arange(symbols)) % len(PILOT_POLARITY)]
    pilots = known[PILOT_BINS]
    return Scheme("cp", rate, symbols, CP_STRIDE, CP_DATA_BINS, None, known, pilots, polarity)


@lru_cache(64)
def uw_scheme(frame_format: FrameFormat) -> Scheme:
    design, bins, symbols = frame_format.design, PAPER.non_pilot_bins, frame_format.symbols
    known = design.word_spectrum.astype(np.complex64)
    known[ACTIVE_BINS] = design.known_spectrum
    generator = np.ascontiguousarray(design.data_generator[PAPER.rows(bins)], np.complex64)
    pilots = design.pilots.astype(np.complex64)
    return Scheme(
        "uw",
        frame_format.rate,
        symbols,
        UW_STRIDE,
        bins,
        generator,
        known,
        pilots,
        np.ones(symbols),
    )
