"""Decode an 802.11a packet whose content is not known."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import from_grid
from testbed.kernels.lanes import LANES
from testbed.receiver.data.decode import Packets
from testbed.receiver.data.detection import Detection, bit_distances, decode_detection
from testbed.receiver.data.rebuild import rebuild_points, rebuild_spectra
from testbed.receiver.observation import Observation
from testbed.waveform.mapping import geometry
from testbed.waveform.payload import SERVICE_BYTES
from testbed.waveform.scheme import Scheme

# The denoised LTF estimate is as good as one from about this many symbols.
_LTF_WEIGHT = 4
# Other padding differs from the standard's in half of its bits, and noise spoils far fewer.
_OTHER_PADDING = 0.25


def decode_foreign(burst: Observation, length: int) -> tuple[Detection, Packets]:
    """Of a stack of one burst: the packet, right or wrong, and the points that it came from.

    If the FCS fails, most of the bits are still right, and give a second try better phases and a
    better channel than pilots and LTF did.
    """
    scheme, unknown_seed = burst.scheme, np.array([-1])
    found = Detection(
        *burst.equalize_grid(burst.grid, burst.noise_variance, burst.track.phases_rad)
    )
    packets = decode_detection(found, scheme, length, unknown_seed)
    if packets.are_intact[0]:
        return found, packets

    sent = from_grid(rebuild_spectra(rebuild_points(packets, scheme), scheme)[0], scheme.symbols)
    matched, channel = burst.spectra[0] * sent.conj(), burst.channel[0]
    phases = np.angle(matched @ channel.conj())
    summed = _LTF_WEIGHT * channel + np.exp(-1j * phases) @ matched
    refitted = (summed / (_LTF_WEIGHT + np.sum(np.abs(sent) ** 2, axis=0))).astype(np.complex64)
    better = Observation(burst.grid, scheme, refitted[None], burst.noise_variance)
    again = Detection(*better.equalize_grid(burst.grid, burst.noise_variance, phases))
    second = decode_detection(again, scheme, length, unknown_seed)
    return (again, second) if second.are_intact[0] else (found, packets)


def take_padding_as_received(sent: Array, received: Array, scheme: Scheme, length: int) -> int:
    """Change one packet's grid of points if it is not padded as the standard says.

    The FCS does not cover the padding, and some transmitters fill it otherwise. Returns the number
    of coded bits that are then only decisions.
    """
    known_bits = 8 * (SERVICE_BYTES + length)
    symbols = np.arange(known_bits // scheme.data_bits, scheme.symbols)
    is_padding = scheme.positions + 2 * scheme.data_bits * symbols[:, None, None] >= 2 * known_bits
    blocks, lanes = np.divmod(symbols, LANES)
    standard, decided = (
        bit_distances(x[blocks, :, lanes] + 1j * x[blocks, :, LANES + lanes], scheme.bits_per_point)
        > 0
        for x in (sent, received)
    )
    count = int(np.count_nonzero(is_padding))
    if np.count_nonzero((standard != decided) & is_padding) <= _OTHER_PADDING * count:
        return 0
    points = _gray_points(np.where(is_padding, decided, standard))
    sent[blocks, :, lanes], sent[blocks, :, LANES + lanes] = points.real, points.imag
    return count


def _gray_points(bits: Array) -> Array:
    """From bits along the last axis, as `map_bits` makes them."""
    per_point, parts = bits.shape[-1], []
    for signs in np.split(2.0 * bits - 1, min(per_point, 2), axis=-1):
        level = np.zeros(bits.shape[:-1])
        for depth in range(signs.shape[-1]):
            level = signs[..., -1 - depth] * (2**depth - level)
        parts.append(level / geometry(per_point)[0])
    return parts[0] + 1j * (parts[1] if per_point > 1 else 0)
