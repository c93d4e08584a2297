"""Linear data estimates: LMMSE, which is one tap per subcarrier where points do not interfere."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import adjoint_product, derotators, empty_grid, get, scale_rows, to_grid
from testbed.kernels.jit import inlined, kernel
from testbed.kernels.lanes import LANES, add_product, real
from testbed.kernels.memory import load, load_one, store
from testbed.kernels.phase import squared
from testbed.kernels.scratch import scratch_array
from testbed.waveform.tables import Tables

# Keeps the LMMSE matrix invertible in single precision when a subcarrier has faded out.
MIN_LMMSE_NOISE = 1e-6
_MIN_GAIN = 1e-6
_IDENTITY = to_grid(np.eye(LANES))


@kernel
def equalize(
    spectra: Array, tables: Tables, channels: Array, noises: Array, phases: Array, points: Array
) -> Array:
    """Fill a grid of unbiased data estimates for each burst. Returns each row's error variance."""
    variances = np.empty((len(spectra), points.shape[2]))
    for n in range(len(spectra)):
        equalize_burst(
            spectra[n], tables, channels[n], noises[n], phases[n], points[n], variances[n]
        )
    return variances


@kernel
def equalize_burst(
    spectra: Array,
    tables: Tables,
    channel: Array,
    noise: float,
    phases: Array,
    points: Array,
    variances: Array,
) -> None:
    if len(tables.row_turns):
        _lmmse(spectra, tables, channel, noise, phases, points, variances)
    else:
        one_tap(spectra, tables, channel, noise, phases, points, variances)


@kernel
def one_tap(
    spectra: Array,
    tables: Tables,
    channel: Array,
    noise: float,
    phases: Array,
    points: Array,
    variances: Array,
) -> None:
    turns = derotators(phases)
    for row, k in enumerate(tables.data_bins):
        inverse_gain = 1 / max(squared(channel[k]), _MIN_GAIN)
        variances[row] = noise * inverse_gain
        tap = channel[k].conjugate() * inverse_gain
        for block in range(len(points)):
            store(points, block, row, load(spectra, block, k) * load(turns, block, 0) * tap)


@kernel
def _lmmse(
    spectra: Array,
    tables: Tables,
    channel: Array,
    noise: float,
    phases: Array,
    points: Array,
    variances: Array,
) -> None:
    """d̂ = (AᴴA + σ²I)⁻¹Aᴴ(y - H·k) for A = H·G_d. The phases of G_d = a·M·b factor out."""
    bins, core, is_real = tables.data_bins, tables.core, tables.core_is_real
    row_turns, known, size = tables.row_turns, tables.known, len(variances)
    turns, matched = derotators(phases), empty_grid(len(points), len(bins))
    powers = scratch_array(len(bins), np.complex64)
    for row, k in enumerate(bins):
        tap, expected = (channel[k] * row_turns[row]).conjugate(), channel[k] * known[k]
        powers[row] = squared(channel[k])
        for block in range(len(points)):
            data = load(spectra, block, k) * load(turns, block, 0) - expected
            store(matched, block, row, data * tap)

    noise, weighted = max(noise, MIN_LMMSE_NOISE), empty_grid(len(core), len(bins))
    scale_rows(core, powers, weighted)
    inverse = adjoint_product(core, weighted, 2 * is_real)
    for row in range(size):
        block = row >> 4
        store(inverse, block, row, load(inverse, block, row) + load(_IDENTITY, 0, row & 15) * noise)
    invert(inverse, size, is_real)
    weights = adjoint_product(tables.core_adjoint, inverse, 2 * is_real)

    unbias = scratch_array(size, np.complex64)
    for row in range(size):
        error = max(noise * get(inverse, row, row).real, 1e-12)
        gain = max(1 - error, _MIN_GAIN)
        variances[row] = error / gain
        unbias[row] = tables.column_turns[row].conjugate() * (1 / gain)
    scale_rows(adjoint_product(weights, matched, int(is_real)), unbias, points)


@kernel
def invert(matrix: Array, size: int, is_real: bool) -> None:
    """Gauss-Jordan in place, on a square grid. Being positive definite, it needs no pivoting."""
    # With a constant argument, each of these is compiled to a loop of its own.
    if is_real:
        _invert(matrix, size, True)
    else:
        _invert(matrix, size, False)


@inlined
def _invert(matrix: Array, size: int, is_real: bool) -> None:
    for pivot in range(size):
        home, lane, unit = pivot >> 4, pivot & 15, load(_IDENTITY, 0, pivot & 15)
        scale = 1 / max(get(matrix, pivot, pivot).real, MIN_LMMSE_NOISE / 2)
        # The pivot's own block goes last, as it holds the factors. There the inverse takes the
        # place of the pivot's column as that is eliminated.
        for step in range(1, len(matrix) + 1):
            block = home + step if home + step < len(matrix) else home + step - len(matrix)
            own = unit * (1.0 if block == home else 0.0)
            scaled = (load(matrix, block, pivot) + own) * -scale
            for row in range(size):
                factor = load_one(matrix, home, row, lane)
                value = add_product(
                    load(matrix, block, row), scaled, real(factor) if is_real else factor
                )
                store(matrix, block, row, value)
            store(matrix, block, pivot, scaled * -1.0 - own)
