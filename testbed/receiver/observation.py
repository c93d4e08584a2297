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
    phasor,
    transform,
)
from testbed.kernels.jit import kernel
from testbed.kernels.lanes import load, store
from testbed.receiver.demap import decide
from testbed.receiver.demodulate import WINDOW_CENTRE
from testbed.receiver.equalize import equalize
from testbed.receiver.pilots import PilotTrack, track_pilots
from testbed.waveform.preamble import PILOT_BINS
from testbed.waveform.scheme import Scheme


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
        self.track: PilotTrack = track_pilots(grid, scheme, channel)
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

    def equalize(self, phases_rad: Array, remove_ici: bool) -> tuple[Array, Array]:
        """The grid of data estimates for these phases, and the error variance of each row."""
        if remove_ici:
            grid, noise = self.grid_without_ici, self.noise_variance
        else:
            # A ramp of ε spacings scatters (πε)²/3 of each bin's power, which is about 1.
            grid, noise = self.grid, self.noise_variance + (np.pi * self.track.cfo_steps) ** 2 / 3
        return equalize(grid, self.scheme, self.channel, noise, phases_rad)

    def decided_grid(self, phases_rad: Array) -> Array:
        scheme = self.scheme
        points, _ = self.equalize(np.ascontiguousarray(phases_rad, float), remove_ici=True)
        return scheme.spectra(decide(points, scheme.bits_per_point, scheme.signs))

    def decided_spectra(self, phases_rad: Array) -> Array:
        """G_d·d + k, L by 64, for the hard decisions that these phases lead to."""
        return from_grid(self.decided_grid(phases_rad), self.scheme.symbols)


@kernel
def _remove_ici(spectra: Array, epsilon: float) -> Array:
    """Undo the phase ramp within each window, about the window's centre."""
    result = empty_grid(len(spectra), DFT_SIZE)
    scratch, waves = empty_grid(1, DFT_SIZE), empty_grid(1, DFT_SIZE)
    step = phasor(-2 * np.pi * epsilon / DFT_SIZE)
    for block in range(len(spectra)):
        for k in range(DFT_SIZE):
            store(scratch, 0, k, load(spectra, block, k))
        transform(scratch, waves, 0, INVERSE)
        turn = phasor(2 * np.pi * epsilon * WINDOW_CENTRE / DFT_SIZE) / DFT_SIZE
        for n in range(DFT_SIZE):
            store(waves, 0, n, load(waves, 0, n) * turn)
            turn *= step
        transform(waves, result, block, FORWARD)
    return result
