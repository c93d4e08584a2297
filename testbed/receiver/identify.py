"""Decide what follows a preamble, and have it measured accordingly."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from testbed.receiver.burst import Burst
from testbed.receiver.front import FRONT_SAMPLES, Front, read_front
from testbed.receiver.record import BurstRecord
from testbed.waveform.frame_format import (
    CP_POINTS,
    FCS_BYTES,
    FrameFormat,
    packet_bytes,
    packet_symbols,
    symbol_range,
)
from testbed.waveform.header import UnusableHeader, header_format, header_number
from testbed.waveform.payload import FRAME_NUMBERS, frame_packet
from testbed.waveform.rates import RATES, Rate
from testbed.waveform.scheme import Scheme, cp_scheme, uw_scheme

# The right payload matches by about 1, another by less than 1/(subcarriers that carry the energy).
MIN_MATCH = 0.4
# How many frames after the last known one are tried on a burst that cannot be read.
_FRAMES_AHEAD = 3


class Incomplete(Exception):
    """The burst is this many samples long, and they have not all arrived."""

    def __init__(self, sample_count: int) -> None:
        self.sample_count = sample_count


class _Known(NamedTuple):
    waveform: Literal["uw", "cp"]
    number: int
    format: FrameFormat

    @property
    def scheme(self) -> Scheme:
        if self.waveform == "uw":
            return uw_scheme(self.format)
        return cp_scheme(self.format.rate, self.format.symbols)

    def following(self) -> "_Known":
        if self.waveform == "uw":
            return _Known("cp", self.number, self.format)
        return _Known("uw", (self.number + 1) % FRAME_NUMBERS, self.format)


class Identifier:
    """Remembers the last burst of the testbed's own, to know the next even with its header lost.

    Otherwise only the bursts with good channels would be measured at a low SNR.
    """

    def __init__(self) -> None:
        self._last: _Known | None = None

    def identify(self, burst: Burst, available: int, is_final: bool) -> BurstRecord:
        """`available` counts samples from the burst's start. `is_final`: no more will come."""
        front = read_front(burst.samples, burst.sync, burst.channel, burst.noise)
        if front.header is not None:
            return self._announced(burst, front.header, available)

        signal = front.signal
        if signal and front.is_rotated and signal[0] is RATES[0]:
            _require(_duration(front), available)
            return burst.record("unknown", _duration(front), "An 802.11n or later packet.")
        expected = self._last.following() if self._last else None
        if expected and expected.waveform == "cp" and signal == _signal_of(expected.scheme):
            _require(expected.scheme.burst_samples, available)
            if record := self._try(burst, expected, front):
                return record

        blind = None
        if signal and (_duration(front) <= available or not is_final):
            blind = self._blind(burst, front, *signal, available)
            if blind.crc_ok or blind.waveform == "cp":
                return blind
        for guess in self._guesses():
            if guess.scheme.burst_samples <= available or not is_final:
                _require(guess.scheme.burst_samples, available)
                if record := self._try(burst, guess, front):
                    return record
        if signal and blind is None:
            raise Incomplete(_duration(front))
        if blind and blind.rate_mbps == RATES[0].mbps and front.has_marker:
            return burst.record("uw", blind.sample_count, "The header is damaged.")
        return blind or burst.record("unknown")

    def _announced(self, burst: Burst, header: int, available: int) -> BurstRecord:
        number, options = header_number(header), burst.method.options
        try:
            frame_format = header_format(header, options.custom_word, options.custom_generator)
        except UnusableHeader as reason:
            _require(FRONT_SAMPLES, available)
            record = burst.record("uw", FRONT_SAMPLES, str(reason))
            record.frame, record.header_ok = number, True
            return record
        known = _Known("uw", number, frame_format)
        scheme = known.scheme
        _require(scheme.burst_samples, available)
        record = burst.measure("uw", burst.fit(scheme, frame_packet(scheme, number)))
        return self._remember(record, known, header_ok=True)

    def _try(self, burst: Burst, guess: _Known, front: Front) -> BurstRecord | None:
        scheme = guess.scheme
        fit = burst.fit(scheme, frame_packet(scheme, guess.number))
        if (burst.data_match(fit) if guess.waveform == "uw" else fit.match) < MIN_MATCH:
            return None
        record = burst.measure(guess.waveform, fit)
        if record.crc_ok and record.payload_bit_errors:  # intact, but only much like the guess
            return None
        header_ok = guess.waveform == "cp" and front.signal == _signal_of(scheme)
        return self._remember(record, guess, header_ok)

    def _blind(
        self, burst: Burst, front: Front, rate: Rate, length: int, available: int
    ) -> BurstRecord:
        scheme = cp_scheme(rate, packet_symbols(rate, length))
        _require(scheme.burst_samples, available)
        packet, record = burst.decode_blind(scheme, length)
        number = packet.frame_number()
        is_reference = scheme.symbols in symbol_range(rate) and front.signal == _signal_of(scheme)
        if number is not None and is_reference:
            fit = burst.fit(scheme, frame_packet(scheme, number))
            if fit.match >= MIN_MATCH:
                record = burst.measure("cp", fit)
                record.frame = number
                last = self._last
                if last and (last.format.rate, last.format.symbols) == (rate, scheme.symbols):
                    self._last = _Known("cp", number, last.format)
        elif record.crc_ok and length >= FCS_BYTES:
            record = burst.measure("wifi", burst.fit(scheme, packet))
        record.header_ok = True
        return record

    def _guesses(self) -> Iterator[_Known]:
        if guess := self._last:
            for _ in range(2 * _FRAMES_AHEAD):
                guess = guess.following()
                yield guess

    def _remember(self, record: BurstRecord, known: _Known, header_ok: bool) -> BurstRecord:
        self._last = known
        record.frame, record.header_ok = known.number, header_ok
        if known.waveform == "uw":
            record.format = known.format
        return record


def _require(sample_count: int, available: int) -> None:
    if sample_count > available:
        raise Incomplete(sample_count)


def _signal_of(reference: Scheme) -> tuple[Rate, int]:
    return reference.rate, packet_bytes(reference.rate, CP_POINTS, reference.symbols)


def _duration(front: Front) -> int:
    assert front.signal is not None
    return cp_scheme(front.signal[0], packet_symbols(*front.signal)).burst_samples
