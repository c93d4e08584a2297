"""What a carrier frequency offset does to one DFT window."""

import numpy as np

from testbed.arrays import Array


def ici_matrix(epsilon: float, dft_size: int = 64) -> Array:
    """Λ'_stat, N by N: the leakage between bins at an offset of ε spacings, without the CPE."""
    n = np.arange(dft_size)
    ramp = np.exp(2j * np.pi * epsilon * (n - (dft_size - 1) / 2) / dft_size)
    return (np.fft.fft(ramp) / dft_size)[(n[:, None] - n) % dft_size]
