"""Decide what follows a preamble, and have it measured accordingly."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple, Protocol

from testbed.receiver.results.record import Waveform
from testbed.receiver.results.sheets import Burst
from testbed.receiver.sync.front import Front
from testbed.waveform.frame_format import FrameFormat, packet_symbols, symbol_range
from testbed.waveform.header import FORMAT_MASK, Loaded, UnusableHeader, header_number, read_header
from testbed.waveform.kinds import reference_for, reference_names
from testbed.waveform.payload import FRAME_NUMBERS, Label
from testbed.waveform.preamble import PREAMBLE_SAMPLES
from testbed.waveform.rates import RATES, Rate
from testbed.waveform.roles import REFERENCE, ROLES, SUBJECT, Role
from testbed.waveform.scheme import UW_FRONT_SAMPLES, Scheme, cp_scheme

# How many frames after the last known one are tried on a burst that cannot be read.
_FRAMES_AHEAD = 3
# No frame fits into so few samples, so a burst this soon after one of ours is the next.
_NEXT_BURST_SAMPLES = 1600
# Below this, a payload may be lost in the noise and nothing else.
_SURE_SNR = 4.0
LATER_WIFI_NOTE = "An 802.11n or later packet."

Content = Literal["counted", "own", "foreign"]
"""A payload follows from the frame number, is a user's own, or is someone else's."""


class Incomplete(Exception):
    """The burst is this many samples long, and they have not all arrived."""

    def __init__(self, sample_count: int) -> None:
        self.sample_count = sample_count


class Frames(NamedTuple):
    """What a header announces."""

    format: FrameFormat
    schemes: dict[Role, Scheme]
    content: Content
    sequences: list[list[Scheme]]
    """The schemes in their order on air, for even and for odd frames."""

    @classmethod
    def of(cls, frame_format: FrameFormat, content: Content) -> "Frames":
        schemes = {role: frame_format.waveform(role).scheme(frame_format) for role in ROLES}
        sequences = [[schemes[role] for role in frame_format.roles(number)] for number in (0, 1)]
        return cls(frame_format, schemes, content, sequences)

    def guess(self, role: Role, number: int) -> "Claim":
        scheme = self.schemes[role]
        return Claim(scheme, scheme.packet_bytes, self.content, True, number, self)


@dataclass(slots=True)
class Claim:
    """What a burst is taken to be."""

    scheme: Scheme
    length: int
    content: Content
    is_guess: bool = False
    """If so, a counted payload must be found in the burst."""
    number: int = 0
    frames: Frames | None = None

    def following(self) -> "Claim":
        """The testbed's next burst, as a guess."""
        number, frames = self.number, self.frames
        assert frames is not None
        first, scheme = frames.sequences[number % 2]
        if self.scheme.waveform != first.waveform:
            number = (number + 1) % FRAME_NUMBERS
            scheme = frames.sequences[number % 2][0]
        return Claim(scheme, scheme.packet_bytes, self.content, True, number, frames)


class Route(Protocol):
    """The way to measure the bursts in a stretch of samples."""

    end: int
    """Up to where bursts may reach."""
    is_final: bool
    """Whether no more samples will come."""

    def measure(self, front: Front, claim: Claim) -> Burst | None:
        """None if a guess was wrong."""

    def describe(
        self, front: Front, waveform: Waveform, sample_count: int, note: str | None = None
    ) -> Burst:
        """What the preamble alone tells."""


