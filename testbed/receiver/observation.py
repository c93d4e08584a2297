"""What estimators and detectors may see: neither ε, nor the payload, nor the reference phase."""

from functools import cached_property
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.kernels.grid import empty_grids, from_grid
from testbed.kernels.lanes import LANES
from testbed.receiver.data.demap import decide
from testbed.receiver.data.equalize import equalize
from testbed.receiver.data.rebuild import rebuild_spectra
from testbed.receiver.phase.dial import remove_ici
from testbed.receiver.phase.pilots import PilotTrack, ici_power, track_pilots, unwrap_like
from testbed.receiver.phase.reference import all_symbol_phases
from testbed.waveform.preamble import DFT_SIZE, PILOT_BINS
from testbed.waveform.scheme import Scheme


class Observation:
    """The payload of one burst, modelled as y_l = exp(jφ_l)·Λ·H·(G_d·d_l + k_l) + noise.

    Arrays are in DFT bin order, with all N bins. L is the number of symbols. The built-in stages
    get several bursts at once, and then all that differs between bursts has one more axis in front.
    """

    pilot_bins = PILOT_BINS
    phases_rad: Array
    """For a detector: the phases that the data estimator found."""
    removes_ici: bool
    """For a detector: whether that estimator asks for `spectra_without_ici`."""
    packet_bytes: int
    """For a detector: the length of the packet, with its FCS."""

    def __init__(self, grid: Array, scheme: Scheme, channel: Array, noise_variance: Any) -> None:
        self.grid, self.scheme = grid, scheme
        self.channel = channel
        """H, estimated from the training symbols; 0 on unused bins."""
        self.noise_variance = noise_variance
        """Per bin, estimated from the training symbols. Data symbols have unit power."""
        self.pilot_bins = scheme.pilot_bins
        self._is_single = grid.ndim == 3
        self._tracks = track_pilots(self._stacked(grid), scheme, self._stacked(channel))
        self.track = PilotTrack(*(x[0] for x in self._tracks)) if self._is_single else self._tracks
        """The paper's pilot phases, m, q and both estimates of ε."""

    def _stacked(self, value: Any) -> Array:
        """With the axis of bursts, as kernels take it."""
        return np.asarray(value)[None] if self._is_single else value

    def _as_given(self, stacked: Array) -> Any:
        return stacked[0] if self._is_single else stacked

    def bursts(self) -> list["Observation"]:
        """Each burst as a copy, so that whatever a user's function changes stays its own affair."""
        singles = []
        for n, noise in enumerate(self._stacked(self.noise_variance).tolist()):
            grid, channel = self._stacked(self.grid)[n], self._stacked(self.channel)[n]
            single = Observation(grid.copy(), self.scheme, channel.copy(), noise)
            if hasattr(self, "phases_rad"):
                phases = self._stacked(self.phases_rad)[n].copy()
                single = single.for_detector(phases, self.removes_ici, self.packet_bytes)
            singles.append(single)
        return singles

    def for_detector(self, phases_rad: Array, removes_ici: bool, length: int) -> "Observation":
        burst = object.__new__(type(self))  # `copy.copy` takes several times as long
        vars(burst).update(vars(self))
        burst.phases_rad, burst.removes_ici, burst.packet_bytes = phases_rad, removes_ici, length
        return burst

    @property
    def waveform(self) -> str:
        """The burst's role: `uw` for the subject, and `cp` for the reference of any kind."""
        return self.scheme.waveform

    @property
    def points_interfere(self) -> bool:
        """Whether the channel mixes a symbol's points, as it does unless G_d only places them."""
        return self.scheme.points_interfere

    @property
    def bits_per_point(self) -> int:
        return self.scheme.bits_per_point

    @cached_property
    def spectra(self) -> Array:
        """y, L by N."""
        return from_grid(self.grid, self.scheme.symbols)

    @cached_property
    def known(self) -> Array:
        """k, L by N: pilots, their redundancy and the unique word."""
        return np.outer(self.scheme.polarity, self.scheme.known)

    @cached_property
    def data_generator(self) -> Array:
        """G_d, N by N_d: 64 by 32 for the paper's UW-OFDM, and 64 by 48 for CP-OFDM."""
        return self.scheme.data_generator.copy()

    @cached_property
    def grid_without_ici(self) -> Array:
        grids = self._stacked(self.grid)
        result = empty_grids(*grids.shape[:-1])
        remove_ici(grids, self._tracks.cfo_steps, self.scheme.tables, result)
        return self._as_given(result)

    @cached_property
    def spectra_without_ici(self) -> Array:
        """y with Λ undone, by ε̂ from the phase steps. The CPE is still in it."""
        return from_grid(self.grid_without_ici, self.scheme.symbols)

    @cached_property
    def redundancy_phases_rad(self) -> Array:
        """arg(wᴴy) on y without ICI, with w = (AAᴴ + σ²I)⁻¹Hk and A = H·G_d.

        The data counts as Gaussian noise, so w is what is left of the known part where data cannot
        reach. Up to σ², that is H(k - G_d·d̂), with d̂ the LMMSE estimate from Hk as if it were data.
        Without a word it is the pilots alone.
        """
        scheme, channels = self.scheme, self._stacked(self.channel)
        blocks = 1 if scheme.has_word else scheme.blocks  # then k is the same in every symbol
        points = empty_grids(len(channels), blocks, scheme.points)
        points.fill(0)
        if scheme.has_word:
            twice = rebuild_spectra(points, scheme, 2 * channels, blocks)  # k is subtracted once
            noises, phases = self._stacked(self.noise_variance), np.zeros((len(channels), LANES))
            variances = equalize(twice, scheme.tables, channels, noises, phases, points)
            points /= (-1 - variances[:, None, :, None]).astype(np.float32)
        weights = rebuild_spectra(points, scheme, channels, blocks)
        return self.phases_against(self._as_given(weights), self.track.phases_rad)

    def phases_against(self, model_grid: Array, guide_rad: Array) -> Array:
        """arg Σ y·conj(model) on y without ICI, each within half a turn of its guide."""
        grids = self._stacked(self.grid_without_ici)
        phases = all_symbol_phases(grids, self._stacked(model_grid), self.scheme.tables)
        return unwrap_like(self._as_given(phases), guide_rad)

    def detection_input(self, remove_ici: bool) -> tuple[Array, Any]:
        """The grid that data is detected from, and the variance of its noise and ICI."""
        if remove_ici:
            return self.grid_without_ici, self.noise_variance
        own_spacings = self.track.cfo_steps * (self.scheme.numerology.dft_size / DFT_SIZE)
        return self.grid, self.noise_variance + ici_power(own_spacings)

    def equalize(self, phases_rad: Array, remove_ici: bool) -> tuple[Array, Array]:
        """The grid of LMMSE estimates for these phases, and the error variance of each row."""
        return self.equalize_grid(*self.detection_input(remove_ici), phases_rad)

    def equalize_grid(self, grid: Array, noise: Any, phases_rad: Array) -> tuple[Array, Array]:
        grids, scheme = self._stacked(grid), self.scheme
        phases = np.ascontiguousarray(phases_rad, float).reshape(len(grids), scheme.symbols)
        points, channels = empty_grids(*grids.shape[:2], scheme.points), self._stacked(self.channel)
        variances = equalize(grids, scheme.tables, channels, self._stacked(noise), phases, points)
        return self._as_given(points), self._as_given(variances)

    def lmmse_estimates(self) -> tuple[Array, Array]:
        """For a detector: the L by N_d points of `lmmse`, and their N_d error variances."""
        points, variances = self.equalize(self.phases_rad, self.removes_ici)
        return from_grid(points, self.scheme.symbols), variances

    def decided_grid(self, phases_rad: Array) -> Array:
        points = self._stacked(self.equalize(phases_rad, remove_ici=True)[0])
        decide(points, self.scheme.tables, points)
        return self._as_given(rebuild_spectra(points, self.scheme, self._stacked(self.channel)))

    def decided_spectra(self, phases_rad: Array) -> Array:
        """H·(G_d·d + k), L by N, for the hard decisions that these phases lead to."""
        return from_grid(self.decided_grid(phases_rad), self.scheme.symbols)
