"""Decode an 802.11a packet whose content is not known."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import DFT_SIZE, from_grid
from testbed.receiver.decode import decode
from testbed.receiver.equalize import equalize
from testbed.receiver.pilots import track_pilots
from testbed.waveform.coding import scramble
from testbed.waveform.payload import SERVICE_BYTES, Packet, checksum
from testbed.waveform.scheme import Scheme, map_bytes, modulate

_FLAT = np.ones(DFT_SIZE, np.complex64)
# The denoised LTF estimate is as good as one from about this many symbols.
_LTF_WEIGHT = 4


def decode_unknown(
    spectra: Array, scheme: Scheme, channel: Array, noise: float, length: int
) -> tuple[Packet, Array]:
    """The packet, right or wrong, and the grid of equalised points that it came from.

    If the FCS fails, most of the bits are still right, and give a second try better phases and a
    better channel than pilots and LTF did.
    """
    phases, *_ = track_pilots(spectra, scheme.tables, channel)
    packet, points = _attempt(spectra, scheme, channel, noise, phases, length)
    if checksum(packet.data)[1]:
        return packet, points

    guess = map_bytes(scheme.tables, *packet, 8 * len(packet.data))
    sent = from_grid(modulate(scheme.tables, guess, _FLAT), scheme.symbols)
    matched = from_grid(spectra, scheme.symbols) * sent.conj()
    phases = np.angle(matched @ channel.conj()).astype(float)
    summed = _LTF_WEIGHT * channel + np.exp(-1j * phases) @ matched
    refitted = (summed / (_LTF_WEIGHT + np.sum(np.abs(sent) ** 2, axis=0))).astype(np.complex64)
    second = _attempt(spectra, scheme, refitted, noise, phases, length)
    return second if checksum(second[0].data)[1] else (packet, points)


def _attempt(
    spectra: Array, scheme: Scheme, channel: Array, noise: float, phases: Array, length: int
) -> tuple[Packet, Array]:
    points, variances = equalize(spectra, scheme.tables, channel, noise, phases)
    scrambled = decode(points, variances, scheme.tables, SERVICE_BYTES + length)
    seed = int(scrambled[0]) & 0x7F  # the SERVICE field starts with seven zeros
    return Packet(scramble(scrambled, seed, len(scrambled)), seed), points
