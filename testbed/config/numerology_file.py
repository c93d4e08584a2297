"""A numerology by name, from the JSON file of `uwofdm design`, or as that JSON written out."""

import json
from functools import lru_cache
from pathlib import Path

from testbed.datafiles.limits import reading
from testbed.datafiles.text import decode_text, excerpt
from testbed.errors import SettingError, UserError
from testbed.waveform.frame_format import MAX_DFT_SIZE, MIN_DFT_SIZE, check_sendable
from testbed.waveform.generators import systematic_generator
from testbed.waveform.numerology import NUMEROLOGIES, Numerology

DESIGN_VERSION = 1
_MAX_BYTES = 2**20
_BINS = ("zero_bins", "pilot_bins", "redundant_bins")


def is_inline_numerology(choice: str) -> bool:
    return choice.startswith("{") and choice.endswith("}")


def inline_numerology(numerology: Numerology) -> str:
    return json.dumps({key: getattr(numerology, key) for key in ("dft_size", *_BINS)})


def load_numerology(choice: str) -> Numerology:
    if choice in NUMEROLOGIES:
        return NUMEROLOGIES[choice]
    if is_inline_numerology(choice):
        return _parse(choice, excerpt(choice))
    try:
        with reading(Path(choice)), Path(choice).open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except UserError as error:
        raise SettingError(str(error)) from error
    if len(content) > _MAX_BYTES:
        raise SettingError(f"{choice} is over 1 MiB: give the NAME.json of `uwofdm design`.")
    return _parse(decode_text(content), choice)


@lru_cache(maxsize=16)
def _parse(text: str, source: str) -> Numerology:
    try:
        design = json.loads(text)
        size, lists = design["dft_size"], [design[key] for key in _BINS]
        # MATLAB writes a list of one as a bare number.
        lists = [bins if isinstance(bins, list) else [bins] for bins in lists]
        if not all(type(x) in (int, float) and x == int(x) for x in sum(lists, [size])):
            raise ValueError
    except json.JSONDecodeError as error:
        raise SettingError(
            f"{source} is not JSON, at line {error.lineno}: {error.msg}. Mend it, or give the "
            "NAME.json of `uwofdm design`."
        ) from None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise SettingError(
            f"{source} is not a design: give the NAME.json of `uwofdm design`, which has whole "
            f"numbers under dft_size, {', '.join(_BINS)}."
        ) from None
    if design.get("version", DESIGN_VERSION) != DESIGN_VERSION:
        raise SettingError(f"{source} is from a later release: upgrade, or run the design again.")
    try:
        if max(map(len, lists)) > MAX_DFT_SIZE:
            raise SettingError(f"It has too many bins: use {MIN_DFT_SIZE} to {MAX_DFT_SIZE}.")
        numerology = Numerology(int(size), *map(tuple, lists))
        check_sendable(numerology)
        systematic_generator(numerology)
    except SettingError as error:
        raise SettingError(f"{source}: {error}") from error
    return numerology
