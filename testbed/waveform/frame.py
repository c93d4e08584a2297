"""Whole frames: gap, UW-OFDM burst, gap, CP-OFDM reference burst."""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.kernels.grid import DFT_SIZE, INVERSE, empty_grid, get, transform
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import load, store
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
from testbed.waveform.preamble import ACTIVE_BINS, CP_STRIDE, GUARD, PREAMBLE, PREAMBLE_SAMPLES
from testbed.waveform.rates import RATES
from testbed.waveform.scheme import Scheme, cp_scheme, uw_scheme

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


def first_window(scheme: Scheme) -> int:
    """Samples from the start of a burst to its first payload symbol, past the guard."""
    front_symbols = 1 + HEADER_SYMBOLS if scheme.waveform == "uw" else 1
    return PREAMBLE_SAMPLES + front_symbols * CP_STRIDE + GUARD


def burst_samples(scheme: Scheme) -> int:
    return first_window(scheme) + (scheme.symbols - 1) * scheme.stride + DFT_SIZE


def make_frame(
    frame_format: FrameFormat, number: int, gap_samples: int = 320, level_dbfs: float = -15.0
) -> Frame:
    """`level_dbfs` is the mean power of the CP burst; the UW burst has the same digital gain."""
    if gap_samples < 0:
        raise SettingError(f"The gap is {gap_samples} samples: it must be 0 or more.")
    number = int(number) % FRAME_NUMBERS
    uw, cp = uw_scheme(frame_format), cp_scheme(frame_format.rate, frame_format.symbols)
    uw_span = slice(gap_samples, gap_samples + burst_samples(uw))
    cp_start = uw_span.stop + gap_samples
    cp_span = slice(cp_start, cp_start + burst_samples(cp))
    samples = np.zeros(cp_span.stop, np.complex64)
    gain = (10 ** (level_dbfs / 10) / len(ACTIVE_BINS)) ** 0.5

    front = pack_signal(RATES[0], uw_signal_length(uw.symbols))
    front |= pack_header(frame_format, number) << SIGNAL_BITS
    _write_front(samples[uw_span], SIGNAL_AND_HEADER, front, SIGNAL_BITS + HEADER_BITS, gain)
    _write(samples[uw_span], first_window(uw), uw, frame_packet(uw, number).points(uw), gain)

    packet = frame_packet(cp, number)
    signal = pack_signal(cp.rate, len(packet.data) - SERVICE_BYTES)
    _write_front(samples[cp_span], SIGNAL, signal, SIGNAL_BITS, gain)
    _write(samples[cp_span], first_window(cp), cp, packet.points(cp), gain)
    return Frame(number, samples, uw_span, cp_span)


def _write_front(burst: Array, scheme: Scheme, bits: int, bit_count: int, gain: float) -> None:
    np.multiply(PREAMBLE, gain, out=burst[:PREAMBLE_SAMPLES])
    data = np.frombuffer(bytearray(bits.to_bytes(3 * scheme.symbols, "little")), np.uint8)
    _write(
        burst, PREAMBLE_SAMPLES + GUARD, scheme, scheme.map(data, 0, bit_count - TAIL_BITS), gain
    )


def _write(burst: Array, window: int, scheme: Scheme, points: Array, gain: float) -> None:
    _synthesize(
        scheme.spectra(points), scheme.symbols, scheme.stride, gain, burst[window - GUARD :]
    )


@kernel
def _synthesize(spectra: Array, symbols: int, stride: int, gain: float, samples: Array) -> None:
    """Write each symbol after a copy of its last 16 samples.

    That is the cyclic prefix, or at a stride of 64 the unique word, which the last symbol has
    left there already.
    """
    scratch = empty_grid(1, DFT_SIZE)
    waves = empty_grid(len(spectra), DFT_SIZE)
    for block in range(len(spectra)):
        for k in range(DFT_SIZE):
            store(scratch, 0, k, load(spectra, block, k) * gain)
        transform(scratch, waves, block, INVERSE)
    for symbol in range(symbols):
        target = samples[symbol * stride :]
        for n in range(GUARD + DFT_SIZE):
            target[n] = get(waves, (n - GUARD) & (DFT_SIZE - 1), symbol)
