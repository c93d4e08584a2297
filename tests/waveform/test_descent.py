import numpy as np
import pytest

from testbed.waveform import descent
from testbed.waveform.generators import GENERATORS, tail_matrix
from testbed.waveform.numerology import PAPER, Numerology

SMALL = Numerology(16, (0, 8), (3, 13), (1, 5, 11, 15))
TAIL = tail_matrix()[:, PAPER.rows(PAPER.non_pilot_bins)]


def test_gradient_equals_finite_differences():
    a, direction = descent.random_start(seed=2), descent.random_start(seed=3)
    _, gradient, _ = descent.cost_and_gradient(a, TAIL, 3.0)
    up, down = (descent.cost_and_gradient(a + h * direction, TAIL, 3.0)[0] for h in (1e-6, -1e-6))
    assert np.vdot(gradient, direction) == pytest.approx((up - down) / 2e-6, rel=1e-5)


def test_the_permutation_start_is_the_systematic_generator():
    run = descent.descend(descent.permutation_start(), max_steps=0)
    assert np.allclose(run.generator, GENERATORS["systematic"](PAPER))
    assert run.costs == pytest.approx([descent.lmmse_cost(run.generator)])
    assert not run.converged


@pytest.mark.parametrize("name", ["localized", "spread"])
@pytest.mark.parametrize("snr", [1, 10])
def test_closed_forms_have_the_least_cost(name, snr):
    assert descent.lmmse_cost(GENERATORS[name](PAPER), snr) == pytest.approx(32 / (snr + 1))


@pytest.mark.parametrize("numerology", [PAPER, SMALL])
@pytest.mark.parametrize("start", [descent.permutation_start, descent.random_start])
def test_descent_reaches_the_least_cost_and_keeps_the_zero_word(numerology, start):
    run = descent.descend(start(numerology), numerology, tolerance=1e-6)
    least = len(numerology.data_bins) / 2
    assert run.converged
    assert run.costs[0] > 1.01 * least
    assert descent.lmmse_cost(run.generator) == pytest.approx(least, rel=1e-6)
    assert np.abs(tail_matrix(numerology) @ run.generator).max() < 1e-12
