"""Put the chosen residual CFO into a burst, and take an estimated one out again."""

import numpy as np

from testbed.arrays import Array
from testbed.kernels.dft import FORWARD, INVERSE, Dft, transform
from testbed.kernels.grid import derotators
from testbed.kernels.jit import kernel
from testbed.kernels.memory import load, store
from testbed.kernels.phase import phasor
from testbed.kernels.scratch import scratch_grid
from testbed.receiver.link.demodulate import RAD_PER_SPACING, Sync, demodulate, ramp_phasors
from testbed.receiver.link.fit import MARGIN, Links, burst_samples
from testbed.receiver.link.flaws import has_tx_image, tx_image_in, undo_in_samples
from testbed.waveform.tables import IN_PAYLOAD, Tables


@kernel
def dial_in(
    samples: Array,
    fronts: Array,
    tables: Tables,
    links: Links,
    epsilons: Array,
    result: Array,
    references: Array,
) -> None:
    """Fill `result` with what estimators get: the payload with ε in it and the flaws undone.

    `references` gets the true CPE: each symbol's phase, plus that of ε at its window's centre.
    """
    symbols, size, signs = tables.symbols, tables.dft.size, tables.signs
    ramp = np.empty(symbols)
    for index in range(len(fronts)):
        front, fit, flaws = fronts[index], links.fits[index], links.flaws[index]
        aligned, spectra, epsilon = links.spectra[index], result[index], epsilons[index]
        for symbol in range(symbols):
            time = tables.stride * symbol + tables.guard + (size - 1) / 2
            ramp[symbol] = -RAD_PER_SPACING * epsilon * time
            references[index, symbol] = links.phases[index, symbol] - ramp[symbol]
        if epsilon != 0:
            cleaned = undo_in_samples(burst_samples(samples, front.start, tables), front.dc, flaws)
            offsets = fit.cfo_rad_per_sample, fit.sampling_offset
            sync = Sync(MARGIN - fit.advance, front.dc, front.gain, *offsets)
            demodulate(cleaned, sync, tables, tables.times[:symbols], epsilon, spectra)
        else:
            for block in range(len(spectra)):
                for k in range(size):
                    store(
                        spectra, block, k, load(aligned, block, k) * load(signs, block, IN_PAYLOAD)
                    )
        if has_tx_image(flaws):
            channel = links.channels[index]
            image = tx_image_in(aligned, tables, channel, fit.training_noise, flaws)
            if epsilon != 0:
                _turn_within_windows(image, epsilon, tables.dft, image)
            turns = derotators(ramp)
            for block in range(len(spectra)):
                for k in range(size):
                    turned = load(image, block, k) * load(turns, block, 0)
                    store(spectra, block, k, load(spectra, block, k) - turned)


@kernel
def remove_ici(spectra: Array, epsilons: Array, tables: Tables, result: Array) -> None:
    """Undo Λ for several bursts. The CPE stays in."""
    for index in range(len(spectra)):
        _turn_within_windows(spectra[index], -epsilons[index], tables.dft, result[index])


@kernel
def _turn_within_windows(spectra: Array, epsilon: float, dft: Dft, result: Array) -> None:
    """A phase ramp of ε spacings about each window's centre."""
    size, step = dft.size, RAD_PER_SPACING * epsilon
    scratch, waves = scratch_grid(1, size), scratch_grid(1, size)
    ramp, centring = ramp_phasors(step, size), phasor(-step * (size - 1) / 2) * (1 / size)
    for block in range(len(spectra)):
        for k in range(size):
            store(scratch, 0, k, load(spectra, block, k) * centring)
        transform(dft, scratch, waves, 0, INVERSE)
        for n in range(size):
            store(waves, 0, n, load(waves, 0, n) * ramp[n])
        transform(dft, waves, result, block, FORWARD)
