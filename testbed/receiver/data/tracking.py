"""Detect data on a channel that moves within the burst, following it by the detector's decisions.

Nothing that was sent is used. A few symbols at a time are equalised with the predicted channel and
decided. What those decisions leave corrects the channel and its speed, as in an alpha-beta filter.
"""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import (
    derotators,
    empty_grid,
    empty_grids,
    from_grid,
    padded,
    row_totals,
    scale_rows,
    to_grid,
)
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, Lanes, add_product, conj, power, real, splat, total
from testbed.kernels.memory import load, store
from testbed.kernels.phase import squared
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.receiver.data.decode import Packets, decode
from testbed.receiver.data.demap import decide_grid
from testbed.receiver.data.detection import from_points, soft_bits_of
from testbed.receiver.data.equalize import MIN_LMMSE_NOISE, equalize_burst
from testbed.receiver.link.channel import MIN_NOISE, Priors, denoise, short_channel_priors
from testbed.receiver.observation import Observation
from testbed.receiver.phase.reference import symbol_phases
from testbed.waveform.payload import SERVICE_BYTES
from testbed.waveform.tables import IN_PAYLOAD, POLARITY, Tables, modulate

# The channel is taken as fixed over so many symbols.
_STEP = 4
_STEP_LANES = to_grid(np.repeat(np.eye(LANES // _STEP), _STEP, axis=0))
# The share of each correction that goes into the channel's speed.
_SPEED_GAIN = 0.4


def detect_tracking(
    bursts: Observation, rows: Array, advances: Array, seeds: Array, is_zero_forcing: bool
) -> tuple[Array, Array, Packets]:
    """The grids of points, the soft bits and the packets of these rows of a detector's input."""
    scheme, track = bursts.scheme, bursts.track
    grids, noises = bursts.detection_input(bursts.removes_ici)
    # The known part leaks into the pilots only while the ICI is in.
    offsets_rad = track.slope_rad * track.cfo_steps * (not bursts.removes_ici)
    points = empty_grids(len(rows), scheme.blocks, scheme.points)
    variances = np.empty((len(rows), scheme.symbols, scheme.points))
    priors = short_channel_priors(scheme.numerology)
    for n, row in enumerate(rows):
        link = bursts.channel[row].copy(), noises[row], advances[row], offsets_rad[row]
        follow(grids[row], scheme.tables, priors, *link, is_zero_forcing, points[n], variances[n])
    soft = soft_bits_of(from_points(from_grid(points, scheme.symbols), variances, scheme), scheme)
    return points, soft, decode(soft, SERVICE_BYTES + bursts.packet_bytes, seeds[rows])


@kernel
def follow(
    spectra: Array,
    tables: Tables,
    priors: Priors,
    channel: Array,
    noise: float,
    advance: int,
    offset_rad: float,
    is_zero_forcing: bool,
    points: Array,
    variances: Array,
) -> None:
    """Fill a grid of points, and their variances by symbol. `channel` moves along."""
    size, rows, signs = len(channel), points.shape[1], tables.signs
    found, decided, sent = empty_grid(1, rows), empty_grid(1, rows), empty_grid(1, size)
    speeds, phases = np.zeros(size, np.complex64), np.empty(LANES)
    step_variances, missed = np.empty(rows), 0.0
    # In symbols: from the training to the middle of the first step.
    interval = tables.times[0] / tables.stride + (_STEP - 1) / 2
    for first in range(0, tables.symbols, _STEP):
        block, lane = first >> 4, first & 15
        own = spectra[block : block + 1]
        lanes = real(load(_STEP_LANES, 0, lane // _STEP) * load(signs, block, IN_PAYLOAD))
        polarity = real(load(signs, block, POLARITY))
        for k in tables.active_bins:
            channel[k] += speeds[k] * interval
        for k in tables.pilot_bins:
            store(sent, 0, k, polarity * (channel[k] * tables.known[k]))
        symbol_phases(own, sent, tables.pilot_bins, phases)
        for n in range(LANES):
            phases[n] -= offset_rad

        assumed = MIN_LMMSE_NOISE if is_zero_forcing else max(noise + missed, MIN_LMMSE_NOISE)
        equalize_burst(own, tables, channel, assumed, phases, found, step_variances)
        for row in range(rows):
            kept = load(points, block, row) if lane else splat(0.0)
            store(points, block, row, add_product(kept, load(found, 0, row), lanes))
            for symbol in range(first, min(first + _STEP, tables.symbols)):
                variances[symbol, row] = step_variances[row] * (noise + missed) / assumed

        decide_grid(found, tables, decided)
        modulate(tables, decided, sent)
        for k in tables.pilot_bins:  # `modulate` has given them the first block's signs
            store(sent, 0, k, polarity * tables.known[k])
        errors = _channel_errors(own, sent, lanes, channel, advance, tables, priors)
        missed = 0.0
        for row, k in enumerate(tables.active_bins):
            channel[k] += errors[row]
            speeds[k] += errors[row] * ((_SPEED_GAIN if first else 1.0) / interval)
            missed += squared(errors[row]) / len(errors) * (min(_STEP / interval, 1.0)) ** 2
        interval = float(_STEP)


@kernel
def _channel_errors(
    spectra: Array,
    sent: Array,
    lanes: Lanes,
    channel: Array,
    advance: int,
    tables: Tables,
    priors: Priors,
) -> Array:
    """On the active bins: how the channel in these lanes differs, but for each symbol's phase."""
    bins, size, delays = len(tables.active_bins), len(channel), tables.dft.twiddles
    model, phases = scratch_grid(1, size), scratch_array(LANES, np.float64)
    scale_rows(sent, channel, model)
    symbol_phases(spectra, model, tables.active_bins, phases)
    turn, left = load(derotators(phases), 0, 0), splat(0.0)
    sums, totals = scratch_grid(1, padded(2 * bins)), scratch_array(padded(2 * bins), np.complex64)
    for row, k in enumerate(tables.active_bins):
        error = (load(spectra, 0, k) * turn - load(model, 0, k)) * lanes
        store(sums, 0, 2 * row, error * conj(load(sent, 0, k)))
        store(sums, 0, 2 * row + 1, power(load(sent, 0, k)) * lanes)
        left += power(error)
    row_totals(sums, 2 * bins, totals)
    raw, count = scratch_array(bins, np.complex64), total(lanes).real
    unexplained = total(left).real
    for row, k in enumerate(tables.active_bins):
        # A bin on which these symbols have little energy says little.
        energy = max(totals[2 * row + 1].real, count / 2)
        unexplained -= squared(totals[2 * row]) / energy
        raw[row] = totals[2 * row] * delays[k * advance % size].conjugate() * (1 / energy)
    noise = max(unexplained / (bins * max(count - 1, 1) * count), MIN_NOISE)
    errors = denoise(raw, noise, priors)
    for row, k in enumerate(tables.active_bins):
        errors[row] *= delays[k * advance % size]
    return errors
