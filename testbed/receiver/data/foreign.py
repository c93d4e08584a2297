"""Decode an 802.11a packet whose content is not known."""

import numpy as np

from testbed.kernels.grid import from_grid
from testbed.receiver.data.decode import Packets
from testbed.receiver.data.detection import Detection, decode_detection
from testbed.receiver.data.rebuild import rebuild_points, rebuild_spectra
from testbed.receiver.observation import Observation

# The denoised LTF estimate is as good as one from about this many symbols.
_LTF_WEIGHT = 4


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
