"""Decide what follows a preamble, and have it measured accordingly."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, Protocol

from testbed.receiver.results.record import BurstRecord, Waveform
from testbed.receiver.sync.front import Front
from testbed.waveform.frame_format import FrameFormat, packet_symbols, symbol_range
from testbed.waveform.header import Loaded, UnusableHeader, header_number, read_header
from testbed.waveform.payload import FRAME_NUMBERS, Label
from testbed.waveform.preamble import PREAMBLE_SAMPLES
from testbed.waveform.rates import RATES
from testbed.waveform.scheme import UW_FRONT_SAMPLES, Scheme, cp_scheme, uw_scheme

# How many frames after the last known one are tried on a burst that cannot be read.
_FRAMES_AHEAD = 3

Content = Literal["counted", "own", "foreign"]
"""A payload follows from the frame number, is a user's own, or is someone else's."""


class Incomplete(Exception):
    """The burst is this many samples long, and they have not all arrived."""

    def __init__(self, sample_count: int) -> None:
        self.sample_count = sample_count


class Claim(NamedTuple):
    """What a burst is taken to be."""

    scheme: Scheme
    length: int
    content: Content
    is_guess: bool = False
    """If so, a counted payload must be found in the burst."""
    number: int = 0
    format: FrameFormat | None = None

    def following(self) -> "Claim":
        """The testbed's next burst, as a guess."""
        number, frame_format = self.number, self.format
        assert frame_format is not None
        if self.scheme.waveform == "uw":
            scheme = cp_scheme(frame_format.rate, frame_format.symbols)
        else:
            scheme, number = uw_scheme(frame_format), (number + 1) % FRAME_NUMBERS
        return Claim(scheme, scheme.packet_bytes, self.content, True, number, frame_format)


class Outcome(NamedTuple):
    record: BurstRecord | None
    """None if a guess was wrong."""
    label: Label | None = None
    """What a packet of unknown content turned out to say of itself."""


class Route(Protocol):
    def measure(self, front: Front, claim: Claim) -> Outcome: ...

    def describe(
        self, front: Front, waveform: Waveform, sample_count: int, note: str | None = None
    ) -> BurstRecord:
        """What the preamble alone tells."""


class Sighting(NamedTuple):
    front: Front
    route: Route
    available: int
    """Samples from the burst's start on."""
    is_final: bool
    """Whether no more will come."""

    def require(self, sample_count: int) -> None:
        if sample_count > self.available:
            raise Incomplete(sample_count)


class Identifier:
    """Remembers the last burst of the testbed's own, to know the next even with its header lost.

    Otherwise only the bursts with good channels would be measured at a low SNR.
    """

    def __init__(self) -> None:
        self.loaded = Loaded()
        self._last: Claim | None = None

    def foresee(self, fronts: Iterable[Front]) -> list[tuple[Front, Claim]]:
        """What `identify` will ask to have measured first, if these bursts are what they say."""
        last, claims = self._last, []
        for front in fronts:
            try:
                claim = self._claim(front, last)
            except UnusableHeader:
                continue
            if claim is not None:
                claims.append((front, claim))
                last = claim if claim.format else last
        return claims

    def _claim(self, front: Front, last: Claim | None) -> Claim | None:
        if front.header is not None:
            frame_format, is_own = read_header(front.header, self.loaded)
            scheme, number = uw_scheme(frame_format), header_number(front.header)
            content: Content = "own" if is_own else "counted"
            return Claim(scheme, scheme.packet_bytes, content, False, number, frame_format)
        if front.signal is None:
            return None
        rate, length = front.signal
        scheme = cp_scheme(rate, packet_symbols(rate, length))
        # A reference burst right after its UW burst needs no blind decoding.
        if last and (expected := last.following()).scheme is scheme:
            return expected
        return Claim(scheme, length, "foreign")

    def identify(self, seen: Sighting) -> BurstRecord:
        front, route = seen.front, seen.route
        if front.header is not None:
            return self._announced(seen, front.header)
        claim = self._claim(front, self._last)
        if claim is None or front.signal is None:
            return self._guess(seen) or route.describe(front, "unknown", PREAMBLE_SAMPLES)

        scheme, (rate, length) = claim.scheme, front.signal
        if scheme.burst_samples > seen.available:
            if seen.is_final and (guessed := self._guess(seen)):
                return guessed
            raise Incomplete(scheme.burst_samples)
        if front.is_rotated and rate is RATES[0]:
            return route.describe(
                front, "unknown", scheme.burst_samples, "An 802.11n or later packet."
            )
        if claim.is_guess and (record := self._try(seen, claim)):
            return record

        record = self._unexpected(seen, Claim(scheme, length, "foreign"))
        if record.crc_ok or record.waveform == "cp":
            return record
        if front.has_marker and rate is RATES[0]:
            record = route.describe(front, "uw", scheme.burst_samples, "The header is damaged.")
        return self._guess(seen) or record

    def _announced(self, seen: Sighting, header: int) -> BurstRecord:
        try:
            claim = self._claim(seen.front, None)
        except UnusableHeader as reason:
            seen.require(UW_FRONT_SAMPLES)
            record = seen.route.describe(seen.front, "uw", UW_FRONT_SAMPLES, str(reason))
            record.frame = header_number(header)
        else:
            assert claim is not None
            seen.require(claim.scheme.burst_samples)
            measured = seen.route.measure(seen.front, claim).record
            assert measured is not None
            record, self._last = measured, claim
            record.frame, record.format = claim.number, claim.format
        record.header_ok = True
        return record

    def _guess(self, seen: Sighting) -> BurstRecord | None:
        """A user's own payload does not tell one frame from the next, so it is never guessed."""
        if (guess := self._last) and guess.content == "counted":
            for _ in range(2 * _FRAMES_AHEAD):
                guess = guess.following()
                if guess.scheme.burst_samples <= seen.available or not seen.is_final:
                    seen.require(guess.scheme.burst_samples)
                    if record := self._try(seen, guess):
                        return record
        return None

    def _try(self, seen: Sighting, guess: Claim) -> BurstRecord | None:
        scheme, is_uw = guess.scheme, guess.scheme.waveform == "uw"
        record, label = seen.route.measure(seen.front, guess)
        is_announced = not is_uw and seen.front.signal == (scheme.rate, scheme.packet_bytes)
        if record is None or (record.crc_ok and record.payload_bit_errors):
            return None  # if intact, it is only much like the guess
        if guess.content == "own" and (
            not is_announced or record.crc_ok and label != (guess.number, True)
        ):
            return None
        self._last, record.frame, record.header_ok = guess, guess.number, is_announced
        record.format = guess.format if is_uw else None
        return record

    def _unexpected(self, seen: Sighting, claim: Claim) -> BurstRecord:
        record, label = seen.route.measure(seen.front, claim)
        assert record is not None
        if label is not None:
            content: Content = "own" if label.has_own_payload else "counted"
            ours = claim._replace(content=content, is_guess=True, number=label.number)
            if measured := seen.route.measure(seen.front, ours).record:
                measured.frame, record = label.number, measured
                self._last = self._last and ours._replace(format=self._last.format)
        record.header_ok = True
        return record


def could_be_ours(scheme: Scheme, length: int) -> bool:
    return length == scheme.packet_bytes and scheme.symbols in symbol_range(scheme.rate)
