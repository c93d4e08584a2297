"""Carrier offset and phase noise."""

import cmath
import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel

_RECURSION_SAMPLES = 1024


@kernel
def shift_frequency(samples: Array, phase_rad: float, step_rad: float, chirp_rad: float) -> Array:
    """x[n]·exp(j(phase + step·n + chirp·n²/2))."""
    out = np.empty(len(samples), np.complex64)
    bend = cmath.exp(1j * chirp_rad)
    # Starting each piece from the closed form keeps rounding from building up.
    for start in range(0, len(samples), _RECURSION_SAMPLES):
        phasor = cmath.exp(1j * (phase_rad + start * (step_rad + chirp_rad * start / 2)))
        turn = cmath.exp(1j * (step_rad + chirp_rad * (start + 0.5)))
        piece, shifted = samples[start : start + _RECURSION_SAMPLES], out[start:]
        for n in range(len(piece)):
            shifted[n] = piece[n] * phasor
            phasor *= turn
            turn *= bend
    return out


def phase_noise(
    count: int, rms_rad: float, bandwidth: float, last_rad: float, rng: np.random.Generator
) -> Array:
    """The phases that follow `last_rad` in a first-order PLL: an Ornstein-Uhlenbeck process.

    Its autocorrelation is rms²·exp(-2π·bandwidth·lag), with the bandwidth in cycles per sample.
    """
    pole = math.exp(-2 * math.pi * bandwidth)
    kicks = rng.standard_normal(count, np.float32)
    return _leaky_sum(kicks, rms_rad * math.sqrt(1 - pole**2), pole, float(last_rad))


def rotate(samples: Array, phases_rad: Array) -> Array:
    phasors = np.empty(len(samples), np.complex64)
    phasors.real, phasors.imag = np.cos(phases_rad), np.sin(phases_rad)
    return samples * phasors


@kernel
def _leaky_sum(kicks: Array, scale: float, pole: float, total: float) -> Array:
    for n in range(len(kicks)):
        total = pole * total + scale * kicks[n]
        kicks[n] = total
    return kicks
