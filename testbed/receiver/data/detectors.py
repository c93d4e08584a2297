"""Detectors. Each is a function from an Observation with `phases_rad` to estimates of the data."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from testbed.errors import UserError
from testbed.kernels.grid import to_grid
from testbed.receiver.data.detection import Detection, from_llrs, from_points
from testbed.receiver.data.equalize import MIN_LMMSE_NOISE
from testbed.receiver.observation import Observation
from testbed.receiver.stages import Registry
from testbed.receiver.user_code import call_users
from testbed.waveform.frame_format import FrameFormat
from testbed.waveform.scheme import uw_scheme

ITERATIVE_DETECTORS = ("sic", "turbo")
"""Their kernels are compiled only when one of them is chosen."""


def lmmse(bursts: Observation) -> Detection:
    """(AᴴA + σ²I)⁻¹Aᴴ(y - H·k) with A = H·G_d, made unbiased. For CP-OFDM that is one tap."""
    return Detection(*bursts.equalize(bursts.phases_rad, bursts.removes_ici))


def zf(bursts: Observation) -> Detection:
    """(AᴴA)⁻¹Aᴴ(y - H·k), the best linear unbiased estimate."""
    grid, noise = bursts.detection_input(bursts.removes_ici)
    least = np.full(len(noise), MIN_LMMSE_NOISE)
    points, variances = bursts.equalize_grid(grid, least, bursts.phases_rad)
    return Detection(points, variances * (noise / least)[:, None])


def sic(bursts: Observation) -> Detection:
    """Soft cancellation, without the decoder. Where points do not interfere it is `lmmse`."""
    from testbed.receiver.data.iterative.sic import cancel_softly

    return cancel_softly(bursts, lmmse(bursts)) if bursts.points_interfere else lmmse(bursts)


def turbo(bursts: Observation) -> Detection:
    """`lmmse`, and where the CRC then fails, rounds of decoding, refitting and cancelling.

    The points stay those of `lmmse`: later ones have had help from the code, so their errors are
    not uncoded errors.
    """
    from testbed.receiver.data.iterative.turbo import decode_in_rounds

    first = lmmse(bursts)
    return first._replace(packets=decode_in_rounds(bursts, first))


@dataclass(frozen=True)
class Detector:
    name: str
    detect: Callable[[Observation], Detection]
    """Of several bursts."""
    is_users: bool = False


def _adopt(name: str, function: Callable[[Observation], Any]) -> Detector:
    def checked(bursts: Observation) -> Detection:
        (burst,) = bursts.bursts()  # a user's stages get the bursts one by one, in their order
        result, scheme = call_users(f"detector {name}", function, burst), bursts.scheme
        shape = scheme.symbols, scheme.points
        try:
            if isinstance(result, tuple | list) and len(result) == 2 and np.ndim(result[0]) == 2:
                points, variances = np.asarray(result[0]), np.asarray(result[1])
                _require(points.shape == shape and np.isfinite(points).all())
                _require(np.isrealobj(variances) and (variances >= 0).all())
                return from_points(points[None], np.broadcast_to(variances, (1, *shape)), scheme)
            llrs = np.asarray(result)
            _require(llrs.shape == (*shape, scheme.bits_per_point) and llrs.dtype.kind in "fi")
            _require(not np.isnan(llrs).any())
            return from_llrs(llrs[None])
        except (TypeError, ValueError, RuntimeError) as error:  # the last from a torch tensor
            raise UserError(
                f"The detector {name} returned {_describe(result)}: it must return finite points "
                f"of shape {shape} with variances of 0 or more that broadcast to it, or real "
                f"log-likelihood ratios of shape {(*shape, scheme.bits_per_point)}."
            ) from error

    return Detector(name, checked, is_users=True)


def _require(condition: Any) -> None:
    if not condition:
        raise ValueError


def _describe(result: Any) -> str:
    if isinstance(result, tuple):
        return f"({', '.join(map(_describe, result[:3]))})"
    if isinstance(result, np.ndarray):
        has_nan = result.dtype.kind in "fc" and not np.isfinite(result).all()
        return f"{result.dtype} of shape {result.shape}" + " with NaN or infinity" * has_nan
    return type(result).__name__


_REGISTRY = Registry(
    "detector", {f.__name__: Detector(f.__name__, f) for f in (lmmse, zf, sic, turbo)}, _adopt
)


def find_detector(name: str) -> Detector:
    """Ready for use, so that no burst waits for a kernel."""
    detector = _REGISTRY.find(name)
    warm_up_detector(name)
    return detector


@cache
def warm_up_detector(name: str) -> None:
    """Compile or load the kernels that only this detector needs."""
    if name not in ITERATIVE_DETECTORS:
        return
    scheme = uw_scheme(FrameFormat())
    shape = 1, scheme.symbols, scheme.numerology.dft_size
    no_packet = to_grid(np.exp(1j * np.arange(math.prod(shape)) ** 2).reshape(shape))
    uneven = np.linspace(0.1, 1, shape[2], dtype=np.complex64)[None]  # so that points interfere
    burst = Observation(no_packet, scheme, uneven, np.full(1, 0.1))
    _REGISTRY.find(name).detect(burst.for_detector(np.zeros(shape[:2]), False, scheme.packet_bytes))


def register_detector(function: Callable[[Observation], Any]) -> Callable[[Observation], Any]:
    """A decorator that makes a function available, under its name, to receivers in this process."""
    _REGISTRY.register(function)
    return function
