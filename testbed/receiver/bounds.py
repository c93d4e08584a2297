"""Cramér-Rao bounds, at the path that the manual gives."""

from testbed.receiver.phase.bounds import BOUNDS, bin_noise_variance, cfo_bound, cpe_bounds

__all__ = ["BOUNDS", "bin_noise_variance", "cfo_bound", "cpe_bounds"]
