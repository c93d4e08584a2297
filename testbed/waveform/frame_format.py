"""Everything that decides the content of a frame, apart from its number."""

import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.waveform.design import DEFAULT_WORD_ENERGY, UwDesign, design_uw
from testbed.waveform.kinds import DEFAULT_REFERENCE, reference_for, reference_names, subject
from testbed.waveform.kinds.waveform import Waveform
from testbed.waveform.numerology import PAPER, Numerology, find_numerology
from testbed.waveform.pilots import Pilots, choose_pilots
from testbed.waveform.rates import Rate, find_rate
from testbed.waveform.roles import ORDERS, SUBJECT, Order, Role, roles_in_order

FRAME_VERSION = 3
"""The highest. A frame goes on air in the lowest format that can express it."""
CP_POINTS = 48
MIN_DFT_SIZE, MAX_DFT_SIZE = 32, 256
# Over a longer payload the largest sampling offset would move the windows out of their margins.
_MAX_PAYLOAD_SAMPLES = 2**17
SERVICE_BITS, TAIL_BITS = 16, 6
MAC_HEADER_BYTES, FCS_BYTES, MAX_PACKET_BYTES = 24, 4, 4095
# The header carries the word energy in these steps, in which 4/52 and 0.001 are both whole.
WORD_ENERGY_STEPS = 52_000
MAX_WORD_ENERGY = 0.9
MAX_PILOT_ALPHABET = 63
_DEFAULT_PILOTS = Pilots()
# This passes a matrix that was saved with four decimals.
_UNITARY_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Custom:
    """A user's word, generator matrix or precoder. On air, its 16-bit `digest` stands for it."""

    digest: int
    values: Array = field(compare=False, repr=False)

    @classmethod
    def of(cls, values: Array) -> "Custom":
        values = np.array(values, complex)
        # Single precision lets a text copy match its binary original; adding 0 turns -0 into 0.
        return cls(zlib.crc32((values.astype("<c8") + 0).tobytes()) & 0xFFFF, values)

    def __str__(self) -> str:
        return f"custom:{self.digest:04x}"


def packet_bytes(rate: Rate, points: int, symbols: int) -> int:
    """The longest packet, FCS included, that fits in these symbols."""
    return (symbols * rate.data_bits(points) - SERVICE_BITS - TAIL_BITS) // 8


