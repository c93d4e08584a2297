"""Fit the link to each burst by itself: window, channel, offsets and flaws, until they agree.

Nothing is carried from one burst to the next, so a change of the link or of the station shows at
once, and any burst can go to any core.
"""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import empty_grid, empty_grids, scale_rows, zero_records
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, power, total
from testbed.kernels.memory import load_samples
from testbed.receiver.link.channel import Priors, Training, estimate_channel
from testbed.receiver.link.demodulate import Sync, demodulate
from testbed.receiver.link.explain import STACK_GRIDS, explain
from testbed.receiver.link.flaws import (
    FIRST_TONE,
    FLAWS,
    Flaws,
    has_flaws,
    has_rx_image,
    has_tx_image,
    spectrum_with_tx_image,
    undo_in_samples,
    with_tx_image,
)
from testbed.receiver.link.offsets import MIN_MATCH, align
from testbed.receiver.link.readings import CORRECTION_BITS, MAX_TONES, READING
from testbed.receiver.link.terms import Aligned
from testbed.receiver.link.window import USUAL_ADVANCE, place_window
from testbed.receiver.phase.reference import refit_channel, symbol_phases
from testbed.waveform.preamble import DFT_SIZE, FIRST_LTF_SYMBOL
from testbed.waveform.scheme import Scheme
from testbed.waveform.tables import Tables

MARGIN = 64
"""Samples on either side of a burst into which its windows may move."""
# A round for each tone, and a few to settle.
_MAX_ROUNDS = MAX_TONES + 5
_IMAGE, _LEAKAGE, _TONES = CORRECTION_BITS.values()
_LTF_ORIGIN = FIRST_LTF_SYMBOL + DFT_SIZE // 2

FIT = np.dtype(
    [
        ("match", "f8"),
        ("cfo_rad_per_sample", "f8"),
        ("sampling_offset", "f8"),
        ("advance", "i8"),
        ("training_noise", "f8"),
        ("bin_snr", "f8"),
        ("level", "f8"),  # the mean of |H|²
        ("idle_noise", "f8"),
        ("window_cfo_rad_per_sample", "f8"),  # as known when the window was placed
        ("is_flawed", "?"),  # whether any flaw is undone
    ],
    align=True,
)


class Choices(NamedTuple):
    advance: int
    """-1 to choose it."""
    corrections: int
    """The sum of the CORRECTION_BITS that are wanted."""
    finds_flaws: bool
    """If not, those that are given are undone."""


class Links(NamedTuple):
    """What is found for several bursts. Each field has a row for each."""

    fits: Array
    flaws: Array
    """Those that are undone."""
    readings: Array
    channels: Array
    responses: Array
    """The channels, fitted again to the payload."""
    phases: Array
    spectra: Array
    """Grids of the payload and the training, which still hold the transmitter's image."""


def empty_links(count: int, scheme: Scheme, flaws: Array | None = None) -> Links:
    size = scheme.numerology.dft_size
    return Links(
        fits=zero_records(count, FIT),
        flaws=zero_records(count, FLAWS) if flaws is None else flaws,
        readings=zero_records(count, READING),
        channels=np.empty((count, size), np.complex64),
        responses=np.zeros((count, size), np.complex64),
        phases=np.empty((count, scheme.symbols)),
        spectra=empty_grids(count, len(scheme.signs), size),
    )


@kernel
def burst_samples(samples: Array, start: int, tables: Tables) -> Array:
    """With the margins, and a multiple of 16 long."""
    count = tables.burst_samples + -tables.burst_samples % LANES
    return samples[start - MARGIN : start + count + MARGIN]


