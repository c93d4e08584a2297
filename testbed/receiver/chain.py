"""The stages of a burst's payload, joined into few kernels, as each call from Python has a cost."""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import DFT_SIZE
from testbed.kernels.jit import kernel
from testbed.kernels.phase import wrap
from testbed.receiver.decode import decode
from testbed.receiver.demap import compare
from testbed.receiver.demodulate import WINDOW_CENTRE, Sync, burst_levels_db, demodulate
from testbed.receiver.equalize import equalize
from testbed.receiver.pilots import compensate, ici_power, track_pilots
from testbed.receiver.reference import bin_snr, correct_offsets, fit_offsets, reference_phases
from testbed.waveform.coding import scramble
from testbed.waveform.payload import SERVICE_BYTES, checksum
from testbed.waveform.preamble import GUARD
from testbed.waveform.scheme import Tables, map_bytes, modulate

_SET_BITS = np.bitwise_count(np.arange(256))
# ICI that is this small a share of the noise has no effect on the reference.
_NEGLIGIBLE_ICI = 0.01


@kernel
def refine(
    samples: Array, link: tuple, tables: tuple, model: Array, channel: Array, noise: float
) -> tuple[tuple, float, Array]:
    """The Sync with both offsets fitted over the burst to `model`, the match, and the spectra."""
    sync, scheme = Sync(*link), Tables(*tables)
    timing = scheme.window, scheme.stride, scheme.symbols
    spectra = demodulate(samples, link, *timing, 0.0)
    remaining, drift, match = fit_offsets(spectra, model, channel, noise, *timing)
    refined = sync.start, sync.dc, sync.gain, sync.cfo_rad_per_sample + remaining, drift

    has_ici = ici_power(remaining * DFT_SIZE / (2 * np.pi)) > _NEGLIGIBLE_ICI * noise
    if has_ici or abs(drift) * (scheme.window + scheme.symbols * scheme.stride) > 0.5:
        spectra = demodulate(samples, refined, *timing, 0.0)
    else:  # usually: the windows stay where they are, and turning the bins is enough
        correct_offsets(spectra, remaining, drift, *timing)
    return refined, match, spectra


@kernel
def take_reference(
    samples: Array,
    link: tuple,
    tables: tuple,
    channel: Array,
    noise: float,
    model: Array,
    epsilon: float,
    is_natural: bool,
) -> tuple[tuple, float, float, float, Array, Array]:
    """The refined Sync, the match, the SNR per bin, ε, the true CPE, and the spectra with ε in."""
    scheme = Tables(*tables)
    link, match, spectra = refine(samples, link, tables, model, channel, noise)
    phases = reference_phases(spectra, model, scheme.symbols)
    snr = bin_snr(spectra, model, channel, phases) if scheme.symbols > 1 else 0.0

    if is_natural:
        epsilon = Sync(*link).cfo_rad_per_sample * DFT_SIZE / (2 * np.pi)
    if epsilon != 0:
        spectra = demodulate(samples, link, scheme.window, scheme.stride, scheme.symbols, epsilon)
    for symbol in range(scheme.symbols):
        time = scheme.stride * symbol + GUARD + WINDOW_CENTRE
        phases[symbol] += 2 * np.pi * epsilon * time / DFT_SIZE
    return link, match, snr, epsilon, phases, spectra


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
) -> tuple[tuple[float, int, int], tuple[int, bool]]:
    """The last two fields of Findings.

    What was sent serves only to count errors, apart from its length and its scrambler seed.
    """
    scheme = Tables(*tables)
    points, variances = equalize(spectra, tables, channel, noise, phases)
    data = scramble(decode(points, variances, tables, len(sent_data)), seed, len(sent_data))
    bits_per_point = scheme.positions.shape[1]
    squared_error, bit_errors = compare(points, sent_points, bits_per_point, scheme.signs)
    payload_errors = 0
    for n in range(SERVICE_BYTES, len(data)):
        payload_errors += _SET_BITS[np.uint8(data[n] ^ sent_data[n])]
    return (squared_error, bit_errors, payload_errors), checksum(data)


@kernel
def measure_payload(
    samples: Array,
    preamble: tuple,
    tables: tuple,
    packet: tuple,
    epsilon: float,
    is_natural: bool,
    cpe: Array,
) -> tuple:
    """The default chain for a burst that carries `packet`. Returns the fields of Findings.

    The true, the `pilot` and the `compensated` phases go into the three rows of `cpe`.
    """
    (start, link, channel, noise, level), (data, seed) = preamble, packet
    points = map_bytes(tables, data, seed, 8 * len(data))
    model = modulate(tables, points, channel)
    link, match, snr, epsilon, truth, spectra = take_reference(
        samples, link, tables, channel, noise, model, epsilon, is_natural
    )
    # From here on, nothing that was sent reaches an estimate.
    pilot, slope, intercept, from_first, from_steps = track_pilots(spectra, tables, channel)
    compensated = compensate(pilot, slope, intercept, from_steps)
    with_ici = noise + ici_power(from_steps)
    counts, crc = detect_data(spectra, tables, channel, with_ici, compensated, points, data, seed)

    for n in range(len(truth)):
        cpe[0, n], cpe[1, n], cpe[2, n] = truth[n], pilot[n], compensated[n]
    sync, scheme = Sync(*link), Tables(*tables)
    sample_count = scheme.window + (scheme.symbols - 1) * scheme.stride + DFT_SIZE
    power_dbfs, papr_db = burst_levels_db(samples, start, sample_count, sync.dc)
    return (
        match,
        (sync.cfo_rad_per_sample, snr or level / noise, power_dbfs, papr_db),
        sync.sampling_offset,
        (epsilon, from_first, from_steps, slope, intercept),
        phase_errors(pilot, truth),
        phase_errors(compensated, truth),
        counts,
        crc,
    )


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
