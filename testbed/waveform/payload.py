"""What the bursts of a frame carry. It follows from the frame number alone."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.waveform.frame_format import FCS_BYTES, FRAME_VERSION, MAC_HEADER_BYTES, SERVICE_BITS
from testbed.waveform.scheme import Scheme

FRAME_NUMBERS = 2**32
SERVICE_BYTES = SERVICE_BITS // 8

# An 802.11 data frame between locally administered addresses, in a cell that no station is in.
# The third address ends in the frame number.
_MAC_PREFIX = (
    b"\x08\x00\x00\x00" + b"\x02UWRX\x00" + b"\x02UWTX\x00" + b"\x02" + bytes([FRAME_VERSION])
)
_PREFIX_BYTES = np.frombuffer(_MAC_PREFIX, np.uint8).copy()
_NUMBER_AT = SERVICE_BYTES + len(_MAC_PREFIX)


def _crc_table() -> Array:
    table = np.arange(256)
    for _ in range(8):
        table = table >> 1 ^ (table & 1) * 0xEDB88320
    return table


_CRC_TABLE = _crc_table()


class Packet(NamedTuple):
    data: Array
    """SERVICE field, payload and FCS as bytes, before scrambling."""
    seed: int
    """The first seven bits of the scrambler sequence."""

    def frame_number(self) -> int | None:
        """Of a reference burst; None for anyone else's packet."""
        head = self.data[: _NUMBER_AT + 4].tobytes()
        if head[SERVICE_BYTES:-4] != _MAC_PREFIX:
            return None
        return int.from_bytes(head[-4:], "little")


def frame_packet(scheme: Scheme, number: int) -> Packet:
    """The longest packet that the scheme's symbols hold."""
    data = np.zeros(SERVICE_BYTES + scheme.packet_bytes, np.uint8)
    fill_packet(data, number, scheme.waveform == "cp")
    return Packet(data, scrambler_seed(number))


@kernel
def scrambler_seed(number: int) -> int:
    return number % 127 + 1


@kernel
def checksum(data: Array) -> tuple[int, bool]:
    """The CRC-32 of a packet's payload, and whether its FCS equals that. Kernels have no zlib."""
    crc, fcs = 0xFFFFFFFF, 0
    for byte in data[SERVICE_BYTES:-FCS_BYTES]:
        crc = crc >> 8 ^ _CRC_TABLE[np.uint8(crc ^ byte)]
    for byte in data[-FCS_BYTES:]:
        fcs = fcs >> 8 | byte << 24
    crc ^= 0xFFFFFFFF
    return crc, crc == fcs and len(data) >= SERVICE_BYTES + FCS_BYTES


@kernel
def _put_bytes(target: Array, value: int) -> None:
    for n in range(len(target)):
        target[n] = value >> 8 * n & 0xFF


@kernel
def fill_packet(data: Array, number: int, has_mac_header: bool) -> None:
    first = SERVICE_BYTES
    if has_mac_header:
        for n, byte in enumerate(_PREFIX_BYTES):
            data[first + n] = byte
        first += MAC_HEADER_BYTES
        sequence_control = number % 4096 << 4
        _put_bytes(data[_NUMBER_AT:first], number | sequence_control << 32)
    # The sequence of x³¹ + x²⁸ + 1. Multiplying spreads consecutive frames over all its states.
    state = (number + 1) * 1_583_458_089 % (2**31 - 1) or 1
    for n in range(first, len(data) - FCS_BYTES):
        fresh = (state ^ state >> 3) & 0xFF
        state = state >> 8 | fresh << 23
        data[n] = fresh
    _put_bytes(data[-FCS_BYTES:], checksum(data)[0])
