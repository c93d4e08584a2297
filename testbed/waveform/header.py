"""The SIGNAL field, and the header that lets a receiver rebuild a UW burst.

Both are held as integers whose lowest bit goes on air first. docs/frame.md has the layout.
"""

import binascii
from functools import lru_cache

from testbed.errors import SettingError
from testbed.waveform.coding import SCRAMBLER
from testbed.waveform.frame_format import (
    CP_POINTS,
    FRAME_VERSION,
    WORD_ENERGY_STEPS,
    Custom,
    FrameFormat,
    packet_bytes,
)
from testbed.waveform.pilots import Pilots
from testbed.waveform.preamble import CP_STRIDE, GUARD, UW_STRIDE
from testbed.waveform.rates import RATES, Rate

SIGNAL_BITS = 24
HEADER_SYMBOLS, HEADER_BITS = 7, 167
# No scrambled SERVICE field starts this way, so no 802.11a packet does.
MARKER, MARKER_BITS = 0xB2D, 12

_VERSION_BITS, _NUMBER_BITS = 4, 32
_NUMBER_AT = MARKER_BITS + _VERSION_BITS
_FORMAT_AT = _NUMBER_AT + _NUMBER_BITS
_FORMAT_WIDTHS = (3, 11, 3, 16, 2, 6, 6, 6, 6, 6, 16, 16)
_CRC_AT = _FORMAT_AT + sum(_FORMAT_WIDTHS)
# Long runs of equal bits would add up to a peak that clips.
_WHITENING = int.from_bytes(SCRAMBLER[127].tobytes(), "little") % 2 ** (_CRC_AT - _NUMBER_AT)

_WORD_CODES = ("zero", "cazac", "barker", "ieee802.16", "custom")
_GENERATOR_CODES = ("localized", "spread", "systematic", "custom")
_RATE_FIELDS = {rate: int(rate.signal_bits[::-1], 2) for rate in RATES}
_RATES_BY_FIELD = {field: rate for rate, field in _RATE_FIELDS.items()}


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


@lru_cache(64)
def uw_signal_length(symbols: int) -> int:
    """The length at 6 Mb/s that keeps Wi-Fi stations quiet for the header and the UW symbols."""
    covered = HEADER_SYMBOLS - (-(GUARD + symbols * UW_STRIDE) // CP_STRIDE)
    return packet_bytes(RATES[0], CP_POINTS, covered)


def _crc(body: int) -> int:
    return binascii.crc_hqx(body.to_bytes(19, "little"), 0xFFFF)


@lru_cache(64)
def _pack_format(frame_format: FrameFormat) -> int:
    word, generator = frame_format.unique_word, frame_format.generator
    values = (
        RATES.index(frame_format.rate),
        frame_format.symbols,
        _WORD_CODES.index(word if isinstance(word, str) else "custom"),
        round(frame_format.word_energy * WORD_ENERGY_STEPS),
        _GENERATOR_CODES.index(generator if isinstance(generator, str) else "custom"),
        frame_format.pilots.alphabet,
        *frame_format.pilots.indices,
        *(choice.digest if isinstance(choice, Custom) else 0 for choice in (word, generator)),
    )
    packed = 0
    for value, width in zip(reversed(values), reversed(_FORMAT_WIDTHS), strict=True):
        packed = packed << width | value
    return packed


def pack_header(frame_format: FrameFormat, number: int) -> int:
    body = MARKER | FRAME_VERSION << MARKER_BITS | number << _NUMBER_AT
    body = (body | _pack_format(frame_format) << _FORMAT_AT) ^ _WHITENING << _NUMBER_AT
    return body | _crc(body) << _CRC_AT


def header_is_intact(header: int) -> bool:
    return header % 2**MARKER_BITS == MARKER and header >> _CRC_AT == _crc(header % 2**_CRC_AT)


def header_number(header: int) -> int:
    return (header >> _NUMBER_AT ^ _WHITENING) % 2**_NUMBER_BITS


def header_format(
    header: int, custom_word: Custom | None = None, custom_generator: Custom | None = None
) -> FrameFormat:
    """The format in an intact header. Raises UnusableHeader with the reason."""
    version = (header >> MARKER_BITS) % 2**_VERSION_BITS
    if version != FRAME_VERSION:
        raise UnusableHeader(
            f"The burst has frame format {version}, and this release reads format "
            f"{FRAME_VERSION}: use the same release at both ends."
        )
    packed = (header % 2**_CRC_AT ^ _WHITENING << _NUMBER_AT) >> _FORMAT_AT
    return _unpack_format(packed, custom_word, custom_generator)


@lru_cache(64)
def _unpack_format(packed: int, word: Custom | None, generator: Custom | None) -> FrameFormat:
    values = []
    for width in _FORMAT_WIDTHS:
        packed, value = divmod(packed, 2**width)
        values.append(value)
    rate, symbols, word_code, energy, generator_code, alphabet, *indices = values[:-2]
    try:
        return FrameFormat(
            RATES[rate].modulation,
            RATES[rate].code_rate,
            symbols,
            _choose("unique_word", _WORD_CODES[word_code], values[-2], word),
            energy / WORD_ENERGY_STEPS,
            _choose("generator", _GENERATOR_CODES[generator_code], values[-1], generator),
            Pilots(alphabet, tuple(indices)),
        )
    except (IndexError, SettingError) as error:
        raise UnusableHeader("The header announces a format that does not exist.") from error


def _choose(key: str, name: str, digest: int, loaded: Custom | None) -> str | Custom:
    if name != "custom":
        return name
    if loaded is not None and loaded.digest == digest:
        return loaded
    raise UnusableHeader(
        f"The burst uses the {key.replace('_', ' ')} custom:{digest:04x}, but the receiver has "
        f"{loaded or 'none'} loaded: set waveform.{key} to the transmitter's file."
    )
