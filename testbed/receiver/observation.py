"""What a CPE estimator may see of a burst: neither ε, nor the payload, nor the reference phase."""

from functools import cached_property

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import (
    DFT_SIZE,
    FORWARD,
    INVERSE,
    empty_grid,
    from_grid,
    transform,
    zero_grid,
)
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import LANES
from testbed.kernels.memory import load, store
from testbed.kernels.phase import phasor
from testbed.receiver.demap import decide
from testbed.receiver.demodulate import WINDOW_CENTRE, ramp_phasors
from testbed.receiver.equalize import equalize
from testbed.receiver.pilots import PilotTrack, ici_power, track_pilots, unwrap_like
from testbed.receiver.reference import reference_phases
from testbed.waveform.preamble import PILOT_BINS
from testbed.waveform.scheme import Scheme, modulate


class Observation:
    """The payload of one burst, modelled as y_l = exp(jφ_l)·Λ·H·(G_d·d_l + k_l) + noise.

    Arrays are in DFT bin order, with all 64 bins. L is the number of symbols.
    """

    pilot_bins = PILOT_BINS

    def __init__(self, grid: Array, scheme: Scheme, channel: Array, noise_variance: float) -> None:
        self.grid, self.scheme = grid, scheme
        self.channel = channel
        """H, estimated from the LTF; 0 on unused bins."""
        self.noise_variance = noise_variance
        """Per bin, estimated from the LTF. Data symbols have unit power."""
        self.track = PilotTrack(*track_pilots(grid, scheme.tables, channel))
        """The paper's pilot phases, m, q and both estimates of ε."""

    @property
    def waveform(self) -> str:
        """`uw` or `cp`."""
        return self.scheme.waveform

    @cached_property
    def spectra(self) -> Array:
        """y, L by 64."""
        return from_grid(self.grid, self.scheme.symbols)

    @cached_property
    def known(self) -> Array:
        """k, L by 64: pilots, their redundancy and the unique word."""
        return np.outer(self.scheme.polarity, self.scheme.known)

    @cached_property
    def data_generator(self) -> Array:
        """G_d, 64 by 32 for UW and 64 by 48 for CP."""
        scheme = self.scheme
        generator = np.zeros((DFT_SIZE, scheme.points), complex)
        generator[scheme.data_bins] = (
            np.eye(scheme.points) if scheme.generator is None else scheme.generator
        )
        return generator

    @cached_property
    def grid_without_ici(self) -> Array:
        return _remove_ici(self.grid, self.track.cfo_steps)

    @cached_property
    def spectra_without_ici(self) -> Array:
        """y with Λ undone, by ε̂ from the phase steps. The CPE is still in it."""
        return from_grid(self.grid_without_ici, self.scheme.symbols)

    @cached_property
    def redundancy_phases_rad(self) -> Array:
        """arg(wᴴy) on y without ICI, with w = (AAᴴ + σ²I)⁻¹Hk and A = H·G_d.

        The data counts as Gaussian noise, so w is what is left of the known part where data cannot
        reach. Up to σ², that is H(k - G_d·d̂), with d̂ the LMMSE estimate from Hk as if it were data.
        For CP-OFDM it is the pilots alone.
        """
        scheme, channel = self.scheme, self.channel
        points = zero_grid(len(self.grid), scheme.points)
        if scheme.waveform == "uw":
            twice = (2 * channel * scheme.known).view(np.float32)  # k is subtracted once
            grid = np.repeat(twice, LANES).reshape(1, DFT_SIZE, 2 * LANES)
            unbiased, variances = equalize(
                grid, scheme.tables, channel, self.noise_variance, np.zeros(LANES)
            )
            points -= unbiased / (1 + variances[:, None]).astype(np.float32)
        weights = modulate(scheme.tables, points, channel)
        phases = reference_phases(self.grid_without_ici, weights, scheme.symbols)
        return unwrap_like(phases, self.track.phases_rad)

    def detection_input(self, remove_ici: bool) -> tuple[Array, float]:
        """The grid that data is detected from, and the variance of its noise and ICI."""
        if remove_ici:
            return self.grid_without_ici, self.noise_variance
        return self.grid, self.noise_variance + ici_power(self.track.cfo_steps)

    def equalize(self, phases_rad: Array, remove_ici: bool) -> tuple[Array, Array]:
        """The grid of data estimates for these phases, and the error variance of each row."""
        grid, noise = self.detection_input(remove_ici)
        phases_rad = np.ascontiguousarray(phases_rad, float).reshape(self.scheme.symbols)
        return equalize(grid, self.scheme.tables, self.channel, noise, phases_rad)

    def decided_grid(self, phases_rad: Array) -> Array:
        scheme = self.scheme
        points, _ = self.equalize(phases_rad, remove_ici=True)
        decided = decide(points, scheme.bits_per_point, scheme.signs)
        return modulate(scheme.tables, decided, self.channel)

    def decided_spectra(self, phases_rad: Array) -> Array:
        """H·(G_d·d + k), L by 64, for the hard decisions that these phases lead to."""
        return from_grid(self.decided_grid(phases_rad), self.scheme.symbols)


@kernel
def _remove_ici(spectra: Array, epsilon: float) -> Array:
    """Undo the phase ramp within each window, about the window's centre."""
    result = empty_grid(len(spectra), DFT_SIZE)
    scratch, waves = empty_grid(1, DFT_SIZE), empty_grid(1, DFT_SIZE)
    step = -2 * np.pi * epsilon / DFT_SIZE
    ramp, centring = ramp_phasors(step), phasor(-step * WINDOW_CENTRE) * (1 / DFT_SIZE)
    for block in range(len(spectra)):
        for k in range(DFT_SIZE):
            store(scratch, 0, k, load(spectra, block, k) * centring)
        transform(scratch, waves, 0, INVERSE)
        for n in range(DFT_SIZE):
            store(waves, 0, n, load(waves, 0, n) * ramp[n])
        transform(waves, result, block, FORWARD)
    return result
