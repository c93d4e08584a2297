"""CPE estimators. Each is a function from an Observation to one phase per symbol, in radians."""

import importlib
import runpy
from collections.abc import Callable
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError, UserError
from testbed.receiver.observation import Observation
from testbed.receiver.options import BUILT_IN_ESTIMATORS
from testbed.receiver.pilots import unwrap_like
from testbed.receiver.reference import reference_phases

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
    decided = burst.decided_grid(guide)
    phases = reference_phases(burst.grid_without_ici, decided, len(guide))
    return unwrap_like(phases, guide)


@dataclass(frozen=True)
class Estimator:
    name: str
    estimate: EstimatorFunction
    removes_ici: bool
    """Whether data detection with this estimator also takes the ICI out."""


_ESTIMATORS = {
    function.__name__: Estimator(function.__name__, function, function in (redundancy, decision))
    for function in (pilot, compensated, redundancy, decision)
}


def register_estimator(function: EstimatorFunction) -> EstimatorFunction:
    """A decorator that makes a function available, under its name, to receivers in this process."""
    _ESTIMATORS[function.__name__] = _users_estimator(function.__name__, function)
    return function


def find_estimator(name: str) -> Estimator:
    """By its name, or by `module:function` or `file.py:function`."""
    if name in _ESTIMATORS:
        return _ESTIMATORS[name]
    if ":" in name:
        return _load(name)
    nearest = "".join(
        f" Did you mean {match}?" for match in get_close_matches(name, _ESTIMATORS, 1)
    )
    raise SettingError(
        f"There is no estimator {name!r}.{nearest} Use {', '.join(_ESTIMATORS)}, or a function "
        "of your own as FILE.py:FUNCTION."
    )


@cache
def _load(location: str) -> Estimator:
    source, _, name = location.rpartition(":")
    try:
        names = (
            runpy.run_path(source)
            if source.endswith(".py")
            else vars(importlib.import_module(source))
        )
    except Exception as error:
        raise SettingError(f"Cannot load the estimator {location}: {error!r}") from error
    if not callable(names.get(name)):
        raise SettingError(f"{source} has no function {name!r}: check the name after the colon.")
    return _users_estimator(name, names[name])


def _users_estimator(name: str, function: EstimatorFunction) -> Estimator:
    if name in BUILT_IN_ESTIMATORS:
        raise SettingError(f"{name!r} is a built-in estimator: give your function another name.")

    def checked(burst: Observation) -> Array:
        # A copy, so that whatever the function changes stays its own affair.
        copy = Observation(
            burst.grid.copy(), burst.scheme, burst.channel.copy(), burst.noise_variance
        )
        try:
            phases = np.asarray(function(copy))
        except Exception as error:
            raise UserError(f"The estimator {name} failed: {error!r}") from error
        symbols = burst.scheme.symbols
        if (
            phases.shape != (symbols,)
            or phases.dtype.kind not in "fi"
            or not np.isfinite(phases).all()
        ):
            raise UserError(
                f"The estimator {name} returned {phases.dtype} of shape {phases.shape}: it must "
                f"return {symbols} finite real phases, one for each symbol."
            )
        return unwrap_like(phases.astype(float), burst.track.phases_rad)

    return Estimator(name, checked, getattr(function, "removes_ici", False))
