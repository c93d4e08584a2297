"""What the bursts of a frame carry: bytes that follow from the frame number, or a user's own."""

import struct
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError
from testbed.kernels.jit import kernel
from testbed.waveform.frame_format import FCS_BYTES, MAC_HEADER_BYTES, SERVICE_BITS, FrameFormat
from testbed.waveform.scheme import Scheme, uw_scheme

FRAME_NUMBERS = 2**32
SERVICE_BYTES = SERVICE_BITS // 8

# An 802.11 data frame between locally administered addresses, in a cell that no station is in.
# The third address goes on with the kind of payload and the frame number.
_MAC_PREFIX = b"\x08\x00\x00\x00" + b"\x02UWRX\x00" + b"\x02UWTX\x00" + b"\x02"
_PREFIX_BYTES = np.frombuffer(_MAC_PREFIX, np.uint8).copy()
_KIND_AT = SERVICE_BYTES + len(_MAC_PREFIX)
_COUNTED, _OWN = 1, 2
# A user's bytes follow their count, whose top bit says that a Place comes in between.
_COUNT, _HAS_PLACE, _PLACE = struct.Struct("<H"), 0x8000, struct.Struct("<5s5sI")
MAX_FILE_BYTES = 2**40 - 1


def _crc_tables() -> Array:
    """Row n is for a byte that n more follow."""
    table, rows = np.arange(256), []
    for _ in range(4):
        for _ in range(8):
            table = table >> 1 ^ (table & 1) * 0xEDB88320
        rows.append(table)
    return np.array(rows, np.uint32)


_CRC_TABLES = _crc_tables()


class Place(NamedTuple):
    """Where a payload belongs in a file that takes many frames."""

    offset: int
    file_bytes: int
    file_id: int
    """32 bits that tell one file from another."""


class Packet(NamedTuple):
    data: Array
    """SERVICE field, payload and FCS as bytes, before scrambling."""
    seed: int
    """The first seven bits of the scrambler sequence."""


class Label(NamedTuple):
    """What the MAC header of a reference burst says."""

    number: int
    has_own_payload: bool


def read_label(data: Array) -> Label | None:
    """None for anyone else's packet."""
    head = data[: _KIND_AT + 5].tobytes()
    if head[SERVICE_BYTES:-5] != _MAC_PREFIX or head[_KIND_AT] not in (_COUNTED, _OWN):
        return None
    return Label(int.from_bytes(head[-4:], "little"), head[_KIND_AT] == _OWN)


def payload_span(scheme: Scheme) -> slice:
    """Of the payload in the data of one of the testbed's packets."""
    first = SERVICE_BYTES + MAC_HEADER_BYTES * scheme.is_packet
    return slice(first, SERVICE_BYTES + scheme.packet_bytes - FCS_BYTES)


def payload_capacity(frame_format: FrameFormat, with_place: bool = False) -> int:
    """The most bytes of a user's own that one frame takes."""
    return max(_room(uw_scheme(frame_format), with_place), 0)


def _room(scheme: Scheme, with_place: bool) -> int:
    span = payload_span(scheme)
    return min(span.stop - span.start - _COUNT.size - _PLACE.size * with_place, _HAS_PLACE - 1)


def frame_packet(
    scheme: Scheme, number: int, payload: bytes | None = None, place: Place | None = None
) -> Packet:
    """The longest packet that the scheme's symbols hold.

    The reference burst takes as much of `payload` as it has room for. What `payload` leaves free
    keeps the bytes that follow from the frame number.
    """
    data = np.zeros(SERVICE_BYTES + scheme.packet_bytes, np.uint8)
    fill_packet(data, number, scheme.is_packet)
    if payload is not None:
        _write_own(data, scheme, payload, place)
    return Packet(data, scrambler_seed(number))