class Identifier:
    """Remembers the last burst of the testbed's own, to know the next even with its header lost.

    Otherwise only the bursts with good channels would be measured at a low SNR.
    """

    def __init__(self) -> None:
        self.last_own: Claim | None = None
        self._foreseen: dict[Front, tuple[Claim | None, Claim]] = {}
        """For each front the burst that was taken to precede it, and the claim."""
        self.load(Loaded())

    def load(self, loaded: Loaded) -> None:
        self._loaded = loaded
        self._announced: tuple[int, Frames] | None = None

    def foresee(self, fronts: Iterable[Front]) -> list[tuple[Front, Claim]]:
        """What `identify` will ask to have measured first, if these bursts are what they say."""
        last, self._foreseen, claims = self.last_own, {}, []
        for front in fronts:
            try:
                claim = self._claim(front, last)
            except UnusableHeader:
                continue
            if claim is not None:
                self._foreseen[front] = last, claim
                claims.append((front, claim))
                last = claim if claim.frames else last
        return claims

    def _claim(self, front: Front, last: Claim | None) -> Claim | None:
        if front.header is not None:
            frames, number = self._frames(front.header), header_number(front.header)
            scheme = frames.schemes[SUBJECT]
            return Claim(scheme, scheme.packet_bytes, frames.content, False, number, frames)
        if front.signal is None:
            return None
        rate, length = front.signal
        scheme = _packet_scheme(rate, length)
        # A reference burst that comes when it is due needs no blind decoding.
        if last and last.scheme.rate is rate and last.scheme.symbols == scheme.symbols:
            due = last.following()
            if due.scheme.is_packet:
                return due
        return _foreign(front.signal, last)

    def _frames(self, header: int) -> Frames:
        if self._announced is None or self._announced[0] != header & FORMAT_MASK:
            frame_format, is_own = read_header(header, self._loaded)
            frames = Frames.of(frame_format, "own" if is_own else "counted")
            self._announced = header & FORMAT_MASK, frames
        return self._announced[1]

    def identify(self, front: Front, route: Route, samples_after_last: float) -> Burst:
        """`samples_after_last` is the distance from the end of the last burst that was sure."""
        foreseen = self._foreseen.get(front)
        try:
            is_as_foreseen = foreseen is not None and foreseen[0] is self.last_own
            claim = (
                foreseen[1] if foreseen and is_as_foreseen else self._claim(front, self.last_own)
            )
        except UnusableHeader as reason:
            return _unusable(front, route, str(reason))
        if claim is None:
            return self._guess(front, route) or route.describe(front, "unknown", PREAMBLE_SAMPLES)

        scheme = claim.scheme
        if front.start + scheme.burst_samples > route.end:
            if route.is_final and front.header is None and (guessed := self._guess(front, route)):
                return guessed
            raise Incomplete(scheme.burst_samples)
        if front.header is not None:
            burst = route.measure(front, claim)
            assert burst is not None
            return self._accept(burst, claim, header_ok=True)
        if claim.is_guess and (burst := self._try(front, route, claim)):
            return burst

        assert front.signal is not None
        foreign = _foreign(front.signal, self.last_own)
        # A precoder can make a reference burst look like rotated BPSK.
        if front.is_rotated and scheme.rate is RATES[0] and not foreign.scheme.points_interfere:
            return route.describe(front, "unknown", scheme.burst_samples, LATER_WIFI_NOTE)
        burst = self._unexpected(front, route, foreign)
        if not burst.crc_ok and burst.frame is None and foreign.scheme.points_interfere:
            plain = self._unexpected(front, route, _foreign(front.signal, None))
            burst = plain if plain.crc_ok else burst
        if not burst.crc_ok and burst.frame is None and self.last_own is None:
            # No header has named the reference yet, so each one that needs no file is tried.
            tried = (self._unexpected(front, route, x) for x in _as_precoded(front.signal))
            burst = next((x for x in tried if x.frame is not None), burst)
        if burst.crc_ok or burst.waveform == REFERENCE:
            return burst
        # A 6 Mb/s packet's first symbol can equal its SIGNAL by chance, so the FCS came first.
        if front.is_repeated and scheme.rate is RATES[0]:
            burst = route.describe(front, "unknown", scheme.burst_samples, LATER_WIFI_NOTE)
        elif front.has_marker and scheme.rate is RATES[0]:
            burst = route.describe(front, SUBJECT, scheme.burst_samples, "The header is damaged.")
        if guessed := self._guess(front, route):
            return guessed
        # A slip or a collision may leave nothing of a reference burst's payload to be known by.
        is_due = samples_after_last < _NEXT_BURST_SAMPLES and front.snr > _SURE_SNR
        if (
            is_due
            and claim.is_guess
            and claim.content == "counted"
            and front.signal[1] == claim.length
        ):
            return self._try(front, route, replace(claim, is_guess=False)) or burst
        return burst

    def _accept(self, burst: Burst, claim: Claim, header_ok: bool) -> Burst:
        self.last_own, burst.frame, burst.header_ok = claim, claim.number, header_ok
        if claim.frames and burst.waveform == SUBJECT:
            burst.format = claim.frames.format
        return burst

    def _guess(self, front: Front, route: Route) -> Burst | None:
        """A user's own payload does not tell one frame from the next, so it is never guessed."""
        if (guess := self.last_own) and guess.content == "counted":
            for _ in range(2 * _FRAMES_AHEAD):
                guess = guess.following()
                if front.start + guess.scheme.burst_samples <= route.end:
                    if burst := self._try(front, route, guess):
                        return burst
                elif not route.is_final:
                    raise Incomplete(guess.scheme.burst_samples)
        return None

    def _try(self, front: Front, route: Route, guess: Claim) -> Burst | None:
        scheme, burst = guess.scheme, route.measure(front, guess)
        if burst is None or (burst.crc_ok and burst.payload_bit_errors):
            return None  # if intact, it is only much like the guess
        is_announced = scheme.is_packet and front.signal == (scheme.rate, guess.length)
        if guess.content == "own":
            is_another = burst.crc_ok and burst.label != Label(guess.number, has_own_payload=True)
            if is_another or not is_announced:
                return None
        return self._accept(burst, guess, is_announced)

    def _unexpected(self, front: Front, route: Route, claim: Claim) -> Burst:
        burst = route.measure(front, claim)
        assert burst is not None
        if (label := burst.label) is not None:
            content: Content = "own" if label.has_own_payload else "counted"
            # A correct FCS settles it, even where a strong tone spoils the match with the payload.
            ours = replace(claim, content=content, is_guess=not burst.crc_ok, number=label.number)
            if measured := route.measure(front, ours):
                measured.frame, burst = label.number, measured
                self.last_own = self.last_own and replace(ours, frames=self.last_own.frames)
        burst.header_ok = True
        return burst


