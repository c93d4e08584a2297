"""What the model of the link leaves unexplained in each burst.

On a link that the receiver understands, that residual is white, steady, and as strong as the noise
between bursts. Each burst is searched for a jump in it. The rest is for `results/residual.py`.
"""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import derotators, get, padded, row_totals, to_grid
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, add_product, conj, imag, power, real, splat, total
from testbed.kernels.memory import load, store
from testbed.kernels.phase import squared
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.receiver.link.fit import Links
from testbed.receiver.link.flaws import has_tx_image, tx_image_in, with_tx_image
from testbed.receiver.link.jumps import find_jump, measure_stretches
from testbed.receiver.link.pairs import FIRST_IN_PAYLOAD, Pairs, compare_pairs
from testbed.receiver.link.readings import NOISE_FLOOR, PARTS, Reading
from testbed.receiver.link.survey import count_clipped
from testbed.waveform.preamble import DFT_SIZE
from testbed.waveform.tables import IN_PAYLOAD, POLARITY, Tables

RESIDUAL = np.dtype(
    [
        # Variances per bin at the receiver's own scale, so that bursts can be compared.
        ("noise", "f8"),  # in the burst's quietest stretch
        ("signal", "f8"),
        ("is_own", "?"),  # whether the burst's own signal can have caused that noise
        # The fields of a Jump.
        ("first", "i8"),
        ("last", "i8"),
        ("size", "f8"),
        ("is_step", "?"),
        ("is_moving", "?"),  # whether the channel moves enough to be worth tracking
    ],
    align=True,
)
_LANE_NUMBERS = to_grid(np.arange(LANES)[:, None])
# A slope in time explains this many times what noise would give it only in one burst of 10⁹.
_MOVING = 2.2
# A fixed response leaves this much more than the pairs do before a slope is worth looking for.
_MAYBE_MOVING = 1.05
# Interference between symbols is this much stronger at the window's edge than over the window.
_AT_THE_EDGE = 3.0
# Against the signal: the most that is put down to a long or a moving channel, and to clipping.
_MOST_OWN, _MOST_CLIPPING = 0.005, 0.05
# What moves is up to this many times faster, in power, at one time of a burst than on average.
_SWING = 4.0


@kernel
def examine_residuals(
    samples: Array, fronts: Array, tables: Tables, sent: Array, links: Links, residuals: Array
) -> None:
    """Fill in an array of RESIDUAL, and the readings' part on the residual."""
    symbols, size = tables.symbols, tables.dft.size
    noises, powers = scratch_array(symbols + 1, np.float64), scratch_array(symbols + 1, np.float64)
    pairs = Pairs(noises, scratch_array(symbols + 1, np.complex128), powers)
    for index in range(len(fronts)):
        front, fit, reading = fronts[index], links.fits[index], links.readings[index]
        residual, spectra = residuals[index], links.spectra[index]
        imaged = with_tx_image(sent[index], links.flaws[index], tables)
        compare_pairs(spectra, imaged, tables, pairs)
        noise = steps = 0.0
        for n in range(min(FIRST_IN_PAYLOAD, symbols), symbols + 1):
            noise, steps = noise + noises[n], steps + squared(pairs.steps[n])
        noise, steps = noise / max(symbols - 1, 1), steps / max(symbols - 1, 1)
        level = max(fit.level, noise)

        drift, is_surveyed = 0.0, reading.surveyed_samples > 0
        if symbols > 2 and (is_surveyed or fit.level > _MAYBE_MOVING * noise * fit.bin_snr):
            _read_profiles(spectra, imaged, links, index, pairs, tables, reading)
            residual.is_moving = reading.slopes > _MOVING * max(reading.slope_noise, NOISE_FLOOR)
            # A straight line with this much energy leaves this in each pair.
            drift = 6 * reading.slopes / symbols**3 if residual.is_moving else 0.0
        lag = tables.times[0] / tables.stride
        noises[1] = max(noises[1] - _SWING * drift * lag**2 * level, min(noises[1], noises[0]))

        # The burst's own doing: a moving channel, the ICI of a moving phase, and a long channel.
        own = _SWING * (drift + steps / 12)
        if reading.edge_noise * level > _AT_THE_EDGE * noise:
            own += reading.edge_noise / 8
        floor = max(min(own, _MOST_OWN), NOISE_FLOOR) * level
        stretches = measure_stretches(pairs)
        jump = find_jump(pairs, stretches, level, floor, lag)
        residual.first, residual.last, residual.size, residual.is_step = jump
        if residual.is_moving and jump.first < 0:
            # What a fixed response misses of a moving channel is signal, and no noise.
            fit.bin_snr = max((fit.level * (1 + 1 / fit.bin_snr) - noise) / noise, fit.bin_snr)
        is_own = stretches.quiet < 2 * floor
        if not is_own and _MOST_CLIPPING * level > stretches.quiet > 2 * fit.training_noise:
            is_own = count_clipped(samples[front.start : front.start + tables.burst_samples]) > 0
        residual.noise, residual.is_own = max(stretches.quiet, floor) / front.gain**2, is_own
        residual.signal = level / front.gain**2

        missed_rad = (fit.cfo_rad_per_sample - fit.window_cfo_rad_per_sample) * size
        reading.edge_drift = (steps + missed_rad**2) / 2
        reading.idle_noise, reading.payload_noise = fit.idle_noise / level, noise / level
        _read_pilots(spectra, imaged, links, index, tables, reading)


