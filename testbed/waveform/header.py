"""The SIGNAL field, and the header that lets a receiver rebuild a UW burst.

Both are held as integers whose lowest bit goes on air first. docs/frame.md has the layout.
"""

import binascii
import zlib
from contextlib import suppress
from functools import lru_cache, reduce
from operator import xor
from typing import NamedTuple

from testbed.errors import SettingError
from testbed.waveform.coding import SCRAMBLER
from testbed.waveform.frame_format import (
    CP_POINTS,
    MAX_PACKET_BYTES,
    WORD_ENERGY_STEPS,
    Custom,
    FrameFormat,
    packet_bytes,
)
from testbed.waveform.kinds import references
from testbed.waveform.numerology import NUMEROLOGIES, PAPER, Numerology
from testbed.waveform.pilots import Pilots, choose_pilots
from testbed.waveform.preamble import CP_STRIDE, PREAMBLE_SAMPLES
from testbed.waveform.rates import RATES, Rate
from testbed.waveform.roles import ORDERS, REFERENCE

SIGNAL_BITS = 24
HEADER_SYMBOLS, HEADER_BITS = 7, 167
# No scrambled SERVICE field starts this way, so no 802.11a packet does.
MARKER, MARKER_BITS = 0xB2D, 12

_VERSION_BITS, _NUMBER_BITS, _FORMAT_BITS = 4, 32, 97
_NUMBER_AT = MARKER_BITS + _VERSION_BITS
_FORMAT_AT = _NUMBER_AT + _NUMBER_BITS
_CRC_AT = _FORMAT_AT + _FORMAT_BITS
_MARKER_MASK, _NUMBER_MASK, _BODY_MASK = (2**x - 1 for x in (MARKER_BITS, _NUMBER_BITS, _CRC_AT))
_INDEX_BITS, _DIGEST_BITS = 6, 16
FORMAT_MASK = 2**_CRC_AT - 2**_FORMAT_AT + 2**_NUMBER_AT - 1
"""The bits in which the headers of frames of one format are alike."""
_COMMON_FIELDS = {"rate": 3, "symbols": 11, "word": 3, "energy": 16, "generator": 2, "alphabet": 6}
_FIELDS = {
    1: _COMMON_FIELDS | {"pilots": 24, "word_hash": 16, "generator_hash": 16},
    2: _COMMON_FIELDS | {"pilots": 37, "custom_hash": 16, "numerology": 2, "own_payload": 1},
    3: _COMMON_FIELDS
    | {
        "pilots": 32,
        "custom_hash": 16,
        "numerology": 2,
        "own_payload": 1,
        "reference": 4,
        "order": 1,
    },
}
"""By format version: the width of each field in bits."""
# Long runs of equal bits would add up to a peak that clips.
_WHITENING = int.from_bytes(SCRAMBLER[127].tobytes(), "little") % 2 ** (_CRC_AT - _NUMBER_AT)

_WORD_CODES = ("zero", "cazac", "barker", "ieee802.16", "custom", "bandlimited")
_GENERATOR_CODES = ("localized", "spread", "systematic", "custom")
_NUMEROLOGY_CODES = ("paper", "equal-rate", "custom")
_RATE_FIELDS = {rate: int(rate.signal_bits[::-1], 2) for rate in RATES}
_RATES_BY_FIELD = {field: rate for rate, field in _RATE_FIELDS.items()}


class Loaded(NamedTuple):
    """What a receiver has been given, for headers that announce it only by a hash."""

    word: Custom | None = None
    generator: Custom | None = None
    numerology: Numerology | None = None
    pilots: Pilots | None = None
    reference: Custom | None = None


class Announcement(NamedTuple):
    format: FrameFormat
    has_own_payload: bool


class UnusableHeader(Exception):
    """An intact header announces a burst that this receiver cannot rebuild."""


def pack_signal(rate: Rate, length: int) -> int:
    field = _RATE_FIELDS[rate] | length << 5
    return field | (field.bit_count() & 1) << 17


