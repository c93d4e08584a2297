"""Each fast kernel against its plain equation."""

import numpy as np
import pytest

from testbed.kernels.grid import empty_grids, from_grid, to_grid
from testbed.receiver.data.decode import viterbi
from testbed.receiver.data.demap import compare, decide
from testbed.receiver.data.detection import Detection, decode_detection
from testbed.receiver.link.channel import channel_priors, denoise, prior_covariances
from testbed.receiver.link.demodulate import Sync, demodulate, demodulate_conjugate, demodulate_line
from testbed.receiver.link.offsets import Offsets, correct_offsets, fit_offsets
from testbed.receiver.link.regression import inner_products, inverse_energies, project_out
from testbed.receiver.link.survey import burst_levels_db
from testbed.receiver.observation import Observation
from testbed.receiver.phase.estimators import phase_errors, redundancy
from testbed.receiver.phase.reference import all_symbol_phases, refit_channel
from testbed.receiver.sync.acquire import estimate_dc, lag_correlation
from testbed.receiver.sync.detect import window_correlations
from testbed.receiver.sync.front import FRONT
from testbed.waveform import PAPER, FrameFormat
from testbed.waveform.generators import GENERATORS
from testbed.waveform.ici import ici_matrix
from testbed.waveform.rates import RATES
from testbed.waveform.scheme import cp_scheme, uw_scheme
from tests import plain_wifi
from tests.simulation import complex_noise

ACTIVE, K = PAPER.active_bins, PAPER.subcarriers
CHANNEL = np.zeros(64, np.complex64)
CHANNEL[ACTIVE] = np.fft.fft(complex_noise(8, 3) * np.exp(-np.arange(8) / 4) / 1.5, 64)[ACTIVE]
SPECTRA = complex_noise(21 * 64, 4).reshape(21, 64)


def scheme_for(generator):
    """UW-OFDM with this generator, or CP-OFDM without one."""
    if generator:
        return uw_scheme(FrameFormat(symbols=21, generator=generator))
    return cp_scheme(RATES[2], 21)


def test_detection_metric():
    samples = complex_noise(2000) + 2 + np.exp(0.3j * np.arange(2000)).astype(np.complex64)
    expected = []
    for first in range(5, 5 + 16 * 70, 16):
        early, late = (x - x.mean() for x in (samples[first + lag :][:128] for lag in (0, 16)))
        expected.append(2 * abs(np.vdot(early, late)) / np.sum(abs(early) ** 2 + abs(late) ** 2))
    np.testing.assert_allclose(window_correlations(samples, 5, 70), expected, atol=1e-5)


