"""The [waveform] section."""

from typing import Literal

from pydantic import Field

from testbed.config.values import Decibels, Section
from testbed.waveform.design import DEFAULT_WORD_ENERGY
from testbed.waveform.frame_format import MAX_PILOT_ALPHABET, MAX_WORD_ENERGY, FrameFormat
from testbed.waveform.pilots import Pilots, search_pilots


class WaveformSettings(Section):
    modulation: Literal["bpsk", "qpsk", "16qam", "64qam"] = "qpsk"
    code_rate: Literal["1/2", "2/3", "3/4"] | None = None
    symbols: int = Field(50, ge=2, le=1365)
    unique_word: str = "cazac"
    word_energy: float = Field(DEFAULT_WORD_ENERGY, ge=0, le=MAX_WORD_ENERGY)
    generator: str = "localized"
    pilot_alphabet: int = Field(20, ge=1, le=MAX_PILOT_ALPHABET)
    pilot_indices: tuple[int, int, int, int] | None = None
    """Without them, the pilots of least energy."""
    gap_samples: int = Field(320, ge=0, le=1_000_000)
    level_dbfs: Decibels = Field(-15.0, ge=-80, le=0)
    """Mean power of the CP burst."""

    def frame_format(self) -> FrameFormat:
        if self.pilot_indices is None:
            pilots = search_pilots(self.pilot_alphabet)
        else:
            pilots = Pilots(self.pilot_alphabet, self.pilot_indices)
        return FrameFormat(
            self.modulation,
            self.code_rate,
            self.symbols,
            self.unique_word,
            self.word_energy,
            self.generator,
            pilots,
        )
