"""The carrier and sampling offsets, fitted over a burst to what is known of it."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import block_count, derotators, get, padded
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, add_product, conj, power, real, splat
from testbed.kernels.memory import load, store
from testbed.kernels.phase import angle, phasor, squared, unwrap, wrap
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.receiver.link.channel import MIN_NOISE
from testbed.receiver.link.demodulate import Sync, demodulate, tilt
from testbed.waveform.tables import Tables

MAX_SAMPLING_OFFSET = 200e-6
MIN_MATCH = 0.4
"""The right payload matches by about 1, another by less than 1/(subcarriers with the energy)."""
# Crystals are this far apart at most, typically. It keeps a short or noisy burst from doing harm.
_SAMPLING_OFFSET_PRIOR = 50e-6
# A full match is at least this far above what unrelated data would give.
_CHANCE_MARGIN = 5.0
# ICI that is this small a share of the noise has no effect on the reference.
_NEGLIGIBLE_ICI = 0.01


class Offsets(NamedTuple):
    cfo_rad_per_sample: float
    sampling_offset: float
    match: float
    """Near 1 if the model holds what was sent, and near 0 if not."""


@kernel
def align(
    samples: Array,
    coarse: Sync,
    tables: Tables,
    model: Array,
    channel: Array,
    noise: float,
    spectra: Array,
) -> tuple[Sync, float]:
    """The Sync with both offsets fitted to `model`, and the match. `spectra` gets all windows."""
    demodulate(samples, coarse, tables, tables.times, 0.0, spectra)
    left = fit_offsets(spectra, model, channel, noise, tables)
    cfo = coarse.cfo_rad_per_sample + left.cfo_rad_per_sample
    sync = Sync(coarse.start, coarse.dc, coarse.gain, cfo, left.sampling_offset)

    has_ici = (left.cfo_rad_per_sample * len(channel)) ** 2 / 12 > _NEGLIGIBLE_ICI * noise
    if has_ici or abs(left.sampling_offset) * tables.burst_samples > 0.5:
        demodulate(samples, sync, tables, tables.times, 0.0, spectra)
    else:  # usually: the windows stay where they are, and turning the bins is enough
        correct_offsets(spectra, left, tables.times)
    return sync, left.match


@kernel
def fit_offsets(
    spectra: Array, model: Array, channel: Array, noise: float, tables: Tables
) -> Offsets:
    """What is left in `spectra`. `model` is the grid of H·X, and may hold the pilots alone.

    Both offsets are slopes over time, of the symbols' phase and of their delay. The training is
    one more point, at time 0.
    """
    symbols, times, size = tables.symbols, tables.times, len(channel)
    rad_per_bin = 2 * np.pi / size  # for a delay of one sample
    scratch, sums = scratch_grid(1, size), scratch_grid(1, 6)
    phases, centres = (
        scratch_array(padded(symbols), np.float64),
        scratch_array(padded(symbols), np.float64),
    )
    tilts, slopes = scratch_array(symbols, np.float64), scratch_array(LANES, np.float64)
    spreads = scratch_array(LANES, np.float64)
    training_energy = 0.0
    for tap in channel:
        training_energy += 2 * squared(tap)
    # Sums for two lines through weighted points; a point's weight is its signal energy.
    weight, moment, inertia = training_energy, 0.0, 0.0
    spread_sum = delay_sum = delay_moment = found = expected = by_chance = sampling_offset = 0.0

    for block in range(block_count(symbols)):
        # Take out the delay predicted so far, so that what remains is a small angle.
        first, predicted = LANES * block, sampling_offset
        for lane in range(LANES):
            time = times[0] + (first + lane) * tables.stride
            step = phasor(-rad_per_bin * predicted * time)
            sums[0, 0, lane], sums[0, 0, LANES + lane] = step.real, step.imag
        tilt(spectra, block, splat(1.0), load(sums, 0, 0), scratch)
        _moments(scratch, model, block, tables.active_bins, tables.subcarriers, sums)
        _symbol_lines(sums, phases[first:], centres[first:], spreads, slopes)

        for symbol in range(first, min(first + LANES, symbols)):
            lane, time, tilts[symbol] = symbol - first, times[symbol], predicted
            match, energy = get(sums, 0, lane), get(sums, 2, lane).real + MIN_NOISE
            delay = predicted * time + slopes[lane] * (1 / rad_per_bin)
            weight += energy
            moment += energy * time
            inertia += energy * time * time
            spread_sum += spreads[lane]
            delay_sum += energy * delay
            delay_moment += energy * time * delay
            found += squared(match)
            expected += energy * energy
            by_chance += get(sums, 5, lane).real + MIN_NOISE
        delay_noise = noise / 2 * (weight - training_energy) / spread_sum / rad_per_bin**2
        sampling_offset = (delay_moment - moment * delay_sum / weight) / (
            inertia - moment * moment / weight + delay_noise / _SAMPLING_OFFSET_PRIOR**2
        )
        sampling_offset = max(-MAX_SAMPLING_OFFSET, min(sampling_offset, MAX_SAMPLING_OFFSET))

    for symbol in range(symbols):
        # The phase was found at the centre of the energy; move it to subcarrier 0.
        delay = (sampling_offset - tilts[symbol]) * times[symbol]
        phases[symbol] -= centres[symbol] * rad_per_bin * delay
    training_weight = training_energy * symbols / (weight - training_energy)
    cfo = _phase_slope(phases[:symbols], times[0], tables.stride, training_weight, size)
    return Offsets(cfo, sampling_offset, found / max(expected, _CHANCE_MARGIN * by_chance))


@kernel
def _moments(
    received: Array, model: Array, block: int, bins: Array, subcarriers: Array, sums: Array
) -> None:
    """Σz, Σk·z, Σe, Σk·e, Σk²·e and Σ|z|² into six rows, for z = Y·conj(HX) and e = |HX|²."""
    match = match_moment = energy = moment = inertia = scatter = splat(0.0)
    for k in bins:
        expected, subcarrier = load(model, block, k), np.float32(subcarriers[np.uint64(k)])
        product, level = load(received, 0, k) * conj(expected), power(expected)
        match += product
        match_moment = add_product(match_moment, product, subcarrier)
        energy = real(energy + level)
        moment = real(add_product(moment, level, subcarrier))
        inertia = real(add_product(inertia, level, subcarrier * subcarrier))
        scatter = real(scatter + power(product))
    store(sums, 0, 0, match)
    store(sums, 0, 1, match_moment)
    store(sums, 0, 2, energy)
    store(sums, 0, 3, moment)
    store(sums, 0, 4, inertia)
    store(sums, 0, 5, scatter)


@kernel
def _symbol_lines(
    sums: Array, phases: Array, centres: Array, spreads: Array, slopes: Array
) -> None:
    """From `_moments`, each symbol's phase at the centre of its energy, and its slope there."""
    for lane in range(LANES):
        match = complex(np.float64(sums[0, 0, lane]), sums[0, 0, LANES + lane])
        match_moment = complex(np.float64(sums[0, 1, lane]), sums[0, 1, LANES + lane])
        energy = sums[0, 2, lane] + MIN_NOISE
        centre = sums[0, 3, lane] / energy
        spread = sums[0, 4, lane] - centre * centre * energy + MIN_NOISE
        slope = (match_moment * match.conjugate()).imag
        slopes[lane] = slope / ((np.sqrt(squared(match)) + MIN_NOISE) * spread)
        phases[lane], centres[lane], spreads[lane] = angle(match), centre, spread