def _write_own(data: Array, scheme: Scheme, payload: bytes, place: Place | None) -> None:
    room, span = _room(scheme, place is not None), payload_span(scheme)
    if scheme.is_packet:
        data[_KIND_AT], payload = _OWN, payload[: max(room, 0)]
    elif len(payload) > room:
        raise SettingError(
            f"The payload has {len(payload)} bytes, and a frame of this format holds "
            f"{max(room, 0)}: split it, or use more symbols."
        )
    if place is not None and not 0 <= place.offset <= place.file_bytes <= MAX_FILE_BYTES:
        raise SettingError(f"{place} is not within a file of at most {MAX_FILE_BYTES} bytes.")
    if room >= 0:
        content = _COUNT.pack(len(payload) | _HAS_PLACE * (place is not None))
        if place is not None:
            sizes = (size.to_bytes(5, "little") for size in (place.offset, place.file_bytes))
            content += _PLACE.pack(*sizes, place.file_id % 2**32)
        content += payload
        data[span.start : span.start + len(content)] = np.frombuffer(content, np.uint8)
    else:
        data[span] = 0
    data[-FCS_BYTES:] = list(checksum(data)[0].to_bytes(FCS_BYTES, "little"))


def read_own(content: bytes) -> tuple[bytes, Place | None]:
    """A user's bytes and their place, from the payload of an intact packet."""
    count, place = int.from_bytes(content[: _COUNT.size], "little"), None
    content = content[_COUNT.size :]
    if count & _HAS_PLACE and len(content) >= _PLACE.size:
        *sizes, file_id = _PLACE.unpack_from(content)
        offset, file_bytes = (int.from_bytes(size, "little") for size in sizes)
        content, place = content[_PLACE.size :], Place(offset, file_bytes, file_id)
    return content[: count % _HAS_PLACE], place


@kernel
def scrambler_seed(number: int) -> int:
    return number % 127 + 1


@kernel
def checksum(data: Array) -> tuple[int, bool]:
    """The CRC-32 of a packet's payload, and whether its FCS equals that. Kernels have no zlib."""
    crc, fcs = 0xFFFFFFFF, 0
    payload = data[SERVICE_BYTES:-FCS_BYTES]
    whole = len(payload) - len(payload) % 4
    for first in range(0, whole, 4):  # four look-ups need not wait for each other
        before, crc = crc, 0
        for n in range(4):
            crc ^= _CRC_TABLES[3 - n, np.uint8(before >> 8 * n ^ payload[np.uint64(first + n)])]
    for byte in payload[whole:]:
        crc = crc >> 8 ^ _CRC_TABLES[0, np.uint8(crc ^ byte)]
    for byte in data[-FCS_BYTES:]:
        fcs = fcs >> 8 | byte << 24
    crc ^= 0xFFFFFFFF
    return crc, crc == fcs and len(data) >= SERVICE_BYTES + FCS_BYTES


@kernel
def _put_bytes(target: Array, value: int) -> None:
    for n in range(len(target)):
        target[n] = value >> 8 * n & 0xFF


@kernel
def fill_packet(data: Array, number: int, has_mac_header: bool) -> int:
    """Returns the CRC-32 of the payload."""
    first = SERVICE_BYTES
    if has_mac_header:
        for n, byte in enumerate(_PREFIX_BYTES):
            data[first + n] = byte
        first += MAC_HEADER_BYTES
        sequence_control = number % 4096 << 4
        _put_bytes(data[_KIND_AT:first], _COUNTED | number << 8 | sequence_control << 40)
    # The sequence of x³¹ + x²⁸ + 1. Multiplying spreads consecutive frames over all its states.
    state = (number + 1) * 1_583_458_089 % (2**31 - 1) or 1
    for n in range(first, len(data) - FCS_BYTES):
        fresh = (state ^ state >> 3) & 0xFF
        state = state >> 8 | fresh << 23
        data[n] = fresh
    crc = checksum(data)[0]
    _put_bytes(data[-FCS_BYTES:], crc)
    return crc
