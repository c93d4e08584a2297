"""What a known payload reveals: the exact offsets, each symbol's phase, and the noise."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import (
    DFT_SIZE,
    angle,
    empty_grid,
    get,
    phasor,
    put,
    squared,
    wrap,
    zero_grid,
)
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, conj, load, power, splat, store, total
from testbed.receiver.channel_estimate import MIN_NOISE
from testbed.receiver.demodulate import ORIGIN, tilt
from testbed.waveform.preamble import ACTIVE_BINS, SUBCARRIERS

MAX_SAMPLING_OFFSET = 200e-6
# Crystals are this far apart at most, typically. It keeps a short or noisy burst from doing harm.
_SAMPLING_OFFSET_PRIOR = 50e-6
_RAD_PER_BIN_AND_SAMPLE = 2 * np.pi / DFT_SIZE


@kernel
def fit_offsets(
    spectra: Array,
    sent: Array,
    channel: Array,
    noise: float,
    window: int,
    stride: int,
    symbols: int,
) -> tuple[float, float, float]:
    """The carrier offset left in `spectra` (rad per sample), the sampling offset, and the match.

    Both offsets are slopes over time, of the symbols' phase and of their delay. The LTF is one
    more point, at time 0. `sent` may hold the pilots alone. The match is near 1 if `sent` was sent,
    and near 0 if not.
    """
    scratch, sums = empty_grid(1, DFT_SIZE), empty_grid(1, 5)
    phases, tilts, centres = np.empty(symbols), np.empty(symbols), np.empty(symbols)
    ltf_energy = 0.0
    for k in ACTIVE_BINS:
        ltf_energy += 2 * squared(channel[k])
    # Sums for two lines through weighted points; a point's weight is its signal energy.
    weight, moment, inertia = ltf_energy, 0.0, 0.0
    spread_sum = delay_sum = delay_moment = found = expected = sampling_offset = 0.0

    for block in range(len(spectra)):
        # Take out the delay predicted so far, so that what remains is a small angle.
        first, predicted = LANES * block, sampling_offset
        for lane in range(LANES):
            time = window - ORIGIN + (first + lane) * stride
            put(sums, 0, lane, phasor(-_RAD_PER_BIN_AND_SAMPLE * predicted * time))
        tilt(spectra, block, load(sums, 0, 0), scratch, 0)
        _moments(scratch, sent, block, channel, sums)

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
    return (
        _phase_slope(phases, window - ORIGIN, stride, ltf_weight),
        sampling_offset,
        found / expected,
    )


@kernel
def _moments(received: Array, sent: Array, block: int, channel: Array, sums: Array) -> None:
    """Σz and Σk·z of z = Y·conj(HX), and Σe, Σk·e and Σk²·e of e = |HX|², into five rows."""
    match = match_moment = energy = moment = inertia = splat(0.0)
    for k in ACTIVE_BINS:
        model, subcarrier = load(sent, block, k) * channel[k], np.float32(SUBCARRIERS[k])
        product, level = load(received, 0, k) * conj(model), power(model)
        match += product
        match_moment += product * subcarrier
        energy += level
        moment += level * subcarrier
        inertia += level * (subcarrier * subcarrier)
    store(sums, 0, 0, match)
    store(sums, 0, 1, match_moment)
    store(sums, 0, 2, energy)
    store(sums, 0, 3, moment)
    store(sums, 0, 4, inertia)


@kernel
def _phase_slope(phases: Array, first_time: int, stride: int, ltf_weight: float) -> float:
    """Least squares through wrapped phases and the two LTF symbols, which are at phase 0."""
    weight, moment, inertia = ltf_weight, 0.0, ltf_weight * (DFT_SIZE / 2) ** 2
    phase_sum = phase_moment = slope = phase = 0.0
    for symbol in range(len(phases)):
        time = first_time + symbol * stride
        phase += wrap(phases[symbol] - phase)
        weight += 1
        moment += time
        inertia += time * time
        phase_sum += phase
        phase_moment += time * phase
    slope = (phase_moment - moment * phase_sum / weight) / (inertia - moment * moment / weight)
    return slope


@kernel
def reference_phases(spectra: Array, sent: Array, channel: Array, symbols: int) -> Array:
    """arg Σ Y·conj(HX) of each symbol, unwrapped."""
    phases = np.empty(symbols)
    matches = empty_grid(len(spectra), 1)
    for block in range(len(spectra)):
        match = splat(0.0)
        for k in ACTIVE_BINS:
            match += load(spectra, block, k) * conj(load(sent, block, k) * channel[k])
        store(matches, block, 0, match)
    phase = 0.0
    for symbol in range(symbols):
        phase += wrap(angle(get(matches, 0, symbol)) - phase)
        phases[symbol] = phase
    return phases


@kernel
def derotators(phases: Array) -> Array:
    """A grid of one row: exp(-jφ) for each symbol."""
    turns = zero_grid((len(phases) + LANES - 1) // LANES, 1)
    for symbol in range(len(phases)):
        put(turns, 0, symbol, phasor(-phases[symbol]))
    return turns


@kernel
def bin_snr(spectra: Array, sent: Array, channel: Array, phases: Array) -> float:
    """Mean |H|² over the noise per bin, from two symbols or more.

    H is fitted again to the payload, so the error of the LTF's estimate does not count as noise.
    """
    turns = derotators(phases)
    symbols, bins = len(phases), len(ACTIVE_BINS)
    signal = noise = fit_noise = 0.0
    for k in ACTIVE_BINS:
        match = energies = splat(0.0)
        for block in range(len(spectra)):
            model = load(sent, block, k)
            error = load(spectra, block, k) * load(turns, block, 0) - model * channel[k]
            match += error * conj(model)
            energies += power(error) + power(model) * 1j  # two sums for the price of one
        both = total(energies)
        sent_energy = both.imag + MIN_NOISE
        correction = total(match) * (1 / sent_energy)
        noise += both.real - squared(correction) * sent_energy
        signal += squared(channel[k] + correction)
        fit_noise += 1 / sent_energy
    noise = max(noise / ((symbols - 1) * (bins - 0.5)), MIN_NOISE)
    return max(signal - noise * fit_noise, MIN_NOISE) / bins / noise
