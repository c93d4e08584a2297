"""How bits become OFDM symbols, for either waveform: X_l = G_d·d_l + polarity_l·k."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.bundle import bundle
from testbed.kernels.dft import plan_dft
from testbed.kernels.grid import to_grid
from testbed.kernels.lanes import LANES
from testbed.waveform.coding import PILOT_POLARITY, bit_positions
from testbed.waveform.frame_format import FrameFormat, packet_bytes
from testbed.waveform.header import HEADER_SYMBOLS
from testbed.waveform.numerology import PAPER, Numerology
from testbed.waveform.preamble import (
    CP_DATA_BINS,
    CP_PILOTS,
    CP_STRIDE,
    DFT_SIZE,
    FIRST_LTF_SYMBOL,
    GUARD,
    PILOT_BINS,
    PREAMBLE_SAMPLES,
    training_spectrum,
)
from testbed.waveform.rates import BITS_PER_POINT, RATES, Rate
from testbed.waveform.roles import REFERENCE, SUBJECT, Role
from testbed.waveform.tables import Tables

UW_FRONT_SAMPLES = PREAMBLE_SAMPLES + (1 + HEADER_SYMBOLS) * CP_STRIDE
"""Preamble, SIGNAL and header."""


@dataclass(frozen=True, eq=False)
class Scheme:
    """A run of OFDM symbols of one kind."""

    waveform: Role
    """Its role, which is its key in results."""
    rate: Rate
    symbols: int
    stride: int
    """Samples from one symbol to the next."""
    window: int
    """Samples from the start of the burst to the first symbol, past its guard."""
    data_bins: Array
    """The bins that carry data."""
    generator: Array | None
    """G_d on `data_bins`; None where it is the identity."""
    known: Array
    """k on all N bins: pilots, their redundancy and the word."""
    pilots: Array
    polarity: Array
    """The sign of k in each symbol."""
    numerology: Numerology = PAPER
    training_at: int = FIRST_LTF_SYMBOL
    """Samples from the start of the burst to the first of the two training symbols."""
    is_packet: bool = True
    """Whether it is framed as an 802.11a packet, with its length in SIGNAL and a MAC header."""

    @cached_property
    def points_interfere(self) -> bool:
        """Whether a channel that is not flat mixes the points of one symbol."""
        return self.generator is not None

    @cached_property
    def has_word(self) -> bool:
        """Whether the guard is a known word inside the DFT window, and no prefix before it."""
        return self.stride == self.numerology.dft_size

    @cached_property
    def burst_samples(self) -> int:
        """From the start of the burst to the end of the last symbol."""
        return self.window + (self.symbols - 1) * self.stride + self.numerology.dft_size

    @cached_property
    def points(self) -> int:
        """Constellation points in a symbol."""
        return len(self.data_bins) if self.generator is None else self.generator.shape[1]

    @cached_property
    def blocks(self) -> int:
        """In a grid of the payload."""
        return -(-self.symbols // LANES)

    @cached_property
    def pilot_bins(self) -> Array:
        bins = np.array(self.numerology.pilot_bins)
        bins.flags.writeable = False
        return bins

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
    def positions(self) -> Array:
        """Points by bits: where each bit is in one symbol's worth of the unpunctured code."""
        return bit_positions(self.rate, self.points)

    @cached_property
    def data_generator(self) -> Array:
        """G_d on all N bins."""
        full = np.zeros((self.numerology.dft_size, self.points), complex)
        full[self.data_bins] = np.eye(self.points) if self.generator is None else self.generator
        return full

    @cached_property
    def signs(self) -> Array:
        in_payload = np.arange(self.symbols + 2) < self.symbols
        return to_grid(np.column_stack([np.pad(self.polarity, (0, 2)), in_payload, ~in_payload]))

    @cached_property
    def tables(self) -> Tables:
        numerology, size = self.numerology, self.numerology.dft_size
        origin = self.training_at + size // 2
        payload = self.window + self.stride * np.arange(self.symbols)
        data_powers = np.zeros(size, np.float32)
        data_powers[self.data_bins] = (
            1 if self.generator is None else np.sum(abs(self.generator) ** 2, axis=1)
        )
        tables = Tables(
            symbols=self.symbols,
            stride=self.stride,
            guard=numerology.word_length,
            burst_samples=self.burst_samples,
            origin=origin,
            times=np.append(payload, [self.training_at, self.training_at + size]) - origin,
            signs=self.signs,
            dft=plan_dft(size),
            subcarriers=numerology.subcarriers,
            active_bins=numerology.active_bins,
            pilot_bins=np.array(numerology.pilot_bins),
            data_bins=self.data_bins,
            data_powers=data_powers,
            known=self.known,
            pilots=self.pilots,
            training=training_spectrum(numerology),
            data_bits=self.data_bits,
            positions=self.positions,
            **self._factors()._asdict(),
        )
        return bundle(tables)

    def _factors(self) -> "_Factors":
        """The zero word is symmetric about its centre. With time counted from there, the
        systematic and the localized generator are real but for a phase in each column.
        """
        if self.generator is None:
            nothing, none = np.empty((0, 0, 0), np.float32), np.empty(0, np.complex64)
            return _Factors(nothing, nothing, none, none, False)
        delay = (self.numerology.word_length + 1) / 2
        rows = np.exp(2j * np.pi * self.data_bins * delay / self.numerology.dft_size)
        centred = self.generator / rows[:, None]
        columns = np.exp(0.5j * np.angle(np.sum(centred**2, axis=0)))
        core = centred / columns
        turns = rows.astype(np.complex64), columns.astype(np.complex64)
        is_real = bool(np.abs(core.imag).max() < 1e-9)
        return _Factors(to_grid(core.T), to_grid(core.conj()), *turns, is_real)


