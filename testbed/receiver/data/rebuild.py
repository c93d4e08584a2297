"""From bytes back to the points and spectra that were sent, for several bursts at once."""

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Array
from testbed.kernels.grid import empty_grids, scale_rows
from testbed.kernels.jit import kernel
from testbed.receiver.data.decode import Packets, empty_packets
from testbed.waveform.coding import encode
from testbed.waveform.mapping import map_bits
from testbed.waveform.payload import SERVICE_BYTES, fill_packet, scrambler_seed
from testbed.waveform.scheme import Scheme
from testbed.waveform.tables import Tables, modulate

_NO_CHANNELS = np.empty((0, 0), np.complex64)


def counted_packets(scheme: Scheme, numbers: ArrayLike) -> Packets:
    """Those that follow from the frame numbers."""
    numbers = np.asarray(numbers, np.int64)
    packets = empty_packets(len(numbers), SERVICE_BYTES + scheme.packet_bytes)
    _fill(numbers, scheme.is_packet, *packets)
    return packets


def rebuild_points(packets: Packets, scheme: Scheme) -> Array:
    points = empty_grids(len(packets.data), scheme.blocks, scheme.points)
    _map(packets.data, packets.seeds, scheme.tables, points)
    return points


def rebuild_spectra(
    points: Array, scheme: Scheme, channels: Array = _NO_CHANNELS, blocks: int | None = None
) -> Array:
    """Grids of X, or of H·X, for the payload and then the training; or their first `blocks`."""
    spectra = empty_grids(len(points), blocks or len(scheme.signs), scheme.numerology.dft_size)
    _modulate(points, scheme.tables, channels, spectra)
    return spectra


def known_spectra(scheme: Scheme) -> Array:
    """As `rebuild_spectra`, of one burst without data."""
    points = empty_grids(1, scheme.blocks, scheme.points)
    points.fill(0)
    return rebuild_spectra(points, scheme)


@kernel
def _fill(
    numbers: Array, has_mac_header: bool, data: Array, seeds: Array, crcs: Array, are_intact: Array
) -> None:
    for n, number in enumerate(numbers):
        seeds[n], crcs[n] = scrambler_seed(number), fill_packet(data[n], number, has_mac_header)
        are_intact[n] = True


@kernel
def _map(data: Array, seeds: Array, tables: Tables, points: Array) -> None:
    for n in range(len(data)):
        coded = encode(data[n], seeds[n], 8 * data.shape[1], tables.symbols, tables.data_bits)
        map_bits(coded, tables.positions, tables.signs, points[n])


@kernel
def _modulate(points: Array, tables: Tables, channels: Array, spectra: Array) -> None:
    for n in range(len(points)):
        modulate(tables, points[n], spectra[n])
        if len(channels):
            scale_rows(spectra[n], channels[n], spectra[n])