def packet_symbols(rate: Rate, length: int) -> int:
    """The CP-OFDM symbols that a packet of `length` bytes takes."""
    return -(-(SERVICE_BITS + 8 * length + TAIL_BITS) // rate.data_bits(CP_POINTS))


def symbol_range(rate: Rate, numerology: Numerology = PAPER) -> range:
    """The values of L at which the CP burst is an 802.11a data frame, and UW holds a byte."""
    most = (8 * MAX_PACKET_BYTES + 7 + SERVICE_BITS + TAIL_BITS) // rate.data_bits(CP_POINTS)
    least = packet_symbols(rate, MAC_HEADER_BYTES + FCS_BYTES)
    uw_bits = rate.data_bits(len(numerology.data_bins))
    uw_least = -(-(SERVICE_BITS + 8 * (1 + FCS_BYTES) + TAIL_BITS) // max(uw_bits, 1))
    most = min(most, _MAX_PAYLOAD_SAMPLES // numerology.dft_size)
    return range(max(least, uw_least), most + 1)


def check_sendable(numerology: Numerology) -> None:
    if not MIN_DFT_SIZE <= numerology.dft_size <= MAX_DFT_SIZE:
        raise SettingError(
            f"A DFT size of {numerology.dft_size} cannot be sent: use {MIN_DFT_SIZE} to "
            f"{MAX_DFT_SIZE}."
        )
    if len(numerology.data_bins) < 4:
        raise SettingError("A numerology needs 4 or more data points to be sent: shorten the word.")


def check_precoder(matrix: Array) -> None:
    """Any other than a unitary one would change the reference's power or noise."""
    if matrix.shape != (CP_POINTS, CP_POINTS):
        found = "x".join(map(str, matrix.shape))
        raise SettingError(f"The precoder is {found}: it must be {CP_POINTS}x{CP_POINTS}.")
    if not np.isfinite(matrix).all():
        raise SettingError("The precoder needs finite entries.")
    with np.errstate(all="ignore"):
        products, identity = matrix.conj().T @ matrix, np.eye(CP_POINTS)
        error, power = abs(products - identity).max(), products.trace().real / CP_POINTS
        is_scaled = abs(products / power - identity).max() <= _UNITARY_TOLERANCE
    if not error <= _UNITARY_TOLERANCE:
        fix = f"Divide it by {power**0.5:.6g}." if is_scaled else "Make its columns orthonormal."
        raise SettingError(
            f"The precoder P is not unitary: PᴴP differs from the identity by up to {error:.3g}, "
            f"and {_UNITARY_TOLERANCE:g} is allowed. {fix}"
        )


@dataclass(frozen=True)
class FrameFormat:
    """What the UW header announces. Raises SettingError for a format that cannot be sent."""

    modulation: str = "qpsk"
    code_rate: str | None = None
    """None becomes the lowest that 802.11a pairs with the modulation."""
    symbols: int = 50
    """L, the payload symbols in each burst."""
    unique_word: str | Custom = "cazac"
    word_energy: float = DEFAULT_WORD_ENERGY
    """The word's fraction of the symbol energy, rounded to what the header can carry."""
    generator: str | Custom = "localized"
    pilots: Pilots = _DEFAULT_PILOTS
    """By default those of least energy in the numerology."""
    numerology: Numerology = PAPER
    """Of the UW burst. `paper` and `equal-rate` may be given by name."""
    reference: str | Custom = DEFAULT_REFERENCE
    """The name of the reference burst's waveform, or a unitary precoder for its 48 points."""
    order: Order = "uw-first"
    """With `alternate`, odd frames start with the reference."""

    def __post_init__(self) -> None:
        if isinstance(self.numerology, str):
            object.__setattr__(self, "numerology", find_numerology(self.numerology))
        check_sendable(self.numerology)
        if self.pilots is _DEFAULT_PILOTS and self.numerology != PAPER:
            object.__setattr__(self, "pilots", choose_pilots(self.pilots.alphabet, self.numerology))
        allowed = symbol_range(self.rate, self.numerology)
        if self.symbols not in allowed:
            or_uw = "" if self.numerology == PAPER else " or UW burst"
            raise SettingError(
                f"{self.symbols} symbols of {self.modulation} at code rate {self.rate.code_rate} "
                f"make no valid 802.11a packet{or_uw}: "
                f"use {allowed[0]} to {allowed[-1]} symbols."
            )
        if not 0 <= self.word_energy <= MAX_WORD_ENERGY:
            raise SettingError(f"The word energy must be from 0 to {MAX_WORD_ENERGY}.")
        if self.pilots.alphabet > MAX_PILOT_ALPHABET:
            raise SettingError(f"The pilot alphabet can have {MAX_PILOT_ALPHABET} points at most.")
        if self.order not in ORDERS:
            raise SettingError(f"The order of the bursts can be {' or '.join(ORDERS)}.")
        if isinstance(self.reference, Custom):
            check_precoder(self.reference.values)
        elif not isinstance(self.reference, str) or self.reference not in reference_names():
            raise SettingError(
                f"The reference can be {', '.join(reference_names())}, or Custom.of(matrix)."
            )
        steps = round(self.word_energy * WORD_ENERGY_STEPS)
        object.__setattr__(self, "word_energy", steps / WORD_ENERGY_STEPS)
        object.__setattr__(self, "code_rate", self.rate.code_rate)
        self.design  # noqa: B018  (building it checks the word and the generator)

    def __hash__(self) -> int:
        return self.symbols  # quick, as it is a cache key for every burst

    @cached_property
    def rate(self) -> Rate:
        return find_rate(self.modulation, self.code_rate)

    @cached_property
    def design(self) -> UwDesign:
        word, generator = (
            choice.values if isinstance(choice, Custom) else choice
            for choice in (self.unique_word, self.generator)
        )
        return design_uw(word, generator, self.word_energy, self.pilots, self.numerology)

    def waveform(self, role: str) -> Waveform:
        return subject() if role == SUBJECT else reference_for(self.reference)

    def roles(self, number: int) -> tuple[Role, Role]:
        """In the order in which frame `number` sends them."""
        return roles_in_order(self.order, number)

    def to_json(self) -> dict[str, Any]:
        return {
            "modulation": self.modulation,
            "code_rate": self.code_rate,
            "symbols": self.symbols,
            "unique_word": str(self.unique_word),
            "word_energy": self.word_energy,
            "generator": str(self.generator),
            "pilot_alphabet": self.pilots.alphabet,
            "pilot_indices": list(self.pilots.indices),
            "numerology": self.numerology.name,
            "reference": str(self.reference),
            "order": self.order,
        }
