"""The [waveform] section."""

import re
from functools import lru_cache
from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator
from typing_extensions import Self

from testbed.config.custom_values import inline_text, is_inline, load_custom, load_precoder
from testbed.config.numerology_file import inline_numerology, is_inline_numerology, load_numerology
from testbed.config.paths import locate
from testbed.config.values import Decibels, Section, match_name
from testbed.datafiles.text import excerpt
from testbed.errors import SettingError
from testbed.waveform.design import DEFAULT_WORD_ENERGY
from testbed.waveform.frame_format import (
    MAX_PILOT_ALPHABET,
    MAX_WORD_ENERGY,
    Custom,
    FrameFormat,
    symbol_range,
)
from testbed.waveform.generators import GENERATORS
from testbed.waveform.kinds import DEFAULT_REFERENCE, reference_names
from testbed.waveform.numerology import NUMEROLOGIES
from testbed.waveform.pilots import Pilots, choose_pilots
from testbed.waveform.rates import find_rate
from testbed.waveform.roles import Order
from testbed.waveform.words import WORDS

NAMED_CHOICES = {
    "unique_word": WORDS,
    "generator": tuple(GENERATORS),
    "numerology": tuple(NUMEROLOGIES),
    "reference": reference_names(),
}
_ARRAY_KEYS = ("unique_word", "generator", "reference")
_DECIMAL_RATES = {"0.5": "1/2", "0.75": "3/4", "0.67": "2/3", "0.667": "2/3"}


def holds_values(key: str, choice: str) -> bool:
    """Whether one of NAMED_CHOICES is written out, and so names no file."""
    return (is_inline_numerology if key == "numerology" else is_inline)(choice)


@lru_cache(maxsize=64)
def _frame_format(custom_values: bytes, *fields: Any) -> FrameFormat:
    """The values are part of the cache's key because two sets of them may share a digest."""
    return FrameFormat(*fields)


class WaveformSettings(Section):
    modulation: Literal["bpsk", "qpsk", "16qam", "64qam"] = "qpsk"
    code_rate: Literal["1/2", "2/3", "3/4"] | None = None
    symbols: int = Field(50, ge=2, le=1366)
    unique_word: str = "cazac"
    """A name, the absolute path of a file, or the values in brackets."""
    word_energy: float = Field(DEFAULT_WORD_ENERGY, ge=0, le=MAX_WORD_ENERGY)
    generator: str = "localized"
    pilot_alphabet: int = Field(20, ge=1, le=MAX_PILOT_ALPHABET)
    pilot_indices: tuple[int, ...] | Literal["balanced"] | None = None
    """Without them, the pilots of least energy."""
    gap_samples: int = Field(320, ge=0, le=1_000_000)
    level_dbfs: Decibels = Field(-15.0, ge=-80, le=0)
    """Mean power of the CP burst."""
    numerology: str = "paper"
    """A name, the absolute path of a design's JSON file, or that JSON itself."""
    reference: str = DEFAULT_REFERENCE
    """A name, the absolute path of a file with a precoder, or its values in brackets."""
    order: Order = "uw-first"

    @field_validator("modulation", mode="before")
    @classmethod
    def _order_first(cls, value: Any) -> Any:
        return re.sub(r"(?i)^qam[ _-]?(16|64)$", r"\1qam", value) if type(value) is str else value

    @field_validator("code_rate", mode="before")
    @classmethod
    def _rate_as_fraction(cls, value: Any) -> Any:
        return _DECIMAL_RATES.get(str(value), value)

    @field_validator(*_ARRAY_KEYS, mode="before")
    @classmethod
    def _list_as_text(cls, value: Any) -> Any:
        if not isinstance(value, list):
            return value
        rows = value if all(isinstance(row, list) for row in value) else [value]
        return "[" + "; ".join(", ".join(map(str, row)) for row in rows) + "]"

    @field_validator(*NAMED_CHOICES)
    @classmethod
    def _name_or_values(cls, choice: str, info: ValidationInfo) -> str:
        names = NAMED_CHOICES[str(info.field_name)]
        if (name := match_name(choice, names)) in names:
            return str(name)
        if not holds_values(str(info.field_name), choice):
            path = locate(choice, info)
            if path is None:
                raise SettingError(
                    f"{excerpt(choice, 200)} is neither a name nor a file that exists: use "
                    f"{', '.join(names)}, or a path (relative to the settings file that names it)."
                )
            choice = str(path)
        return choice

    @model_validator(mode="after")
    def _can_be_sent(self) -> Self:
        key = "numerology"
        try:
            numerology = load_numerology(self.numerology)
            for key in _ARRAY_KEYS:
                self._choice(key)
            key = "code_rate"
            allowed = symbol_range(find_rate(self.modulation, self.code_rate), numerology)
            key = "pilot_indices"
            pilots = self._pilots()
            if len(pilots.indices) == len(numerology.pilot_bins):
                key = "unique_word" if self.symbols in allowed else "symbols"
            self.frame_format()
        except SettingError as error:
            raise SettingError(f"waveform.{key}: {error}") from error
        return self

    def frame_format(self) -> FrameFormat:
        word, generator, reference = choices = [self._choice(key) for key in _ARRAY_KEYS]
        customs = (choice for choice in choices if isinstance(choice, Custom))
        return _frame_format(
            b"".join(custom.values.tobytes() for custom in customs),
            *(self.modulation, self.code_rate, self.symbols),
            *(word, self.word_energy, generator, self._pilots(), load_numerology(self.numerology)),
            *(reference, self.order),
        )

    def _pilots(self) -> Pilots:
        if isinstance(self.pilot_indices, tuple):
            return Pilots(self.pilot_alphabet, self.pilot_indices)
        numerology = load_numerology(self.numerology)
        return choose_pilots(self.pilot_alphabet, numerology, self.pilot_indices == "balanced")

    def _choice(self, key: str) -> str | Custom:
        choice: str = getattr(self, key)
        if choice in NAMED_CHOICES[key]:
            return choice
        if key == "reference":
            return load_precoder(choice)
        return load_custom(choice, key == "unique_word", load_numerology(self.numerology))

    def embedded_values(self) -> dict[str, str]:
        """The keys that name a file, with its values in place of its name."""
        choices = {key: self._choice(key) for key in _ARRAY_KEYS}
        values = {key: inline_text(x.values) for key, x in choices.items() if isinstance(x, Custom)}
        if self.numerology not in NUMEROLOGIES:
            values["numerology"] = inline_numerology(load_numerology(self.numerology))
        return values
