"""Everything that decides the content of a frame, apart from its number."""

import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.waveform.design import DEFAULT_WORD_ENERGY, UwDesign, design_uw
from testbed.waveform.pilots import Pilots
from testbed.waveform.rates import Rate, find_rate

FRAME_VERSION = 1
CP_POINTS, UW_POINTS = 48, 32
SERVICE_BITS, TAIL_BITS = 16, 6
MAC_HEADER_BYTES, FCS_BYTES, MAX_PACKET_BYTES = 24, 4, 4095
# The header carries the word energy in these steps, in which 4/52 and 0.001 are both whole.
WORD_ENERGY_STEPS = 52_000
MAX_WORD_ENERGY = 0.9
MAX_PILOT_ALPHABET = 63


@dataclass(frozen=True)
class Custom:
    """A user's word or generator matrix. On air, its 16-bit `digest` stands for it."""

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


def symbol_range(rate: Rate) -> range:
    """The values of L at which the reference burst is a valid 802.11a data frame."""
    most = (8 * MAX_PACKET_BYTES + 7 + SERVICE_BITS + TAIL_BITS) // rate.data_bits(CP_POINTS)
    return range(packet_symbols(rate, MAC_HEADER_BYTES + FCS_BYTES), most + 1)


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
    pilots: Pilots = Pilots()

    def __post_init__(self) -> None:
        allowed = symbol_range(self.rate)
        if self.symbols not in allowed:
            raise SettingError(
                f"{self.symbols} symbols of {self.modulation} at code rate {self.rate.code_rate} "
                f"make no valid 802.11a packet: use {allowed[0]} to {allowed[-1]} symbols."
            )
        if not 0 <= self.word_energy <= MAX_WORD_ENERGY:
            raise SettingError(f"The word energy must be from 0 to {MAX_WORD_ENERGY}.")
        if self.pilots.alphabet > MAX_PILOT_ALPHABET:
            raise SettingError(f"The pilot alphabet can have {MAX_PILOT_ALPHABET} points at most.")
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
        return design_uw(word, generator, self.word_energy, self.pilots)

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
        }
