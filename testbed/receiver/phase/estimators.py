"""CPE estimators. Each is a function from an Observation to one phase per symbol, in radians."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Array
from testbed.errors import UserError
from testbed.kernels.jit import kernel
from testbed.kernels.phase import wrap
from testbed.receiver.observation import Observation
from testbed.receiver.phase.pilots import unwrap_like
from testbed.receiver.stages import Registry
from testbed.receiver.user_code import call_users

EstimatorFunction = Callable[[Observation], Array]


def pilot(burst: Observation) -> Array:
    """arg(pᴴ W p̂) with W = |H_p|², uncompensated."""
    return burst.track.phases_rad


def compensated(burst: Observation) -> Array:
    """The paper's estimate: `pilot` - m·ε̂ - q."""
    return burst.track.compensated()


def redundancy(burst: Observation) -> Array:
    """Takes the ICI out, then uses all that is known: pilots, word and zero-word redundancy."""
    return burst.redundancy_phases_rad


def decision(burst: Observation) -> Array:
    """Decide the data with the `redundancy` phases, then use every subcarrier as a pilot."""
    guide = redundancy(burst)
    return burst.phases_against(burst.decided_grid(guide), guide)


@dataclass(frozen=True)
class Estimator:
    name: str
    estimate: EstimatorFunction
    """Of several bursts."""
    removes_ici: bool
    """Whether data detection with this estimator also takes the ICI out."""
    is_users: bool = False


def _adopt(name: str, function: EstimatorFunction) -> Estimator:
    def checked(burst: Observation) -> Array:
        guide, symbols = burst.track.phases_rad.copy(), burst.scheme.symbols
        result = call_users(f"estimator {name}", function, burst)
        try:
            phases = np.asarray(result)
        except ValueError:
            phases = np.asarray(result, object)
        is_usable = phases.shape == (symbols,) and phases.dtype.kind in "fi"
        if not (is_usable and np.isfinite(phases).all()):
            raise UserError(
                f"The estimator {name} returned {phases.dtype} of shape {phases.shape}: it must "
                f"return {symbols} finite real phases, one for each symbol."
            )
        return unwrap_like(phases.astype(float), guide)

    def estimate(bursts: Observation) -> Array:
        return np.array([checked(burst) for burst in bursts.bursts()])

    return Estimator(name, estimate, getattr(function, "removes_ici", False), is_users=True)


_REGISTRY = Registry(
    "estimator",
    {
        function.__name__: Estimator(
            function.__name__, function, function in (redundancy, decision)
        )
        for function in (pilot, compensated, redundancy, decision)
    },
    _adopt,
)
find_estimator = _REGISTRY.find


def register_estimator(function: EstimatorFunction) -> EstimatorFunction:
    """A decorator that makes a function available, under its name, to receivers in this process."""
    _REGISTRY.register(function)
    return function


@kernel
def phase_errors(estimates: Array, truth: Array, errors: Array) -> None:
    """For each burst: mean absolute, root mean square and mean of the wrapped differences."""
    symbols = truth.shape[1]
    for burst in range(len(truth)):
        absolute = square = signed = 0.0
        for n in range(symbols):
            error = wrap(estimates[burst, n] - truth[burst, n])
            absolute += abs(error)
            square += error * error
            signed += error
        errors[burst, 0], errors[burst, 1] = absolute / symbols, (square / symbols) ** 0.5
        errors[burst, 2] = signed / symbols
