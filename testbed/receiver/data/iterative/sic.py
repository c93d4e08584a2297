"""Soft interference cancellation by expectation propagation. It knows nothing of the code."""

import numpy as np

from testbed.kernels.grid import empty_grids, from_grid
from testbed.receiver.data.detection import Detection, point_llrs
from testbed.receiver.data.iterative.beliefs import (
    alphabet_of,
    believe,
    empty_gaussians,
    from_linear,
    knowing_nothing,
    no_soft_bits,
    update_priors,
)
from testbed.receiver.data.iterative.cancel import cancel, links_of
from testbed.receiver.observation import Observation

_ROUNDS = 3
# Whole steps would lock early mistakes in.
_STEP = 0.6


def cancel_softly(bursts: Observation, linear: Detection) -> Detection:
    """`linear` has the LMMSE estimates to start from."""
    assert linear.points is not None and linear.variances is not None
    scheme, (grids, links) = bursts.scheme, links_of(bursts)
    alphabet, no_code, beliefs = alphabet_of(scheme), no_soft_bits(scheme), empty_gaussians(scheme)
    means, variances = empty_grids(2, *linear.points.shape[:-1])
    for n, link in enumerate(links):
        estimates = from_linear(linear.points[n], linear.variances[n])
        priors = knowing_nothing(scheme)
        for _ in range(_ROUNDS):
            believe(estimates, alphabet, no_code, 0.0, beliefs)
            update_priors(estimates, beliefs, _STEP, priors)
            estimates = cancel(grids[n], scheme, link, priors, scheme.symbols)
        means[n], variances[n] = estimates

    of_axes = from_grid(variances, scheme.symbols)
    of_axes = np.stack([of_axes.real, of_axes.imag][: scheme.bits_per_point], axis=-1)
    of_bits = np.repeat(2 * of_axes, alphabet.bits.shape[1], axis=-1)
    return Detection(means, None, point_llrs(from_grid(means, scheme.symbols), of_bits, scheme))
