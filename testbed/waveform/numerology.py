"""The subcarrier plan, from which every count and index follows."""

import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.arrays import Array
from testbed.errors import SettingError


@dataclass(frozen=True)
class Numerology:
    """DFT size N and the bins I_z, I_p and I_r, counted 0..N-1. The default is the paper's table.

    The unique word has one sample per redundant subcarrier (N_u = N_r). Generator matrices have
    one row per active bin, in ascending bin order.
    """

    dft_size: int = 64
    zero_bins: tuple[int, ...] = (0, *range(27, 38))
    pilot_bins: tuple[int, ...] = (7, 21, 43, 57)
    redundant_bins: tuple[int, ...] = (2, 5, 9, 13, 17, 20, 24, 26, 38, 40, 44, 47, 51, 54, 58, 62)

    def __hash__(self) -> int:
        return self.dft_size  # quick, as it is a cache key for every batch

    def __post_init__(self) -> None:
        for name in ("zero_bins", "pilot_bins", "redundant_bins"):
            object.__setattr__(self, name, tuple(sorted(map(int, getattr(self, name)))))
        assigned = self.zero_bins + self.pilot_bins + self.redundant_bins
        if outside := [k for k in assigned if not 0 <= k < self.dft_size]:
            raise SettingError(f"Bins {outside} are outside the DFT: use 0 to {self.dft_size - 1}.")
        if repeated := sorted({k for k in assigned if assigned.count(k) > 1}):
            raise SettingError(f"Bins {repeated} are listed twice: give each bin one role.")
        if not self.pilot_bins or not self.redundant_bins or len(assigned) >= self.dft_size:
            raise SettingError("A numerology needs at least one pilot, redundant and data bin.")

    @property
    def word_length(self) -> int:
        """N_u, in samples."""
        return len(self.redundant_bins)

    @cached_property
    def active_bins(self) -> Array:
        """Every bin that is not a zero subcarrier."""
        return np.setdiff1d(np.arange(self.dft_size), self.zero_bins)

    @cached_property
    def data_bins(self) -> Array:
        """The N_d bins on which a systematic generator puts the data."""
        return np.setdiff1d(self.active_bins, self.pilot_bins + self.redundant_bins)

    @cached_property
    def non_pilot_bins(self) -> Array:
        """The N_d + N_r bins over which a generator spreads the data."""
        return np.setdiff1d(self.active_bins, self.pilot_bins)

    @cached_property
    def subcarriers(self) -> Array:
        """The signed frequency of each of the N bins, in subcarrier spacings."""
        return np.fft.fftfreq(self.dft_size, 1 / self.dft_size).round().astype(np.int64)

    @cached_property
    def digest(self) -> int:
        """The 16-bit hash that stands for this numerology on air."""
        lists = (self.dft_size,), self.zero_bins, self.pilot_bins, self.redundant_bins
        text = ";".join(",".join(map(str, bins)) for bins in lists)
        return zlib.crc32(text.encode()) & 0xFFFF

    @cached_property
    def name(self) -> str:
        """As settings and results give it."""
        names = (name for name, named in NUMEROLOGIES.items() if named == self)
        return next(names, f"custom:{self.digest:04x}")

    def bandwidth_hz(self, sample_rate_hz: float) -> float:
        """The occupied bandwidth: one spacing for each active subcarrier."""
        return len(self.active_bins) * self.spacing_hz(sample_rate_hz)

    def rows(self, bins: Array | tuple[int, ...]) -> Array:
        """Where these bins are among the rows of a generator matrix."""
        return np.searchsorted(self.active_bins, bins)

    def spacing_hz(self, sample_rate_hz: float) -> float:
        return sample_rate_hz / self.dft_size


PAPER = Numerology()
EQUAL_RATE = Numerology(
    80,
    (0, *range(35, 46)),
    (9, 26, 54, 71),
    (2, 7, 12, 17, 22, 27, 31, 34, 46, 49, 53, 58, 63, 68, 73, 78),
)
"""Its symbol lasts as long as CP-OFDM's and carries as many points."""
NUMEROLOGIES = {"paper": PAPER, "equal-rate": EQUAL_RATE}


def find_numerology(name: str) -> Numerology:
    if name not in NUMEROLOGIES:
        raise SettingError(f"There is no numerology {name!r}: use {', '.join(NUMEROLOGIES)}.")
    return NUMEROLOGIES[name]
