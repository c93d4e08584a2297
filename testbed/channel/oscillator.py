"""Carrier offset, phase noise and steady tones."""

import math

import numpy as np

from testbed.arrays import Array
from testbed.kernels.jit import kernel
from testbed.kernels.phase import phasor

_PIECE_SAMPLES = 256


@kernel
def shift_frequency(samples: Array, phase_rad: float, step_rad: float, chirp_rad: float) -> Array:
    """x[n]·exp(j(phase + step·n + chirp·n²/2))."""
    out = np.empty(len(samples), np.complex64)
    within = np.empty(_PIECE_SAMPLES, np.complex64)
    # Starting each piece from the closed form keeps rounding from building up.
    for start in range(0, len(samples), _PIECE_SAMPLES):
        if start == 0 or chirp_rad != 0:
            for n in range(_PIECE_SAMPLES):
                within[n] = phasor(n * (step_rad + chirp_rad * (start + n / 2)))
        turn = np.complex64(phasor(phase_rad + start * (step_rad + chirp_rad * start / 2)))
        piece, shifted = samples[start : start + _PIECE_SAMPLES], out[start:]
        for n in range(len(piece)):
            shifted[n] = piece[n] * (within[n] * turn)
    return out


def add_tone(samples: Array, amplitude: complex, frequency: float, first: int) -> Array:
    """x[n] + amplitude·exp(j2π·frequency·(first + n)), with the frequency in cycles per sample."""
    steady = np.full(len(samples), amplitude, np.complex64)
    phase_rad = math.tau * (frequency * first % 1)
    return samples + shift_frequency(steady, phase_rad, math.tau * frequency, 0.0)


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
