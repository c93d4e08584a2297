"""Carrier offset, phase noise and steady tones."""

import math

import numpy as np

from testbed.arrays import Array
from testbed.channel.noise import add_noise, cosine_and_sine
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
    # I and Q of complex noise are two kicks each, and quicker to draw than numpy's.
    pairs = add_noise(np.zeros(2 * -(-count // 4), np.complex64), 2 * (1 - pole**2), rng)
    return _leaky_sum(pairs.view(np.float32), rms_rad, pole, float(last_rad))[:count]


def rotate(samples: Array, phases_rad: Array) -> Array:
    return _rotate(samples.view(np.float32), phases_rad).view(np.complex64)


@kernel
def _rotate(interleaved: Array, phases_rad: Array) -> Array:
    out, turn = np.empty_like(interleaved), np.float32(math.tau)
    for n in range(len(phases_rad)):
        whole_turns = np.rint(phases_rad[n] * (np.float32(1) / turn))
        cosine, sine = cosine_and_sine(phases_rad[n] - turn * whole_turns)
        real, imag = interleaved[2 * n], interleaved[2 * n + 1]
        out[2 * n], out[2 * n + 1] = real * cosine - imag * sine, real * sine + imag * cosine
    return out


@kernel
def _leaky_sum(kicks: Array, scale: float, pole: float, total: float) -> Array:
    """Four steps at a time, so that only every fourth has to wait for the one before."""
    for n in range(0, len(kicks), 4):
        added, kept = 0.0, 1.0
        for step in range(4):
            added, kept = pole * added + scale * kicks[n + step], pole * kept
            latest = kept * total + added
            kicks[n + step] = latest
        total = latest
    return kicks