@lru_cache(256)
def unpack_signal(field: int) -> tuple[Rate, int] | None:
    """The rate and the length in bytes, or None if the field is not valid."""
    rate, length = _RATES_BY_FIELD.get(field & 0b11111), field >> 5 & 0xFFF
    return (rate, length) if rate and length and field.bit_count() % 2 == 0 else None


def uw_signal_length(burst_samples: int) -> int:
    """The length at 6 Mb/s that keeps Wi-Fi stations quiet for a UW burst, or as long as can be."""
    covered = -(-(burst_samples - PREAMBLE_SAMPLES) // CP_STRIDE) - 1
    return min(packet_bytes(RATES[0], CP_POINTS, covered), MAX_PACKET_BYTES)


def _crc(body: int) -> int:
    return binascii.crc_hqx(body.to_bytes(19, "little"), 0xFFFF)


def _code(choice: str, codes: tuple[str, ...]) -> int:
    return codes.index(choice.partition(":")[0])


def _digest(choice: str | Custom | None) -> int:
    return choice.digest if isinstance(choice, Custom) else 0


def _pilot_hashes(version: int) -> int:
    """How many there are. They share their field with the numerology's hash."""
    return 2 ** (_FIELDS[version]["pilots"] - _DIGEST_BITS)


def _pilot_hash(pilots: Pilots, version: int) -> int:
    return zlib.crc32(bytes(pilots.indices)) % _pilot_hashes(version)


@lru_cache(64)
def _pack_format(frame_format: FrameFormat, has_own_payload: bool) -> tuple[int, int]:
    """The lowest version that can express this, and its fields."""
    word, generator = frame_format.unique_word, frame_format.generator
    numerology, pilots = frame_format.numerology, frame_format.pilots
    reference, order = (
        frame_format.waveform(REFERENCE).header_code,
        ORDERS.index(frame_format.order),
    )
    version = 2 if has_own_payload or numerology != PAPER or word == "bandlimited" else 1
    version = 3 if reference or order else version
    values = {
        "rate": RATES.index(frame_format.rate),
        "symbols": frame_format.symbols,
        "word": _code(str(word), _WORD_CODES),
        "energy": round(frame_format.word_energy * WORD_ENERGY_STEPS),
        "generator": _code(str(generator), _GENERATOR_CODES),
        "alphabet": pilots.alphabet,
        "pilots": sum(index << _INDEX_BITS * n for n, index in enumerate(pilots.indices))
        if numerology.name in NUMEROLOGIES
        else _pilot_hash(pilots, version) + numerology.digest * _pilot_hashes(version),
        "word_hash": _digest(word),
        "generator_hash": _digest(generator),
        "custom_hash": _digest(word) ^ _digest(generator) ^ _digest(frame_format.reference),
        "numerology": _code(numerology.name, _NUMEROLOGY_CODES),
        "own_payload": has_own_payload,
        "reference": reference,
        "order": order,
    }
    packed = 0
    for name, width in reversed(_FIELDS[version].items()):
        packed = packed << width | values[name]
    return version, packed


def pack_header(frame_format: FrameFormat, number: int, has_own_payload: bool = False) -> int:
    version, packed = _pack_format(frame_format, has_own_payload)
    body = MARKER | version << MARKER_BITS | number << _NUMBER_AT | packed << _FORMAT_AT
    body ^= _WHITENING << _NUMBER_AT
    return body | _crc(body) << _CRC_AT


def header_is_intact(header: int) -> bool:
    return header & _MARKER_MASK == MARKER and header >> _CRC_AT == _crc(header & _BODY_MASK)


def header_number(header: int) -> int:
    return (header >> _NUMBER_AT ^ _WHITENING) & _NUMBER_MASK


def read_header(header: int, loaded: Loaded) -> Announcement:
    """What an intact header announces. Raises UnusableHeader with the reason."""
    version = (header >> MARKER_BITS) % 2**_VERSION_BITS
    if version not in _FIELDS:
        raise UnusableHeader(
            f"The burst has frame format {version}, and this release reads formats up to "
            f"{max(_FIELDS)}: use the same release at both ends."
        )
    packed = (header & _BODY_MASK ^ _WHITENING << _NUMBER_AT) >> _FORMAT_AT
    return _unpack_format(version, packed, loaded)


@lru_cache(64)
def _unpack_format(version: int, packed: int, loaded: Loaded) -> Announcement:
    values = {"numerology": 0, "own_payload": 0, "reference": 0, "order": 0}
    for name, width in _FIELDS[version].items():
        packed, values[name] = divmod(packed, 2**width)
    try:
        numerology, pilots = _numerology_and_pilots(values, version, loaded)
        word, generator, reference = _named_or_loaded(values, loaded)
        rate, energy = RATES[values["rate"]], values["energy"] / WORD_ENERGY_STEPS
        frame_format = FrameFormat(
            rate.modulation,
            rate.code_rate,
            values["symbols"],
            word,
            energy,
            generator,
            pilots,
            numerology,
            reference,
            ORDERS[values["order"]],
        )
    except (IndexError, SettingError) as error:
        raise UnusableHeader("The header announces a format that does not exist.") from error
    return Announcement(frame_format, bool(values["own_payload"]))


def _numerology_and_pilots(
    values: dict[str, int], version: int, loaded: Loaded
) -> tuple[Numerology, Pilots]:
    name, alphabet = _NUMEROLOGY_CODES[values["numerology"]], values["alphabet"]
    if name != "custom":
        indices = (values["pilots"] >> _INDEX_BITS * n for n in range(4))
        return NUMEROLOGIES[name], Pilots(alphabet, tuple(x % 2**_INDEX_BITS for x in indices))
    numerology, (digest, pilot_hash) = (
        loaded.numerology,
        divmod(values["pilots"], _pilot_hashes(version)),
    )
    if numerology is None or numerology.digest != digest:
        raise _mismatch("numerology", digest, numerology and numerology.name)
    if loaded.pilots is not None and _pilot_hash(loaded.pilots, version) == pilot_hash:
        return numerology, Pilots(alphabet, loaded.pilots.indices)
    for balanced in (False, True):
        with suppress(SettingError):
            pilots = choose_pilots(alphabet, numerology, balanced)
            if _pilot_hash(pilots, version) == pilot_hash:
                return numerology, pilots
    raise UnusableHeader(
        "The burst uses pilots that the receiver does not have: with a custom numerology, set "
        "waveform.pilot_indices as at the transmitter."
    )


def _named_or_loaded(values: dict[str, int], loaded: Loaded) -> list[str | Custom]:
    """The word, the generator and the reference."""
    by_code = {waveform.header_code: name for name, waveform in references().items()}
    if values["reference"] not in by_code:
        raise UnusableHeader(
            "The frame has a reference that this release lacks: use the same release at both ends."
        )
    names = {
        "unique_word": _WORD_CODES[values["word"]],
        "generator": _GENERATOR_CODES[values["generator"]],
        "reference": by_code[values["reference"]],
    }
    at_hand = dict(zip(names, (loaded.word, loaded.generator, loaded.reference), strict=True))
    needed = {key: at_hand[key] for key, name in names.items() if name == "custom"}
    if "custom_hash" in values and len(needed) > 1:  # they share one hash
        if (
            not all(needed.values())
            or reduce(xor, map(_digest, needed.values())) != values["custom_hash"]
        ):
            what = " and ".join(key.removeprefix("unique_") for key in needed)
            keys = " and ".join(f"waveform.{key}" for key in needed)
            raise UnusableHeader(
                f"The burst uses a custom {what}, and the receiver lacks one or more: set {keys} "
                "to the transmitter's files."
            )
    else:
        for key, custom in needed.items():
            digest = values.get("custom_hash", values.get(key.removeprefix("unique_") + "_hash", 0))
            if custom is None or custom.digest != digest:
                raise _mismatch(key, digest, custom)
    return [needed.get(key) or name for key, name in names.items()]


def _mismatch(key: str, digest: int, loaded: object) -> UnusableHeader:
    return UnusableHeader(
        f"The burst uses the {key.replace('_', ' ')} custom:{digest:04x}, but the receiver has "
        f"{loaded or 'none'} loaded: set waveform.{key} to the transmitter's file."
    )
