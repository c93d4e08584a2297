"""The paper's steepest descent over the real matrix A in G_d = B_p A [I; T_d].

Its result depends on the start and on rounding, so the generators used on air come from the closed
form in `generators`. The descent shows that they are as good.
"""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Array
from testbed.waveform.generators import scale_data_generator, tail_matrix
from testbed.waveform.numerology import PAPER, Numerology

DESIGN_SNR = 1.0
_MEMORY = 10
_SUFFICIENT_DECREASE = 1e-4
_MAX_HALVINGS = 60


@dataclass(frozen=True, eq=False)
class Descent:
    generator: Array
    """G_d, active bins by N_d, with the paper's scaling."""
    costs: Array
    """J at the start and after each step."""
    converged: bool


def lmmse_cost(generator: Array, snr: float = DESIGN_SNR) -> float:
    """J = tr[(c·N_d·GᴴG / tr(GᴴG) + I)⁻¹]: the summed LMMSE error variance on a flat channel."""
    powers = np.linalg.svd(generator, compute_uv=False) ** 2
    return float(np.sum(1 / (snr * powers / powers.mean() + 1)))


def minimum_cost(numerology: Numerology = PAPER, snr: float = DESIGN_SNR) -> float:
    """N_d / (c + 1), which orthogonal columns of equal norm reach."""
    return len(numerology.data_bins) / (snr + 1)


def permutation_start(numerology: Numerology = PAPER) -> Array:
    """A = P, which makes the systematic generator."""
    order = np.concatenate([numerology.data_bins, numerology.redundant_bins])
    return (numerology.non_pilot_bins[:, None] == order).astype(float)


def random_start(numerology: Numerology = PAPER, seed: int = 1) -> Array:
    size = len(numerology.non_pilot_bins)
    return np.random.default_rng(seed).standard_normal((size, size))


def cost_and_gradient(a: Array, tail: Array, snr: float) -> tuple[float, Array, Array]:
    """J, ∂J/∂A and A[I; T_d], for the N_u by N_d + N_r matrix `tail` = [0 I] F⁻¹ B B_p."""
    count = len(a) - len(tail)
    to_redundancy = np.linalg.solve(tail @ a[:, count:], tail)
    stacked = np.vstack([np.eye(count), -to_redundancy @ a[:, :count]])
    generator = a @ stacked
    gram = generator.conj().T @ generator
    energy = np.trace(gram).real
    errors = np.linalg.inv(snr * count / energy * gram + np.eye(count))
    squared = errors @ errors
    by_gram = np.vdot(squared, gram).real / energy * np.eye(count) - squared
    by_generator = snr * count / energy * generator @ by_gram
    # T_d follows A to keep the zero word: dG = (I - A₂ M₂₂⁻¹ tail) dA [I; T_d].
    projected = by_generator - to_redundancy.conj().T @ (a[:, count:].T @ by_generator)
    return float(np.trace(errors).real), 2 * (projected @ stacked.conj().T).real, generator


def descend(
    start: Array,
    numerology: Numerology = PAPER,
    snr: float = DESIGN_SNR,
    tolerance: float = 5e-8,
    max_steps: int = 20_000,
) -> Descent:
    """Step down the gradient until J is within the relative `tolerance` of its minimum.

    Step lengths are Barzilai and Borwein's, halved until J is below its recent values.
    """
    rows = numerology.rows(numerology.non_pilot_bins)
    tail = tail_matrix(numerology)[:, rows]
    goal = minimum_cost(numerology, snr) * (1 + tolerance)
    a, length = start, 1e-3
    cost, gradient, generator = cost_and_gradient(a, tail, snr)
    costs = [cost]
    while cost > goal and len(costs) <= max_steps:
        slope = np.vdot(gradient, gradient)
        for _ in range(_MAX_HALVINGS):
            cost, following, generator = cost_and_gradient(a - length * gradient, tail, snr)
            if cost <= max(costs[-_MEMORY:]) - _SUFFICIENT_DECREASE * length * slope:
                break
            length /= 2
        a = a - length * gradient
        curvature = np.vdot(gradient, gradient - following)
        length *= slope / curvature if curvature > 0 else 2
        gradient = following
        costs.append(cost)
    full = np.zeros((len(numerology.active_bins), generator.shape[1]), complex)
    full[rows] = generator
    return Descent(scale_data_generator(full, numerology), np.array(costs), cost <= goal)
