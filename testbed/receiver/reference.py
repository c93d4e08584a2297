"""What a known payload reveals: the exact offsets, each symbol's phase, and the noise."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import DFT_SIZE, angles, derotators, empty_grid, get, put
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, conj, power, splat, total
from testbed.kernels.memory import load, store
from testbed.kernels.phase import angle, phasor, squared, wrap
from testbed.receiver.channel_estimate import MIN_NOISE
from testbed.receiver.demodulate import ORIGIN, tilt
from testbed.waveform.preamble import ACTIVE_BINS, SUBCARRIERS

MAX_SAMPLING_OFFSET = 200e-6
# Crystals are this far apart at most, typically. It keeps a short or noisy burst from doing harm.
_SAMPLING_OFFSET_PRIOR = 50e-6
# A full match is at least this far above what unrelated data would give.
_CHANCE_MARGIN = 5.0
_RAD_PER_BIN_AND_SAMPLE = 2 * np.pi / DFT_SIZE


@kernel
def fit_offsets(
    spectra: Array,
    model: Array,
    channel: Array,
    noise: float,
    window: int,
    stride: int,
    symbols: int,
) -> tuple[float, float, float]:
    """The carrier offset left in `spectra` (rad per sample), the sampling offset, and the match.

    Both offsets are slopes over time, of the symbols' phase and of their delay. The LTF is one
    more point, at time 0. `model` is the grid of H·X, and may hold the pilots alone. The match is
    near 1 if that X was sent, and near 0 if not.
    """
    scratch, sums = empty_grid(1, DFT_SIZE), empty_grid(1, 6)
    phases, tilts, centres = np.empty(symbols), np.empty(symbols), np.empty(symbols)
    ltf_energy = 0.0
    for k in ACTIVE_BINS:
        ltf_energy += 2 * squared(channel[k])
    # Sums for two lines through weighted points; a point's weight is its signal energy.
    weight, moment, inertia = ltf_energy, 0.0, 0.0
    spread_sum = delay_sum = delay_moment = found = expected = by_chance = sampling_offset = 0.0

    for block in range(len(spectra)):
        # Take out the delay predicted so far, so that what remains is a small angle.
        first, predicted = LANES * block, sampling_offset
        for lane in range(LANES):
            time = window - ORIGIN + (first + lane) * stride
            put(sums, 0, lane, phasor(-_RAD_PER_BIN_AND_SAMPLE * predicted * time))
        tilt(spectra, block, splat(1.0), load(sums, 0, 0), scratch)
        _moments(scratch, model, block, sums)

        for symbol in range(first, min(first + LANES, symbols)):
            lane, time = symbol - first, window - ORIGIN + symbol * stride
            match, energy = get(sums, 0, lane), get(sums, 2, lane).real + MIN_NOISE
            centre = get(sums, 3, lane).real / energy
            spread = get(sums, 4, lane).real - centre * centre * energy + MIN_NOISE
            slope = ((get(sums, 1, lane) - centre * match) * match.conjugate()).imag
            slope /= (np.sqrt(squared(match)) + MIN_NOISE) * spread
            phases[symbol], centres[symbol], tilts[symbol] = angle(match), centre, predicted
            delay = predicted * time + slope / _RAD_PER_BIN_AND_SAMPLE
            weight += energy
            moment += energy * time
            inertia += energy * time * time
            spread_sum += spread
            delay_sum += energy * delay
            delay_moment += energy * time * delay
            found += squared(match)
            expected += energy * energy
            by_chance += get(sums, 5, lane).real + MIN_NOISE
        delay_noise = noise / 2 * (weight - ltf_energy) / spread_sum / _RAD_PER_BIN_AND_SAMPLE**2
        sampling_offset = (delay_moment - moment * delay_sum / weight) / (
            inertia - moment * moment / weight + delay_noise / _SAMPLING_OFFSET_PRIOR**2
        )
        sampling_offset = max(-MAX_SAMPLING_OFFSET, min(sampling_offset, MAX_SAMPLING_OFFSET))

    for symbol in range(symbols):
        # The phase was found at the centre of the energy; move it to subcarrier 0.
        delay = (sampling_offset - tilts[symbol]) * (window - ORIGIN + symbol * stride)
        phases[symbol] -= centres[symbol] * _RAD_PER_BIN_AND_SAMPLE * delay
    ltf_weight = ltf_energy * symbols / (weight - ltf_energy)
    offset = _phase_slope(phases, window - ORIGIN, stride, ltf_weight)
    return offset, sampling_offset, found / max(expected, _CHANCE_MARGIN * by_chance)


@kernel
def _moments(received: Array, model: Array, block: int, sums: Array) -> None:
    """Σz, Σk·z, Σe, Σk·e, Σk²·e and Σ|z|² into six rows, for z = Y·conj(HX) and e = |HX|²."""
    match = match_moment = energy = moment = inertia = scatter = splat(0.0)
    for k in ACTIVE_BINS:
        expected, subcarrier = load(model, block, k), np.float32(SUBCARRIERS[k])
        product, level = load(received, 0, k) * conj(expected), power(expected)
        match += product
        match_moment += product * subcarrier
        energy += level
        moment += level * subcarrier
        inertia += level * (subcarrier * subcarrier)
        scatter += power(product)
    store(sums, 0, 0, match)
    store(sums, 0, 1, match_moment)
    store(sums, 0, 2, energy)
    store(sums, 0, 3, moment)
    store(sums, 0, 4, inertia)
    store(sums, 0, 5, scatter)


@kernel
def _phase_slope(phases: Array, first_time: int, stride: int, ltf_weight: float) -> float:
    """Least squares through wrapped phases and the two LTF symbols, which are at phase 0."""
    count = len(phases)
    mean_time = first_time + stride * (count - 1) / 2
    inertia = stride**2 * count * (count**2 - 1) / 12 + ltf_weight * (DFT_SIZE / 2) ** 2
    unwrap(phases)
    mean_phase = moment = 0.0
    for symbol in range(count):
        mean_phase += phases[symbol] / count
        moment += (symbol - (count - 1) / 2) * stride * phases[symbol]
    # The payload's own slope tells how many whole turns lie between it and the LTF.
    across = mean_time * moment / inertia
    mean_phase = across + wrap(mean_phase - across)
    leverage = count * ltf_weight / (count + ltf_weight) * mean_time
    return (moment + leverage * mean_phase) / (inertia + leverage * mean_time)


@kernel
def unwrap(phases: Array) -> None:
    turns, previous = 0.0, phases[0]
    for n in range(1, len(phases)):
        turns += np.rint((previous - phases[n]) * (0.5 / np.pi))
        previous = phases[n]
        phases[n] += 2 * np.pi * turns


@kernel
def correct_offsets(
    spectra: Array, offset: float, sampling_offset: float, window: int, stride: int, symbols: int
) -> None:
    """Take out, in place, the phases and delays that `fit_offsets` found."""
    phases, delays = np.empty(symbols), np.empty(symbols)
    for symbol in range(symbols):
        time = window - ORIGIN + symbol * stride
        phases[symbol] = offset * time
        delays[symbol] = _RAD_PER_BIN_AND_SAMPLE * sampling_offset * time
    turns, steps = derotators(phases), derotators(delays)
    for block in range(len(spectra)):
        tilt(spectra, block, load(turns, block, 0), load(steps, block, 0), spectra[block:])


@kernel
def reference_phases(spectra: Array, model: Array, symbols: int) -> Array:
    """arg Σ Y·conj(HX) of each symbol, unwrapped."""
    matches = empty_grid(len(spectra), 1)
    for block in range(len(spectra)):
        match = splat(0.0)
        for k in ACTIVE_BINS:
            match += load(spectra, block, k) * conj(load(model, block, k))
        store(matches, block, 0, match)
    phases = angles(matches, symbols)
    unwrap(phases)
    return phases


@kernel
def bin_snr(spectra: Array, model: Array, channel: Array, phases: Array) -> float:
    """Mean |H|² over the noise per bin, from two symbols or more.

    H is fitted again to the payload, so the error of the LTF's estimate does not count as noise.
    """
    turns = derotators(phases)
    symbols, bins = len(phases), len(ACTIVE_BINS)
    errors = splat(0.0)
    signal = explained = fit_noise = 0.0
    for k in ACTIVE_BINS:
        match = energies = splat(0.0)
        for block in range(len(spectra)):
            expected = load(model, block, k)
            error = load(spectra, block, k) * load(turns, block, 0) - expected
            match += error * conj(expected)
            energies += power(expected)
            errors += power(error)
        inverse_energy = 1 / (total(energies).real + MIN_NOISE)
        correlation = total(match)
        explained += squared(correlation) * inverse_energy
        signal += squared(channel[k]) * squared(1 + correlation * inverse_energy)
        fit_noise += squared(channel[k]) * inverse_energy
    noise = max((total(errors).real - explained) / ((symbols - 1) * (bins - 0.5)), MIN_NOISE)
    return max(signal - noise * fit_noise, MIN_NOISE) / bins / noise