@kernel
def fit_links(
    samples: Array,
    cleared: Array,
    fronts: Array,
    tables: Tables,
    priors: Priors,
    sent: Array,
    choices: Choices,
    links: Links,
) -> None:
    """`sent` has the grid of X for each burst, or one for all: as much as is known of it.

    `cleared` is `samples` with strong tones roughly cancelled.
    """
    blocks, size = sent.shape[1], sent.shape[2]
    stack = empty_grid(blocks * STACK_GRIDS if choices.finds_flaws else 0, size)
    model = empty_grid(blocks, size)
    for index in range(len(fronts)):
        front, fit, flaws = fronts[index], links.fits[index], links.flaws[index]
        reading, channel = links.readings[index], links.channels[index]
        spectra, phases, known = links.spectra[index], links.phases[index], sent[index % len(sent)]
        raw, cfo = burst_samples(samples, front.start, tables), front.cfo_rad_per_sample
        is_searching, is_whole, rounds = choices.finds_flaws, True, 0
        while True:
            fit.is_flawed = has_flaws(flaws)
            cfo = cfo if fit.is_flawed else front.cfo_rad_per_sample
            cleaned = undo_in_samples(raw, front.dc, flaws)
            # A tone above the signal would lead the offsets astray before it is found.
            is_rough = is_searching and rounds == 0 and front.is_cleared
            if is_rough:
                cleaned = burst_samples(cleared, front.start, tables)
            sync = Sync(MARGIN, front.dc, front.gain, cfo, 0.0)
            advance, edge_noise = place_window(cleaned, sync, tables, choices.advance)
            fit.window_cfo_rad_per_sample = cfo
            sync = Sync(MARGIN - advance, front.dc, front.gain, cfo, 0.0)
            is_as_read = advance == USUAL_ADVANCE and not (fit.is_flawed or front.is_cleared)
            if is_as_read and tables.origin == _LTF_ORIGIN:
                training = Training(front.noise, front.level)
                for k in range(size):
                    channel[k] = front.channel[k]
            else:
                demodulate(cleaned, sync, tables, tables.times[tables.symbols :], 0.0, spectra)
                imaged = spectrum_with_tx_image(tables.training, flaws, tables)
                training = estimate_channel(spectra, 0, tables, priors, advance, imaged, channel)
            scale_rows(with_tx_image(known, flaws, tables), channel, model)
            sync, fit.match = align(cleaned, sync, tables, model, channel, training.noise, spectra)
            symbol_phases(spectra, model, tables.active_bins, phases)
            if is_whole:  # no flaw that was found has been left in
                reading.training_noise = training.noise / training.level
                reading.edge_noise = edge_noise / training.level
            # A wrong guess is not worth a search. But a strong tone spoils a right one's match too.
            if not is_searching or (fit.match < MIN_MATCH and not front.is_cleared):
                break

            if is_rough:
                demodulate(raw, sync, tables, tables.times, 0.0, spectra)
            burst, cfo = Aligned(sync, spectra, phases, training.level), sync.cfo_rad_per_sample
            step, rounds = explain(raw, burst, tables, known, stack, flaws, reading), rounds + 1
            if step.is_settled or rounds == _MAX_ROUNDS:
                is_searching, is_whole = False, not _drop_unwanted(flaws, choices.corrections)
                if is_whole and not (step.has_changed or is_rough):
                    break

        fit.cfo_rad_per_sample, fit.sampling_offset = sync.cfo_rad_per_sample, sync.sampling_offset
        fit.advance, fit.training_noise = advance, training.noise
        fit.level, fit.bin_snr = training.level, training.level / training.noise
        fit.idle_noise = _idle_power(cleaned) * DFT_SIZE * front.gain**2
        if choices.finds_flaws and tables.symbols > 1:
            refit = refit_channel(spectra, model, channel, phases, tables, links.responses[index])
            fit.level, fit.bin_snr = refit.level, refit.level / refit.noise
            reading.residual_left = 1 / fit.bin_snr
            reading.window_advance, reading.corrections = advance, choices.corrections
            reading.is_window_fixed = choices.advance >= 0
            reading.symbols = tables.symbols if rounds and fit.match >= MIN_MATCH else 0


@kernel
def _idle_power(samples: Array) -> float:
    """The variance of the margin's first 32 samples. The later ones hold a filter's ringing."""
    first, second = load_samples(samples, 0), load_samples(samples, LANES)
    mean = total(first + second) * (0.5 / LANES)
    return total(power(first - mean) + power(second - mean)).real / (2 * LANES - 1)


@kernel
def _drop_unwanted(flaws: Flaws, corrections: int) -> bool:
    """True if there were any."""
    dropped = False
    if not corrections & _IMAGE:
        dropped = has_tx_image(flaws) or has_rx_image(flaws)
        flaws.tx_image = flaws.rx_image = 0
        flaws.tx_shapes.fill(0)
        flaws.rx_shapes.fill(0)
    for line in range(flaws.lines):
        if not corrections & (_TONES if line >= FIRST_TONE else _LEAKAGE):
            dropped |= flaws.amplitudes[line] != 0
            flaws.amplitudes[line] = 0
    return dropped
