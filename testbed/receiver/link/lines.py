"""Spectral lines: making one, and finding the frequency of one in a grid of spectra.

Frequencies are in radians per sample.
"""

import math
from typing import NamedTuple

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import get
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES, add_product
from testbed.kernels.memory import load_samples, store_samples
from testbed.kernels.phase import angle, phasor, squared, wrap
from testbed.receiver.link.demodulate import ramp_phasors


class Line(NamedTuple):
    frequency: float
    energy: float
    """Of the part of its bin that turns steadily, summed over the columns."""


@kernel
def add_line(samples: Array, amplitude: complex, frequency: float, centre: float) -> None:
    """Add amplitude·exp(j·frequency·(n - centre)) to a multiple of 16 complex64 samples."""
    ramp = load_samples(ramp_phasors(frequency, LANES), 0)
    # The math library's exact step keeps the phase true over the longest burst.
    step = complex(math.cos(LANES * frequency), math.sin(LANES * frequency))
    value = amplitude * phasor(-frequency * centre)
    for first in range(0, len(samples), LANES):
        store_samples(samples, first, add_product(load_samples(samples, first), ramp, value))
        value *= step


@kernel
def line_near(spectra: Array, k: int, columns: int, stride: int) -> Line:
    """The steady line on or beside bin k, in windows that are `stride` samples apart."""
    size, values = spectra.shape[1], np.empty(columns, np.complex128)
    for column in range(columns):
        values[column] = get(spectra, k, column)
    # Each doubled lag sharpens the turn from one column to the next.
    turn, lag = 0.0, 1
    while lag == 1 or 3 * lag <= 2 * columns:
        product = 0j
        for column in range(lag, columns):
            product += values[column] * values[column - lag].conjugate()
        turn += wrap(angle(product) - lag * turn) / lag
        lag *= 2

    sums, unturn = np.zeros(3, np.complex128), ramp_phasors(-turn, columns)
    for side in range(3):
        for column in range(columns):
            sums[side] += get(spectra, (k + side - 1) % size, column) * unturn[column]
    # The turn gives the frequency up to 2π/stride. How the line spills into the next bins decides.
    centre = 2 * np.pi * k / size
    nearest = centre + wrap(turn - centre * stride) / stride
    best, frequency = -1.0, nearest
    for alias in range(-1, 2):
        candidate, match, energy = nearest + alias * 2 * np.pi / stride, 0j, 1e-30
        for side in range(3):
            spill = _dirichlet(candidate - centre - 2 * np.pi * (side - 1) / size, size)
            match += sums[side] * spill.conjugate()
            energy += squared(spill)
        if abs(candidate - centre) < 2 * np.pi / size and squared(match) / energy > best:
            best, frequency = squared(match) / energy, candidate
    return Line(wrap(frequency), squared(sums[1]) / columns)


@kernel
def _dirichlet(offset: float, size: int) -> complex:
    """Σ exp(j·offset·n) over one window."""
    below = math.sin(offset / 2)
    gain = math.sin(offset * size / 2) / below if abs(below) > 1e-9 else float(size)
    return gain * phasor(offset * (size - 1) / 2)
