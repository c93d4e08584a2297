"""The stages of a burst's payload, joined into few kernels, as each call from Python has a cost."""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import DFT_SIZE
from testbed.kernels.jit import kernel
from testbed.kernels.phase import wrap
from testbed.receiver.decode import decode
from testbed.receiver.demap import compare
from testbed.receiver.demodulate import WINDOW_CENTRE, Sync, demodulate
from testbed.receiver.equalize import equalize
from testbed.receiver.reference import bin_snr, fit_offsets, reference_phases
from testbed.waveform.coding import scramble
from testbed.waveform.payload import SERVICE_BYTES
from testbed.waveform.preamble import GUARD
from testbed.waveform.scheme import Tables, map_bytes, modulate


@kernel
def refine(
    samples: Array, link: tuple, tables: tuple, model: Array, channel: Array, noise: float
) -> tuple[tuple, float]:
    """The Sync with both offsets fitted over the burst to `model`, and how well that matches."""
    sync, scheme = Sync(*link), Tables(*tables)
    timing = scheme.window, scheme.stride, scheme.symbols
    spectra = demodulate(samples, link, *timing, 0.0)
    remaining, sampling_offset, match = fit_offsets(spectra, model, channel, noise, *timing)
    offset = sync.cfo_rad_per_sample + remaining
    return (sync.start, sync.dc, sync.gain, offset, sampling_offset), match


@kernel
def take_reference(
    samples: Array,
    link: tuple,
    tables: tuple,
    channel: Array,
    noise: float,
    data: Array,
    seed: int,
    epsilon: float,
    is_natural: bool,
) -> tuple:
    """All that needs the payload known, up to the signal that the estimators get (see `Fit`)."""
    scheme = Tables(*tables)
    timing = scheme.window, scheme.stride, scheme.symbols
    points = map_bytes(tables, data, seed, 8 * len(data))
    model = modulate(tables, points, channel)
    link, match = refine(samples, link, tables, model, channel, noise)

    spectra = demodulate(samples, link, *timing, 0.0)
    phases = reference_phases(spectra, model, scheme.symbols)
    snr = bin_snr(spectra, model, channel, phases) if scheme.symbols > 1 else 0.0

    if is_natural:
        epsilon = Sync(*link).cfo_rad_per_sample * DFT_SIZE / (2 * np.pi)
    if epsilon != 0:
        spectra = demodulate(samples, link, *timing, epsilon)
    for symbol in range(scheme.symbols):
        time = scheme.stride * symbol + GUARD + WINDOW_CENTRE
        phases[symbol] += 2 * np.pi * epsilon * time / DFT_SIZE
    return link, match, snr, epsilon, points, phases, spectra


@kernel
def detect_data(
    spectra: Array,
    tables: tuple,
    channel: Array,
    noise: float,
    phases: Array,
    sent_points: Array,
    sent_data: Array,
    seed: int,
) -> tuple[Array, float, int, int]:
    """The decoded bytes, the summed squared error, and the bit errors before and after decoding.

    What was sent serves only to count errors, apart from its length and its scrambler seed.
    """
    scheme = Tables(*tables)
    points, variances = equalize(spectra, tables, channel, noise, phases)
    data = scramble(decode(points, variances, tables, len(sent_data)), seed, len(sent_data))
    squared_error, bit_errors = compare(
        points, sent_points, scheme.positions.shape[1], scheme.signs
    )
    payload_errors = 0
    for n in range(SERVICE_BYTES, len(data)):
        different = np.int64(data[n] ^ sent_data[n])
        while different:
            different &= different - 1
            payload_errors += 1
    return data, squared_error, bit_errors, payload_errors


@kernel
def phase_errors(estimates: Array, truth: Array) -> tuple[float, float, float]:
    """Mean absolute, root mean square and mean of the wrapped differences."""
    absolute = square = signed = 0.0
    for n in range(len(truth)):
        error = wrap(estimates[n] - truth[n])
        absolute += abs(error)
        square += error * error
        signed += error
    return absolute / len(truth), math.sqrt(square / len(truth)), signed / len(truth)
