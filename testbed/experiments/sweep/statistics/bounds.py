"""The Cramér-Rao bounds, averaged over the channels that measured bursts met."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from testbed.arrays import Array
from testbed.receiver.bounds import bin_noise_variance, cfo_bound, cpe_bounds
from testbed.waveform import FrameFormat

_BATCH = 64


class MeanBounds:
    def __init__(self, waveform: str) -> None:
        self._waveform = waveform
        self._format: FrameFormat | None = None
        self._waiting: list[tuple[Array, float]] = []
        self._count = 0
        self._cpe: defaultdict[str, float] = defaultdict(float)
        self._cfo: defaultdict[str, float] = defaultdict(float)

    def add(self, frame_format: FrameFormat, channel: Array, snr_db: float) -> None:
        """`channel` is H on the bins of this waveform's DFT."""
        if len(self._waiting) == _BATCH or frame_format != self._format:
            self.settle()
        self._format = frame_format
        self._waiting.append((channel, snr_db))

    def settle(self) -> None:
        """Work off the channels that wait, which is quicker for many at once."""
        if not self._waiting or self._format is None:
            return
        channels, snr_db = map(np.array, zip(*self._waiting, strict=True))
        scheme = self._format.waveform(self._waveform).scheme(self._format)
        # A unitary precoder changes no bound. It leaves the pilots alone, and the data's bins
        # stay uncorrelated and of unit power, which is all that the bounds take from the data.
        design = self._format.design if scheme.has_word else None
        # Every numerology has 802.11a's noise per bin, and ε counts in 802.11a's spacings.
        for name, bounds in cpe_bounds(channels, bin_noise_variance(snr_db), design).items():
            total, symbols = float(bounds.sum()), self._format.symbols
            self._cpe[name] += total
            if symbols > 1:
                self._cfo[name] += float(cfo_bound(total, symbols, scheme.stride))
        self._count += len(self._waiting)
        self._waiting, self._format = [], None

    def merge(self, other: "MeanBounds") -> None:
        self._count += other._count
        for ours, theirs in ((self._cpe, other._cpe), (self._cfo, other._cfo)):
            for name, total in theirs.items():
                ours[name] += total

    def to_json(self) -> dict[str, Any]:
        return {
            key: {name: math.sqrt(total / self._count) for name, total in totals.items()}
            for key, totals in (("cpe_bound_rad", self._cpe), ("residual_cfo_bound", self._cfo))
        }
