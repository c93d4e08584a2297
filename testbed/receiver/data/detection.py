"""What a detector found in several bursts, and the way from there to bytes."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import from_grid, to_grid
from testbed.kernels.lanes import LANES
from testbed.kernels.trellis import MAX_SOFT
from testbed.receiver.data.decode import Packets, decode
from testbed.receiver.data.demap import SOFT_UNIT, all_soft_bits, compare
from testbed.waveform.coding import scramble
from testbed.waveform.mapping import geometry
from testbed.waveform.payload import SERVICE_BYTES, checksum
from testbed.waveform.scheme import Scheme

_MAX_LLR = 1e6
_MIN_VARIANCE = 1e-12


class Detection(NamedTuple):
    points: Array | None
    """Grids of unbiased estimates."""
    variances: Array | None
    """Bursts by N_d: the error variance of each row of those grids."""
    llrs: Array | None = None
    """Bursts by L by N_d by bits, positive for 0. If given, it is these that are decoded."""
    packets: Packets | None = None
    """From a detector that does its own decoding, with the seeds read from the packets."""


def from_points(points: Array, variances: Array, scheme: Scheme) -> Detection:
    """From two arrays of bursts by L by N_d."""
    variances = np.clip(variances, _MIN_VARIANCE, 1 / _MIN_VARIANCE).astype(float)
    points = np.clip(points.real, -_MAX_LLR, _MAX_LLR) + 1j * np.clip(
        points.imag, -_MAX_LLR, _MAX_LLR
    )
    if (variances == variances[:, :1]).all():
        return Detection(to_grid(points), np.ascontiguousarray(variances[:, 0]))
    return Detection(to_grid(points), None, point_llrs(points, variances[..., None], scheme))


def point_llrs(points: Array, variances: Array, scheme: Scheme) -> Array:
    """`variances` are those of complex errors, and have an axis for the bits of a point."""
    scale = geometry(scheme.bits_per_point)[0]
    return bit_distances(points, scheme.bits_per_point) * (-4 / scale**2) / variances


def from_llrs(llrs: Array) -> Detection:
    return Detection(None, None, llrs.astype(float))


def bit_distances(points: Array, bits_per_point: int) -> Array:
    """How far each bit is on the side of 1 of its boundary, in half point spacings: a last axis."""
    scale, levels = geometry(bits_per_point)
    distances = []
    for part in (points.real, points.imag)[: min(bits_per_point, 2)]:
        distances.append(part * scale)
        for depth in range(1, bits_per_point // 2):
            distances.append((levels >> depth - 1) - abs(distances[-1]))
    return np.stack(distances, axis=-1)


def decode_detection(
    found: Detection, scheme: Scheme, length: int, seeds: Array, soft: Array | None = None
) -> Packets:
    """`length` counts the packet's bytes. A seed of -1 is read from the packet."""
    if found.packets is not None:
        return _with_seeds(found.packets, seeds)
    soft = soft_bits_of(found, scheme) if soft is None else soft
    return decode(soft, SERVICE_BYTES + length, seeds)


def soft_bits_of(found: Detection, scheme: Scheme) -> Array:
    """What the decoder gets."""
    if found.llrs is not None:
        return _soft_from_llrs(found.llrs, scheme)
    assert found.points is not None and found.variances is not None
    return all_soft_bits(found.points, found.variances, scheme.tables)


def _with_seeds(packets: Packets, seeds: Array) -> Packets:
    """Where the seed is known, a misread one spoils no more bits than with any other detector."""
    for n in np.flatnonzero((seeds >= 0) & (seeds != packets.seeds)):
        data = packets.data[n]
        data[:] = scramble(scramble(data, packets.seeds[n], len(data)), seeds[n], len(data))
        packets.seeds[n] = seeds[n]
        packets.crcs[n], packets.are_intact[n] = checksum(data)
    return packets


def _soft_from_llrs(llrs: Array, scheme: Scheme) -> Array:
    """As `soft_bits` lays them out. Their scale is free, so it is set by the upper quartile."""
    llrs = np.clip(llrs, -_MAX_LLR, _MAX_LLR).reshape(len(llrs), scheme.symbols, -1)
    sizes = abs(llrs).reshape(len(llrs), -1)
    upper = np.partition(sizes, 3 * sizes.shape[1] // 4)[:, 3 * sizes.shape[1] // 4]
    unit = np.where(upper > 0, upper, sizes.max(axis=1) + 1e-30)[:, None, None] / (2 * SOFT_UNIT)
    soft = np.zeros((len(llrs), LANES * scheme.blocks, 2 * scheme.data_bits), np.int16)
    values = np.rint(np.clip(-llrs / unit, -MAX_SOFT, MAX_SOFT))
    soft[:, : scheme.symbols, scheme.positions.ravel()] = values
    return np.ascontiguousarray(soft.reshape(len(llrs), scheme.blocks, LANES, -1).swapaxes(2, 3))


def count_errors(found: Detection, sent: Array, scheme: Scheme) -> tuple[Array, Array]:
    """For each burst the summed squared error, NaN without points, and the wrong hard bits."""
    if found.points is not None:
        return compare(found.points, sent, scheme.tables)
    assert found.llrs is not None
    ones = bit_distances(from_grid(sent, scheme.symbols), scheme.bits_per_point) > 0
    return np.full(len(sent), np.nan), np.count_nonzero((found.llrs < 0) != ones, axis=(1, 2, 3))
