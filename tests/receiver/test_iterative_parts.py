"""The kernels of `sic` and `turbo` against brute force and their equations."""

import itertools

import numpy as np
import pytest

from testbed.kernels.backward import MAX_BCJR_SOFT
from testbed.kernels.grid import from_grid, to_grid
from testbed.receiver.data.decode import viterbi
from testbed.receiver.data.detectors import lmmse, sic
from testbed.receiver.data.iterative.bcjr import bcjr
from testbed.receiver.data.iterative.beliefs import (
    SOFT_PER_LLR,
    Gaussians,
    alphabet_of,
    believe,
    demap,
    empty_gaussians,
    no_soft_bits,
)
from testbed.receiver.data.iterative.cancel import Link, cancel
from testbed.receiver.data.iterative.refit import refit, steady_phases
from testbed.receiver.observation import Observation
from testbed.waveform import FrameFormat, Numerology
from testbed.waveform.scheme import cp_scheme, uw_scheme

QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]) / 2**0.5
# 802.11a's table of levels, by the bits of one axis read as a binary number.
LEVELS = {1: [-1, 1], 2: [-3, -1, 3, 1], 3: [-7, -5, -1, -3, 7, 5, 1, 3]}


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def encode(bits):
    """At rate 1/2 by 133 and 171 octal, with the tail."""
    outputs = [np.convolve(bits, [int(x) for x in f"{taps:07b}"]) % 2 for taps in (0o133, 0o171)]
    return np.column_stack(outputs).ravel()


def in_lanes(soft, per_symbol):
    padded = np.pad(soft, (0, -len(soft) % (32 * per_symbol))).astype(np.int16)
    return np.ascontiguousarray(padded.reshape(-1, 16, 2 * per_symbol).swapaxes(1, 2))