def test_lag_correlation_and_burst_levels():
    samples = complex_noise(400) + 3
    early, late = (x - x.mean() for x in (samples[7:87], samples[71:151]))
    power = np.mean(abs(early) ** 2 + abs(late) ** 2) / 2
    expected = (np.vdot(early, late) / 80 / power, power)
    assert lag_correlation(samples, 7, 80, 64) == pytest.approx(expected, abs=1e-5)
    levels = abs(samples[9:329] - 3) ** 2
    expected = 10 * np.log10([levels.mean(), levels.max() / levels.mean()])
    fronts = np.zeros(1, FRONT)
    fronts["start"], fronts["dc"] = 9, 3
    assert burst_levels_db(samples, fronts, 320)[0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("spacings", [0, 0.11, 1.44, 3.7, 4, -8])
def test_dc_is_exact_at_any_carrier_offset(spacings):
    offset = 2 * np.pi * spacings / 64
    burst = np.pad(plain_wifi.short_field(160), (200, 0)) * np.exp(1j * offset * np.arange(360))
    samples = (burst / 7 + 3 - 1j).astype(np.complex64)
    assert estimate_dc(samples, 200, offset) == pytest.approx(3 - 1j, abs=1e-5)


@pytest.mark.parametrize("stride", [64, 80])
def test_demodulation(stride):
    samples, offset, drift, epsilon = complex_noise(3200), 0.21, -9e-4, 0.07
    scheme, found = scheme_for("localized" if stride == 64 else None), empty_grids(2, 64)
    times = scheme.window - 224 + stride * np.arange(21)
    demodulate(samples, Sync(30, 0.5j, 0.1, offset, drift), scheme.tables, times, epsilon, found)
    n = np.arange(64)
    for symbol, spectrum in enumerate(from_grid(found, 21)):
        time = times[symbol]
        shift = round(drift * time)
        window = 0.1 * (samples[30 + 224 + time - shift + n] - 0.5j)
        window = window * np.exp(-1j * offset * (time - shift + n - 31.5))
        window *= np.exp(2j * np.pi * epsilon * (stride * symbol + 16 + n) / 64)
        expected = np.fft.fft(window) * np.exp(-2j * np.pi * K * (drift * time - shift) / 64)
        np.testing.assert_allclose(spectrum, expected, atol=2e-5)
    assert not from_grid(found, 32)[21:].any()


@pytest.mark.parametrize("numerology", ["paper", "equal-rate"])
@pytest.mark.parametrize("drift", [0, -9e-4])
def test_a_line_and_an_image_are_demodulated_as_their_samples_would_be(numerology, drift):
    scheme = uw_scheme(FrameFormat(symbols=21, numerology=numerology))
    found, expected = empty_grids(2, 2, scheme.numerology.dft_size)
    samples, sync = complex_noise(3200), Sync(30, 0.5j, 0.1, 0.21, drift)
    times = np.append(
        scheme.window + scheme.stride * np.arange(21),
        scheme.training_at + np.array([0, len(found[0])]),
    )
    times -= scheme.training_at + len(found[0]) // 2

    def assert_found(wave):
        plain = sync._replace(dc=0j)
        demodulate(wave.astype(np.complex64), plain, scheme.tables, times, 0.0, expected)
        np.testing.assert_allclose(found, expected, atol=2e-5)

    demodulate_conjugate(samples, sync, scheme.tables, found)
    assert_found((samples - 0.5j).conj())
    demodulate_line(-1.3, 1600.0, sync, scheme.tables, found)
    assert_found(np.exp(-1.3j * (np.arange(3200) - 1600)) / (64 * 0.1))


@pytest.mark.parametrize("size", [45, 64])
def test_projection_and_inner_products(size):
    known, *terms = complex_noise(4 * 21 * size).reshape(4, 21, size)
    known[:, 3] = 0
    energies = np.sum(abs(known) ** 2, axis=0)
    fits = np.sum(np.array(terms) * known.conj(), axis=1) / np.where(energies, energies, 1)
    left = (terms - fits[:, None] * known).reshape(3, -1)
    stack, inverse = to_grid(np.array(terms)), np.empty(size, np.float32)
    inverse_energies(to_grid(known), inverse)
    for grid in stack:
        project_out(grid, to_grid(known), inverse, grid, np.empty(64, np.complex64))
    gram = np.zeros((3, 3), complex)
    for first, count in ((0, 1), (1, 3)):
        inner_products(stack.reshape(6, size, -1), 2, first, count, gram)
    np.testing.assert_allclose(gram, left.conj() @ left.T, atol=1e-3)


@pytest.mark.parametrize("channel", [np.ones(52), CHANNEL[ACTIVE], complex_noise(52, 8)])
def test_denoising_is_the_wiener_filter_of_the_likeliest_profile(channel):
    noise = 0.01
    raw = (channel + 0.1 * complex_noise(52)).astype(np.complex64)
    priors = [(np.mean(abs(raw) ** 2) - noise) * prior for prior in prior_covariances()]
    totals = [prior + noise * np.eye(52) for prior in priors]
    costs = [np.linalg.slogdet(c)[1] + np.vdot(raw, np.linalg.solve(c, raw)).real for c in totals]
    best = np.argmin(costs)
    expected = priors[best] @ np.linalg.solve(totals[best], raw)
    np.testing.assert_allclose(denoise(raw, noise, channel_priors(PAPER)), expected, atol=1e-4)


def test_offsets_of_a_noiseless_burst():
    model, times = SPECTRA * CHANNEL, 976 - 224 + 64 * np.arange(21)[:, None]
    # The carrier offset turns the first symbol by more than π.
    received = model * np.exp(5e-3j * times + 2j * np.pi * K * -70e-6 * times / 64)
    found = fit_offsets(
        to_grid(received), to_grid(model), CHANNEL, 1e-9, scheme_for("spread").tables
    )
    # The two LTF symbols vote for no offset, with 3e-4 of the weight.
    assert found[0] == pytest.approx(5e-3 * (1 - 3e-4), abs=1e-7)
    assert found[1:] == pytest.approx((-70e-6, 1), rel=0.03)


def test_correcting_offsets_in_the_bins():
    grid, times = to_grid(SPECTRA), 416 - 224 + 80 * np.arange(21)[:, None]
    correct_offsets(grid, Offsets(2e-3, 90e-6, 1.0), times.ravel())
    expected = SPECTRA * np.exp(-2e-3j * times - 2j * np.pi * K * 90e-6 * times / 64)
    np.testing.assert_allclose(from_grid(grid, 21), expected, atol=2e-5)


def test_reference_phase_and_snr():
    model = complex_noise(400 * 64).reshape(400, 64) * CHANNEL
    noise = 0.1 * complex_noise(400 * 64, 1).reshape(400, 64)
    # An error in the channel estimate must not count as noise.
    received = model * (1 + 0.2 * (-1.0) ** K) * np.exp(0.3j * np.arange(400))[:, None] + noise
    tables, response = cp_scheme(RATES[2], 400).tables, np.zeros(64, np.complex64)
    (phases,) = all_symbol_phases(to_grid(received[None]), to_grid(model[None]), tables)
    expected = np.unwrap(np.angle(np.sum(received * model.conj(), axis=1)))
    np.testing.assert_allclose(phases, expected, atol=1e-6)
    snr = np.mean(abs(CHANNEL * (1 + 0.2 * (-1.0) ** K))[ACTIVE] ** 2) / 0.01
    refit = refit_channel(to_grid(received), to_grid(model), CHANNEL, phases, tables, response)
    assert refit.level / refit.noise == pytest.approx(snr, 0.03)
    np.testing.assert_allclose(response, CHANNEL * (1 + 0.2 * (-1.0) ** K), atol=0.02)


@pytest.mark.parametrize("word", ["zero", "cazac", "barker"])
def test_pilot_phase_m_q_and_cfo_estimates(word):
    frame_format = FrameFormat(symbols=21, unique_word=word)
    design, bins = frame_format.design, list(PAPER.pilot_bins)
    known = np.zeros(64, complex)
    known[ACTIVE] = design.known_spectrum

    def pilot_phase(spectra):
        equalized = spectra[..., bins] / CHANNEL[bins]
        return np.angle(equalized @ (design.pilots.conj() * abs(CHANNEL[bins]) ** 2))

    cpe = 2 * np.pi * 0.1 * (64 * np.arange(21) + 47.5) / 64
    received = np.exp(1j * cpe)[:, None] * (ici_matrix(0.1) @ (CHANNEL * known))
    track = Observation(to_grid(received), uw_scheme(frame_format), CHANNEL, 0.01).track
    np.testing.assert_allclose(track.phases_rad, np.unwrap(pilot_phase(received)), atol=1e-5)
    assert track.intercept_rad == pytest.approx(pilot_phase(CHANNEL * known), abs=1e-6)
    assert 0.1 * track.slope_rad + track.intercept_rad == pytest.approx(
        pilot_phase(ici_matrix(0.1) @ (CHANNEL * known)), abs=1e-6
    )
    assert (track.cfo_first_symbol, track.cfo_steps) == pytest.approx((0.1, 0.1), abs=1e-6)


@pytest.mark.parametrize("generator", [*GENERATORS, None])
@pytest.mark.parametrize("noise", [1e-4, 0.3])
def test_redundancy_estimator(generator, noise):
    scheme = scheme_for(generator)
    burst = Observation(to_grid(SPECTRA), scheme, CHANNEL, noise)
    mixing = CHANNEL[:, None] * burst.data_generator
    covariance = mixing @ mixing.conj().T + noise * np.eye(64)
    weights = np.linalg.solve(covariance, (CHANNEL * burst.known).T).T
    expected = np.sum(weights.conj() * burst.spectra_without_ici, axis=1)
    assert abs(np.angle(np.exp(1j * redundancy(burst)) / expected)).max() < 1e-3


def test_ici_removal_inverts_the_ici_matrix():
    observed = Observation(to_grid(SPECTRA), cp_scheme(RATES[2], 21), CHANNEL, 0.01)
    expected = np.linalg.solve(ici_matrix(observed.track.cfo_steps), SPECTRA.T).T
    np.testing.assert_allclose(observed.spectra_without_ici, expected, atol=1e-5)


@pytest.mark.parametrize("generator", [*GENERATORS, None])
@pytest.mark.parametrize("noise", [1e-4, 0.3])
def test_equalizer_is_the_unbiased_lmmse_estimator(generator, noise):
    scheme = scheme_for(generator)
    phases, bins = np.linspace(0, 9, 21), scheme.data_bins
    mixing = CHANNEL[bins, None] * (scheme.generator if generator else np.eye(48))
    inverse = np.linalg.inv(mixing.conj().T @ mixing + noise * np.eye(scheme.points))
    errors = noise * inverse.diagonal().real
    data = (SPECTRA * np.exp(-1j * phases)[:, None] - CHANNEL * scheme.known)[:, bins]
    expected = data @ (inverse @ mixing.conj().T).T / (1 - errors)
    burst = Observation(to_grid(SPECTRA), scheme, CHANNEL, noise)
    points, variances = burst.equalize_grid(burst.grid, noise, phases)
    np.testing.assert_allclose(from_grid(points, 21), expected, atol=1e-4 * abs(expected).max())
    np.testing.assert_allclose(variances, errors / (1 - errors), rtol=1e-3)


@pytest.mark.parametrize("rate", RATES[::2], ids=lambda rate: rate.modulation)
def test_decisions_and_error_counts(rate):
    scheme = cp_scheme(rate, 21)
    size, half = scheme.bits_per_point, max(scheme.bits_per_point // 2, 1)
    labels = [f"{label:0{size}b}" for label in range(2**size)]
    levels = plain_wifi.LEVELS[half]
    alphabet = np.array([levels[text[:half]] + 1j * levels.get(text[half:], 0) for text in labels])
    alphabet /= np.sqrt(np.mean(abs(alphabet) ** 2))
    sent = np.random.default_rng(0).integers(2**size, size=(21, 48))
    points = alphabet[sent] + 0.6 * SPECTRA[:, :48]
    nearest = abs(points[..., None] - alphabet).argmin(axis=-1)
    grids, decided = to_grid(points[None]), empty_grids(1, 2, 48)
    decide(grids, scheme.tables, decided)
    np.testing.assert_allclose(from_grid(decided[0], 21), alphabet[nearest], atol=1e-6)
    (squared_error,), (wrong,) = compare(grids, to_grid(alphabet[sent][None]), scheme.tables)
    assert wrong == np.bitwise_count(nearest ^ sent).sum() > 0
    assert squared_error == pytest.approx(np.sum(abs(points - alphabet[sent]) ** 2), 1e-5)


def best_path_metric(soft):
    metrics = np.where(np.arange(64) == 0, 0, -np.inf)
    registers = np.arange(128)  # the newest bit lowest
    signs = [2.0 * (np.bitwise_count(registers & taps) % 2) - 1 for taps in (0o155, 0o117)]
    for first, second in soft.reshape(-1, 2):
        reached = metrics[registers >> 1] + first * signs[0] + second * signs[1]
        metrics = np.maximum(reached[:64], reached[64:])
    return metrics[0]


@pytest.mark.parametrize("per_symbol", [24, 36, 216])
@pytest.mark.parametrize("saturated", [False, True])
def test_viterbi_finds_the_most_likely_path(per_symbol, saturated):
    soft = np.random.default_rng(1).integers(-511, 512, (32, 2 * per_symbol))
    soft = 511 * np.sign(soft) if saturated else soft
    count = 31 * per_symbol - 9
    grid = np.ascontiguousarray(soft.reshape(2, 16, -1).transpose(0, 2, 1), np.int16)
    first, second = viterbi(grid, -grid, 1, count)
    np.testing.assert_array_equal(viterbi(-grid, grid, 1, count), [second, first])
    bits = np.unpackbits(first, bitorder="little")[:count]
    used = soft[1:].ravel()[: 2 * count + 12]
    assert (2 * plain_wifi.convolve(np.pad(bits, (0, 6))) - 1) @ used == best_path_metric(used)


def test_soft_decoding_leans_on_the_good_subcarriers():
    """With a third of the subcarriers drowned, hard decisions would be wrong one time in six."""
    bits = np.pad(np.random.default_rng(2).integers(2, size=21 * 96 - 8), (0, 8))
    variances = np.where(np.arange(48) % 24 < 8, 30, 0.005)
    points = plain_wifi.points(bits, 24) + np.sqrt(variances) * SPECTRA[:, :48]
    found, scheme = Detection(to_grid(points[None]), variances[None]), cp_scheme(RATES[4], 21)
    (data,) = decode_detection(found, scheme, len(bits) // 8 - 3, np.zeros(1, int)).data
    np.testing.assert_array_equal(np.unpackbits(data, bitorder="little"), bits[:-8])


def test_phase_errors_are_wrapped():
    found = np.empty((1, 3))
    phase_errors(np.array([[3.1, 0.3 + 4 * np.pi]]), np.array([[3.2 - 2 * np.pi, 0.0]]), found)
    assert found[0] == pytest.approx((0.2, np.sqrt(0.05), 0.1))
