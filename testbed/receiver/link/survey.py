"""Readings that nothing is corrected by: levels, clipping, distortion, response, phase noise."""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.dft import FORWARD, INVERSE, transform
from testbed.kernels.grid import derotators, empty_grid, padded, scale_rows
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, largest_real, parts_abs, parts_max, power, splat, total
from testbed.kernels.memory import load, load_samples, store
from testbed.kernels.phase import phasor, squared
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.receiver.link.fit import Links
from testbed.receiver.link.readings import DISTORTION_TERMS, PHASE_LAGS, Reading
from testbed.receiver.link.regression import inner_products, inverse_energies, project_out
from testbed.waveform.preamble import DFT_SIZE
from testbed.waveform.tables import Tables

# Clipping and distortion do not change from burst to burst, so most bursts are spared the cost.
_SURVEY_EVERY = 4
# Clipping piles values up at the largest, where otherwise they thin out towards it.
_AT_PEAK, _NEAR_PEAK, _LEAST_PILE = 0.9995, 0.94, 4
# Among so many samples of up to 10 bits, two neighbours nearly always differ by one unit.
_ROUNDED_SAMPLES = 256


@kernel
def burst_levels_db(samples: Array, fronts: Array, count: int) -> Array:
    """For each burst the mean power and the PAPR, without DC."""
    levels, count = np.empty((len(fronts), 2)), count - count % LANES
    for index in range(len(fronts)):
        start, dc = fronts[index].start, fronts[index].dc
        energy = peak = splat(0.0)
        for n in range(start, start + count, LANES):
            level = power(load_samples(samples, n) - dc)
            energy += level
            peak = parts_max(peak, level)
        mean = total(energy).real / count + 1e-38
        levels[index, 0] = 10 * math.log10(mean)
        levels[index, 1] = 10 * math.log10((largest_real(peak) + 1e-38) / mean)
    return levels


@kernel
def survey_links(
    samples: Array, fronts: Array, tables: Tables, sent: Array, links: Links, numbers: Array
) -> None:
    """Fill in the rest of each reading. `numbers` are those of the frames."""
    for index in range(len(fronts)):
        reading, response, phases = (
            links.readings[index],
            links.responses[index],
            links.phases[index],
        )
        if reading.symbols == 0:
            continue
        level = 0.0
        for tap in response:
            level += squared(tap) / len(tables.active_bins)
        scale = 1 / math.sqrt(level + 1e-30)
        if tables.stride != tables.dft.size:
            twiddles = tables.dft.twiddles
            for k in range(DFT_SIZE):
                turn = twiddles[k * reading.window_advance & DFT_SIZE - 1].conjugate()
                reading.response[k] = response[k] * turn * scale
            _phase_steps(phases, reading.phase_steps)
        if numbers[index] % _SURVEY_EVERY == 0:
            start = fronts[index].start
            reading.surveyed_samples = tables.burst_samples
            burst = samples[start : start + tables.burst_samples]
            reading.clipped_samples = count_clipped(burst)
            reading.rounding = (_least_step(burst) * fronts[index].gain * scale) ** 2 * DFT_SIZE / 6
            _distortion(links.spectra[index], sent[index], response, phases, tables, reading)


@kernel
def _phase_steps(phases: Array, steps: Array) -> None:
    sums = scratch_array(PHASE_LAGS, np.float64)
    sums.fill(0)
    for first in range(len(phases)):
        later = phases[first + 1 : first + 1 + PHASE_LAGS]
        for lag in range(len(later)):
            sums[lag] += (later[lag] - phases[first]) ** 2
    for lag in range(PHASE_LAGS):
        steps[lag] = sums[lag] / max(len(phases) - lag - 1, 1)


@kernel
def _least_step(samples: Array) -> float:
    """The least difference between the I of two neighbours, which for integers is their unit."""
    least = np.float32(np.inf)
    for n in range(max(len(samples) - _ROUNDED_SAMPLES, 1), len(samples)):
        step = abs(samples[n].real - samples[n - 1].real)
        least = step if 0 < step < least else least
    return float(least) if least < np.inf else 0.0


@kernel
def count_clipped(samples: Array) -> int:
    """I and Q values at a limit, which is found from the values themselves."""
    peaks = splat(0.0)
    for n in range(0, len(samples) - LANES + 1, LANES):
        peaks = parts_max(peaks, parts_abs(load_samples(samples, n)))
    peak = max(largest_real(peaks), largest_real(peaks * -1j))
    at_limit, near_limit, at, near = (
        np.float32(_AT_PEAK * peak),
        np.float32(_NEAR_PEAK * peak),
        0,
        0,
    )
    for n in range(len(samples)):
        across, up = abs(samples[n].real), abs(samples[n].imag)
        at += int(across >= at_limit) + int(up >= at_limit)
        near += int(across >= near_limit) + int(up >= near_limit)
    return at if at >= _LEAST_PILE and 3 * at > near else 0


@kernel
def _distortion(
    spectra: Array, sent: Array, response: Array, phases: Array, tables: Tables, reading: Reading
) -> None:
    """Inner products of the first 16 symbols' residual with what an amplifier makes of them.

    That is x·L(|x|²) for three Laguerre polynomials L, on the samples and between them.
    """
    size, dft = len(response), tables.dft
    stack, turned = empty_grid(DISTORTION_TERMS + 1, size), scratch_grid(1, size)
    scratch, wave = scratch_grid(1, size), scratch_grid(1, size)
    turn = load(derotators(phases[:LANES]), 0, 0)
    delays, undelays = scratch_array(size, np.complex64), scratch_array(size, np.complex64)
    for k in range(size):
        is_active = 1.0 if tables.training[k] != 0 else 0.0
        store(stack, 0, k, load(spectra, 0, k) * turn * is_active)
        store(turned, 0, k, load(sent, 0, k) * power(turn))
    for half in range(2):
        for k in range(size):
            delay = phasor(np.pi * half * tables.subcarriers[k] / size)
            delays[k] = delay * (1 / math.sqrt(len(tables.active_bins)))
            undelays[k] = delay.conjugate() * response[k] * (1 / math.sqrt(size))
        scale_rows(turned, delays, scratch)
        transform(dft, scratch, wave, 0, INVERSE)
        for order in range(3):
            for n in range(size):
                value = load(wave, 0, n)
                level = power(value)
                if order == 0:
                    gain = 2.0 - level
                elif order == 1:
                    gain = 3.0 - level * (3.0 - level * 0.5)
                else:
                    gain = 4.0 - level * (6.0 - level * (2.0 - level * (1 / 6)))
                store(scratch, 0, n, value * gain)
            term = 1 + 3 * half + order
            transform(dft, scratch, stack, term, FORWARD)
            scale_rows(stack[term:], undelays, stack[term : term + 1])

    inverse, taps = scratch_array(size, np.float32), scratch_array(padded(size), np.complex64)
    inverse_energies(turned, inverse)
    for term in range(len(stack)):
        project_out(stack[term:], turned, inverse, stack[term:], taps)
    gram = np.empty((len(stack), len(stack)), np.complex128)
    inner_products(stack, 1, 0, len(stack), gram)
    signal = 0.0
    for k in tables.active_bins:
        signal += squared(response[k]) / inverse[k] if inverse[k] else 0.0
    # The projection takes one symbol's worth of every term.
    symbols = min(len(phases), LANES)
    reading.distortion_signal = signal * (symbols - 1) / symbols
    for i in range(len(stack)):
        for j in range(len(stack)):
            reading.distortion_gram[i, j] = gram[i, j]
