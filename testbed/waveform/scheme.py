"""How bits become OFDM symbols, for either waveform: X_l = G_d·d_l + polarity_l·k."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import DFT_SIZE, adjoint_product, empty_grid, scale_rows, to_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import real
from testbed.kernels.memory import load, store
from testbed.waveform.coding import PILOT_POLARITY, bit_positions, encode
from testbed.waveform.frame_format import FrameFormat, packet_bytes
from testbed.waveform.header import HEADER_SYMBOLS
from testbed.waveform.mapping import map_bits
from testbed.waveform.numerology import PAPER
from testbed.waveform.preamble import (
    ACTIVE_BINS,
    CP_DATA_BINS,
    CP_PILOTS,
    CP_STRIDE,
    GUARD,
    PILOT_BINS,
    PREAMBLE_SAMPLES,
    UW_STRIDE,
)
from testbed.waveform.rates import BITS_PER_POINT, Rate


class Tables(NamedTuple):
    """A Scheme as kernels see it.

    It is handed over as a plain tuple, whose type numba finds in a quarter of the time.
    """

    symbols: int
    stride: int
    window: int
    data_bits: int
    positions: Array
    data_bins: Array
    known: Array
    pilots: Array
    signs: Array
    core: Array
    core_adjoint: Array
    turns: Array
    core_is_real: bool
    """G_d = diag(a)·M·diag(b): grids of M and of Mᴴ, and a followed by b. Empty for CP-OFDM."""


@dataclass(frozen=True, eq=False)
class Scheme:
    """A run of OFDM symbols of one kind."""

    waveform: Literal["uw", "cp"]
    rate: Rate
    symbols: int
    stride: int
    """Samples from one symbol to the next."""
    window: int
    """Samples from the start of the burst to the first symbol, past its guard."""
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
    def burst_samples(self) -> int:
        """From the start of the burst to the end of the last symbol."""
        return self.window + (self.symbols - 1) * self.stride + DFT_SIZE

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
    def packet_bytes(self) -> int:
        """The longest packet that fits, FCS included."""
        return packet_bytes(self.rate, self.points, self.symbols)

    @cached_property
    def signs(self) -> Array:
        """A grid: row 0 is the polarity, row 1 is 1 in every lane that holds a symbol."""
        return to_grid(np.column_stack([self.polarity, np.ones(self.symbols)]))

    @cached_property
    def tables(self) -> tuple:
        tables = Tables(
            self.symbols,
            self.stride,
            self.window,
            self.data_bits,
            bit_positions(self.rate, self.points),
            self.data_bins,
            self.known,
            self.pilots,
            self.signs,
            *_factor(self.generator, self.data_bins),
        )
        return tuple(tables)


def _factor(generator: Array | None, bins: Array) -> tuple[Array, Array, Array, bool]:
    """The last fields of Tables.

    The zero word is symmetric about its centre. With time counted from there, the systematic and
    the localized generator are real but for a phase in each column.
    """
    if generator is None:
        nothing = np.empty((0, 0, 0), np.float32)
        return nothing, nothing, np.empty(0, np.complex64), False
    rows = np.exp(2j * np.pi * bins * (GUARD + 1) / 2 / DFT_SIZE)
    centred = generator / rows[:, None]
    columns = np.exp(0.5j * np.angle(np.sum(centred**2, axis=0)))
    core = centred / columns
    turns = np.concatenate([rows, columns]).astype(np.complex64)
    return to_grid(core.T), to_grid(core.conj()), turns, bool(np.abs(core.imag).max() < 1e-9)


@kernel
def map_bytes(tables: tuple, data: Array, seed: int, tail_at: int) -> Array:
    """The grid of points for these bytes. `tail_at` is the bit at which the tail starts."""
    scheme = Tables(*tables)
    coded = encode(data, seed, tail_at, scheme.symbols, scheme.data_bits)
    return map_bits(coded, scheme.positions, scheme.signs)


@kernel
def modulate(tables: tuple, points: Array, response: Array) -> Array:
    """The grid of 64 bins for a grid of points, each bin times its complex64 `response`."""
    scheme = Tables(*tables)
    data, bins = points, len(scheme.data_bins)
    if scheme.core.size:
        data = scale_rows(points, scheme.turns[bins:])
        data = adjoint_product(scheme.core_adjoint, data, scheme.core_is_real)
    rows, gains = np.full(DFT_SIZE, -1), np.empty(DFT_SIZE, np.complex64)
    for row, k in enumerate(scheme.data_bins):
        rows[k] = row
        gains[k] = response[k] * scheme.turns[row] if scheme.core.size else response[k]
    spectra = empty_grid(len(data), DFT_SIZE)
    for block in range(len(data)):
        polarity = real(load(scheme.signs, block, 0))
        for k in range(DFT_SIZE):
            value = polarity * (scheme.known[k] * response[k])
            if rows[k] >= 0:
                value += load(data, block, rows[k]) * gains[k]
            store(spectra, block, k, value)
    return spectra


def _window(symbols_before: int) -> int:
    return PREAMBLE_SAMPLES + symbols_before * CP_STRIDE + GUARD


@lru_cache(256)
def cp_scheme(rate: Rate, symbols: int, first_symbol: int = 1) -> Scheme:
    """802.11a symbols, counted from SIGNAL as 0."""
    known = np.zeros(DFT_SIZE, np.complex64)
    known[PILOT_BINS] = CP_PILOTS
    return Scheme(
        waveform="cp",
        rate=rate,
        symbols=symbols,
        stride=CP_STRIDE,
        window=_window(first_symbol),
        data_bins=CP_DATA_BINS,
        generator=None,
        known=known,
        pilots=known[PILOT_BINS],
        polarity=PILOT_POLARITY[(first_symbol + np.arange(symbols)) % len(PILOT_POLARITY)],
    )


@lru_cache(64)
def uw_scheme(frame_format: FrameFormat) -> Scheme:
    design, bins = frame_format.design, PAPER.non_pilot_bins
    known = design.word_spectrum.astype(np.complex64)
    known[ACTIVE_BINS] = design.known_spectrum
    return Scheme(
        waveform="uw",
        rate=frame_format.rate,
        symbols=frame_format.symbols,
        stride=UW_STRIDE,
        window=_window(1 + HEADER_SYMBOLS),
        data_bins=bins,
        generator=design.data_generator[PAPER.rows(bins)],
        known=known,
        pilots=design.pilots.astype(np.complex64),
        polarity=np.ones(frame_format.symbols),
    )
