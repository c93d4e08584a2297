"""The waveform that the bursts announce, which a receiver's settings need not give."""

from typing import Any

from testbed.config.numerology_file import is_inline_numerology, load_numerology
from testbed.errors import SettingError
from testbed.waveform.numerology import NUMEROLOGIES, Numerology
from testbed.waveform.pilots import choose_pilots


def numerology_of(waveform: dict[str, Any]) -> Numerology | None:
    """None for a file, which may be on another host."""
    choice = waveform.get("numerology", "paper")
    is_given = choice in NUMEROLOGIES or is_inline_numerology(choice)
    return load_numerology(choice) if is_given else None


def with_announced(settings: dict[str, Any], announced: dict[str, Any]) -> dict[str, Any]:
    waveform = settings["waveform"] | announced
    if (numerology := numerology_of(announced)) is not None:
        waveform["pilot_indices"] = _pilot_choice(announced, numerology)
    return settings | {"waveform": waveform}


def _pilot_choice(announced: dict[str, Any], numerology: Numerology) -> list[int] | str | None:
    indices = announced["pilot_indices"]
    for choice in (None, "balanced"):
        try:
            pilots = choose_pilots(announced["pilot_alphabet"], numerology, choice is not None)
        except SettingError:
            continue
        if list(pilots.indices) == indices:
            return choice
    return indices