@kernel
def _phase_slope(
    phases: Array, first_time: int, stride: int, training_weight: float, size: int
) -> float:
    """Least squares through wrapped phases and the two training symbols, which are at phase 0."""
    count = len(phases)
    mean_time = first_time + stride * (count - 1) / 2
    inertia = stride**2 * count * (count**2 - 1) / 12 + training_weight * (size / 2) ** 2
    unwrap(phases)
    mean_phase = moment = 0.0
    for symbol in range(count):
        mean_phase += phases[symbol] / count
        moment += (symbol - (count - 1) / 2) * stride * phases[symbol]
    # The payload's own slope tells how many whole turns lie between it and the training.
    across = mean_time * moment / inertia
    mean_phase = across + wrap(mean_phase - across)
    leverage = count * training_weight / (count + training_weight) * mean_time
    return (moment + leverage * mean_phase) / (inertia + leverage * mean_time)


@kernel
def correct_offsets(spectra: Array, offsets: Offsets, times: Array) -> None:
    """Take out, in place, the phases and delays that `fit_offsets` found."""
    phases, delays = scratch_array(len(times), np.float64), scratch_array(len(times), np.float64)
    for column, time in enumerate(times):
        phases[column] = offsets.cfo_rad_per_sample * time
        delays[column] = 2 * np.pi / spectra.shape[1] * offsets.sampling_offset * time
    turns, steps = derotators(phases), derotators(delays)
    for block in range(len(spectra)):
        tilt(spectra, block, load(turns, block, 0), load(steps, block, 0), spectra[block:])
