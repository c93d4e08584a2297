"""What the bursts of a frame carry. It follows from the frame number alone."""

import zlib
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.waveform.frame_format import FCS_BYTES, FRAME_VERSION, SERVICE_BITS, packet_bytes
from testbed.waveform.scheme import Scheme

FRAME_NUMBERS = 2**32
SERVICE_BYTES = SERVICE_BITS // 8

# An 802.11 data frame between locally administered addresses, in a cell that no station is in.
# The third address ends in the frame number.
_MAC_PREFIX = (
    b"\x08\x00\x00\x00" + b"\x02UWRX\x00" + b"\x02UWTX\x00" + b"\x02" + bytes([FRAME_VERSION])
)
_NUMBER_AT = SERVICE_BYTES + len(_MAC_PREFIX)


class Packet(NamedTuple):
    data: Array
    """SERVICE field, payload and FCS as bytes, before scrambling."""
    seed: int
    """The first seven bits of the scrambler sequence."""

    def checksum(self) -> tuple[int, bool]:
        """The CRC-32 of the payload, and whether the FCS equals it."""
        content = self.data[SERVICE_BYTES:].tobytes()
        crc = zlib.crc32(content[:-FCS_BYTES])
        return crc, content[-FCS_BYTES:] == crc.to_bytes(FCS_BYTES, "little")

    def frame_number(self) -> int | None:
        """Of a reference burst; None for anyone else's packet."""
        head = self.data[: _NUMBER_AT + 4].tobytes()
        if head[SERVICE_BYTES:-4] != _MAC_PREFIX:
            return None
        return int.from_bytes(head[-4:], "little")


@kernel
def shift_register_bytes(number: int, size: int) -> Array:
    """The sequence of x³¹ + x²⁸ + 1, from a state that the frame number picks."""
    # Multiplying spreads consecutive numbers over all states but zero.
    state = (number + 1) * 1_583_458_089 % (2**31 - 1) or 1
    result = np.empty(size, np.uint8)
    for n in range(size):
        fresh = (state ^ state >> 3) & 0xFF
        state = state >> 8 | fresh << 23
        result[n] = fresh
    return result


def frame_packet(scheme: Scheme, number: int) -> Packet:
    """The longest packet that the scheme's symbols hold."""
    size = packet_bytes(scheme.rate, scheme.points, scheme.symbols) - FCS_BYTES
    head = b""
    if scheme.waveform == "cp":
        head = (
            _MAC_PREFIX + number.to_bytes(4, "little") + (number % 4096 << 4).to_bytes(2, "little")
        )
    payload = head + shift_register_bytes(number, size - len(head)).tobytes()
    data = bytearray(SERVICE_BYTES) + payload + zlib.crc32(payload).to_bytes(FCS_BYTES, "little")
    return Packet(np.frombuffer(data, np.uint8), number % 127 + 1)