def _foreign(signal: tuple[Rate, int], last: Claim | None) -> Claim:
    """A packet of unknown content. One as long as the testbed's reference is read as that is."""
    reference = last.frames.schemes[REFERENCE] if last and last.frames else None
    if reference and signal == (reference.rate, reference.packet_bytes):
        return Claim(reference, signal[1], "foreign")
    return Claim(_packet_scheme(*signal), signal[1], "foreign")


@lru_cache(64)
def _as_precoded(signal: tuple[Rate, int]) -> list[Claim]:
    (rate, length), plain = signal, _packet_scheme(*signal)
    if not could_be_ours(plain, length):
        return []
    coding = FrameFormat(rate.modulation, rate.code_rate, plain.symbols)
    schemes = (reference_for(name).scheme(coding) for name in reference_names())
    return [Claim(x, length, "foreign") for x in schemes if x.points_interfere]


@lru_cache(64)
def _packet_scheme(rate: Rate, length: int) -> Scheme:
    return cp_scheme(rate, packet_symbols(rate, length))


def _unusable(front: Front, route: Route, reason: str) -> Burst:
    assert front.header is not None
    if front.start + UW_FRONT_SAMPLES > route.end:
        raise Incomplete(UW_FRONT_SAMPLES)
    burst = route.describe(front, SUBJECT, UW_FRONT_SAMPLES, reason)
    burst.frame, burst.header_ok = header_number(front.header), True
    return burst


def could_be_ours(scheme: Scheme, length: int) -> bool:
    return length == scheme.packet_bytes and scheme.symbols in symbol_range(scheme.rate)
