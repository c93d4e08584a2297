"""What a known payload reveals: each symbol's phase, the exact response, and the noise."""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import angles, block_count, derotators, padded, row_totals
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import add_product, conj, power, real, splat, total
from testbed.kernels.memory import load, store
from testbed.kernels.phase import squared, unwrap
from testbed.kernels.scratch import scratch_array, scratch_grid
from testbed.receiver.link.channel import MIN_NOISE
from testbed.waveform.tables import IN_PAYLOAD, Tables


class Refit(NamedTuple):
    level: float
    """The mean of |H|²."""
    noise: float
    """Per bin."""


@kernel
def symbol_phases(spectra: Array, model: Array, bins: Array, phases: Array) -> None:
    """arg Σ Y·conj(HX) of each symbol, unwrapped. A model of one block serves for all."""
    matches = scratch_grid(block_count(len(phases)), 1)
    for block in range(len(matches)):
        match, modelled = splat(0.0), min(block, len(model) - 1)
        for k in bins:
            match = add_product(match, load(spectra, block, k), conj(load(model, modelled, k)))
        store(matches, block, 0, match)
    for symbol, phase in enumerate(angles(matches, len(phases))):
        phases[symbol] = phase
    unwrap(phases)


@kernel
def refit_channel(
    spectra: Array, model: Array, channel: Array, phases: Array, tables: Tables, response: Array
) -> Refit:
    """Fit H again, to a payload of two symbols or more, into `response`.

    So the error of the training's estimate does not count as noise.
    """
    turns, signs = derotators(phases), tables.signs
    symbols, bins = len(phases), len(tables.active_bins)
    sums, totals = scratch_grid(1, padded(2 * bins)), scratch_array(padded(2 * bins), np.complex64)
    errors = splat(0.0)
    for row, k in enumerate(tables.active_bins):
        match = energies = splat(0.0)
        for block in range(len(turns)):
            expected = load(model, block, k) * real(load(signs, block, IN_PAYLOAD))
            error = load(spectra, block, k) * load(turns, block, 0) - expected
            match = add_product(match, error, conj(expected))
            energies += power(expected)
            errors += power(error)
        store(sums, 0, 2 * row, match)
        store(sums, 0, 2 * row + 1, energies)
    row_totals(sums, 2 * bins, totals)
    signal = explained = fit_noise = 0.0
    for row, k in enumerate(tables.active_bins):
        correlation, inverse_energy = totals[2 * row], 1 / (totals[2 * row + 1].real + MIN_NOISE)
        response[k] = channel[k] * (1 + correlation * inverse_energy)
        explained += squared(correlation) * inverse_energy
        signal += squared(response[k])
        fit_noise += squared(channel[k]) * inverse_energy
    noise = max((total(errors).real - explained) / ((symbols - 1) * (bins - 0.5)), MIN_NOISE)
    return Refit(max(signal - noise * fit_noise, MIN_NOISE) / bins, noise)


@kernel
def all_symbol_phases(spectra: Array, models: Array, tables: Tables) -> Array:
    """`symbol_phases` of several bursts."""
    phases = np.empty((len(spectra), tables.symbols))
    for burst in range(len(spectra)):
        symbol_phases(spectra[burst], models[burst], tables.active_bins, phases[burst])
    return phases