def extrinsic(soft, per_symbol):
    given = in_lanes(soft, per_symbol)
    found = np.zeros_like(given)
    bcjr(given, len(soft) // 2, found)
    return found.swapaxes(1, 2).ravel()[: len(soft)]


@pytest.mark.parametrize("per_symbol", [1, 5, 24])
@pytest.mark.parametrize("kind", ["random", "punctured", "saturated"])
def test_bcjr_is_brute_force_over_all_codewords(per_symbol, kind):
    words = np.array([encode(bits) for bits in itertools.product((0, 1), repeat=11)])
    soft = np.random.default_rng(per_symbol).integers(-MAX_BCJR_SOFT, MAX_BCJR_SOFT, 34)
    if kind == "punctured":
        soft *= np.resize([1, 1, 1, 0, 0, 1], 34)
    if kind == "saturated":
        soft = MAX_BCJR_SOFT * np.sign(soft)
    scores = words @ soft
    leads = [scores[bit == 1].max() - scores[bit == 0].max() for bit in words.T]
    np.testing.assert_array_equal(extrinsic(soft, per_symbol), leads - soft)


def test_bcjr_does_not_overflow_and_agrees_with_viterbi_on_a_long_packet():
    rng = np.random.default_rng(0)
    signs = 2 * encode(rng.integers(0, 2, 32_000)) - 1
    found = extrinsic(MAX_BCJR_SOFT * signs, 72) * signs
    assert found.min() == 9 * MAX_BCJR_SOFT  # the free distance, less the bit itself

    soft = np.clip(100 * (signs + rng.normal(size=len(signs))), -MAX_BCJR_SOFT, MAX_BCJR_SOFT)
    soft = soft.astype(int)
    best = encode(
        np.unpackbits(viterbi(*[in_lanes(soft, 72)] * 2, 0, 32_000)[0], bitorder="little")
    )
    assert (best != (signs > 0)).any()
    assert ((extrinsic(soft, 72) + soft) * (2 * best - 1) >= 0).all()


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "16qam", "64qam"])
def test_beliefs_and_soft_bits_follow_from_bayes_rule(modulation):
    rng, scheme = np.random.default_rng(1), cp_scheme(FrameFormat(modulation).rate, 16)
    bits, axes = max(scheme.bits_per_point // 2, 1), min(scheme.bits_per_point, 2)
    levels = LEVELS[bits] / np.sqrt(axes * np.mean(np.square(LEVELS[bits])))
    labels = np.array(list(itertools.product((0, 1), repeat=bits)))
    means, variances = gaussian(rng, 16, 48), rng.uniform(0.05, 0.3, (16, 48, 2)) @ [1, 1j]
    code, soft, beliefs = no_soft_bits(scheme), no_soft_bits(scheme), empty_gaussians(scheme)
    code[:] = rng.integers(-40, 40, code.shape)
    given = Gaussians(to_grid(means), to_grid(variances)), alphabet_of(scheme), code, 0.5
    believe(*given, beliefs)
    demap(*given, soft)

    for axis, part in enumerate((np.real, np.imag)[:axes]):
        positions = scheme.positions[:, axis * bits :][:, :bits]
        priors = 0.5 * code[0].T[:, positions] / SOFT_PER_LLR
        odds = priors @ labels.T - (part(means)[..., None] - levels) ** 2 / (
            2 * part(variances)[..., None]
        )
        chances = np.exp(odds) / np.exp(odds).sum(-1, keepdims=True)
        mean, variance = (part(from_grid(grid, 16)) for grid in beliefs)
        np.testing.assert_allclose(mean, chances @ levels, atol=3e-3)
        np.testing.assert_allclose(
            variance, chances @ levels**2 - (chances @ levels) ** 2, atol=5e-3
        )
        leads = [odds[..., bit == 1].max(-1) - odds[..., bit == 0].max(-1) for bit in labels.T]
        expected = SOFT_PER_LLR * (np.stack(leads, -1) - priors)
        expected = np.clip(expected, -MAX_BCJR_SOFT, MAX_BCJR_SOFT)
        np.testing.assert_allclose(soft[0].T[:, positions], expected, atol=1.01)


def small_scheme(points, symbols):
    """Two pilots and two redundant bins."""
    active = np.arange(1, 32, 3)[: points + 4]
    numerology = Numerology(32, np.setdiff1d(range(32), active), active[[1, -2]], active[[2, -3]])
    return uw_scheme(FrameFormat(symbols=symbols, generator="spread", numerology=numerology))


def received(rng, scheme, points, link):
    spectra = points @ scheme.data_generator.T + np.outer(scheme.polarity, scheme.known)
    clean = np.exp(1j * link.phases_rad)[:, None] * link.channel * spectra
    return clean + link.noises**0.5 * gaussian(rng, *clean.shape)


@pytest.mark.parametrize("scheme", [small_scheme(7, 20), uw_scheme(FrameFormat(symbols=20))])
@pytest.mark.parametrize("most", [0, 20])
def test_cancellation_is_its_equation(scheme, most):
    rng, size, shape = np.random.default_rng(2), scheme.numerology.dft_size, (20, scheme.points)
    link = Link(rng.normal(size=20), gaussian(rng, size).astype("F"), rng.uniform(0.1, 0.3, size))
    y = received(rng, scheme, rng.choice(QPSK, shape), link)
    means, variances = gaussian(rng, *shape), rng.uniform(0.01, 0.5, (*shape, 2)) @ [1, 1j]
    found = cancel(to_grid(y), scheme, link, Gaussians(to_grid(means), to_grid(variances)), most)

    def as_reals(values):
        return np.concatenate([values.real, values.imag])

    whitening = (2 / link.noises) ** 0.5
    a = (whitening * link.channel)[:, None] * scheme.data_generator
    a = as_reals(np.hstack([a, 1j * a]))
    y = whitening * (y * np.exp(-1j * link.phases_rad)[:, None] - link.channel * scheme.known)
    for symbol in (0, 19):
        m, v = as_reals(means[symbol]), as_reals(variances[symbol])
        mean, variance = (as_reals(from_grid(grid, 20)[symbol]) for grid in found)
        for n, own in enumerate(a.T):
            others = np.arange(len(m)) != n
            covariance = (a * v * others) @ a.T + np.eye(len(a))
            weights = np.linalg.solve(covariance, own) if most else own
            weights = weights / (weights @ own)
            left = as_reals(y[symbol]) - a @ (m * others)
            assert mean[n] == pytest.approx(weights @ left, abs=2e-3)
            assert variance[n] == pytest.approx(weights @ covariance @ weights, rel=2e-3)


def test_sic_lies_between_lmmse_and_maximum_likelihood():
    rng, scheme, noise = np.random.default_rng(3), small_scheme(6, 32), 0.1
    candidates = np.array(list(itertools.product(QPSK, repeat=6)))
    errors = dict.fromkeys(("lmmse", "sic", "ml"), 0)
    for _ in range(150):
        link = Link(np.zeros(32), gaussian(rng, 32).astype("F"), np.full(32, noise))
        sent = rng.choice(QPSK, (32, 6))
        y = received(rng, scheme, sent, link)
        burst = Observation(to_grid(y[None]), scheme, link.channel[None], np.full(1, noise))
        burst = burst.for_detector(np.zeros((1, 32)), True, scheme.packet_bytes)
        burst.grid_without_ici = burst.grid
        found = {f.__name__: from_grid(f(burst).points[0], 32) for f in (lmmse, sic)}
        bins = scheme.data_bins
        images = candidates @ (link.channel[:, None] * scheme.data_generator)[bins].T
        matches = 2 * ((y - link.channel * scheme.known)[:, bins] @ images.conj().T).real
        found["ml"] = candidates[np.argmax(matches - np.sum(abs(images) ** 2, axis=1), axis=1)]
        for name, points in found.items():
            errors[name] += np.sum(points.real * sent.real < 0) + np.sum(
                points.imag * sent.imag < 0
            )
    assert 100 < errors["ml"] < errors["sic"] < (errors["ml"] + errors["lmmse"]) / 2


@pytest.mark.parametrize("scheme", [uw_scheme(FrameFormat()), cp_scheme(FrameFormat().rate, 50)])
@pytest.mark.parametrize("wander_rad", [0, 0.2])
def test_refit_finds_channel_phases_and_a_tone(scheme, wander_rad):
    rng, bins = np.random.default_rng(4), scheme.numerology.active_bins
    phases = 0.3 * np.arange(50) + wander_rad * rng.normal(size=50)
    true = Link(phases, gaussian(rng, 64), np.where(np.arange(64) == 10, 1.0, 0.1))
    points = rng.choice(QPSK, (50, scheme.points))
    y = to_grid(received(rng, scheme, points, true))
    channel = (true.channel + 0.16 * gaussian(rng, 64)).astype("F")
    link = trained = Link(phases + 0.15 * rng.normal(size=50), channel, np.full(64, 0.2))
    for _ in range(2):
        link = refit(y, scheme, trained, link, Gaussians(to_grid(points), to_grid(0 * points)))
    # The bounds are σ²/L for a bin, and σ²/(2·52) for a phase that is fitted by itself.
    assert np.mean(abs(link.channel - true.channel)[bins] ** 2) < 2 * 0.1 / 50
    assert np.var(link.phases_rad - phases) < (1.5 if wander_rad else 0.2) * 0.1 / 104
    np.testing.assert_allclose(link.noises[bins], true.noises[bins], rtol=0.3)


def test_steadying_is_not_misled_by_a_slipped_turn():
    symbols = np.arange(50)
    phases = 1 - 0.6 * symbols + 0.3 * np.random.default_rng(5).normal(size=50)
    slipped = Link(phases + 2 * np.pi * (symbols > 30), np.ones(64, "F"), np.full(64, 8 * 0.3**2))
    found = steady_phases(slipped, uw_scheme(FrameFormat()).tables)
    line = np.polyval(np.polyfit(symbols, phases, 1), symbols)
    np.testing.assert_allclose(np.exp(1j * found), np.exp(1j * line), atol=1e-6)