@kernel
def _read_pilots(
    spectra: Array, imaged: Array, links: Links, index: int, tables: Tables, reading: Reading
) -> None:
    """How far the residual turns the pilots, as the noise per bin that would turn them as far."""
    channel, fit, flaws = links.channels[index], links.fits[index], links.flaws[index]
    turns, symbols, signs = derotators(links.phases[index]), tables.symbols, tables.signs
    # Estimators get the transmitter's image undone without the payload, so not all of it.
    is_imaged = has_tx_image(flaws)
    image = (
        tx_image_in(spectra, tables, channel, fit.training_noise, flaws) if is_imaged else imaged
    )
    on_pilots = everywhere = 1e-30
    for k in tables.pilot_bins:
        on_pilots += squared(channel[k] * tables.known[k])
    for k in tables.active_bins:
        everywhere += squared(channel[k]) * (squared(tables.known[k]) + tables.data_powers[k])
    summed = squares = splat(0.0)
    for block in range(len(turns)):
        match = splat(0.0)
        for k in tables.pilot_bins:
            value = load(spectra, block, k)
            value = value - load(image, block, k) if is_imaged else value
            match = add_product(match, value, (channel[k] * tables.known[k]).conjugate())
        error = imag(match * load(turns, block, 0) * real(load(signs, block, POLARITY)))
        summed, squares = summed + error, squares + power(error)
    # The reference phase shares the pilots' noise, which takes its own variance from theirs.
    per_noise = max(1 / on_pilots - 1 / everywhere, 0.1 / on_pilots) * fit.level / 2
    bias = (total(summed).real / (symbols * on_pilots)) ** 2
    scatter = (total(squares).real / on_pilots**2 - symbols * bias) / max(symbols - 1, 1)
    reading.pilot_bias, reading.pilot_scatter = bias / per_noise, scatter / per_noise
    reading.pilot_rad2 = per_noise
    reading.reference_rad = math.sqrt(
        max(reading.payload_noise, NOISE_FLOOR) * fit.level / (2 * everywhere)
    )


@kernel
def _read_profiles(
    spectra: Array,
    imaged: Array,
    links: Links,
    index: int,
    pairs: Pairs,
    tables: Tables,
    reading: Reading,
) -> None:
    """The residual against a fixed response: by frequency, by time, and its slope in each bin."""
    response, phases, symbols = links.responses[index], links.phases[index], tables.symbols
    turns, bins, level = derotators(phases), len(tables.active_bins), links.fits[index].level
    by_symbol, times = scratch_grid(len(turns), 2), scratch_grid(len(turns), 1)
    by_bin, totals = (
        scratch_grid(1, padded(3 * bins)),
        scratch_array(padded(3 * bins), np.complex64),
    )
    for block in range(len(turns)):
        store(
            times, block, 0, real(load(_LANE_NUMBERS, 0, 0)) + (LANES * block - (symbols - 1) / 2)
        )
        store(by_symbol, block, 0, 0.0)
        store(by_symbol, block, 1, 0.0)
    for row, k in enumerate(tables.active_bins):
        errors = slope = inertia = splat(0.0)
        for block in range(len(turns)):
            in_payload, time = real(load(tables.signs, block, IN_PAYLOAD)), load(times, block, 0)
            expected = load(imaged, block, k) * in_payload * response[k]
            error = load(spectra, block, k) * load(turns, block, 0) - expected
            match, energy = error * conj(expected), power(expected)
            errors += power(error)
            slope = add_product(slope, match, real(time))
            inertia = add_product(inertia, energy, power(time))
            store(by_symbol, block, 0, load(by_symbol, block, 0) + match)
            store(by_symbol, block, 1, load(by_symbol, block, 1) + energy)
        store(by_bin, 0, 3 * row, errors)
        store(by_bin, 0, 3 * row + 1, slope)
        store(by_bin, 0, 3 * row + 2, inertia)
    row_totals(by_bin, 3 * bins, totals)

    slopes = common = all_inertia = 0.0
    for row, k in enumerate(tables.active_bins):
        slot = int(np.rint(tables.subcarriers[k] * DFT_SIZE / tables.dft.size)) % DFT_SIZE
        by_frequency = totals[3 * row].real / (level * (symbols - 1))
        reading.by_frequency[slot] = max(reading.by_frequency[slot], by_frequency)
        slopes += squared(totals[3 * row + 1]) / (totals[3 * row + 2].real + 1e-20)
        common += totals[3 * row + 1].real
        all_inertia += totals[3 * row + 2].real
    reading.slopes = slopes / (bins * level)
    reading.own_slopes = (slopes - common**2 / (all_inertia + 1e-20)) / (bins * level)

    # The response has the payload's mean level, and the channel has the training's.
    trained = 1e-30
    for tap in links.channels[index]:
        trained += squared(tap) / bins
    weighted = weights = 0.0
    for symbol in range(symbols):
        square = (symbol - (symbols - 1) / 2) ** 2
        weighted += square * pairs.noises[max(symbol + 1, FIRST_IN_PAYLOAD)]
        weights += square
    reading.slope_noise = weighted / (weights * level)
    for part in range(PARTS):
        first = part * symbols // PARTS
        count = max((part + 1) * symbols // PARTS - first, 1)
        noise = gain = phase = 0.0
        for symbol in range(first, first + count):
            noise += pairs.noises[max(symbol + 1, FIRST_IN_PAYLOAD)]
            gain += 1 + get(by_symbol, 0, symbol).real / (get(by_symbol, 1, symbol).real + 1e-20)
            phase += phases[symbol]
        reading.by_time[part], reading.phases[part] = noise / (count * level), phase / count
        reading.levels[part] = math.log(max(gain / count, 1e-3) ** 2 * level / trained)
        middle = first + (count - 1) / 2
        reading.times[part] = tables.times[0] + middle * tables.stride
    reading.training_time = tables.origin + tables.dft.size / 2