class _Factors(NamedTuple):
    core: Array
    core_adjoint: Array
    row_turns: Array
    column_turns: Array
    core_is_real: bool


@lru_cache(256)
def cp_scheme(rate: Rate, symbols: int, first_symbol: int = 1) -> Scheme:
    """802.11a symbols, counted from SIGNAL as 0."""
    known = np.zeros(DFT_SIZE, np.complex64)
    known[PILOT_BINS] = CP_PILOTS
    return Scheme(
        waveform=REFERENCE,
        rate=rate,
        symbols=symbols,
        stride=CP_STRIDE,
        window=PREAMBLE_SAMPLES + first_symbol * CP_STRIDE + GUARD,
        data_bins=CP_DATA_BINS,
        generator=None,
        known=known,
        pilots=known[PILOT_BINS],
        polarity=PILOT_POLARITY[(first_symbol + np.arange(symbols)) % len(PILOT_POLARITY)],
    )


@lru_cache(64)
def uw_scheme(frame_format: FrameFormat) -> Scheme:
    """With the paper's numerology the LTF is the training. Others bring theirs after the header."""
    design, numerology = frame_format.design, frame_format.numerology
    known = design.word_spectrum.astype(np.complex64)
    known[numerology.active_bins] = design.known_spectrum
    training_at, first_word = FIRST_LTF_SYMBOL, UW_FRONT_SAMPLES
    if numerology != PAPER:
        training_at = UW_FRONT_SAMPLES + max(2 * GUARD, numerology.word_length)
        first_word = training_at + 2 * numerology.dft_size
    return Scheme(
        waveform=SUBJECT,
        rate=frame_format.rate,
        symbols=frame_format.symbols,
        stride=numerology.dft_size,
        window=first_word + numerology.word_length,
        data_bins=numerology.non_pilot_bins,
        generator=design.data_generator[numerology.rows(numerology.non_pilot_bins)],
        known=known,
        pilots=design.pilots.astype(np.complex64),
        polarity=np.ones(frame_format.symbols),
        numerology=numerology,
        training_at=training_at,
        is_packet=False,
    )


SIGNAL = cp_scheme(RATES[0], 1, 0)
SIGNAL_AND_HEADER = cp_scheme(RATES[0], 1 + HEADER_SYMBOLS, 0)
