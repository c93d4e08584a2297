"""Decide what follows a preamble, and have it measured accordingly."""

from typing import NamedTuple

from testbed.receiver.burst import Burst
from testbed.receiver.front import FRONT_SAMPLES
from testbed.receiver.record import BurstRecord
from testbed.waveform.frame_format import FrameFormat, packet_symbols, symbol_range
from testbed.waveform.header import UnusableHeader, header_format, header_number
from testbed.waveform.payload import FRAME_NUMBERS, frame_packet
from testbed.waveform.rates import RATES
from testbed.waveform.scheme import Scheme, cp_scheme, uw_scheme

# The right payload matches by about 1, another by less than 1/(subcarriers that carry the energy).
MIN_MATCH = 0.4
# How many frames after the last known one are tried on a burst that cannot be read.
_FRAMES_AHEAD = 3


class Incomplete(Exception):
    """The burst is this many samples long, and they have not all arrived."""

    def __init__(self, sample_count: int) -> None:
        self.sample_count = sample_count


class Known(NamedTuple):
    """One of the testbed's own bursts."""

    scheme: Scheme
    number: int
    format: FrameFormat

    def following(self, bursts: int = 1) -> "Known":
        frames, is_cp = divmod(bursts + (self.scheme.waveform == "cp"), 2)
        number, frame_format = (self.number + frames) % FRAME_NUMBERS, self.format
        if is_cp:
            return Known(cp_scheme(frame_format.rate, frame_format.symbols), number, frame_format)
        return Known(uw_scheme(frame_format), number, frame_format)


class Identifier:
    """Remembers the last burst of the testbed's own, to know the next even with its header lost.

    Otherwise only the bursts with good channels would be measured at a low SNR.
    """

    def __init__(self) -> None:
        self.last: Known | None = None

    def is_last(self, record: BurstRecord) -> bool:
        """Whether this is the record of the burst that is remembered."""
        last = self.last
        return last is not None and (last.scheme.waveform, last.number) == (
            record.waveform,
            record.frame,
        )

    def identify(self, burst: Burst, available: int, is_final: bool) -> BurstRecord:
        """`available` counts samples from the burst's start. `is_final`: no more will come."""
        signal, header, has_marker, is_rotated = burst.front
        if header is not None:
            return self._announced(burst, header, available)
        if signal is None:
            return self._guess(burst, available, is_final) or burst.record("unknown")

        rate, length = signal
        scheme = cp_scheme(rate, packet_symbols(rate, length))
        if scheme.burst_samples > available:
            if is_final and (guessed := self._guess(burst, available, is_final)):
                return guessed
            raise Incomplete(scheme.burst_samples)
        if is_rotated and rate is RATES[0]:
            return burst.record("unknown", scheme.burst_samples, "An 802.11n or later packet.")
        # A reference burst right after its UW burst needs no blind decoding.
        expected = self.last and self.last.following()
        if expected and expected.scheme is scheme and (record := self._try(burst, expected)):
            return record

        blind = self._blind(burst, scheme, length)
        if blind.crc_ok or blind.waveform == "cp":
            return blind
        if has_marker and rate is RATES[0]:
            blind = burst.record("uw", scheme.burst_samples, "The header is damaged.")
        return self._guess(burst, available, is_final) or blind

    def _announced(self, burst: Burst, header: int, available: int) -> BurstRecord:
        number, options = header_number(header), burst.method.options
        try:
            frame_format = header_format(header, options.custom_word, options.custom_generator)
        except UnusableHeader as reason:
            _require(FRONT_SAMPLES, available)
            record = burst.record("uw", FRONT_SAMPLES, str(reason))
        else:
            scheme = uw_scheme(frame_format)
            _require(scheme.burst_samples, available)
            record = burst.measure("uw", burst.fit(scheme, frame_packet(scheme, number)))
            record.format = frame_format
            self.last = Known(scheme, number, frame_format)
        record.frame, record.header_ok = number, True
        return record

    def _guess(self, burst: Burst, available: int, is_final: bool) -> BurstRecord | None:
        if guess := self.last:
            for _ in range(2 * _FRAMES_AHEAD):
                guess = guess.following()
                if guess.scheme.burst_samples <= available or not is_final:
                    _require(guess.scheme.burst_samples, available)
                    if record := self._try(burst, guess):
                        return record
        return None

    def _try(self, burst: Burst, guess: Known) -> BurstRecord | None:
        scheme, number, frame_format = guess
        fit, is_uw = burst.fit(scheme, frame_packet(scheme, number)), scheme.waveform == "uw"
        if (burst.data_match(fit) if is_uw else fit.findings.match) < MIN_MATCH:
            return None
        record = burst.measure(scheme.waveform, fit)
        if record.crc_ok and record.payload_bit_errors:  # intact, but only much like the guess
            return None
        self.last = guess
        record.frame, record.format = number, frame_format if is_uw else None
        record.header_ok = not is_uw and burst.front.signal == (scheme.rate, scheme.packet_bytes)
        return record

    def _blind(self, burst: Burst, scheme: Scheme, length: int) -> BurstRecord:
        packet, record = burst.decode_blind(scheme, length)
        number = packet.frame_number()
        could_be_ours = length == scheme.packet_bytes and scheme.symbols in symbol_range(
            scheme.rate
        )
        if number is not None and could_be_ours:
            fit = burst.fit(scheme, frame_packet(scheme, number))
            if fit.findings.match >= MIN_MATCH:
                record = burst.measure("cp", fit)
                record.frame = number
                self.last = self.last and self.last._replace(scheme=scheme, number=number)
        elif record.crc_ok:
            record = burst.measure("wifi", burst.fit(scheme, packet))
        record.header_ok = True
        return record


def _require(sample_count: int, available: int) -> None:
    if sample_count > available:
        raise Incomplete(sample_count)
