"""A run of OFDM symbols as kernels see it, and the kernel that makes its spectra."""

from typing import NamedTuple

from testbed.arrays import Array
from testbed.kernels.dft import Dft
from testbed.kernels.grid import adjoint_product, empty_grid, scale_rows
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import real
from testbed.kernels.memory import load, store

POLARITY, IN_PAYLOAD, IN_TRAINING = range(3)
"""The rows of `Tables.signs`."""


class Tables(NamedTuple):
    """Fields that a Scheme has too are described there."""

    symbols: int
    stride: int
    guard: int
    burst_samples: int
    origin: int
    """Time 0, from the burst's start: midway between the windows of the two training symbols."""
    times: Array
    """Where the window of each payload symbol starts, and then those of the training symbols."""
    signs: Array
    """A grid with a column for each of `times`."""
    dft: Dft
    subcarriers: Array
    active_bins: Array
    pilot_bins: Array
    data_bins: Array
    data_powers: Array
    """The mean power of the data on each of the N bins."""
    known: Array
    pilots: Array
    training: Array
    data_bits: int
    positions: Array
    core: Array
    core_adjoint: Array
    row_turns: Array
    column_turns: Array
    core_is_real: bool
    """G_d = diag(row_turns)·M·diag(column_turns), with grids of M and Mᴴ. Empty for CP-OFDM."""


@kernel
def modulate(tables: Tables, points: Array, spectra: Array) -> None:
    """X for a grid of points. Where `spectra` has the columns, the training symbols follow."""
    known, training, signs, row_turns = (
        tables.known,
        tables.training,
        tables.signs,
        tables.row_turns,
    )
    for block in range(len(spectra)):
        polarity = real(load(signs, block, POLARITY))
        in_training = real(load(signs, block, IN_TRAINING))
        for k in range(len(known)):
            store(spectra, block, k, polarity * known[k] + in_training * training[k])
    data = points
    if len(row_turns):
        data = empty_grid(len(points), points.shape[1])
        scale_rows(points, tables.column_turns, data)
        data = adjoint_product(tables.core_adjoint, data, int(tables.core_is_real))
        scale_rows(data, row_turns, data)
    bins = tables.data_bins
    for block in range(len(data)):
        for row, k in enumerate(bins):
            store(spectra, block, k, load(spectra, block, k) + load(data, block, row))
